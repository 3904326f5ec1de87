"""Multichannel SURE-LET (Luisier and Blu 2008).

The estimate is a linear expansion of thresholds (LET) on the wavelet details. Stein's unbiased risk
estimate (SURE) is quadratic in the expansion's weights, so a linear system gives the best ones.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from nlb_cli.methods.base import SceneSample
from nlb_cli.methods.baselines.base import Published, PublishedDenoiser, padded_to

# orthonormal, so the noise stays white
WAVELET = "sym8"
MODE = "periodization"
COARSEST_SIDE = 16
MAX_LEVELS = 5
# Each band's estimate has four free weights for every band. With fewer coefficients than this for
# each band they would fit the noise, so the bands are then taken in smaller groups.
COEFFICIENTS_PER_BAND = 64
DETAIL_AXES = ((1,), (2,), (1, 2))  # along which each of PyWavelets' three subbands is high-pass


class Msure(Published):
    """The SURE-LET baseline, which thresholds the wavelet details of all bands together."""

    library = "pywt"

    def prepare(self, scene: SceneSample) -> PublishedDenoiser:
        """Returns the scene's denoiser, and warns if the image is too small to learn from."""
        if math.prod(math.ceil(side / 2) for side in scene.shape) < COEFFICIENTS_PER_BAND:
            scene.warn("the image has too few pixels for msure to learn from, so it is copied")
        return super().prepare(scene)

    def run(self, noisy: np.ndarray) -> np.ndarray:
        """Denoises the bands over as many wavelet levels as their size allows."""
        height, width = noisy.shape[1:]
        levels = min(max(int(math.log2(math.sqrt(height * width) / COARSEST_SIDE)), 1), MAX_LEVELS)
        return denoise_levels(padded_to(noisy, multiple=1 << levels), levels)[:, :height, :width]


def denoise_levels(image: np.ndarray, levels: int) -> np.ndarray:
    """Thresholds an image's details at this many wavelet levels."""
    import pywt

    if not levels:
        return image
    low, details = pywt.dwt2(image, WAVELET, MODE)
    for detail, axes in zip(details, DETAIL_AXES, strict=True):
        if max_bands := detail[0].size // COEFFICIENTS_PER_BAND:
            parents = interscale_predictor(low, axes)
            for group in np.array_split(np.arange(len(image)), math.ceil(len(image) / max_bands)):
                flat = (array[group].reshape(len(group), -1) for array in (detail, parents))
                detail[group] = threshold(*flat).reshape(-1, *detail.shape[1:])
    return pywt.idwt2((denoise_levels(low, levels - 1), details), WAVELET, MODE)


def interscale_predictor(low: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Predicts from the low-pass subband where the details should be large.

    That subband's noise is independent of theirs. The difference also makes up for the half sample
    by which the two subbands are out of step.
    """
    for axis in axes:
        low = (low - np.roll(low, 1, axis)) / math.sqrt(2)
    return gaussian_filter(np.abs(low), (0, 1, 1), mode="wrap")


def threshold(details: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Shrinks the details, with one matrix for each of four soft classes.

    The classes are a small or large coefficient, under a small or large parent.
    """
    bands = len(details)
    scale = 12 * math.sqrt(bands)
    small, small_parent = (
        np.exp(-np.square(values).sum(axis=0) / scale) for values in (details, parents)
    )
    terms = []
    divergences = []
    for parent_class in (small_parent, 1 - small_parent):
        slope = -2 / scale * (details * parent_class * small) @ details.T
        for own_class, sign in ((small, 1), (1 - small, -1)):
            terms.append(parent_class * own_class * details)
            divergences.append((parent_class @ own_class) * np.eye(bands) + sign * slope)
    basis = np.vstack(terms)
    # The weights are those of the removed part, so that a class with no members is left as it is.
    weights = np.linalg.lstsq(basis @ basis.T, np.vstack(divergences), rcond=1e-12)[0]
    return details - weights.T @ basis
