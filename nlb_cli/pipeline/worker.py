"""The main loop of a worker process."""

import os
import signal
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection

from nlb_cli.process import keep_freed_memory


def serve(descriptor: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=_die_with_parent, daemon=True).start()
    keep_freed_memory()
    import nlb_cli.pipeline.tiles  # noqa: F401  (loaded while the parent is still preparing)

    connection = Connection(descriptor)
    with suppress(EOFError, ConnectionError):
        while True:
            function, arguments = connection.recv()
            try:
                reply: tuple[object, Exception | None] = function(*arguments), None
            except Exception as error:
                error.add_note(traceback.format_exc())
                reply = None, error
            connection.send(reply)


def _die_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)
