"""Turns the steps between neighbouring detectors into each detector's offset and gain.

A detector's error is the same in every part of the scene, and the ground is not. So the parts'
disagreement measures the ground that is left in the mean steps, and each frequency of the profile
is kept as far as it stands above that.
"""

from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.defects import solve_chains
from nlb_cli.noise.grids import quantile

PARTS = 8  # of the scene, along the stripes
# Each step d, between pixels of mean level m, adds these terms with its weight.
TERMS = ("1", "m", "m m", "d", "d m")

# benchmarks/defects.py shows what these do.
EVIDENT = 3.5  # the least evidence for faint stripes. Strong ones would leave more.
PEAKED = 2.0  # and this power of the profile's peakedness times as much
EVIDENT_IF_WIDESPREAD = 2.0  # where the spectra of blocks all over the scene show the stripes too
POOL = 3  # places of a slanted profile, whose evidence is taken together
LONE = 10.0  # errors, by which one detector must stand out where the others have no stripes
MARGIN = 1.3  # on the power of the ground that is left
CHANCES = 4.0  # how many of its errors by chance a power must exceed that by
PEAK = 10.0  # a frequency with this ratio to those around it is a scanner's pattern
FEWEST_REPEATS = 8  # of such a pattern, across the scene
EDGE = 5.0  # a step of this many deviations of the others is an edge on the ground
UNSTEADY = 6.0  # so is one on which the parts disagree this much more than on others, in power
REDDEST = 1.0  # the most power that slow steps are given, over that of the quick ones
ROOM = 0.7  # the variance that is expected of the profile, over that of its steps
WIDEST = 128  # pixels. Longer waves of brightness are left to the ground.

_CONTRASTS = np.sqrt(2) * np.cos(np.pi * np.outer((1, 2, 3), np.arange(PARTS) + 0.5) / PARTS)
_NORMAL_MEDIAN = 0.455  # of a squared normal, over its mean
_TINY = 1e-20


class Profile(NamedTuple):
    """At each place, stripes have added `offsets + gains * level`, in a band's typical steps."""

    offsets: np.ndarray
    gains: np.ndarray


class _Steps(NamedTuple):
    """The mean step at each place, and what is known of its error."""

    mean: np.ndarray
    errors: np.ndarray  # a few series that hold only errors, of the same size as the mean's
    precision: np.ndarray  # the inverse of the error's variance

    @classmethod
    def of(cls, sums: np.ndarray, weights: np.ndarray) -> _Steps:
        """From each part's weighted sum of steps, and its weight."""
        each = sums / (weights + _TINY)
        trusted = weights
        for _ in range(4):  # a road or a shore misleads some parts only
            mean = (trusted * each).sum(axis=0) / (trusted.sum(axis=0) + _TINY)
            misfits = weights * (each - mean) ** 2
            usual = _quantile(misfits[weights > 0], 0.7) + _TINY
            trusted = weights / (1 + misfits / (8 * usual))
        total = trusted.sum(axis=0)
        errors = _CONTRASTS @ (trusted * (each - mean)) / (total + _TINY)
        # Where a few parts bear most of the weight, their contrasts hold less of the error.
        shares = trusted / (total + _TINY)
        errors /= np.sqrt((_CONTRASTS**2 @ shares - (_CONTRASTS @ shares) ** 2).clip(1e-3))
        unsteady = (np.sort(misfits, axis=0)[PARTS // 2] / (UNSTEADY * usual)).clip(0, 1e3)
        # What one part alone has seen cannot be checked.
        checked = total - trusted.max(axis=0) > 0.02 * total
        return cls(mean * checked, errors, checked * total / usual / (1 + unsteady**6))

    @property
    def scores(self) -> np.ndarray:
        """The mean steps in multiples of their errors."""
        return self.mean * np.sqrt(self.precision)

    def evidence(self, phases: int) -> float:
        """The power of the steps' finest detail over that of their errors', at the median place.

        Detectors differ from their neighbours nearly everywhere. Edges on the ground are few, and
        slopes are smooth.
        """
        series = np.vstack([self.mean, self.errors])
        fine = 2 * series - np.roll(series, phases, axis=1) - np.roll(series, -phases, axis=1)
        scores = fine * np.sqrt(self.precision)
        # The places within a pixel share their stripe, and each has noise of its own.
        pooled = sum(np.roll(scores, shift, axis=1) for shift in range(min(POOL, phases)))
        powers = np.square(pooled)[:, self.precision > 0]
        return _quantile(powers[0], 0.5) / (_quantile(powers[1:].ravel(), 0.5) + _TINY)


def solve(sums: np.ndarray, phases: int, length: int, widespread: bool) -> Profile | None:
    """The profile, if there are stripes.

    `sums` is (TERMS, PARTS, places), and `length` is how many lines the stripes cross.
    """
    weight, level, square, step, product = _gaps_filled(sums, phases).astype(float)
    plain = _Steps.of(step, weight)
    evidence = plain.evidence(phases)
    needed = EVIDENT_IF_WIDESPREAD if widespread else EVIDENT
    if evidence < needed:
        return _lone(plain, phases)
    widest = min(WIDEST, length / 3)
    # How each step grows with the level, apart from its mean.
    centre = level.sum(axis=0) / (weight.sum(axis=0) + _TINY)
    spread = (square - 2 * centre * level + centre**2 * weight).clip(0)
    lean = level - centre * weight
    growth = product - centre * step - plain.mean * lean
    # Mostly a detector's gain goes with its offset, by one ratio for the whole scene.
    usable = (np.abs(plain.mean) < EDGE * _deviation(plain.mean)) & (plain.precision > 0)
    ratio = _ratio(growth[:, usable], spread[:, usable], plain.mean[usable])
    own = _Steps.of(growth - ratio * plain.mean * spread, spread)
    gains = np.zeros(len(centre))
    if own.evidence(phases) >= EVIDENT:
        gains = _integrated(own, phases, widest)
    gain_steps = np.append(gains[phases:] - gains[:-phases], np.zeros(phases))
    step = step - gain_steps * level
    product = product - gain_steps * square
    tied = _Steps.of(
        step + ratio * product, (weight + 2 * ratio * level + ratio**2 * square).clip(0)
    )
    offsets = _integrated(tied, phases, widest)
    if not widespread:
        needed *= _peakedness(offsets, plain.precision > 0, phases) ** PEAKED
    if not offsets.any() or evidence < needed * (1 + offsets.var()):
        return _lone(plain, phases)
    return Profile(offsets.astype(np.float32), (gains + ratio * offsets).astype(np.float32))


def _peakedness(offsets: np.ndarray, seen: np.ndarray, phases: int) -> float:
    """The power of a profile's steps, over that of normal ones of the same median size.

    Detectors all differ by about as much. Streets have a few strong edges, and little between.
    """
    powers = np.square(offsets[phases:] - offsets[:-phases])[seen[:-phases]]
    return max(_NORMAL_MEDIAN * powers.mean() / (_quantile(powers, 0.5) + _TINY), 1.0)


def _lone(steps: _Steps, phases: int) -> Profile | None:
    """The offsets of single detectors that stand apart from both of their neighbours."""
    into = np.roll(steps.mean, 1)
    offsets = (into - steps.mean) / 2
    sure = np.abs(steps.scores) > LONE * max(_deviation(steps.scores) / 2, 1)
    lone = sure & np.roll(sure, 1) & (np.abs(into + steps.mean) < 0.5 * np.abs(offsets))
    lone &= np.abs(offsets) > EDGE / 2 * _deviation(steps.mean)  # not one of a street's many lines
    if phases > 1 or not lone.any():  # a slanted stripe is as blurred as a road
        return None
    offsets = (offsets * lone).astype(np.float32)
    return Profile(offsets - offsets.mean(), np.zeros_like(offsets))


def _ratio(growth: np.ndarray, spread: np.ndarray, steps: np.ndarray) -> float:
    """The gain that goes with a unit of offset, as far as the parts agree on it."""
    sums = growth @ steps
    weights = spread @ steps**2
    ratio = sums.sum() / (weights.sum() + _TINY)
    variance = np.square(sums - ratio * weights).sum() / (weights.sum() ** 2 + _TINY)
    return float(ratio * max(1 - 4 * variance / (ratio**2 + _TINY), 0))


def _gaps_filled(sums: np.ndarray, phases: int) -> np.ndarray:
    """At slopes such as 1 or 1/2 some places hold no pixel, and those beside them stand in."""
    filled = sums.copy()
    for distance in range(1, phases // 2 + 1):
        filled[..., distance:] += 0.03**distance * sums[..., :-distance]
        filled[..., :-distance] += 0.03**distance * sums[..., distance:]
    return filled


def _integrated(steps: _Steps, phases: int, widest: float) -> np.ndarray:
    """The profile whose steps these are, less what may be ground."""
    count = len(steps.mean)
    size = 2 * count
    frequencies = np.fft.rfftfreq(size, 1 / phases)  # in cycles a pixel

    def spectrum(series: np.ndarray) -> np.ndarray:
        # These are the steps of the profile and its mirror image, which join without a jump.
        inner = series[..., : count - phases]
        gap = np.zeros((*series.shape[:-1], phases))
        return np.fft.rfft(np.concatenate([inner, gap, -inner[..., ::-1], gap], axis=-1))

    series = np.vstack([steps.mean, steps.errors])
    whole = spectrum(series * (steps.precision > 0.1 * _quantile(steps.precision, 0.5)))
    power = np.square(np.abs(whole))
    pattern = whole[0] * _peaks(power[0], _smoothed(power[1:].mean(axis=0))[0])
    series[0] -= np.fft.irfft(pattern, size)[:count]
    precision = steps.precision * ~_edges(series[0], steps.precision, phases)
    rest, *errors = spectrum(_likeliest(series, precision, phases))
    ground, bins = _smoothed(np.square(np.abs(errors)).mean(axis=0))
    power, _ = _smoothed(np.square(np.abs(rest)))
    ratio = power / (MARGIN * ground + _TINY)
    share = (1 - 1 / (ratio + _TINY)).clip(0) * (ratio - CHANCES / np.sqrt(bins) - 1).clip(0, 1)
    # Stripes have no more in their slow steps than in their quick ones, and the ground has.
    quick = (share * power)[(frequencies > 0.1) & (frequencies <= 0.5)].mean()
    share = np.minimum(share, np.where(frequencies < 0.1, REDDEST * quick / (power + _TINY), 1))
    passed = (frequencies * widest - 0.5).clip(0, 1) * (frequencies < 0.85)
    stepping = np.exp(2j * np.pi * frequencies) - 1
    found = (pattern + share * rest) * passed / np.where(passed > 0, stepping, 1)
    return np.fft.irfft(found, size)[:count]


def _likeliest(series: np.ndarray, precision: np.ndarray, phases: int) -> np.ndarray:
    """The steps of the likeliest profiles, if detectors are independent of each other.

    Where a step is doubtful, this gives it the value that keeps the profile level. A step that was
    merely left out would shift everything beyond it.
    """
    variance = ROOM * _deviation(series[0] * (precision > 0)) ** 2
    weights = (precision * variance).clip(0, 1e6)
    weights[-phases:] = 0
    profiles = np.roll(weights * series, phases, axis=1) - weights * series
    solve_chains(1 + weights + np.roll(weights, phases), -weights, profiles, phases)
    return np.roll(profiles, -phases, axis=1) - profiles


def _peaks(power: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The frequencies of a pattern that repeats, with their shoulders."""
    # A geometric mean ignores the peaks themselves. That of a squared normal is 0.28 of its mean.
    around = np.exp(_smoothed(np.log(power + ground + _TINY))[0]) / 0.28
    near = np.convolve(power > PEAK * around, np.ones(7))[3:-3] > 0
    near[: 2 * FEWEST_REPEATS] = False
    return near & (power > 3 * ground)


def _edges(steps: np.ndarray, precision: np.ndarray, phases: int) -> np.ndarray:
    """The steps that are too large to be among the detectors', unless the next undoes them."""
    sizes = np.abs(steps)
    deviation = _deviation(steps * (precision > 0))
    large = sizes > EDGE * deviation
    undone = large & (np.abs(steps + np.roll(steps, -phases)) < 0.25 * sizes)
    edges = large & ~undone & ~np.roll(undone, phases)
    # A blurred edge has smaller steps on both sides.
    beside = np.convolve(edges, np.ones(2 * phases + 1))[phases:-phases] > 0
    return edges | beside & (sizes > 2 * deviation)


def _deviation(steps: np.ndarray) -> float:
    """As if the steps were normal, from the size that a tenth of them exceed."""
    return _quantile(np.abs(steps[steps != 0]), 0.9) / 1.645


def _smoothed(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means over neighbouring frequencies, more of them at higher ones, and their number."""
    index = np.arange(len(power))
    reach = np.maximum(index // 4, 6)
    first = (index - reach).clip(0)
    last = (index + reach + 1).clip(0, len(power))
    sums = np.append(0, np.cumsum(power))
    return (sums[last] - sums[first]) / (last - first), last - first


def _quantile(values: np.ndarray, share: float) -> float:
    return float(quantile(values, share)) if values.size else 0.0
