"""The noise's variance against the signal u, in one band: v(u) = c (u - b)^p.

The power p is 0 for level noise, 1 for photon noise above a black level b (Foi et al. 2008), and 2
for speckle, whose black level is zero. A display gamma or decibels give the other powers. A
regression reads the noise in each class of brightness, and the curve is fitted to its answers.
"""

from typing import NamedTuple

import numpy as np

from nlb_cli.noise.estimate.blocks import Blocks
from nlb_cli.noise.estimate.ranks import Ranks, classes_by, squashed
from nlb_cli.noise.estimate.regression import Evidence, answers
from nlb_cli.noise.model import BandNoise

# Quantiles of the blocks' levels. The classes are finest at the ends, where shadows lie.
CLASSES = 0, 0.04, 0.15, 0.35, 0.65, 0.88, 1
CLASS_RANKS = 0, 0.08, 0.3, 0.7  # quantiles of calmness within a class
# What each power must gain over level noise, in the mean squared error of log v.
POWERS = {0: 0, 1: 0.004, 2: 0.004, 0.5: 0.02, -0.5: 0.02, -1: 0.02, -1.5: 0.02}
# Depths of the black level, in ranges of the signal. A falling curve has no bound near its own.
_RISING, _FALLING = np.geomspace((1e-4, 0.03), 4, 60).T


class Curve(NamedTuple):
    """A variance of `scale` up to `darkest`, and a power of the signal above `black` from there."""

    power: float = 0
    black: float = 0.0
    darkest: float = 1.0
    scale: float = 1.0

    def variance(self, signal: np.ndarray) -> np.ndarray:
        """Returns the variance at these signals."""
        above = (np.maximum(signal, self.darkest) - self.black) / (self.darkest - self.black)
        return self.scale * above**self.power

    def as_noise(self, brightest: float) -> BandNoise:
        """Returns the same curve as a noise model holds it."""
        span = self.darkest - self.black
        if not self.power or brightest <= self.darkest:
            return BandNoise.white(self.scale**0.5)
        if self.power == 1 and abs(self.black) < 1000 * span:  # or two numbers would cancel
            slope = self.scale / span
            return BandNoise(-slope * self.black, slope, self.scale)
        signals = self.black + np.geomspace(span, brightest - self.black, 24)
        step = max(signals[1] - signals[0], 1e-12 * abs(signals[0]))
        signals = signals.round(2 - int(np.floor(np.log10(step))))
        signals = signals[np.diff(signals, prepend=-np.inf) > 0]
        points = tuple(zip(signals.tolist(), self.variance(signals).tolist(), strict=True))
        return BandNoise.through(points) if len(points) > 1 else BandNoise.white(self.scale**0.5)


def estimate_curve(blocks: Blocks, unit: float, speckle: bool) -> Curve:
    """Returns the curve of a band's usable blocks, whose detail is in this unit."""
    levels, evidence = curve_evidence(blocks, unit)
    logs = answers("curve", evidence)[:, 0] + 2 * np.log(unit)
    if speckle:  # in logarithms, it is level
        return Curve(scale=np.exp(np.median(logs)))
    return fit_curve(levels, logs, np.diff(CLASSES) ** 0.5, len(levels) / len(blocks.level))


def curve_evidence(blocks: Blocks, unit: float) -> tuple[np.ndarray, Evidence]:
    """Returns each class's level, and the question of its noise. Each class sees the others too."""
    classes = classes_by(blocks.level, CLASSES)
    count = len(classes)
    levels = np.array([blocks.level[own[len(own) // 2]] for own in classes])
    ranks = Ranks.of(blocks, CLASS_RANKS, *classes)
    # (classes, ranks, octaves or shapes)
    powers = np.array([own.octaves() for own in ranks])
    shapes = np.array([own.shapes for own in ranks])
    calmest = powers[powers[:, 1, 1].argmin()]
    calm = calmest[1, 1]
    middle = levels[count // 2]
    above_middle = np.arcsinh((levels - middle) / (unit * np.exp(calm / 2)))
    summaries = np.column_stack([squashed(powers[:, 1] - calm), shapes[:, 1, 4:], above_middle])
    shared = [*summaries.ravel(), *squashed(calmest - calm).ravel(), np.log(len(blocks.level))]
    features = np.column_stack(
        [
            squashed(powers - calm).reshape(count, -1),
            squashed(np.diff(powers, axis=1)).reshape(count, -1),
            squashed(np.diff(powers[:, 1])),
            shapes.reshape(count, -1),
            above_middle,
            np.eye(count),
            np.tile(shared, (count, 1)),
        ]
    )
    anchors = np.column_stack([powers.reshape(count, -1), np.tile(calmest[1], (count, 1))])
    return levels, Evidence(features, anchors[..., None])


def fit_curve(
    levels: np.ndarray, logs: np.ndarray, weights: np.ndarray, chance: float = 0
) -> Curve:
    """Returns the curve that fits the logarithms of the variances best, by least squares.

    `chance` is the mean squared error that so few blocks have anyway.
    """
    darkest = levels.min()
    weights = weights / weights.sum()
    best = np.inf, Curve()
    for power, cost in POWERS.items():
        depths = _depths(power, darkest, np.ptp(levels))
        if not len(depths):
            continue
        residuals = logs - power * np.log1p((levels - darkest) / depths[:, None])
        scales = residuals @ weights
        errors = (residuals - scales[:, None]) ** 2 @ weights + cost + chance * bool(power)
        index = errors.argmin()
        # A rising curve goes on below the darkest class, to half of the way to its black level.
        reach, black = 0.5 if power > 0 else 1.0, darkest - depths[index]
        scale = np.exp(scales[index]) * reach**power
        curve = Curve(power, black, black + reach * depths[index], scale)
        best = min(best, (errors[index], curve if power else Curve(scale=scale)))
    return best[1]


def _depths(power: float, darkest: float, span: float) -> np.ndarray:
    """How far below the darkest class the black level may lie."""
    if power == 0:
        return np.ones(1)
    if power == 2:
        return np.array([darkest] if darkest > 0 else [])
    depths = span * (_RISING if power > 0 else _FALLING)
    return depths[depths > 1e-9 * abs(darkest)]
