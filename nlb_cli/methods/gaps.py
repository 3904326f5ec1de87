"""Bands that miss different pixels, as the dates of a series do where their clouds are masked."""

from collections.abc import Sequence

import numpy as np

from nlb_cli.methods.base import Stabilised
from nlb_cli.scene.pixels import varies

FEWEST_PIXELS = 256  # that two bands must share
MOST_LEARNT = 1 << 14  # pixels, from which the covariance of bands with gaps is learnt
ROUNDS = 3  # of filling the gaps and measuring the covariance again
MOST_STEPS = 30
SETTLED = 0.05  # in deviations of the noise: a step this small ends the filling
# Between these shares of the bands, a pixel passes from its own band's result to the joint one.
FEW_BANDS = 1 / 3
ENOUGH_BANDS = 2 / 3
UNRELATED = 0.05  # the correlation that chance can give two bands' detail, over MOST_LEARNT pixels
PLAIN = 3.0  # in deviations of the noise: a band that varies less has little detail of any kind


def shared_bands(sample: Sequence[Stabilised], bands: Sequence[int]) -> list[int]:
    """Those of the bands that vary, and that have pixels in common with most of the others."""

    def is_varying(band: int) -> bool:
        return any(varies(part.values[band], part.valid[band]) for part in sample)

    varying = list(filter(is_varying, bands))
    common = np.zeros((len(varying),) * 2)
    for part in sample:
        valid = part.valid[varying].reshape(len(varying), part.valid[0].size)
        flags = None if valid.all() else valid.astype(np.float32)
        common += valid.shape[1] if flags is None else flags @ flags.T
    partners = (common >= max(FEWEST_PIXELS, 2 * len(varying))).sum(axis=1)
    shared = [varying[index] for index in np.flatnonzero(partners > len(varying) / 2)]
    return shared if len(shared) > 1 else []


def related_bands(sample: Sequence[Stabilised], bands: list[int]) -> list[int]:
    """Those of the bands that are mostly noise, or whose detail some other band shares.

    Any other, such as a layer of angles, can only mislead the search for like patches.
    """
    pixels = sum(part.valid[0].size for part in sample)
    step = int((pixels / MOST_LEARNT) ** 0.5) + 1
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
    kept = (correlation.max(axis=1) > UNRELATED) | (spreads < PLAIN)
    return [band for band, keep in zip(bands, kept, strict=True) if keep]


def band_covariance(sample: Sequence[Stabilised]) -> tuple[np.ndarray, int]:
    """The bands' covariance around each window's mean, and how many pixels it rests on."""
    if all(part.valid.all() for part in sample):
        return _covariance([part.values.reshape(len(part.values), -1) for part in sample])
    if all(part.valid.all(axis=0).sum() >= 0.9 * part.valid.any(axis=0).sum() for part in sample):
        return _covariance([part.values[:, part.valid.all(axis=0)] for part in sample])
    # Pixels that have every band may be few, or all in one corner, so the others count too.
    step = sum(part.valid[0].size for part in sample) // MOST_LEARNT + 1
    parts = []
    for part in sample:
        enough = part.valid.mean(axis=0) >= min(ENOUGH_BANDS, part.valid.mean(axis=0).max())
        chosen = np.flatnonzero(enough & part.valid.any(axis=0))[::step]
        parts.append([each.reshape(len(each), -1)[:, chosen] for each in (part.values, part.valid)])
    covariance = _pairwise_covariance(parts)
    missing = np.concatenate([~valid for _, valid in parts], axis=1).mean(axis=1)
    for _ in range(ROUNDS):
        covariance, count = _covariance([filled(part, valid, covariance) for part, valid in parts])
        covariance += np.diag(missing)  # the noise that predicted values lack
    return covariance, count


def filled(values: np.ndarray, valid: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The values, as (bands, pixels), with each missing one predicted from the other bands.

    The predictions are the likeliest under the covariance. They and the bands' means are found
    together, by conjugate gradients, whose cost does not depend on the patterns of the gaps.
    """
    if valid.all():
        return values
    variances, axes = np.linalg.eigh(covariance)
    floor = max(np.median(variances) / 100, variances[0], 0.01)
    precision = (axes / np.maximum(np.abs(variances), floor) @ axes.T).astype(np.float32)
    missing = ~valid
    scales = missing / precision.diagonal()[:, None]

    def slope(at: np.ndarray) -> np.ndarray:
        return precision @ (at - at.mean(axis=1, keepdims=True))

    values = values.copy()
    left = -slope(values)
    direction = left * scales
    size = np.vdot(left, direction)
    for _ in range(MOST_STEPS):
        if not size > SETTLED**2 * missing.sum():
            break
        bend = slope(direction)
        length = size / np.vdot(direction, bend)
        values += length * direction
        left -= length * bend
        scaled = left * scales
        earlier, size = size, np.vdot(left, scaled)
        direction = scaled + size / earlier * direction
    return values


def alone_share(valid: np.ndarray) -> np.ndarray:
    """For each pixel, from 0 to 1, how far it has too few bands to gain from the others."""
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
    """From each pair's correlation where both are valid, which errs less than their covariance."""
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
