"""What the noise of a scene is like."""

from dataclasses import dataclass

import numpy as np

Table = tuple[tuple[float, ...], ...]

# Pléiades panchromatic, before restoration (Masse et al. 2018): variance = C1² + C2 · signal, in counts.
PLEIADES = (1.9224, 0.0339)


def table(array: np.ndarray, digits: int = 5) -> Table:
    return tuple(tuple(float(f"{value:.{digits}g}") for value in row) for row in array)


def correlation_table(covariance: np.ndarray) -> Table:
    deviations = np.sqrt(covariance.diagonal())
    return table(np.round((covariance + covariance.T) / 2 / np.outer(deviations, deviations), 4) + 0.0)


@dataclass(frozen=True)
class BandNoise:
    """Variance is max(floor, intercept + slope · signal). A floor of zero means that the band has no noise.

    `spectrum` is the relative power at vertical and horizontal frequencies k / (2 n) cycles per pixel,
    for k = 0 … n - 1. None is white noise.
    """

    intercept: float
    slope: float
    floor: float
    spectrum: Table | None = None

    @classmethod
    def white(cls, sigma: float) -> "BandNoise":
        return cls(sigma**2, 0.0, sigma**2)

    @classmethod
    def sensor(cls, c1: float, c2: float) -> "BandNoise":
        # The law has no meaning far below zero signal. The floor lies low enough for noise around zero to miss it.
        return cls(c1**2, c2, c1**2 if c2 == 0 else max(c1**2 / 4, 3 / 8 * c2**2))

    def variance(self, signal: np.ndarray | float) -> np.ndarray:
        return np.maximum(self.floor, self.intercept + self.slope * np.asarray(signal, np.float64))


@dataclass(frozen=True)
class NoiseModel:
    """`band_correlation` is between the stabilised bands' noise at one pixel. None is independence."""

    bands: tuple[BandNoise, ...]
    band_correlation: Table | None = None
    origin: str = "given"

    def select(self, indices: list[int]) -> "NoiseModel":
        shared = self.band_correlation
        kept = None if shared is None else tuple(tuple(shared[row][column] for column in indices) for row in indices)
        return NoiseModel(tuple(self.bands[index] for index in indices), kept, self.origin)
