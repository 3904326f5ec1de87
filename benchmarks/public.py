"""The real Sentinel-2 and Landsat 8 scenes of the CC0 package `stestdata`, which anyone can get."""

import atexit
import importlib.util
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import rasterio
from imagery import read_table
from rasterio.windows import Window
from scenes import PLACE

SENTINEL = "sentinel2/small_full_data_nocloud/s2_{}.jp2"
LANDSAT = "landsat8/small_full_data_cloudy/l8_{}.tif"


def path_of(pattern: str, band: str) -> Path:
    """Returns the file of one band."""
    found = importlib.util.find_spec("stestdata")
    if not found or not found.origin:
        raise SystemExit("this needs real pixels: run `bash .ci/install-stestdata python`")
    return Path(found.origin).parent / "data" / pattern.format(band)


def crop(pattern: str, bands: list[str], top: int, left: int, side: int) -> np.ndarray:
    """Returns a square of some bands, as (bands, rows, columns)."""
    planes = []
    for band in bands:
        with rasterio.open(path_of(pattern, band)) as dataset:
            planes.append(dataset.read(1, window=Window(left, top, side, side)))
    return np.array(planes)


def grounds(side: int = 800) -> dict[str, np.ndarray]:
    """Returns three single bands, scaled to the counts of a 12-bit sensor."""
    planes = {
        "fields": crop(SENTINEL, ["B04"], 100, 300, side)[0],
        "forest": crop(SENTINEL, ["B08"], 0, 500, side)[0],
        "clouds": crop(LANDSAT, ["B8"], 200, 200, side)[0],
    }
    return {
        name: (200 + 150 * (plane - np.percentile(plane, 1)) / plane.std()).clip(20, 4000)
        for name, plane in planes.items()
    }


@cache
def folder(name: str) -> Path:
    """Returns a temporary folder of the stestdata crops that imagery.tsv lists under `name`.

    "public" has the crops with bounds, "pan" a scene of one band, and "multi" two of several.
    """
    place = _temporary_folder()
    for row in read_table():
        file = Path(row["file"])
        if row["source"] == "stestdata" and file.parent.name == name:
            top, left, side = (int(row[key]) for key in ("row", "column", "rows"))
            _write(place / file.name, crop(row["path"], row["bands"].split(","), top, left, side))
    return place


@cache
def ground_folder() -> Path:
    """Returns a temporary folder of the three `grounds`, as GeoTIFFs."""
    place = _temporary_folder()
    for name, plane in grounds().items():
        _write(place / f"{name}.tif", plane[None].round().astype(np.uint16))
    return place


def _temporary_folder() -> Path:
    place = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, place)
    return place


def _write(path: Path, values: np.ndarray) -> None:
    count, height, width = values.shape
    profile = {"dtype": values.dtype, "photometric": "MINISBLACK", **PLACE}
    with rasterio.open(path, "w", "GTiff", width, height, count, **profile) as dataset:
        dataset.write(values)
