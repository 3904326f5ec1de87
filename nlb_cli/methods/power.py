"""Keeps the mean power of bands with speckle, which filtering their logarithm would change.

Each pixel's estimated power is multiplied by a ratio of local sums,

    Σ w · input power / Σ w · estimated power

where w favours the pixels that are near it in both place and brightness. The sums are taken at a
few levels of brightness and interpolated between them, as in a bilateral grid.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlb_cli.methods.base import Denoiser
from nlb_cli.noise.grids import cell_sums, enlarged, neighbourhood_sum
from nlb_cli.noise.looks import exponent
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.noise.vst.tabulated import in_deviations
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window

CELL = 8  # pixels
SPREAD = 2  # cells each way, over which the sums are taken
REACH = (SPREAD + 2) * CELL
# The ratio of power between neighbouring levels of brightness. A finer step gives some
# speckle back, and a coarser one lets targets spill. benchmarks/speckle.py measures both.
LEVEL_STEP = 30.0


@dataclass(frozen=True)
class PowerKeepingDenoiser:
    """Rescales a denoiser's result so that each place keeps its power at each brightness."""

    inner: Denoiser
    noise: NoiseModel

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels."""
        return self.inner.halo + REACH

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        correction = self.inner.correction(pixels)
        for band, values, valid, change in zip(
            self.noise.bands, pixels.values, pixels.valid, correction, strict=True
        ):
            if band.proportion and valid.any():
                keep_power(values, valid, change, band, pixels.window)
        return correction

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return self.inner.describe()


def keeping_power(denoiser: Denoiser, noise: NoiseModel) -> Denoiser:
    """Wraps a denoiser so that it keeps the power, if some band has multiplicative noise."""
    if any(band.proportion for band in noise.bands):
        return PowerKeepingDenoiser(denoiser, noise)
    return denoiser


def keep_power(
    values: np.ndarray, valid: np.ndarray, change: np.ndarray, noise: BandNoise, window: Window
) -> None:
    """Alters `change` so that the estimate has the input's power among similar pixels.

    Those are near in place and within LEVEL_STEP in power. So a bright target gets its own power
    back, and spills none on the dark ground around it.
    """
    assert noise.curve
    to_power = exponent(noise.unit)
    darkest = noise.curve[0][0]
    with np.errstate(all="ignore"):
        estimate = values + change
        relative = in_deviations(estimate, 0.0, darkest)
        usable = valid & (relative > 1) & (relative < np.inf) & (change != 0)
        surplus = np.asarray(values / estimate, np.float32) ** to_power - 1
    if not usable.any():
        return
    if not usable.all():
        relative[~usable] = relative[usable][0]
        surplus[~usable] = 0
    levels = np.log(relative) * np.float32(to_power / math.log(LEVEL_STEP))
    gain = np.ones(values.shape, np.float32)
    for level in range(int(levels.min()), int(levels.max()) + 2):
        offsets = levels - level
        if (area := _extent(np.abs(offsets) < 1)) is None:
            continue
        offsets = offsets[area].clip(-1, 1)
        level_weight = 1 - np.abs(offsets)
        power = level_weight * np.exp(offsets * np.float32(math.log(LEVEL_STEP)))
        power[~usable[area]] = 0
        corner = window.top + area[0].start, window.left + area[1].start
        gain[area] += level_weight * _local_mean(surplus[area], power, corner)
    gain.clip(0, out=gain)
    with np.errstate(all="ignore"):  # where a value is not usable
        rescaled = estimate * (gain if to_power == 1 else np.sqrt(gain))
        np.copyto(change, rescaled - values, casting="unsafe", where=usable)


def _extent(flags: np.ndarray) -> tuple[slice, slice] | None:
    """Returns the bounding box of the set flags, with the margin that their sums reach."""
    rows, columns = np.flatnonzero(flags.any(axis=1)), np.flatnonzero(flags.any(axis=0))
    if not len(rows):
        return None
    box = Window(int(rows[0]), int(columns[0]), int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
    return box.grown(REACH, *flags.shape).slices


def _local_mean(values: np.ndarray, weights: np.ndarray, corner: tuple[int, int]) -> np.ndarray:
    """Returns the weighted mean of the cells around each pixel.

    The cells lie on the scene's grid, in which the arrays start at `corner`, so that tiles agree.
    """
    top, left = (start % CELL for start in corner)
    sums = np.array([cell_sums(plane, top, left, CELL) for plane in (weights * values, weights)])
    for _ in range(SPREAD):
        sums = neighbourhood_sum(sums)
    return enlarged(sums[0] / np.maximum(sums[1], np.float32(1e-20)), values.shape, top, left, CELL)
