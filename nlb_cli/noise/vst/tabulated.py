"""The variance-stabilising transform for any variance curve v, and its inverse, as tables.

    f(u) = ∫ du / √v(u)

The integral starts at the curve's darkest point, below which f is linear. To first order, the
algebraic inverse of a mean of f is too low by v'(u) / 4, which the tables add back.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nlb_cli.kernels import curves
from nlb_cli.kernels.store import less_and_times
from nlb_cli.noise.grids import cell_sums, enlarged, smoothed
from nlb_cli.noise.model import BandNoise
from nlb_cli.scene.encoding import NARROW

_NARROW = tuple(map(np.dtype, NARROW))
OCTAVES = 24
_STEPS = 1 + np.arange(curves.SEGMENTS_PER_OCTAVE) / curves.SEGMENTS_PER_OCTAVE
# The ends of the tables' segments, spaced as floats are, in deviations from 1 at the darkest point.
ENDS = np.append(np.outer(2.0 ** np.arange(OCTAVES), _STEPS), 2.0**OCTAVES)
# Five-point Gauss-Hermite quadrature, for an expectation over a standard normal variable.
HERMITE_NODES = np.array([-2.85697001, -1.35562618, 0, 1.35562618, 2.85697001])
HERMITE_WEIGHTS = np.array([0.01125741, 0.22207592, 0.53333334, 0.22207592, 0.01125741])
MAX_SYMMETRIC_SLOPE = 0.05  # v' / √v, above which the noise's skew matters


class Tables(NamedTuple):
    """A transform and its inverse, as a straight line for each segment."""

    origin: float  # the darkest point of the curve
    unit: float  # the deviation there
    transformed: np.ndarray  # at ENDS
    forward: np.ndarray
    backward: np.ndarray
    skewed_below: float  # the highest signal at which the noise is skewed


def _lines(values: np.ndarray) -> np.ndarray:
    """The intercept and slope of each segment, from the values at ENDS."""
    slopes = np.diff(values) / np.diff(ENDS)
    return np.column_stack([values[:-1] - slopes * ENDS[:-1], slopes])


@lru_cache(512)
def tables(noise: BandNoise) -> Tables:
    """Tabulates the transform of a band's noise, its inverse and that inverse's bias."""
    # Anscombe's 3/8 makes the variance of photon counts flatter. A free curve has it already.
    shift = 0.0 if noise.curve else 3 / 8 * noise.slope
    if noise.curve:
        origin = noise.curve[0][0]
    else:
        origin = (noise.floor - noise.intercept) / noise.slope - shift
    darkest = origin + shift
    signals = darkest + math.sqrt(noise.variance(darkest)) * (ENDS - 1)
    deviations = np.sqrt(noise.variance(signals))
    unit = deviations[1] = float(deviations[0])  # the first segment goes on below the curve
    transformed = 1 + np.append(
        0, np.cumsum(2 * unit * np.diff(ENDS) / (deviations[1:] + deviations[:-1]))
    )

    def inverse(values: np.ndarray) -> np.ndarray:
        beyond = (
            np.minimum(values - 1, 0) * unit
            + np.maximum(values - transformed[-1], 0) * deviations[-1]
        )
        return unit * np.interp(values, transformed, ENDS) + beyond

    # With g the inverse and n the noise, the bias is E g(z + n) - g(z). That is half of
    # g'' = v' / 2, averaged over a kernel whose variance is 1/6.
    curvatures = np.gradient(deviations**2, unit * ENDS) / 2
    nodes = ENDS + HERMITE_NODES[:, None] / math.sqrt(6)
    bias = HERMITE_WEIGHTS @ np.interp(nodes, transformed, curvatures, 0) / 2
    bias[1] = bias[0]
    backward = np.hstack([_lines(inverse(ENDS)), _lines(bias)])
    skewed = ENDS[2 * np.abs(curvatures) > MAX_SYMMETRIC_SLOPE * deviations]
    return Tables(
        origin,
        unit,
        transformed,
        _lines(transformed),
        backward,
        origin + unit * skewed.max(initial=-np.inf),
    )


class Tabulated:
    """The tabulated transform of one band, centred on a level."""

    def __init__(self, noise: BandNoise, level: float, darkest: float) -> None:
        self.tables = tables(noise)
        self.level = level
        self.deviation = math.sqrt(noise.variance(level))
        self.skewed = darkest < self.tables.skewed_below
        place = (level - self.tables.origin) / self.tables.unit + 1
        self.centre = float(np.interp(place, ENDS, self.tables.transformed)) + min(place - 1, 0)

    def forward(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Returns the transformed values, whose noise has unit variance."""
        scaled = in_deviations(values, self.tables.origin, self.tables.unit, out)
        curves.forward(self.tables.forward, self.centre, scaled.ravel())
        return scaled

    def to_correction(
        self, noisy: np.ndarray, estimate: np.ndarray, factor: np.ndarray | None = None
    ) -> None:
        """Replaces an estimate, in place, by what to add to the raw values.

        The bias in the tables is that of Gaussian noise, wholly removed from flat ground.

        Speckle, clipping and a photon or less leave a bias that no curve can tell. But noise has
        zero mean, so the correction's mean over some tens of pixels is subtracted, in proportion to
        each pixel's deviation.
        """
        slopes = np.empty_like(estimate) if self.skewed else None
        optional = (None if array is None else array.ravel() for array in (factor, slopes))
        curves.backward(
            self.tables.backward,
            self.centre,
            noisy.ravel(),
            np.reshape(estimate, -1, copy=False),
            *optional,
        )
        if slopes is not None:
            if factor is not None:
                slopes *= factor
            weights = cell_sums(slopes)[None] + np.float32(1e-30)
            local_mean = smoothed(cell_sums(estimate) / weights, weights, times=2)[0]
            slopes *= enlarged(local_mean, estimate.shape)
            estimate -= slopes


def in_deviations(
    values: np.ndarray, level: float, deviation: float, out: np.ndarray | None = None
) -> np.ndarray:
    """Returns how many deviations each value lies above a level, as float32, and in `out` if given.

    Values that are not finite, or absurdly far out, give results that are not finite.
    """
    out = np.empty(values.shape, np.float32) if out is None else out
    if values.dtype in _NARROW and values.ndim == 2 and values.strides[1] == values.itemsize:
        less_and_times(values, level, 1 / deviation, out)
        return out
    with np.errstate(all="ignore"):
        working = np.result_type(values, np.float32)
        above = np.subtract(values, level, out if working == out.dtype else None, dtype=working)
        return np.multiply(above, 1 / deviation, out, dtype=working)
