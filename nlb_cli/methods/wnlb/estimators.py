"""Two estimators that use the quantisation intervals of a coded region's wavelet coefficients.

Each takes and returns changes to the decoded pixels.
"""

import numpy as np

from nlb_cli.kernels.nlbayes import run_step
from nlb_cli.kernels.wnlb import restore_level, truncated_means
from nlb_cli.methods.nlbayes.passes import usable_patches
from nlb_cli.methods.nlbayes.stages import Step
from nlb_cli.wavelets.recovery import CodedRegion
from nlb_cli.wavelets.transform import Subband, details, noise_gain, transform

VARIANCE_INFLATION = 2.0  # a noisy coefficient's variance about the estimate, in noise variances
PRIOR = Step(patch=3, search=21, group=90, beta=1.0, mask=3, ridge=0.25, strength=1.2)
POSTERIOR = Step(patch=3, search=15, group=50, beta=1.0, mask=3)
ITERATIONS = 3
TEMPERATURE = 36.0  # a patch's dimension. The paper's 1 lets single patches dominate.


def _deviations(region: CodedRegion, variances: np.ndarray, band: Subband) -> np.ndarray:
    return np.sqrt(noise_gain(region.kind, band) * variances[band.slices]).astype(np.float32)


def imputed(region: CodedRegion, change: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Estimates the noisy image before quantisation, from an estimate of the clean one.

    Each coefficient is Gaussian about the estimate, and is known to lie in its interval. It is
    replaced by the mean of that truncated Gaussian.
    """
    shift = transform(change, region.kind, region.levels, linear=True)
    deviations = np.ones_like(shift)
    for band in details(region.levels):
        deviations[band.slices] = _deviations(region, VARIANCE_INFLATION * variances, band)
    known = ~np.isnan(region.lower)
    centres = region.coefficients[known] + shift[known]
    deviations = deviations[known]
    moves = deviations * truncated_means(
        (region.lower[known] - centres) / deviations, (region.upper[known] - centres) / deviations
    )
    shift[known] += moves
    shift[~known] = 0
    return transform(shift, region.kind, region.levels, inverse=True, linear=True)


def _stacked(coefficients: np.ndarray, bands: list[Subband], deviations: np.ndarray) -> np.ndarray:
    """One level's subbands, cut to the shape of their noise's deviations and divided by them."""
    _, rows, columns = deviations.shape
    return np.array([coefficients[band.slices][:rows, :columns] for band in bands]) / deviations


def subband_estimate(
    region: CodedRegion, decoded: np.ndarray, variances: np.ndarray, pilot_change: np.ndarray | None
) -> np.ndarray:
    """Runs the estimator of Preciozzi et al. (2017), from the coarsest level to the finest.

    Its Gaussian priors are fitted to the pilot, or without one to the decoded subbands. Each
    restored level, inverted, becomes the next one's low-pass subband, and is not estimated again.
    """
    start = transform(decoded, region.kind, region.levels, linear=True)
    known = ~np.isnan(region.lower)
    lower, upper = (
        np.where(known, bound - region.coefficients + start, start)
        for bound in (region.lower, region.upper)
    )
    result = start.copy()
    for level in range(region.levels, 0, -1):
        bands = [Subband(level, 0, 0), *(band for band in details(level) if band.level == level)]
        rows, columns = result[bands[3].slices].shape
        if min(rows, columns) >= 2 * PRIOR.patch:
            lower[bands[0].slices] = upper[bands[0].slices] = result[bands[0].slices]
            deviations = np.array(
                [_deviations(region, variances, band)[:rows, :columns] for band in bands]
            )
            # a varying scale would bend the low-pass signal
            deviations[0] = np.median(deviations[0])
            low, high = (_stacked(bound, bands, deviations) for bound in (lower, upper))
            usable = usable_patches(np.ones((rows, columns), bool), PRIOR.patch)
            if pilot_change is None:
                middle = (low + high) / 2
                pilot = run_step(middle, None, middle, usable, PRIOR, len(bands), None)[0]
            else:
                coefficients = transform(decoded + pilot_change, region.kind, level, linear=True)
                pilot = _stacked(coefficients, bands, deviations)
            restored = restore_level(low, high, pilot, usable, POSTERIOR, ITERATIONS, TEMPERATURE)
            for band, values in zip(bands, restored * deviations, strict=True):
                if band is not bands[0] or level == region.levels:
                    result[band.slices][:rows, :columns] = values
        view = result[:: 1 << level - 1, :: 1 << level - 1]
        view[...] = transform(view, region.kind, 1, inverse=True, linear=True)
    return result - decoded
