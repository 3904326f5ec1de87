"""The generalised Anscombe transform, which gives noise a variance of 1, and its unbiased inverse.

With s² the variance at a level c, t = (u - c) / s and k = slope / s, the transform is 2 t / (1 + √(1 + k t)).
Unlike the usual form, this one is centred, has no units, and becomes plain scaling as the slope vanishes.
Below the variance's floor it continues as a straight line.
"""

import math

import numpy as np

from nlb_cli.kernels import anscombe
from nlb_cli.noise.model import BandNoise

# Float32 cannot tell noise from rounding this many deviations from the centre. Such pixels are left alone.
MAX_DEVIATIONS = 1e6
# Below this value of 2 √photons, the first-order bias term no longer suffices.
FEW_PHOTONS = 20.0


def typical_level(values: np.ndarray, valid: np.ndarray) -> float:
    few = values[::8, ::8][valid[::8, ::8]]
    few = few if few.size else values[valid]
    return float(np.partition(few, few.size // 2)[few.size // 2]) if few.size else 0.0


class Stabiliser:
    def __init__(self, noise: BandNoise, level: float) -> None:
        # Anscombe's 3/8 makes the variance of photon counts flatter.
        intercept = noise.intercept + 3 / 8 * noise.slope**2
        knee = (noise.floor - intercept) / noise.slope if noise.slope else -math.inf
        self.level = max(level, knee)
        self.deviation = math.sqrt(max(noise.floor, intercept + noise.slope * self.level))
        self.bend = noise.slope / self.deviation
        if knee - level > MAX_DEVIATIONS * self.deviation:
            self.level, self.bend = level, 0.0
        self.floor_ratio = math.sqrt(noise.floor) / self.deviation if self.bend else 1.0
        self.knee = max((knee - self.level) / self.deviation, -1e30) if self.bend else -1e30
        self.read_variance = max(noise.intercept, 0.0) / noise.slope**2 if self.bend > 1e-6 else math.inf

    def forward(self, values: np.ndarray) -> np.ndarray:
        """As float32. Values that are not finite, or absurdly far out, give results that are not either."""
        with np.errstate(all="ignore"):
            scaled = np.subtract(values, self.level, dtype=np.result_type(values, np.float32), order="C")
            scaled *= 1 / self.deviation
            scaled = scaled.astype(np.float32, copy=False)
        if self.bend:
            anscombe.forward(self, scaled.ravel())
        return scaled

    def to_correction(self, noisy: np.ndarray, estimate: np.ndarray) -> None:
        """Replaces an estimate of the transform's expectation, in place, by what to add to the raw values.

        The algebraic inverse falls short by slope / 4 times one plus the estimate's own error variance. For a
        Wiener estimate that variance is one less the mean square removed, so slope / 4 times (2 - removed²) is
        added wherever the estimate changed anything. This keeps the mean on texture as well as on flat ground.
        """
        dark = self.read_variance < FEW_PHOTONS**2 and 2 / self.bend + float(estimate.min()) < FEW_PHOTONS
        further = self._low_count_bias(noisy, estimate) if dark else None
        anscombe.backward(self, noisy.ravel(), np.reshape(estimate, -1, copy=False))
        if further is not None:
            estimate += further

    def _low_count_bias(self, noisy: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """The higher terms of Mäkitalo and Foi's unbiased inverse (2013), and removed² replaced by its local mean."""
        from scipy.ndimage import uniform_filter

        inverse = 1 / np.maximum(estimate + 2 / self.bend, 2 * math.sqrt(self.read_variance + 3 / 8))
        root = math.sqrt(1.5)
        higher = inverse * (root / 4 + inverse * (-11 / 8 + inverse * (5 / 8 * root)))
        removed = np.minimum((estimate - noisy) ** 2, 16)
        # Few photons have less than unit variance after the transform, which is not the estimate's error.
        steady = np.where(inverse > 1 / 3, 1, uniform_filter(removed, 15))
        return self.bend * self.deviation * (higher + (removed - steady) / 4) * (estimate != noisy)


def stabilise(values: np.ndarray, valid: np.ndarray, noise: BandNoise) -> tuple[Stabiliser, np.ndarray, np.ndarray]:
    """One band's transform, its transformed values, and which of them can be used. The rest mean nothing."""
    stabiliser = Stabiliser(noise, typical_level(values, valid))
    if not valid.all():
        values = np.where(valid, values, np.result_type(values, np.float32).type(stabiliser.level))
    stable = stabiliser.forward(values)
    if not -MAX_DEVIATIONS < stable.min() <= stable.max() < MAX_DEVIATIONS:
        valid = valid & (np.abs(stable) < MAX_DEVIATIONS)
    return stabiliser, stable, valid
