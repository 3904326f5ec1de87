"""Runs the real command, and measures it from outside."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

NLB = Path(sys.executable).with_name("nlb")
# What `gdal_translate` is told for a plain copy: DEFLATE with a predictor, or lossless JPEG 2000.
COPIES = {
    ".tif": ("TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=2"),
    ".jp2": ("REVERSIBLE=YES", "QUALITY=100"),
}


@dataclass(frozen=True)
class Cost:
    """The seconds and the memory that one run of the command took."""

    wall: float
    cpu: float  # of the command and its workers
    peak_mib: float  # resident, summed over them
    own_cpu: float  # of the command alone


def nlb(*arguments: object, command: Path = NLB) -> Cost:
    """Runs the command with these arguments, and returns what it cost."""
    start = time.perf_counter()
    peak = 0
    ended = []
    process = psutil.Popen([command, *map(str, arguments)])

    def wait() -> None:
        # which leaves its times to be read
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        ended.append(time.perf_counter())

    waiter = threading.Thread(target=wait)
    waiter.start()
    while waiter.is_alive():
        with suppress(psutil.Error):
            peak = max(
                peak, sum(member.memory_info().rss for member in (process, *process.children()))
            )
        waiter.join(0.25)  # looking takes CPU time from the command, so it is done seldom
    times = process.cpu_times()
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, process.args)
    own = times.user + times.system
    return Cost(
        ended[0] - start, own + times.children_user + times.children_system, peak / 2**20, own
    )


def plain_copy(source: Path) -> float:
    """Returns the CPU seconds that `gdal_translate` takes to write a compressed copy."""
    if not (command := shutil.which("gdal_translate")):
        raise SystemExit("gdal_translate is needed; Debian has it in gdal-bin")
    copy = source.with_stem("copy")
    options = [word for option in COPIES[source.suffix] for word in ("-co", option)]
    options += ["-of", "JP2OpenJPEG" if source.suffix == ".jp2" else "GTiff"]
    one_core = "--config", "GDAL_NUM_THREADS", "1"
    seconds = nlb("-q", *one_core, *options, source, copy, command=Path(command)).cpu
    copy.unlink()
    return seconds
