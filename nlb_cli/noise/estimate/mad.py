"""The noise covariance between bands by median absolute deviations, as the OVNLM paper has it.

It is quick, but takes fine texture for noise, and assumes the noise white and level.
"""

from collections.abc import Sequence

import numpy as np

from nlb_cli.noise.estimate.band import planes_of
from nlb_cli.noise.estimate.blocks import MOST_MISSING, Blocks, typical_step
from nlb_cli.noise.grids import CELL
from nlb_cli.noise.model import BandNoise, NoiseModel, correlation_table
from nlb_cli.scene.pixels import Pixels

MOST_PRODUCTS = 100_000_000  # pixels times pairs of bands
_DIFFERENCES = np.kron(np.eye(CELL // 2), [1, -1])


def mad(values: np.ndarray) -> np.ndarray:
    """Estimates a Gaussian's deviation along the last axis, by the median absolute deviation."""
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=-1, keepdims=True)), axis=-1)


def estimate_by_mad(sample: Sequence[Pixels], bands: int) -> NoiseModel:
    """Estimates white noise and its correlation between bands from diagonal Haar details."""
    planes = [planes_of(sample, band) for band in range(bands)]
    steps = np.array([typical_step(own) or 1 for own in planes])
    found = [Blocks.of(own, step, CELL) for own, step in zip(planes, steps, strict=True)]
    # Fills and saturation are constant, and say nothing of the noise.
    chosen = np.any([own.usable for own in found], axis=0)
    chosen &= np.all([own.missing <= MOST_MISSING for own in found], axis=0)
    haar = np.array([own.detail[chosen] for own in found]) @ np.kron(*[_DIFFERENCES] * 2).T / 2
    haar = haar.reshape(bands, -1) * steps[:, None]
    haar = haar[:, :: haar.shape[1] // int(np.clip(MOST_PRODUCTS / bands**2, 500, 50_000)) + 1]
    if not haar.size:
        return NoiseModel((BandNoise.white(0),) * bands, origin="mad")
    sigmas = mad(haar)
    unit = haar / np.where(sigmas > 0, sigmas, 1)[:, None]
    correlation = np.eye(bands)
    for band in range(1, bands):  # Gnanadesikan and Kettenring's identity
        sums = mad(unit[band] + unit[:band]) ** 2
        differences = mad(unit[band] - unit[:band]) ** 2
        ratios = (sums - differences) / np.maximum(sums + differences, 1e-12)
        correlation[band, :band] = correlation[:band, band] = ratios
    # Pairwise estimates need not be positive definite, until measured again along their axes.
    axes = np.linalg.eigh(correlation)[1]
    repaired = axes * np.maximum(mad(axes.T @ unit) ** 2, 0.01) @ axes.T
    noises = tuple(BandNoise.white(float(sigma)) for sigma in sigmas)
    return NoiseModel(noises, correlation_table(repaired) if bands > 1 else None, "mad")
