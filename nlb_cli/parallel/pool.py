"""A pool of worker processes that survives the death of any of them.

The standard pools share one result pipe, and hang if a worker is killed while writing to it. They
also import the caller's main module again. Here each worker is a fresh interpreter with a socket of
its own.
"""

import math
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from nlb_cli.parallel.executors import (
    AbandonedError,
    Executor,
    InputFile,
    Serial,
    WorkerLostError,
)
from nlb_cli.parallel.process import SINGLE_THREADED

if TYPE_CHECKING:  # a run that starts no worker does not load these
    from concurrent.futures import ThreadPoolExecutor

    from nlb_cli.parallel.worker import Worker

ATTEMPTS = 3
FEWEST_TASKS = 1.5  # less than this many tiles' work cannot be shared


class Processes:
    """The executor that runs calls in worker processes on this machine."""

    spans_hosts = False

    def __init__(self, workers: int, environment: dict[str, str] | None = None) -> None:
        self.workers = workers
        self.depth = 4 * workers
        self._environment = os.environ | (environment or {}) | SINGLE_THREADED
        self._threads: ThreadPoolExecutor | None = None
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._started: list[Worker] = []
        self._lock = threading.RLock()
        self._closed = False

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        self.abandon()
        if self._threads:
            self._threads.shutdown()
        for worker in self._started[:]:
            worker.stop()

    def abandon(self) -> None:
        """Kills the workers, and refuses further calls."""
        with self._lock:
            self._closed = True
        for worker in self._started[:]:
            worker.process.kill()

    def prepare(self, source: InputFile | None, tasks: float) -> Executor:
        """Starts the workers early, so that they load while the noise is estimated."""
        with self._lock:
            if tasks < FEWEST_TASKS and not self._started:
                return Serial()
            while len(self._started) < min(math.ceil(tasks), self.workers):
                self._idle.put(self._start())
        return self

    def submit[Result](
        self, function: Callable[..., Result], *arguments: Any
    ) -> Callable[[], Result]:
        """Queues a call for a worker, and returns the function that waits for its result."""
        from concurrent.futures import ThreadPoolExecutor

        with self._lock:
            if self._closed:
                raise AbandonedError
            self._threads = self._threads or ThreadPoolExecutor(self.workers, "nlb-worker")
            return self._threads.submit(self._call, function, arguments).result

    def _start(self) -> Worker:
        from nlb_cli.parallel.worker import Worker

        with self._lock:
            if self._closed:
                raise AbandonedError
            self._started.append(worker := Worker(self._environment))
            return worker

    def _take(self) -> Worker:
        with self._lock:
            with suppress(queue.Empty):
                return self._idle.get_nowait()
            return self._start()

    def _call[Result](self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        for attempt in range(ATTEMPTS):
            worker = self._start() if attempt else self._take()
            try:
                worker.connection.send((function, arguments))
                result, error = worker.connection.recv()
            except EOFError, OSError:
                worker.stop()
                with self._lock:
                    self._started.remove(worker)
                continue
            self._idle.put(worker)
            if error:
                raise error
            return result
        raise WorkerLostError(
            f"{ATTEMPTS} workers died in turn (the last with status {worker.process.returncode})"
        )
