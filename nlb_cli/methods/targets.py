"""Leaves radar's bright point targets as they are (Lopes, Touzi and Nezry 1990).

A target is a small thing that stands far above the ground around it, and above what the other
bands or dates have there. Speckle of L looks seldom lifts the power t nepers above its mean: that
is as rare as z = √(2 L (eᵗ - 1 - t)) deviations of a Gaussian.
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

RADIUS = 2  # pixels. What is wider than twice this is ground.
# From filtered to untouched, in z. `benchmarks/speckle.py` measures the gain and the power kept.
RAMP = 7.0, 10.0
USUAL_LOOKS = 4.4  # of decibels that are stored in some other step than one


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
        shared = np.zeros(pixels.valid.shape[1:], np.float32)
        for band, noise in self.bands.items():
            values, valid = pixels.values[band], pixels.valid[band]
            estimate = _nepers(values + correction[band], valid, noise)
            ground = highest_around(-highest_around(-estimate[None], RADIUS), RADIUS)[0]
            with np.errstate(invalid="ignore"):
                relief = np.nan_to_num(estimate - ground, copy=False, posinf=0, neginf=0)
                heights[band] = _nepers(values, valid, noise) - ground, relief
            shared += relief
        for band, (height, relief) in heights.items():
            looks = _looks(self.bands[band])
            height -= (shared - relief) / max(len(heights) - 1, 1)
            high = np.isfinite(height) & (height > 2 * log_deviation(looks))
            nepers = height[high].clip(None, 50)
            rarity = np.sqrt(2 * looks * (np.expm1(nepers) - nepers))
            correction[band][high] *= np.interp(rarity, RAMP, (1, 0))
        return correction

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return self.inner.describe()


def keeping_targets(denoiser: Denoiser, noise: NoiseModel) -> Denoiser:
    """The denoiser itself, unless some band is radar."""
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
    return looks_of_logs(deviation) if 0.01 < deviation < log_deviation(1) * 1.2 else USUAL_LOOKS


def _nepers(values: np.ndarray, valid: np.ndarray, noise: BandNoise) -> np.ndarray:
    """The logarithm of the power. Missing pixels are infinite, so they lower no ground."""
    with np.errstate(all="ignore"):
        if noise.curve and noise.proportion:
            logs = exponent(noise.unit) * np.log(np.maximum(values, noise.curve[0][0]))
        else:
            logs = values * (log_deviation(_looks(noise)) / noise.floor**0.5)
        return np.where(valid, logs, np.inf).astype(np.float32)
