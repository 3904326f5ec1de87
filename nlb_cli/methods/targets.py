"""Leaves radar's bright point targets as they are (Lopes, Touzi and Nezry 1990).

A target is a small object whose log power lies t above the ground around it, beyond what the other
bands or dates show there. The ground is the morphological opening of the estimate. For speckle of
L looks, the likelihood ratio test of that excess gives the z-score

    z = √(2 L (eᵗ - 1 - t))
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlb_cli.methods.base import Denoiser
from nlb_cli.noise.grids import highest_around
from nlb_cli.noise.looks import (
    DECIBELS,
    DECIBELS_PER_NEPER,
    exponent,
    log_deviation,
    looks_of,
    looks_of_logs,
)
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.scene.pixels import Pixels

RADIUS = 2  # pixels, of the opening. What is wider than twice this is ground.
# The z-scores between which a pixel goes from filtered to untouched. `benchmarks/speckle.py`
# measures the gain and the power kept.
Z_SCORE_RAMP = 7.0, 10.0
MAX_EXCESS = 50  # of the log power, so that its exponential fits in float32
DEFAULT_LOOKS = 4.4  # for decibels that are stored with an unknown scale


@dataclass(frozen=True)
class TargetKeepingDenoiser:
    """Takes back another denoiser's changes to the bright targets in bands of radar."""

    inner: Denoiser
    bands: dict[int, BandNoise]

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels."""
        return self.inner.halo + 2 * RADIUS

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        correction = self.inner.correction(pixels)
        heights = {}
        top_hat_sum = np.zeros(pixels.valid.shape[1:], np.float32)
        for band, noise in self.bands.items():
            values, valid = pixels.values[band], pixels.valid[band]
            estimate = _log_power(values + correction[band], valid, noise)
            ground = highest_around(-highest_around(-estimate[None], RADIUS), RADIUS)[0]
            with np.errstate(invalid="ignore"):
                top_hat = np.nan_to_num(estimate - ground, copy=False, posinf=0, neginf=0)
                heights[band] = _log_power(values, valid, noise) - ground, top_hat
            top_hat_sum += top_hat
        for band, (height, top_hat) in heights.items():
            looks = _looks(self.bands[band])
            height -= (top_hat_sum - top_hat) / max(len(heights) - 1, 1)
            high = np.isfinite(height) & (height > 2 * log_deviation(looks))
            excess = height[high].clip(None, MAX_EXCESS)
            z_score = np.sqrt(2 * looks * (np.expm1(excess) - excess))
            correction[band][high] *= np.interp(z_score, Z_SCORE_RAMP, (1, 0))
        return correction

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return self.inner.describe()


def keeping_targets(denoiser: Denoiser, noise: NoiseModel) -> Denoiser:
    """Wraps a denoiser so that it keeps bright targets, if some band is radar."""
    bands = {
        index: band
        for index, band in enumerate(noise.bands)
        if band.unit and (band.proportion or (band.unit == DECIBELS and band.floor))
    }
    return TargetKeepingDenoiser(denoiser, bands) if bands else denoiser


def _looks(noise: BandNoise) -> float:
    if noise.proportion:
        return looks_of(min(noise.proportion, 2), noise.unit)
    deviation = noise.floor**0.5 / DECIBELS_PER_NEPER
    return looks_of_logs(deviation) if 0.01 < deviation < log_deviation(1) * 1.2 else DEFAULT_LOOKS


def _log_power(values: np.ndarray, valid: np.ndarray, noise: BandNoise) -> np.ndarray:
    """Returns the log power. Missing pixels are infinite, so that the opening ignores them."""
    with np.errstate(all="ignore"):
        if noise.curve and noise.proportion:
            logs = exponent(noise.unit) * np.log(np.maximum(values, noise.curve[0][0]))
        else:
            logs = values * (log_deviation(_looks(noise)) / noise.floor**0.5)
        return np.where(valid, logs, np.inf).astype(np.float32)
