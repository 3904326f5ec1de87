"""Turns the noise's power spectrum into the covariances that filters need.

The noise is stationary, and its spectrum P is even along each axis. By the Wiener-Khinchin theorem,
its autocorrelation at a lag of (i, j) pixels is

    r(i, j) = mean over (u, v) of P(u, v) cos(2π u i) cos(2π v j)

for frequencies u and v from 0 to half a cycle a pixel.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from nlb_cli.noise.model import Table, table

FINE = 64  # frequencies per axis on which a spectrum is integrated
# The most by which bands of one resolution differ in the log of their power at high frequencies.
# Repeating each pixel leaves an eighth of that power, a difference of 2.
MAX_LOG_POWER_GAP = 1.1
MAX_WHITE_LOG_SPREAD = 0.12  # a spectrum whose logarithm deviates less is taken for white


@cache
def cosine_basis(size: int) -> np.ndarray:
    """The orthonormal DCT-II, one frequency per row."""
    rows = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@lru_cache(maxsize=32)  # a job asks for each band's several times
def fine_power(spectrum: Table | None) -> np.ndarray:
    """The spectrum on a fine grid from zero to the Nyquist frequency, with a mean of 1."""
    power = np.ones((FINE, FINE)) if spectrum is None else _refined(np.array(spectrum))
    power.flags.writeable = False
    return power


def _refined(coarse: np.ndarray) -> np.ndarray:
    weights = _interpolation(len(coarse))
    # Interpolating logarithms follows the steep edge that resampling leaves.
    power = np.exp(weights.T @ np.log(np.maximum(coarse, 1e-6 * coarse.max())) @ weights)
    return power / power.mean()


@cache
def _interpolation(side: int) -> np.ndarray:
    places = (np.arange(FINE) + 0.5) / FINE * side
    return np.array([np.interp(places, np.arange(side), unit) for unit in np.eye(side)])


def autocorrelation(power: np.ndarray, size: int) -> np.ndarray:
    """Returns the autocorrelation by vertical and horizontal lag, each from 0 to size - 1."""
    return _cosines(size) @ power @ _cosines(size).T


@cache
def _cosines(size: int) -> np.ndarray:
    return np.cos(np.pi * np.outer(np.arange(size), np.arange(FINE) + 0.5) / FINE) / FINE


def patch_covariance(power: np.ndarray, size: int) -> np.ndarray:
    """Returns the noise's covariance between a patch's pixels, listed column by column."""
    columns, rows = np.divmod(np.arange(size * size), size)
    return autocorrelation(power, size)[abs(rows[:, None] - rows), abs(columns[:, None] - columns)]


@cache
def cosine_response(size: int) -> np.ndarray:
    """Returns the squared frequency response of each row of the DCT, on the fine grid.

    Each row sums to 1.
    """
    waves = np.exp(1j * np.pi * np.outer(np.arange(size), np.arange(FINE) + 0.5) / FINE)
    return np.abs(cosine_basis(size) @ waves) ** 2 / FINE


def block_variances(power: np.ndarray, size: int) -> np.ndarray:
    """Returns the noise's variance in each DCT coefficient of a block."""
    response = cosine_response(size)
    return response @ power @ response.T


def spectrum_table(variances: np.ndarray) -> Table | None:
    """Returns the spectrum that gives a block's DCT these variances, or None if it is white."""
    if np.log(variances).std() < MAX_WHITE_LOG_SPREAD:
        return None
    side = round(variances.size**0.5)
    wanted = variances.reshape(side, side) / variances.mean()
    # Neighbouring frequencies leak into each coefficient. One multiplicative step undoes that.
    spectrum = wanted**2 / block_variances(_refined(wanted), side)
    return table((spectrum / spectrum.max()).clip(1e-4), 3)


def resolution_groups(spectra: Sequence[Table | None]) -> list[list[int]]:
    """The indices of the bands, in groups whose noise is about equally fine.

    A band that was enlarged to a finer grid has coarser noise, which must not mix with the others'.
    """
    shares = {each: fine_power(each)[FINE // 2 :, FINE // 2 :].mean() for each in set(spectra)}
    logs = np.log([shares[each] for each in spectra])
    return split_at_gaps(-logs, MAX_LOG_POWER_GAP)


def split_at_gaps(measures: np.ndarray, gap: float) -> list[list[int]]:
    """The indices in groups that lie more than `gap` apart, those of the lowest measures first."""
    order = np.argsort(measures, kind="stable")
    cuts = np.flatnonzero(np.diff(measures[order]) > gap) + 1
    return [sorted(group.tolist()) for group in np.split(order, cuts)]
