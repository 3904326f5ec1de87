"""Handles bands that miss different pixels, as dates do where their clouds are masked.

The bands are modelled as jointly Gaussian. A missing value is imputed by its conditional mean,
given the other bands. Imputing and measuring the covariance alternate, much as in the EM
algorithm.
"""

from collections.abc import Sequence

import numpy as np

from nlb_cli.methods.base import Stabilised
from nlb_cli.scene.pixels import varies

MIN_COMMON_PIXELS = 256  # that two bands must share to be denoised together
MAX_SAMPLED_PIXELS = 1 << 14  # from which the covariance of bands with gaps is measured
MIN_COMPLETE_SHARE = 0.9  # of the pixels: if so many have every band, the rest are not needed
IMPUTATION_ROUNDS = 3
MAX_GRADIENT_STEPS = 30
IMPUTATION_TOLERANCE = 0.05  # in noise deviations
# Between these shares of the bands, a pixel passes from its own band's result to the joint one.
FEW_BANDS = 1 / 3
ENOUGH_BANDS = 2 / 3
MAX_CHANCE_CORRELATION = 0.05  # of two unrelated bands' detail, over MAX_SAMPLED_PIXELS
MAX_FLAT_DEVIATION = 3.0  # in noise deviations: a band that varies less is mostly noise


def shared_bands(sample: Sequence[Stabilised], bands: Sequence[int]) -> list[int]:
    """Returns the bands that vary, and that have pixels in common with most of the others."""

    def is_varying(band: int) -> bool:
        return any(varies(part.values[band], part.valid[band]) for part in sample)

    varying = list(filter(is_varying, bands))
    common = np.zeros((len(varying),) * 2)
    for part in sample:
        valid = part.valid[varying].reshape(len(varying), part.valid[0].size)
        flags = None if valid.all() else valid.astype(np.float32)
        common += valid.shape[1] if flags is None else flags @ flags.T
    partners = (common >= max(MIN_COMMON_PIXELS, 2 * len(varying))).sum(axis=1)
    shared = [varying[index] for index in np.flatnonzero(partners > len(varying) / 2)]
    return shared if len(shared) > 1 else []


def related_bands(sample: Sequence[Stabilised], bands: list[int]) -> list[int]:
    """Returns the bands that are mostly noise, or whose detail some other band shares.

    Any other, such as a layer of angles, can only mislead the search for similar patches.
    """
    pixels = sum(part.valid[0].size for part in sample)
    step = int((pixels / MAX_SAMPLED_PIXELS) ** 0.5) + 1
    steps, flags = [], []
    spreads = np.zeros(len(bands))
    for part in sample:
        values, valid = (each[:, ::step, ::step][bands] for each in (part.values, part.valid))
        both = valid[:, 1:] & valid[:, :-1]
        steps.append(np.diff(values, axis=1).reshape(len(bands), -1))
        flags.append(both.reshape(len(bands), -1))
        spreads = np.maximum(spreads, values.std(axis=(1, 2)))
    covariance = _pairwise_covariance([(np.hstack(steps), np.hstack(flags))])
    deviations = np.sqrt(covariance.diagonal()).clip(1e-9)
    correlation = abs(covariance / np.outer(deviations, deviations) - np.eye(len(bands)))
    kept = (correlation.max(axis=1) > MAX_CHANCE_CORRELATION) | (spreads < MAX_FLAT_DEVIATION)
    return [band for band, keep in zip(bands, kept, strict=True) if keep]


def band_covariance(sample: Sequence[Stabilised]) -> tuple[np.ndarray, int]:
    """The bands' covariance around each window's mean, and how many pixels it rests on."""
    if all(part.valid.all() for part in sample):
        return _covariance([part.values.reshape(len(part.values), -1) for part in sample])
    if all(
        part.valid.all(axis=0).sum() >= MIN_COMPLETE_SHARE * part.valid.any(axis=0).sum()
        for part in sample
    ):
        return _covariance([part.values[:, part.valid.all(axis=0)] for part in sample])
    # Pixels that have every band may be few, or all in one corner, so the others count too.
    step = sum(part.valid[0].size for part in sample) // MAX_SAMPLED_PIXELS + 1
    parts = []
    for part in sample:
        enough = part.valid.mean(axis=0) >= min(ENOUGH_BANDS, part.valid.mean(axis=0).max())
        chosen = np.flatnonzero(enough & part.valid.any(axis=0))[::step]
        parts.append([each.reshape(len(each), -1)[:, chosen] for each in (part.values, part.valid)])
    covariance = _pairwise_covariance(parts)
    missing = np.concatenate([~valid for _, valid in parts], axis=1).mean(axis=1)
    for _ in range(IMPUTATION_ROUNDS):
        covariance, count = _covariance([filled(part, valid, covariance) for part, valid in parts])
        covariance += np.diag(missing)  # the noise that predicted values lack
    return covariance, count


def filled(values: np.ndarray, valid: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Returns the values, as (bands, pixels), with each missing one imputed from the other bands.

    The imputed values minimise Σ (x - mean)ᵀ C⁻¹ (x - mean) over the pixels, for the covariance C.
    The solver is conjugate gradients with a Jacobi preconditioner, whose cost does not depend on
    the pattern of the gaps.
    """
    if valid.all():
        return values
    variances, axes = np.linalg.eigh(covariance)
    # A pairwise covariance need not be positive definite.
    floor = max(np.median(variances) / 100, variances[0], 0.01)
    precision = (axes / np.maximum(np.abs(variances), floor) @ axes.T).astype(np.float32)
    missing = ~valid
    preconditioner = np.where(missing, 1 / precision.diagonal()[:, None], 0)

    def gradient(at: np.ndarray) -> np.ndarray:
        return precision @ (at - at.mean(axis=1, keepdims=True))

    values = values.copy()
    residual = -gradient(values)
    direction = residual * preconditioner
    norm = np.vdot(residual, direction)
    for _ in range(MAX_GRADIENT_STEPS):
        if not norm > IMPUTATION_TOLERANCE**2 * missing.sum():
            break
        response = gradient(direction)
        step_length = norm / np.vdot(direction, response)
        values += step_length * direction
        residual -= step_length * response
        preconditioned = residual * preconditioner
        earlier, norm = norm, np.vdot(residual, preconditioned)
        direction = preconditioned + norm / earlier * direction
    return values


def alone_share(valid: np.ndarray) -> np.ndarray:
    """Returns each pixel's weight, from 0 to 1, on the result of denoising its bands apart."""
    share = (valid.sum(axis=0) - 1) / (len(valid) - 1)
    return np.interp(share, (FEW_BANDS, ENOUGH_BANDS), (1, 0)).astype(np.float32)


def _covariance(parts: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    total = np.zeros((len(parts[0]),) * 2)
    count = 0
    for part in parts:
        if part.shape[1]:
            spectra = part.astype(np.float64)
            spectra -= spectra.mean(axis=1, keepdims=True)
            total += spectra @ spectra.T
            count += part.shape[1] - 1
    return total / max(count, 1), max(count, 1)


def _pairwise_covariance(parts: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
    """Builds a covariance from pairwise-complete correlations, which err less than covariances."""
    products, squares, counts = np.zeros((3, len(parts[0][0]), len(parts[0][0])))
    for values, valid in parts:
        flags = valid.astype(float)
        known = values * flags
        common = flags @ flags.T
        sums = known @ flags.T
        products += known @ known.T - sums * sums.T / common.clip(1)
        squares += known**2 @ flags.T - sums**2 / common.clip(1)
        counts += common
    deviations = np.sqrt(squares.diagonal() / counts.diagonal().clip(1))
    return products / np.sqrt(squares * squares.T).clip(1e-9) * np.outer(deviations, deviations)
