"""Chooses where a run's work is done."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from nlb_cli.errors import UsageError
from nlb_cli.io.gdal.env import callers_options
from nlb_cli.limits import check_whole
from nlb_cli.messages import flag
from nlb_cli.parallel.executors import Executor, Serial
from nlb_cli.parallel.pool import Processes

MAX_JOBS = 1024
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


@contextmanager
def open_executor(
    jobs: int | None = None, scheduler: str | os.PathLike[str] | None = None
) -> Iterator[Executor]:
    """Opens a cluster, a pool of processes or a serial executor, as the options ask."""
    if jobs is not None:
        check_whole("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None:
        if jobs is not None:
            raise UsageError(
                t"{flag('jobs')} and {flag('scheduler')} both say where to run; give only one"
            )
        from nlb_cli.parallel.cluster import connect

        with connect(os.fspath(scheduler)) as cluster:
            yield cluster
    elif (jobs := jobs or available_cores()) == 1:
        yield Serial()
    else:
        with Processes(jobs, callers_options()) as processes:
            yield processes


def available_cores() -> int:
    """The number of cores that this process may use.

    The quota of a container, a service or a batch job can lower it.
    """
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for folder in _control_groups():
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):  # cgroup v2, and v1
            with suppress(OSError, ValueError):
                quota, period = (
                    int(word) for name in names for word in (folder / name).read_text().split()
                )
                if quota > 0 and period > 0:
                    cores = min(cores, -(-quota // period))
    return cores


def _control_groups() -> Iterator[Path]:
    """This process's groups and all that hold them.

    In a container, the root may be the only one that shows.
    """
    yield CGROUPS
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                for mount in {controllers, "cpu" if controllers else ""}:
                    yield from (CGROUPS / mount / part for part in (group, *group.parents))
