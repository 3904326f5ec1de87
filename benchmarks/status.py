"""Times `nlb status` on a folder of many outputs: python benchmarks/status.py [SCENES]"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio

import nlb_cli

SCENES_A_FOLDER = 100


def fill(folder: Path, scenes: int) -> None:
    """Copies one output of four bands. Only a file's head is read, so its size does not matter."""
    source, output = folder / "in.tif", folder / "out.tif"
    values = np.random.default_rng(0).normal(800, 20, (4, 64, 64)).astype("uint16")
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 0, 0, -10, 0)}
    with rasterio.open(source, "w", "GTiff", 64, 64, 4, dtype="uint16", **place) as dataset:
        dataset.write(values)
    nlb_cli.denoise_file(source, output, jobs=1)
    for number in range(scenes):
        night = folder / "done" / str(number // SCENES_A_FOLDER)
        night.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(output, night / f"{number}.tif")


def cpu_seconds() -> float:
    """The processor time of the commands that have ended."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main(scenes: int = 10_000) -> None:
    """Prints the time that each form of the list takes."""
    with tempfile.TemporaryDirectory() as scratch:
        fill(Path(scratch), scenes)
        for form in ([], ["--csv", "-"], ["--json", "-"], ["--html", "-"]):
            command = [sys.executable, "-m", "nlb_cli", "status", f"{scratch}/done", *form]
            start, used = time.perf_counter(), cpu_seconds()
            listed = subprocess.run(command, check=True, capture_output=True).stdout
            print(
                f"{form[0] if form else 'table':7}{listed.count(b'.tif'):8,} names"
                f"{time.perf_counter() - start:6.1f} s{cpu_seconds() - used:6.1f} CPU s"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
