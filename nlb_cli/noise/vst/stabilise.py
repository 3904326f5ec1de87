"""The generalised Anscombe transform, which gives noise a variance of 1, and its unbiased inverse.

It is for Poisson-Gaussian noise, whose variance is linear in the signal u (Murtagh, Starck and
Bijaoui 1995). With s² the variance at a level c:

    f(u) = 2 t / (1 + √(1 + k t))        t = (u - c) / s        k = slope / s

This is the usual form, less f(c). It has no units, and becomes plain scaling as the slope vanishes.
Below the knee, where the variance reaches its floor, it continues as a straight line.
"""

import math

import numpy as np

from nlb_cli.kernels import anscombe
from nlb_cli.noise.model import BandNoise
from nlb_cli.noise.vst.logarithmic import Logarithmic
from nlb_cli.noise.vst.tabulated import Tabulated, in_deviations

# Float32 cannot tell noise from rounding this many deviations from the centre. Such pixels are left
# alone.
MAX_DEVIATIONS = 1e6
# Below this many photons, with the read noise counted as photons too, a first-order bias term no
# longer suffices.
MIN_PHOTONS = 100.0
SAMPLE_STEP = 8  # pixels


def typical_and_darkest(values: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    """Returns the median and the least of a sample of the valid values, or zeros if none."""
    sparse = np.s_[::SAMPLE_STEP, ::SAMPLE_STEP]
    few = values[sparse].ravel() if valid[sparse].all() else values[sparse][valid[sparse]]
    if not few.size:
        few = values[valid]
    if not few.size:
        return 0.0, 0.0
    return float(np.partition(few, few.size // 2)[few.size // 2]), float(few.min())


class Stabiliser:
    """The generalised Anscombe transform of one band, centred on a level."""

    def __init__(self, noise: BandNoise, level: float) -> None:
        # Anscombe's 3/8 makes the variance of photon counts flatter.
        intercept = noise.intercept + 3 / 8 * noise.slope**2
        knee = (noise.floor - intercept) / noise.slope if noise.slope else -math.inf
        self.level = max(level, knee)
        self.deviation = math.sqrt(max(noise.floor, intercept + noise.slope * self.level))
        self.bend = noise.slope / self.deviation  # k in the formula
        if knee - level > MAX_DEVIATIONS * self.deviation:
            self.level = level
            self.bend = 0.0
        self.floor_ratio = math.sqrt(noise.floor) / self.deviation if self.bend else 1.0
        self.knee = max((knee - self.level) / self.deviation, -1e30) if self.bend else -1e30

    def forward(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Returns the transformed values, whose noise has unit variance."""
        scaled = in_deviations(values, self.level, self.deviation, out)
        if self.bend:
            anscombe.forward(self, scaled.ravel())
        return scaled

    def to_correction(
        self, noisy: np.ndarray, estimate: np.ndarray, factor: np.ndarray | None = None
    ) -> None:
        """Replaces an estimate, in place, by what to add to the raw values.

        The estimate is of the transform's expectation, so the algebraic inverse is too low by
        slope / 4 · (1 + e), where e is the estimate's error variance. For a Wiener estimate, e is
        1 - removed² on average. So wherever the estimate changed anything, this adds

            slope / 4 · (2 - removed²)

        which keeps the mean on texture as well as on flat ground. A local `factor` on the noise
        matters only to that bias, which is slight with so many photons.
        """
        anscombe.backward(self, noisy.ravel(), np.reshape(estimate, -1, copy=False))


Transform = Stabiliser | Tabulated | Logarithmic


def stabiliser_for(noise: BandNoise, level: float, darkest: float) -> Transform:
    """Chooses the transform for a band's noise.

    The closed form is the faster, and serves a line wherever there are photons enough.
    """
    if noise.proportion:
        return Logarithmic(noise, level)
    few_photons = (
        noise.slope and darkest + noise.intercept / noise.slope < MIN_PHOTONS * noise.slope
    )
    in_reach = abs(level) < MAX_DEVIATIONS * math.sqrt(noise.floor)
    if noise.curve or (few_photons and in_reach):
        return Tabulated(noise, level, darkest)
    return Stabiliser(noise, level)


def stabilise(
    values: np.ndarray, valid: np.ndarray, noise: BandNoise, out: np.ndarray | None = None
) -> tuple[Transform, np.ndarray, np.ndarray]:
    """Returns one band's transform, its transformed values, and a mask of the usable ones.

    The values go into `out`, if that is given.
    """
    stabiliser = stabiliser_for(noise, *typical_and_darkest(values, valid))
    if not valid.all():
        values = np.where(valid, values, np.result_type(values, np.float32).type(stabiliser.level))
    stabilised = stabiliser.forward(values, out)
    if values.dtype.kind != "f" and 256**values.itemsize < MAX_DEVIATIONS * noise.floor**0.5:
        return stabiliser, stabilised, valid  # the type itself keeps them in reach
    if not -MAX_DEVIATIONS < stabilised.min() <= stabilised.max() < MAX_DEVIATIONS:
        valid = valid & (np.abs(stabilised) < MAX_DEVIATIONS)
    return stabiliser, stabilised, valid
