"""Gives back faint spots, points and lines, which one bank of matched filters finds.

A feature can be too faint for one patch, and yet significant over its whole extent. A filter h is
applied to the residual r, which on flat ground also takes in the estimate's own detail. It detects
a feature where the score |h * r| / σ(h * noise) passes a threshold that is set by one rate of
false alarms. What comes back is always the residual itself, blurred to the feature's scale and
under a soft mask.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.features import residual, restore
from nlb_cli.kernels.pyramid import even
from nlb_cli.methods.nlbayes.areas import calm_parts, flat_parts
from nlb_cli.methods.nlbayes.scales import Gains, Pyramid, level_variances, with_residual
from nlb_cli.methods.nlbayes.tails import skew_of, skewed

# For each filter and pixel. It sets every threshold. `benchmarks/features.py` counts them.
FALSE_ALARMS = 7e-7
RAMP = 1.1  # a feature comes back whole at this multiple of its threshold
SPOTS = (1.8, 5), (1.0, 3), (0, 1)  # each blur's deviation, and the square that screens for it
LINE_TRIALS = 15_000  # lines of every slope and length that are tried through a pixel, in effect
SURROUND = 1.7, 4.4  # in deviations of the blur, between which the mask about a spot fades
BACKGROUND = 5.6  # pixels, the deviation of the blur that is the top of the pyramid
SLOPES = np.linspace(0, 1, 9)
SHORT_LINE = 24  # rows. The tails of a line's sum are taken to be those of so many pixels.


class SpotFilter(NamedTuple):
    """The filter for spots of one scale. `limits` are the thresholds for dark and for bright."""

    taps: np.ndarray  # of the blur
    returned: np.ndarray  # the taps for what comes back
    surround: np.ndarray  # the mask about one pixel of evidence
    deviation: float  # of the blurred noise
    side: int
    summed: float  # the deviation of the noise's sum over a square of that side
    limits: np.ndarray


class LineFilter(NamedTuple):
    """The filter for lines."""

    covariances: np.ndarray  # by direction and slope, of a row's noise on a line and on the next
    limits: np.ndarray


class FeatureNoise(NamedTuple):
    """How much one channel's noise shows in each filter, and at each level of the pyramid."""

    levels: np.ndarray
    block_variance: float  # of the mean of 4 x 4 pixels
    spots: list[tuple[float, float]]  # the deviations of each blur, and of its square's sum
    along_lines: np.ndarray
    speckle: bool

    @classmethod
    def of(cls, power: np.ndarray, speckle: bool = False) -> FeatureNoise:
        """Measures a spectrum from zero to the Nyquist frequency, whose mean is 1."""
        size = len(power)
        kept, responses, rows, lags = _geometry(size)
        detail = power * kept
        deviations = np.sqrt(((responses[1:] @ detail) * responses[1:]).sum(axis=1)) / size
        spots = [(own, summed) for own, summed in deviations.reshape(-1, 2).tolist()]
        # A long line responds only to the frequencies on the perpendicular through the origin.
        columns = np.arange(size)
        slices = np.array([detail[rows, columns], detail.T[rows, columns]])
        lines = (slices @ lags / size).astype(np.float32, "C")
        block_variance = float(responses[0] @ power @ responses[0]) / size**2
        return cls(level_variances(power), block_variance, spots, lines, speckle)

    def bank(self, skew: float) -> tuple[list[SpotFilter], LineFilter]:
        """Returns the filters for spots, widest first, and for lines, in noise of this skew."""
        spots = [
            SpotFilter(
                *_spot(blur), own, side, summed, skewed(_thresholds(FALSE_ALARMS, blur), skew, own)
            )
            for (blur, side), (own, summed) in zip(SPOTS, self.spots, strict=True)
        ]
        deviation = math.sqrt(self.along_lines.max() / SHORT_LINE)
        return spots, LineFilter(
            self.along_lines, skewed(_thresholds(FALSE_ALARMS, 0, LINE_TRIALS), skew, deviation)
        )


def keep_features(
    noisy: np.ndarray, estimate: np.ndarray, noises: list[FeatureNoise], flat_only: bool = False
) -> None:
    """Shrinks the estimate's detail and gives features back, in place. The noise is of 1."""
    seen = estimate[0], noises[0].block_variance
    parts = [*(flat_parts(*seen) if flat_only else calm_parts(noisy[0], *seen))]
    banks = [noise.bank(skew_of(noisy[k], estimate[k])) for k, noise in enumerate(noises) if parts]
    for part in parts:
        first = None  # where the first channel has detail, the others keep theirs too
        for given, plane, noise, bank in zip(noisy, estimate, noises, banks, strict=True):
            image, result = given[part], plane[part]
            before, after = Pyramid.of(image, noise.levels), Pyramid.of(result, noise.levels)
            gains = Gains.of(after.energies, before.energies, noise.speckle)
            first = gains.kept if first is None else first
            after, kept = with_residual(after, before, gains), np.maximum(gains.kept, first)
            evened, bare = after.coarser(kept), after.coarser(kept * (1 - gains.flatness))
            evened[0][:] -= (evened[0] - after.images[1]).mean()  # gains would move the mean
            evidence = even(image, result, after.images[1], evened, bare)
            restore(image, result, evidence, gains.deviations, *bank)


def keep_transients(noisy: np.ndarray, estimate: np.ndarray, noise: FeatureNoise) -> None:
    """Gives back, in place, what one band alone has, which its components spread too thinly."""
    for given, plane in zip(noisy, estimate, strict=True):
        bank = noise.bank(skew_of(given, plane))
        restore(given, plane, residual(given, plane), np.ones((1, 1), np.float32), *bank)


@cache
def _geometry(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """What `FeatureNoise.of` needs to know of a spectrum with so many frequencies each way.

    That is the share of each that the background leaves, the squared responses of a mean of four
    and of each spot's blur and square, the rows that each slope crosses, and the waves of two lags.
    """
    middles = np.arange(size) + 0.5
    angles = np.pi * middles / size
    background = np.exp(-((BACKGROUND * angles) ** 2) / 2)
    spots = (taps for blur, side in SPOTS for taps in (_spot(blur)[0], np.ones(side)))
    responses = [
        abs(np.exp(1j * np.outer(angles, np.arange(len(taps)))) @ taps) ** 2
        for taps in (np.ones(4) / 4, *spots)
    ]
    return (
        (1 - np.outer(background, background)) ** 2,
        np.array(responses),
        np.outer(SLOPES, middles).astype(int),
        np.cos(np.outer(angles, [0, 1])),
    )


@cache
def _thresholds(rate_allowed: float, blur: float, trials: float = 1) -> np.ndarray:
    """The score that noise passes at the rate of false alarms, either way, and RAMP times that.

    Blurred noise passes u at u exp(-u² / 2) / ((2π)^1.5 · 2 blur²) places a pixel (Adler 1981).
    """
    score = 5.0
    for _ in range(4):
        rate = score / (4 * math.pi * blur**2) if blur else trials / score
        score = math.sqrt(2 * math.log(2 * rate / math.sqrt(2 * math.pi) / rate_allowed))
    return np.array([score, RAMP * score])


@cache
def _spot(blur: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A blur, the same plus the blur of what it leaves out, which dims less, and the mask."""
    blur = blur or 1e-3  # a point
    reach, radius = round(2.5 * blur), int(SURROUND[1] * blur)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1, dtype=np.float32) / blur) ** 2)
    taps /= taps.sum()
    offsets = np.arange(-radius, radius + 1) / blur
    angles = np.interp(np.hypot(offsets[:, None], offsets), SURROUND, (0, np.pi / 2))
    return taps, 2 * np.pad(taps, reach) - np.convolve(taps, taps), np.cos(angles, dtype="f4") ** 2
