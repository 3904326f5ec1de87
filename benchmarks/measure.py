"""Runs the real command, and measures it from outside."""

import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

NLB = Path(sys.executable).with_name("nlb")


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    peak_mib: float  # resident, summed over the command and its workers


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def nlb(*arguments: object) -> Cost:
    start, cpu, peak = time.perf_counter(), _children_cpu(), 0
    process = psutil.Popen([NLB, *map(str, arguments)])
    # Looking takes CPU time from the command, so it is done seldom.
    waiter = threading.Thread(target=process.wait)
    waiter.start()
    while waiter.is_alive():
        with suppress(psutil.Error):
            peak = max(peak, sum(member.memory_info().rss for member in (process, *process.children())))
        waiter.join(0.25)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(time.perf_counter() - start, _children_cpu() - cpu, peak / 2**20)
