"""Allows for noise with one long tail. In decibels, some of speckle's pixels fall far down."""

import numpy as np

STEP = 9  # between the pixels that are sampled. It is odd, so that no grid of blocks is favoured.
TAIL = 0.02  # the share of the sample that lies beyond each of the outer quantiles
TAIL_SCORE = 2.054  # where that is in Gaussian noise, in deviations
UNDERSTATED = 1.5  # one look's true skew over the measured, since a filter keeps some of the tail
SAMPLING_ERROR = 8  # twice the error of the measured skew, times the root of the sample's size


def skew_of(noisy: np.ndarray, estimate: np.ndarray) -> float:
    """Measures the noise's skew from quantiles of the residual, which rare features do not move."""
    ranked = np.sort(noisy[::STEP, ::STEP] - estimate[::STEP, ::STEP], axis=None)
    low, middle, high = (float(ranked[int(k * len(ranked))]) for k in (TAIL, 0.5, 1 - TAIL))
    skew = 6 / TAIL_SCORE * (high + low - 2 * middle) / (high - low + 1e-9)  # Cornish and Fisher
    return UNDERSTATED * np.sign(skew) * max(abs(skew) - SAMPLING_ERROR / len(ranked) ** 0.5, 0)


def skewed(scores: np.ndarray, skew: float, deviation: float) -> np.ndarray:
    """The limits below and above zero that gamma noise passes as seldom as Gaussian noise `scores`.

    They are for a mean of pixels, whose skew shrinks with its `deviation`.
    """
    size = abs(skew) * min(4 / 3 * deviation, 1)
    # The approximation of Wilson and Hilferty, arranged so as not to divide by the skew.
    root = scores / 6 - size / 36
    long = np.maximum(6 * root + 6 * size * root**2 + 2 * size**2 * root**3, scores)
    return np.array([long, scores] if skew < 0 else [scores, long], np.float32)
