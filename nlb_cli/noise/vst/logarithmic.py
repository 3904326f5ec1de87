"""The variance-stabilising transform for multiplicative noise, such as speckle.

    f(u) = ln(u / level) / std(ln u)

The inverse adds back the bias of the logarithm. nlb_cli.noise.looks gives both moments.
"""

import math

import numpy as np

from nlb_cli.noise import looks
from nlb_cli.noise.model import BandNoise
from nlb_cli.noise.vst.tabulated import in_deviations

MAX_VALUE = 1e37  # a correction must fit in float32, so greater values get none
MAX_VARIATION = 2.0  # beyond this, a quarter of a look, the formulas for speckle mean nothing


class Logarithmic:
    """The logarithm that gives one band's multiplicative noise a variance of 1.

    Below the curve's darkest point it goes on as a straight line, so zeros and negative values are
    safe.
    """

    def __init__(self, noise: BandNoise, level: float) -> None:
        assert noise.curve
        self.darkest = noise.curve[0][0]
        self.level = max(min(level, MAX_VALUE), self.darkest)
        self.deviation = noise.proportion * self.level
        self.top = math.log(MAX_VALUE / max(self.level, 1))
        self.knee = math.log(self.darkest / self.level)
        ratio = min(noise.proportion, MAX_VARIATION)
        number_of_looks = looks.looks_of(ratio, noise.unit)
        exponent = looks.exponent(noise.unit)
        self.log_deviation = (
            looks.log_deviation(number_of_looks) / exponent * noise.proportion / ratio
        )
        self.bias = looks.log_bias(number_of_looks) / exponent

    def forward(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Returns the transformed values, whose noise has unit variance."""
        ratios = in_deviations(values, 0.0, self.level)
        lowest = np.float32(max(self.darkest / self.level, 1e-30))
        with np.errstate(all="ignore"):
            logs = np.log(np.maximum(ratios, lowest), out)
            if not ratios.min() >= lowest:
                logs += np.minimum(ratios / lowest - 1, 0)
            logs *= 1 / self.log_deviation
        return logs

    def to_correction(
        self, noisy: np.ndarray, estimate: np.ndarray, factor: np.ndarray | None = None
    ) -> None:
        """Replaces an estimate, in place, by what to add to the raw values.

        This corrects the bias on flat ground. nlb_cli.methods.power corrects the rest, on texture.
        """
        changed = estimate != noisy
        logs = estimate * self.log_deviation
        bias = self.bias * (logs - self.knee).clip(0, 1)  # the straight part has none
        logs += bias if factor is None else bias * factor**2
        result = self._inverse(logs) - self._inverse(noisy * self.log_deviation)
        scale = np.where(changed, np.float32(min(self.level, MAX_VALUE)), np.float32(0))
        np.multiply(result, scale, out=estimate)

    def _inverse(self, logs: np.ndarray) -> np.ndarray:
        curved = np.exp(logs.clip(self.knee, self.top))
        straight = math.exp(self.knee) * np.minimum(logs - self.knee, 0)
        return curved + straight
