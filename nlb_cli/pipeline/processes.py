"""A pool of worker processes that survives the death of any of them.

The standard pools share one result pipe, and hang if a worker is killed while writing to it. They also
import the caller's main module again. Here each worker is a fresh interpreter with a socket of its own.
"""

import os
import queue
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from nlb_cli.errors import NlbError
from nlb_cli.pipeline.executors import Result, Serial, WorkerLostError
from nlb_cli.process import SINGLE_THREADED
from nlb_cli.raster.source import FileSource

ATTEMPTS = 3
START = "import sys; sys.path[:] = sys.argv[2:]; from nlb_cli.pipeline.worker import serve; serve(int(sys.argv[1]))"


class Worker:
    def __init__(self) -> None:
        self._stopping = threading.Lock()
        ours, theirs = socket.socketpair()
        with ours, theirs:
            for end in (ours, theirs):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
            try:
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", START, str(theirs.fileno()), *sys.path],
                    stdin=subprocess.PIPE,  # its closing tells the worker that this process is gone
                    stdout=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    env=os.environ | SINGLE_THREADED,
                )
            except OSError as error:
                raise NlbError(f"cannot start a worker process: {error.strerror}; try fewer with --jobs") from error
            self.connection = Connection(ours.detach())

    def stop(self) -> None:
        """Two threads may call this at once: a signal can leave the pool with a thread that it does not wait for."""
        with self._stopping:
            self.process.kill()
            self.process.communicate()
            self.connection.close()


class Processes:
    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._threads = ThreadPoolExecutor(workers, "nlb-worker")
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._started: list[Worker] = []
        self._lock = threading.Lock()
        self._closed = False

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        for worker in self._started[:]:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._started[:]:
            worker.stop()

    def prepare(self, source: FileSource | None, tasks: int) -> None:
        """Workers start early, to load while the noise is estimated. A lone task is not worth starting one."""
        while tasks > 1 and len(self._started) < min(tasks, self.workers):
            self._idle.put(self._start())

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        if not self._started:
            return Serial().submit(function, *arguments)
        return self._threads.submit(self._call, function, arguments).result

    def _start(self) -> Worker:
        with self._lock:
            if self._closed:
                raise WorkerLostError("the pool is closed")
            self._started.append(worker := Worker())
            return worker

    def _take(self) -> Worker:
        with suppress(queue.Empty):
            return self._idle.get_nowait()
        return self._start()

    def _call(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        for attempt in range(ATTEMPTS):
            worker = self._start() if attempt else self._take()
            try:
                worker.connection.send((function, arguments))
                result, error = worker.connection.recv()
            except (EOFError, OSError):
                worker.stop()
                with self._lock:
                    self._started.remove(worker)
                continue
            self._idle.put(worker)
            if error:
                raise error
            return result
        raise WorkerLostError(f"{ATTEMPTS} workers died in turn (the last with status {worker.process.returncode})")
