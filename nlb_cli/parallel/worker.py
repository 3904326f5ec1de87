"""A worker process: how it is started, and its main loop."""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection

from nlb_cli.messages import flag
from nlb_cli.parallel.executors import ExecutorError, portable
from nlb_cli.parallel.process import defer_import, keep_freed_memory

# The parent decides what Ctrl-C means, also while the worker is still loading. The job's modules
# are loaded ahead.
START = (
    "import gc, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path[:] = sys.argv[3:]; gc.disable(); "
    "import nlb_cli.pipeline.tiles; from nlb_cli.parallel.worker import serve; gc.freeze(); "
    "gc.enable(); "
    "serve(int(sys.argv[1]), int(sys.argv[2]))"
)
SEND_BUFFER_BYTES = 4 << 20  # so that a tile is sent without waiting


class Worker:
    """One worker process, and the connection to it."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._stopping = threading.Lock()
        # The lifeline's closing tells the worker that this process is gone. Unlike a pipe, a socket
        # cannot be opened by a name such as /dev/fd/3, which would hang a worker that is asked to
        # read that.
        ours, theirs = socket.socketpair()
        self._lifeline, watched = socket.socketpair()
        with ours, theirs, watched:
            for end in (ours, theirs, watched):
                end.setblocking(True)  # whatever socket.setdefaulttimeout says
                with suppress(OSError):  # Linux caps the size, and macOS refuses one too large
                    end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
            descriptors = theirs.fileno(), watched.fileno()
            try:
                self.process = subprocess.Popen(
                    [
                        sys.executable,
                        "-P",
                        "-c",
                        START,
                        *map(str, descriptors),
                        *map(str, sys.path),
                    ],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    pass_fds=descriptors,
                    env=environment,
                )
            except OSError as error:
                self._lifeline.close()
                raise ExecutorError(
                    t"cannot start a worker process: {error.strerror}; "
                    t"try fewer with {flag('jobs')}"
                ) from error
            self.connection = Connection(ours.detach())

    def stop(self) -> None:
        """Kills the process, and closes its connection.

        Two threads may call this at once: a signal can leave the pool with a thread that it does
        not wait for.
        """
        with self._stopping:
            self.process.kill()
            self.process.wait()
            self.connection.close()
            self._lifeline.close()


def serve(descriptor: int, lifeline: int) -> None:
    """Runs the calls that arrive from the parent, until the connection closes."""
    threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True).start()
    keep_freed_memory()
    defer_import("boto3")
    connection = Connection(descriptor)
    with suppress(EOFError, ConnectionError):
        while True:
            _answer(connection)


def _answer(connection: Connection) -> None:
    function, arguments = connection.recv()
    try:
        reply: tuple[object, Exception | None] = function(*arguments), None
    except Exception as error:
        reply = None, portable(error)
    connection.send(reply)


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(1)
