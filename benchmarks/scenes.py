"""Large noisy scenes of real texture, made of small rasters."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from nlb_cli.evaluate.simulate.noise import draw_noise
from nlb_cli.noise.model import PLEIADES, BandNoise, NoiseModel

CELL = 800
PLACE = {"crs": "EPSG:32631", "transform": rasterio.Affine(0.5, 0, 360000, 0, -0.5, 4830000)}


def textures(folder: Path) -> list[np.ndarray]:
    """Reads the GeoTIFFs of a folder as cells for `write_scene`."""
    found = []
    for path in sorted(folder.glob("*.tif")):
        # it need not be georeferenced
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as dataset:
            values = dataset.read(1)[:CELL, :CELL]
        found.append(np.pad(values, [(0, CELL - extent) for extent in values.shape], "symmetric"))
    if not found:
        raise SystemExit(f"{folder} holds no .tif files")
    return found


def write_scene(
    path: Path, cells: Sequence[np.ndarray], height: int, width: int, **profile: Any
) -> Path:
    """Writes a patchwork of the cells in every orientation, with Pléiades noise."""
    rng = np.random.default_rng(0)
    noise = NoiseModel((BandNoise.sensor(*PLEIADES),))
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, dtype="uint16", **PLACE, **profile
    ) as dataset:
        for row, top in enumerate(range(0, height, CELL)):
            turned = [
                np.rot90(cells[(row + k) % len(cells)], int(rng.integers(4)))
                for k in range(-(-width // CELL))
            ]
            clean = np.hstack(turned)[: height - top, :width]
            noisy = clean + draw_noise(clean[None], noise, rng)[0]
            dataset.write(
                noisy.round().clip(1, 65535).astype("uint16"),
                1,
                window=Window(0, top, width, len(clean)),
            )
    return path


def as_delivered(scene: Path, coded: Path) -> Path:
    """Writes a copy in lossless JPEG 2000, tiled as Pléiades is delivered."""
    tiles = {"BLOCKXSIZE": 1024, "BLOCKYSIZE": 1024}
    rasterio.shutil.copy(scene, coded, "JP2OpenJPEG", REVERSIBLE="YES", QUALITY=100, **tiles)
    return coded
