"""Time and memory on large scenes, the gain from a second worker, and the writer's ceiling."""

import argparse
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from measure import Cost, nlb
from scenes import textures, write_scene

from nlb_cli.pixels import grid
from nlb_cli.raster.claim import claim
from nlb_cli.raster.encoding import Encoded
from nlb_cli.raster.opening import Reading, open_input
from nlb_cli.raster.sink import Sink
from nlb_cli.raster.writing import Writing

TILED: dict[str, Any] = {"tiled": True, "compress": "deflate", "predictor": 2, "zlevel": 1}
SYDNEY = 12_876, 40_000
TENTH = 4_072, 12_649


def run(label: str, source: Path, *options: object) -> Cost:
    cost = nlb("denoise", source, source.with_name("out.tif"), "--overwrite", "-q", *options)
    with rasterio.open(source) as dataset:
        samples = dataset.count * dataset.height * dataset.width / 1e6
    print(f"{label:34}{cost.wall:8.1f} s{cost.wall / samples:8.3f} s/Mpx{cost.peak_mib:7.0f} MiB", flush=True)
    return cost


def workers(folder: Path, cells: list[np.ndarray]) -> None:
    """Two separate commands at once show what the machine itself gains from its second core."""
    for side in (8192, 16384):
        scene, gains, ceilings = write_scene(folder / "in.tif", cells, side, side, **TILED), [], []
        commands = [("denoise", scene, folder / name, "--overwrite", "-q", "-j1") for name in "ab"]
        for _ in range(3):
            one, two = (run(f"{side} x {side}, -j {jobs}", scene, "-j", jobs).wall for jobs in (1, 2))
            with ThreadPoolExecutor(2) as pool:
                both = max(pool.map(lambda command: nlb(*command).wall, commands))
            gains.append(one / two)
            ceilings.append(2 * one / both)
        print(f"-j 2 is {median(gains):.2f} times as fast as -j 1: {np.round(gains, 2)}")
        print(f"two commands at once do {median(ceilings):.2f} times the work of one: {np.round(ceilings, 2)}")


def writer(folder: Path, cells: list[np.ndarray]) -> None:
    """Writes and verifies denoised tiles that are already in memory."""
    source = write_scene(folder / "in.tif", cells, *TENTH, **TILED)
    worker = run("51 Mpx, -j 1", source, "-j1")
    scene, writing = open_input(str(folder / "out.tif"), Reading(), print), Writing()
    tiles = [(window, Encoded(scene.source.read(window).values, None, 0)) for window in grid(*TENTH, 1024, 1024)]
    with claim(str(folder / "copy.tif"), ()) as claimed:
        sink, start = Sink(claimed, scene, writing, writing.encoding(scene), 1), time.perf_counter()
        with sink.open(1024, {}):
            for window, tile in tiles:
                sink.write(window, tile)
        written = time.perf_counter()
        sink.finish()
        writes, checks = written - start, time.perf_counter() - written
    pixels = np.prod(TENTH) / 1e6
    print(f"one thread writes {pixels / writes:.0f} Mpx/s and verifies {pixels / checks:.0f} Mpx/s")
    print(f"that feeds {(worker.cpu - writes - checks) / writes:.0f} workers")


def large(folder: Path, cells: list[np.ndarray]) -> None:
    run("a tenth, tiled", write_scene(folder / "in.tif", cells, *TENTH, **TILED), "-j2")
    run("12,876 x 40,000, tiled", write_scene(folder / "in.tif", cells, *SYDNEY, **TILED), "-j2")


def formats(folder: Path, cells: list[np.ndarray]) -> None:
    """At full width, on which buffers of rows would depend. The JP2 is shorter, since encoding it is slow."""
    scene = write_scene(folder / "in.tif", cells, *SYDNEY, compress="deflate", zlevel=1)
    run("12,876 x 40,000, strips to COG", scene, "-j2", "--format", "COG")
    scene = write_scene(folder / "in.tif", cells, 4200, SYDNEY[1])
    with rasterio.Env(GDAL_NUM_THREADS=2):
        rasterio.shutil.copy(
            scene, folder / "in.jp2", "JP2OpenJPEG", reversible="YES", quality=100, blockxsize=2048, blockysize=2048
        )
    run("4,200 x 40,000, JP2", folder / "in.jp2", "-j2")


def bands(folder: Path, cells: list[np.ndarray]) -> None:
    """Each band also has a texture of its own, so that no component can be set aside: the costliest case."""
    rng = np.random.default_rng(0)
    for count, side, dtype in ((4, 2400, "uint16"), (200, 600, "float32")):
        ground = np.array([np.pad(cell, (0, 2400), "symmetric")[:side, :side] for cell in cells], np.float32)
        values = np.empty((count, side, side), dtype)
        for band in values:
            mixed = np.tensordot(rng.dirichlet(np.ones(len(cells))), ground, 1)
            band[:] = rng.normal(mixed + 100 + 0.1 * np.roll(mixed, rng.integers(side, size=2), (0, 1)), 10)
        with rasterio.open(folder / "in.tif", "w", "GTiff", side, side, count, dtype=dtype, **TILED) as dataset:
            dataset.write(values)
        ratios = []
        for _ in range(5 if count == 4 else 1):
            together = run(f"{count} bands together", folder / "in.tif", "-j2", "--sigma", 10)
            apart = run(f"{count} bands one by one", folder / "in.tif", "-j2", "--sigma", 10, "--separate-bands")
            ratios.append(together.wall / apart.wall)
        print(f"together they take {median(ratios):.2f} of the time: {np.round(ratios, 2)}")


PARTS: dict[str, Callable[[Path, list[np.ndarray]], None]] = {
    part.__name__: part for part in (workers, writer, large, formats, bands)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, help="a folder of one-band GeoTIFFs")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder), textures(arguments.textures))


if __name__ == "__main__":
    main()
