"""Time and memory on large scenes and on many small ones, and how far more workers would help."""

import argparse
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import public
import rasterio
import rasterio.shutil
from measure import Cost, nlb
from scenes import textures, write_scene

from nlb_cli import denoise_file
from nlb_cli.parallel.process import keep_freed_memory

TILED: dict[str, Any] = {"tiled": True, "compress": "deflate", "predictor": 2, "zlevel": 1}
WIDE = 4_200, 40_000
WHOLE = 40_000, 40_000
# what a run costs beyond its start is the difference of two
SMALLER = (2048, 4096)
LARGER = (8192, 8192)
CORES = 16, 64, 256
ROUNDS = 3
# with nothing to remove, tiles are only read, encoded and verified
NO_DENOISER = {"amount": 0, "sigma": 1}


def run(label: str, source: Path, *options: object, output: str = "out.tif") -> Cost:
    """Denoises one file, and prints and returns what it cost."""
    cost = nlb("denoise", source, source.with_name(output), "--overwrite", "-q", *options)
    with rasterio.open(source) as dataset:
        samples = dataset.count * dataset.height * dataset.width / 1e6
    print(
        f"{label:34}{cost.wall:8.1f} s{cost.wall / samples:8.3f} s/Mpx{cost.peak_mib:7.0f} MiB",
        flush=True,
    )
    return cost


def workers(folder: Path, cells: list[np.ndarray]) -> None:
    """Measures the speed-up from a second worker.

    Two separate commands at once show what the machine itself gains from its second core.
    """
    scene = write_scene(folder / "in.tif", cells, *LARGER, **TILED)
    gains = []
    ceilings = []
    commands = [("denoise", scene, folder / name, "--overwrite", "-q", "-j1") for name in "ab"]
    for _ in range(ROUNDS):
        one, two = (run(f"-j {jobs}", scene, "-j", jobs).wall for jobs in (1, 2))
        with ThreadPoolExecutor(2) as pool:
            both = max(pool.map(lambda command: nlb(*command).wall, commands))
        gains.append(one / two)
        ceilings.append(2 * one / both)
    print(f"-j 2 is {median(gains):.2f} times as fast as -j 1: {np.round(gains, 2)}")
    print(
        f"two commands at once do {median(ceilings):.2f} times the work of one: "
        f"{np.round(ceilings, 2)}"
    )


def as_jp2(scene: Path) -> Path:
    """Writes a lossless JPEG 2000 copy of a scene, and returns its path."""
    options = {"reversible": "YES", "quality": 100, "blockxsize": 2048, "blockysize": 2048}
    with rasterio.Env(GDAL_NUM_THREADS=2):
        rasterio.shutil.copy(scene, scene.with_suffix(".jp2"), "JP2OpenJPEG", **options)
    return scene.with_suffix(".jp2")


def two_sizes(folder: Path, cells: list[np.ndarray], **profile: Any) -> list[Path]:
    """Writes a smaller and a larger scene, whose difference cancels the fixed costs."""
    return [
        write_scene(folder / f"{size[0]}.tif", cells, *size, **profile)
        for size in (SMALLER, LARGER)
    ]


def growth(scenes: list[Path], **options: Any) -> tuple[float, float]:
    """Returns the CPU seconds a megapixel of all processes, and of the directing one.

    The directing process is this one, through the Python API, since the time that a command takes
    to load varies by more than its share.
    """

    def spent(scene: Path) -> np.ndarray:
        workers_before = sum(os.times()[2:4])
        before = time.process_time()
        denoise_file(scene, scene.with_name("out.tif"), overwrite=True, **options)
        own = time.process_time() - before
        return np.array([own + sum(os.times()[2:4]) - workers_before, own])

    # Disturbances only add, and a difference of two runs would have those of both.
    smaller, larger = (np.min([spent(scene) for _ in range(ROUNDS)], axis=0) for scene in scenes)
    total, own = (larger - smaller) / ((np.prod(LARGER) - np.prod(SMALLER)) / 1e6)
    return total, own


def share(folder: Path, cells: list[np.ndarray]) -> None:
    """Prints the command's own part of the CPU time, and the speed-up that this would allow.

    Only the time that grows with the scene counts.
    """
    tiffs = two_sizes(folder, cells, **TILED)
    pixels = np.prod(WHOLE) / 1e6
    start = nlb("denoise", tiffs[0], folder / "out.tif", "-q", "-j2").own_cpu
    print(f"the command starts and estimates the noise in {start:.1f} s")
    cases = {
        "GeoTIFF": (tiffs, "GTiff"),
        "COG": (tiffs, "COG"),
        "JP2 to GeoTIFF": (list(map(as_jp2, tiffs)), "GTiff"),
    }
    for label, (scenes, form) in cases.items():
        total, own = growth(scenes, jobs=2, format=form)
        ceiling = 1 / growth(scenes, jobs=2, format=form, **NO_DENOISER)[1]
        projected = [
            (start + pixels * total) / (start + pixels * max(total / n, 1 / ceiling)) for n in CORES
        ]
        print(
            f"{label:16}{total:.3f} s/Mpx, {own / total:.1%} in the command, "
            f"whose ceiling is {ceiling:.0f} Mpx/s; "
            f"projected for {WHOLE[0]:,} x {WHOLE[1]:,} on {CORES} cores: "
            f"{np.round(projected)} times as fast",
            flush=True,
        )


def batch(folder: Path, cells: list[np.ndarray], count: int = 1000) -> None:
    """Times a batch of small files, with no options."""
    (incoming := folder / "in").mkdir()
    kinds = [write_scene(folder / f"{k}.tif", [cell], 256, 256) for k, cell in enumerate(cells)]
    for number in range(count):
        shutil.copy(kinds[number % len(kinds)], incoming / f"{number}.tif")
    one, two = (
        nlb("batch", incoming, "--out-dir", folder / f"j{jobs}", "-q", "-j", jobs)
        for jobs in (1, 2)
    )
    again = nlb("batch", incoming, "--out-dir", folder / "j2", "-q", "-j2")
    print(f"{count} files of 256 x 256: {one.wall:.1f} s with -j 1 and {two.wall:.1f} s with -j 2")
    print(
        f"both cores were {two.cpu / two.wall / 2:.0%} busy; "
        f"the command did {two.own_cpu / two.cpu:.1%} of the work"
    )
    print(f"a rerun skips them all in {again.wall:.1f} s")


def start(folder: Path, cells: list[np.ndarray]) -> None:
    """Times the command on one small image, where start-up counts most."""
    scene = write_scene(folder / "in.tif", cells, 512, 512)
    walls = [nlb("denoise", scene, folder / "out.tif", "--overwrite", "-q").wall for _ in range(11)]
    print(
        f"512 x 512, with no options: {median(walls):.2f} s (from {min(walls):.2f} to "
        f"{max(walls):.2f})"
    )


def whole(folder: Path, cells: list[np.ndarray]) -> None:
    """Times a whole Pléiades scene with no options, on two workers and on one.

    It needs 5 GB in TMPDIR.
    """
    scene = write_scene(folder / "in.tif", cells, *WHOLE, bigtiff="yes", **TILED)
    two = run("40,000 x 40,000, -j 2", scene, "-j2")
    (folder / "out.tif").unlink()
    one = run("40,000 x 40,000, -j 1", scene, "-j1")
    print(f"-j 2 is {one.wall / two.wall:.2f} times as fast as -j 1")


def formats(folder: Path, cells: list[np.ndarray]) -> None:
    """Times COG and JPEG 2000 at a scene's full width, on which buffers of rows would depend."""
    scene = write_scene(folder / "in.tif", cells, *WIDE, compress="deflate", zlevel=1)
    run("4,200 x 40,000, strips to COG", scene, "-j2", "--format", "COG")
    run("4,200 x 40,000, to JP2", scene, "-j2", output="out.jp2")
    run("4,200 x 40,000, from JP2", folder / "out.jp2", "-j2")


def bands(folder: Path, cells: list[np.ndarray]) -> None:
    """Times scenes of 4 and of 200 bands.

    Each band also has a texture of its own, so that no component can be set aside: the costliest
    case.
    """
    rng = np.random.default_rng(0)
    for count, side, dtype in ((4, 2400, "uint16"), (200, 600, "float32")):
        ground = np.array(
            [np.pad(cell, (0, 2400), "symmetric")[:side, :side] for cell in cells], np.float32
        )
        values = np.empty((count, side, side), dtype)
        for band in values:
            mixed = np.tensordot(rng.dirichlet(np.ones(len(cells))), ground, 1)
            band[:] = rng.normal(
                mixed + 100 + 0.1 * np.roll(mixed, rng.integers(side, size=2), (0, 1)), 10
            )
        with rasterio.open(
            folder / "in.tif", "w", "GTiff", side, side, count, dtype=dtype, **TILED
        ) as dataset:
            dataset.write(values)
        ratios = []
        for _ in range(ROUNDS if count == 4 else 1):
            together = run(f"{count} bands together", folder / "in.tif", "-j2", "--sigma", 10)
            apart = run(
                f"{count} bands one by one",
                folder / "in.tif",
                "-j2",
                "--sigma",
                10,
                "--separate-bands",
            )
            ratios.append(together.wall / apart.wall)
        print(f"together they take {median(ratios):.2f} of the time: {np.round(ratios, 2)}")


PARTS: dict[str, Callable[[Path, list[np.ndarray]], None]] = {
    part.__name__: part for part in (start, share, workers, batch, formats, bands, whole)
}


def main() -> None:
    """Runs the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, nargs="?", help="a folder of one-band GeoTIFFs")
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=PARTS,
        default=list(PARTS)[:-1],
        help="all but `whole` by default",
    )
    arguments = parser.parse_args()
    keep_freed_memory()  # as the command does
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder), textures(arguments.textures or public.ground_folder()))


if __name__ == "__main__":
    main()
