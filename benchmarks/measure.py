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
import rasterio
import rasterio.shutil

NLB = Path(sys.executable).with_name("nlb")
# What `gdal_translate` is told for a plain copy: DEFLATE with a predictor, or lossless JPEG 2000.
COPIES = {
    ".tif": ("GTiff", {"TILED": "YES", "COMPRESS": "DEFLATE", "PREDICTOR": "2"}),
    ".jp2": ("JP2OpenJPEG", {"REVERSIBLE": "YES", "QUALITY": "100"}),
}
GDAL_TRANSLATE = shutil.which("gdal_translate")
COPIER = "gdal_translate" if GDAL_TRANSLATE else "the GDAL in rasterio, without its start-up"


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
    """Returns the CPU seconds that COPIER takes to write a compressed copy on one core."""
    driver, options = COPIES[source.suffix]
    copy = source.with_stem("copy")
    if GDAL_TRANSLATE:
        flags = [word for name, value in options.items() for word in ("-co", f"{name}={value}")]
        flags += ["-q", "-of", driver, "--config", "GDAL_NUM_THREADS", "1"]
        seconds = nlb(*flags, source, copy, command=Path(GDAL_TRANSLATE)).cpu
    else:
        start = time.process_time()
        with rasterio.Env(GDAL_NUM_THREADS=1):
            rasterio.shutil.copy(source, copy, driver, **options)
        seconds = time.process_time() - start
    copy.unlink()
    return seconds
