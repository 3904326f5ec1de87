"""Where the per-tile function runs."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.limits import check_whole
from nlb_cli.pixels import Window
from nlb_cli.raster.source import FileSource

MAX_JOBS = 1024
Result = TypeVar("Result")


class WorkerLostError(NlbError):
    """A task's workers died, one after another."""


class ClusterError(NlbError):
    """The cluster as a whole is lost or unfit."""


class Executor(Protocol):
    @property
    def workers(self) -> int: ...

    def prepare(self, source: FileSource | None, tasks: int) -> None:
        """Gets ready for about that many tasks on a source."""

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Starts a call, and returns the function that waits for its result."""


class Serial:
    workers = 1

    def prepare(self, source: FileSource | None, tasks: int) -> None:
        pass

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        return lambda: function(*arguments)


def available_cores() -> int:
    """Those that this process may run on, or fewer under a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        with open("/sys/fs/cgroup/cpu.max") as limit:
            quota, period = map(int, limit.read().split())
    except (OSError, ValueError):
        return cores
    return max(1, min(cores, -(-quota // period)))


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | os.PathLike[str] | None = None) -> Iterator[Executor]:
    if jobs is not None:
        check_whole("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None:
        if jobs is not None:
            raise UsageError("--jobs and --scheduler both say where to run; give only one")
        from nlb_cli.pipeline.cluster import connect

        with connect(os.fspath(scheduler)) as cluster:
            yield cluster
    elif (jobs := jobs or available_cores()) == 1:
        yield Serial()
    else:
        from nlb_cli.pipeline.processes import Processes

        with Processes(jobs) as processes:
            yield processes


def in_order(
    executor: Executor, function: Callable[..., Result], calls: Iterable[tuple[Window, tuple[Any, ...]]]
) -> Iterator[tuple[Window, Result]]:
    """The results of function(window, *arguments). Few are in flight at once, which bounds the memory."""
    pending: deque[tuple[Window, Callable[[], Result]]] = deque()

    def oldest() -> tuple[Window, Result]:
        window, wait = pending.popleft()
        try:
            return window, wait()
        except WorkerLostError as error:
            raise WorkerLostError(f"{error} on {window}; is the machine short of memory?") from error

    for window, arguments in calls:
        pending.append((window, executor.submit(function, window, *arguments)))
        while len(pending) > 2 * executor.workers:
            yield oldest()
    while pending:
        yield oldest()
