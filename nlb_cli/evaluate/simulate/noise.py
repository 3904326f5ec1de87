"""Adds noise to a clean raster.

It is a method like the denoisers, so it runs in their pipeline and keeps what they keep.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlb_cli.limits import check_real, check_whole
from nlb_cli.methods.base import SceneSample
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.spectrum import FINE, fine_power
from nlb_cli.scene.pixels import Pixels

MOST_PHOTONS = 1e15


def draw_noise(clean: np.ndarray, model: NoiseModel, rng: np.random.Generator) -> np.ndarray:
    """Draws Gaussian noise for a (bands, rows, columns) image.

    It has the model's variance, spectrum and correlation.
    """
    unit = rng.standard_normal(clean.shape, np.float32)
    if model.band_correlation is not None:
        variances, axes = np.linalg.eigh(model.band_correlation)
        unit = np.tensordot(np.float32(axes * np.sqrt(variances.clip(0))), unit, 1)
    for plane, signal, band in zip(unit, clean, model.bands, strict=True):
        if band.spectrum is not None:
            from scipy.fft import dctn, idctn

            rows, columns = (np.arange(side) * FINE // side for side in plane.shape)
            plane[:] = idctn(
                dctn(plane) * np.sqrt(fine_power(band.spectrum))[np.ix_(rows, columns)]
            )
        plane *= np.sqrt(band.variance(signal))
    return unit


def draw_photons(clean: np.ndarray, gain: float, rng: np.random.Generator) -> np.ndarray:
    """Poisson noise, at `gain` stored units per photon. Negative values get none."""
    photons = np.clip(clean / np.float64(gain), 0, MOST_PHOTONS)
    return (gain * (rng.poisson(photons) - photons)).astype(np.float32)


@dataclass(frozen=True)
class Simulation:
    """The method that adds seeded Gaussian or Poisson noise."""

    seed: int = 0
    poisson: float | None = None

    def __post_init__(self) -> None:
        check_whole("seed", self.seed, 0, 2**63)
        if self.poisson is not None:
            check_real("poisson", self.poisson, 1e-12, 1e12)

    def prepare(self, scene: SceneSample) -> Noiser:
        """Binds the simulation to a scene's noise model."""
        return Noiser(self, scene.noise)


@dataclass(frozen=True)
class Noiser:
    """Draws the noise for the tiles of one scene."""

    settings: Simulation
    noise: NoiseModel
    halo: int = 0

    def correction(self, pixels: Pixels) -> np.ndarray:
        """The noise to add to a tile, seeded by the tile's position."""
        rng = np.random.default_rng([self.settings.seed, pixels.window.top, pixels.window.left])
        clean = np.where(pixels.valid, pixels.values, 0)
        if self.settings.poisson:
            return draw_photons(clean, self.settings.poisson, rng)
        return draw_noise(clean, self.noise, rng)

    def describe(self) -> dict[str, Any]:
        """The settings to record in the output's tags."""
        return {"seed": self.settings.seed}
