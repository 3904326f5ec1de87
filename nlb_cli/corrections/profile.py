"""Turns the steps between neighbouring detectors into each detector's offset and gain.

At place j, stripes have added offset(j) + gain(j) · level. Their differences between neighbouring
places are estimated by the mean steps along the stripes, and then integrated.

A detector's error is the same in every part of the scene, and the ground is not. So contrasts
between the parts estimate the power G of the ground that is left in the mean steps. Of their
power P, each frequency keeps the Wiener gain 1 - G / P, or nothing unless P is significantly
above G.
"""

from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.defects import solve_chains
from nlb_cli.noise.grids import quantile

PARTS = 8  # of the scene, along the stripes
# Each step d, between pixels of mean level m, adds these terms with its weight.
TERMS = ("1", "m", "m m", "d", "d m")

# `benchmarks/defects.py --set` shows what each of these does.
# Whether there are stripes, by `_Steps.evidence`:
MIN_EVIDENCE = 3.5  # for faint stripes; strong ones need more
MIN_EVIDENCE_IF_WIDESPREAD = 2.0  # where blocks all over the scene show their ridge too
PEAKEDNESS_EXPONENT = 2.0  # the evidence needed grows as this power of `_peakedness`
POOLED_PLACES = 3  # of a slanted profile, whose evidence is taken together
MIN_LONE_Z_SCORE = 10.0  # of one detector, where the others have no stripes
# The Wiener gain:
GROUND_POWER_MARGIN = 1.3  # a factor on G
MIN_POWER_Z_SCORE = 4.0  # by which P must exceed G
MAX_LOW_TO_HIGH_POWER = 1.0  # of the stripes' steps, below and above LOW_FREQUENCY
LOW_FREQUENCY = 0.1  # cycles a pixel
MAX_FREQUENCY = 0.85  # cycles a pixel, which only a slanted profile reaches
MAX_WAVELENGTH = 128  # pixels. Longer waves of brightness are left to the ground.
# A scanner's periodic pattern:
MIN_PEAK_RATIO = 10.0  # of a frequency's power to that around it
MIN_REPEATS = 8  # across the scene
# Steps that are edges on the ground:
MIN_EDGE_SIZE = 5.0  # in deviations of the other steps
MAX_MISFIT_RATIO = 6.0  # of the parts' squared disagreement on a step to the usual one
PRIOR_VARIANCE_RATIO = 0.7  # the variance that is expected of the profile, over that of its steps

# The first three DCT basis vectors over the parts. Each sums to zero, and so cancels the stripes.
_CONTRASTS = np.sqrt(2) * np.cos(np.pi * np.outer((1, 2, 3), np.arange(PARTS) + 0.5) / PARTS)
# Of a squared standard normal variable.
_CHI2_MEDIAN = 0.455
_CHI2_GEOMETRIC_MEAN = 0.28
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
        """Takes a robust mean over the parts, from each one's weighted sum and weight."""
        each = sums / (weights + _TINY)
        robust_weights = weights
        # Iteratively reweighted least squares, since a road or a shore misleads only some parts.
        for _ in range(4):
            mean = (robust_weights * each).sum(axis=0) / (robust_weights.sum(axis=0) + _TINY)
            misfits = weights * (each - mean) ** 2
            usual = _quantile(misfits[weights > 0], 0.7) + _TINY
            robust_weights = weights / (1 + misfits / (8 * usual))
        total = robust_weights.sum(axis=0)
        errors = _CONTRASTS @ (robust_weights * (each - mean)) / (total + _TINY)
        # Where a few parts bear most of the weight, their contrasts hold less of the error.
        shares = robust_weights / (total + _TINY)
        errors /= np.sqrt((_CONTRASTS**2 @ shares - (_CONTRASTS @ shares) ** 2).clip(1e-3))
        unsteady = (np.sort(misfits, axis=0)[PARTS // 2] / (MAX_MISFIT_RATIO * usual)).clip(0, 1e3)
        # What one part alone has seen cannot be checked.
        checked = total - robust_weights.max(axis=0) > 0.02 * total
        precision = total / usual / (1 + unsteady**6)
        return cls(np.where(checked, mean, 0), errors, np.where(checked, precision, 0))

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
        pooled = sum(np.roll(scores, shift, axis=1) for shift in range(min(POOLED_PLACES, phases)))
        powers = np.square(pooled)[:, self.precision > 0]
        return _quantile(powers[0], 0.5) / (_quantile(powers[1:].ravel(), 0.5) + _TINY)


def solve(sums: np.ndarray, phases: int, length: int, *, widespread: bool) -> Profile | None:
    """The profile, if there are stripes.

    `sums` is (TERMS, PARTS, places), and `length` is how many lines the stripes cross.
    """
    weight, level, square, step, product = _gaps_filled(sums, phases).astype(float)
    steps = _Steps.of(step, weight)
    evidence = steps.evidence(phases)
    needed = MIN_EVIDENCE_IF_WIDESPREAD if widespread else MIN_EVIDENCE
    if evidence < needed:
        return _lone_detectors(steps, phases)
    max_wavelength = min(MAX_WAVELENGTH, length / 3)
    # The centred sums for a regression of each step on the level, whose slope is a step of gain.
    centre = level.sum(axis=0) / (weight.sum(axis=0) + _TINY)
    spread = (square - 2 * centre * level + centre**2 * weight).clip(0)
    lean = level - centre * weight
    growth = product - centre * step - steps.mean * lean
    # Mostly a detector's gain goes with its offset, by one ratio for the whole scene.
    usable = (np.abs(steps.mean) < MIN_EDGE_SIZE * _deviation(steps.mean)) & (steps.precision > 0)
    ratio = _gain_per_offset(growth[:, usable], spread[:, usable], steps.mean[usable])
    own = _Steps.of(growth - ratio * steps.mean * spread, spread)
    gains = np.zeros(len(centre))
    if own.evidence(phases) >= MIN_EVIDENCE:
        gains = _integrated(own, phases, max_wavelength)
    gain_steps = np.append(gains[phases:] - gains[:-phases], np.zeros(phases))
    step = step - gain_steps * level
    product = product - gain_steps * square
    tied = _Steps.of(
        step + ratio * product, (weight + 2 * ratio * level + ratio**2 * square).clip(0)
    )
    offsets = _integrated(tied, phases, max_wavelength)
    if not widespread:
        needed *= _peakedness(offsets, steps.precision > 0, phases) ** PEAKEDNESS_EXPONENT
    if not offsets.any() or evidence < needed * (1 + offsets.var()):
        return _lone_detectors(steps, phases)
    return Profile(offsets.astype(np.float32), (gains + ratio * offsets).astype(np.float32))


def _peakedness(offsets: np.ndarray, seen: np.ndarray, phases: int) -> float:
    """The mean square of a profile's steps, over that of Gaussian ones with the same median.

    Detectors all differ by about as much. Streets have a few strong edges, and little between.
    """
    powers = np.square(offsets[phases:] - offsets[:-phases])[seen[:-phases]]
    return max(_CHI2_MEDIAN * powers.mean() / (_quantile(powers, 0.5) + _TINY), 1.0)


def _lone_detectors(steps: _Steps, phases: int) -> Profile | None:
    """The offsets of single detectors that stand apart from both of their neighbours."""
    into = np.roll(steps.mean, 1)
    offsets = (into - steps.mean) / 2
    sure = np.abs(steps.scores) > MIN_LONE_Z_SCORE * max(_deviation(steps.scores) / 2, 1)
    lone = sure & np.roll(sure, 1) & (np.abs(into + steps.mean) < 0.5 * np.abs(offsets))
    # It must not be one of a street's many lines.
    lone &= np.abs(offsets) > MIN_EDGE_SIZE / 2 * _deviation(steps.mean)
    if phases > 1 or not lone.any():  # a slanted stripe is as blurred as a road
        return None
    offsets = np.where(lone, offsets, 0).astype(np.float32)
    return Profile(offsets - offsets.mean(), np.zeros_like(offsets))


def _gain_per_offset(growth: np.ndarray, spread: np.ndarray, steps: np.ndarray) -> float:
    """Regresses the gains on the offsets, and shrinks the slope as far as the parts disagree."""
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


def _integrated(steps: _Steps, phases: int, max_wavelength: float) -> np.ndarray:
    """Filters the ground out of the steps, and integrates them in the Fourier domain."""
    count = len(steps.mean)
    size = 2 * count
    frequencies = np.fft.rfftfreq(size, 1 / phases)  # in cycles a pixel

    def spectrum(series: np.ndarray) -> np.ndarray:
        # These are the steps of the profile and its mirror image, which join without a jump.
        inner = series[..., : count - phases]
        gap = np.zeros((*series.shape[:-1], phases))
        return np.fft.rfft(np.concatenate([inner, gap, -inner[..., ::-1], gap], axis=-1))

    series = np.vstack([steps.mean, steps.errors])
    measured = steps.precision > 0.1 * _quantile(steps.precision, 0.5)
    whole = spectrum(np.where(measured, series, 0))
    power = np.square(np.abs(whole))
    periodic = _peaks(power[0], _smoothed(power[1:].mean(axis=0))[0])
    pattern = np.where(periodic, whole[0], 0)
    series[0] -= np.fft.irfft(pattern, size)[:count]
    precision = np.where(_edges(series[0], steps.precision, phases), 0, steps.precision)
    rest, *errors = spectrum(_posterior_steps(series, precision, phases))
    ground, bins = _smoothed(np.square(np.abs(errors)).mean(axis=0))
    power, _ = _smoothed(np.square(np.abs(rest)))
    ratio = power / (GROUND_POWER_MARGIN * ground + _TINY)
    wiener_gain = (1 - 1 / (ratio + _TINY)).clip(0)
    significance = (ratio - MIN_POWER_Z_SCORE / np.sqrt(bins) - 1).clip(0, 1)
    share = wiener_gain * significance
    # The stripes' steps have no more power at low frequencies than at high ones. The ground's do.
    high_power = (share * power)[(frequencies > LOW_FREQUENCY) & (frequencies <= 0.5)].mean()
    max_share = MAX_LOW_TO_HIGH_POWER * high_power / (power + _TINY)
    share = np.minimum(share, np.where(frequencies < LOW_FREQUENCY, max_share, 1))
    high_pass = (frequencies * max_wavelength - 0.5).clip(0, 1)
    passed = np.where(frequencies < MAX_FREQUENCY, high_pass, 0)
    difference_response = np.exp(2j * np.pi * frequencies) - 1
    found = (pattern + share * rest) * passed / np.where(passed > 0, difference_response, 1)
    return np.fft.irfft(found, size)[:count]


def _posterior_steps(series: np.ndarray, precision: np.ndarray, phases: int) -> np.ndarray:
    """Returns the steps of the most probable profiles, if the detectors are independent.

    A profile p minimises Σ precision · (Δp - step)² + Σ p² / variance. So a doubtful step gets the
    value that keeps the profile flat. One that was merely left out would shift all beyond it.
    """
    variance = PRIOR_VARIANCE_RATIO * _deviation(series[0][precision > 0]) ** 2
    weights = (precision * variance).clip(0, 1e6)
    weights[-phases:] = 0
    profiles = np.roll(weights * series, phases, axis=1) - weights * series
    solve_chains(1 + weights + np.roll(weights, phases), -weights, profiles, phases)
    return np.roll(profiles, -phases, axis=1) - profiles


def _peaks(power: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The frequencies of a pattern that repeats, with their shoulders."""
    # A geometric mean ignores the peaks themselves.
    around = np.exp(_smoothed(np.log(power + ground + _TINY))[0]) / _CHI2_GEOMETRIC_MEAN
    near = np.convolve(power > MIN_PEAK_RATIO * around, np.ones(7))[3:-3] > 0
    near[: 2 * MIN_REPEATS] = False
    return near & (power > 3 * ground)


def _edges(steps: np.ndarray, precision: np.ndarray, phases: int) -> np.ndarray:
    """The steps that are too large to be among the detectors', unless the next undoes them."""
    sizes = np.abs(steps)
    deviation = _deviation(steps[precision > 0])
    large = sizes > MIN_EDGE_SIZE * deviation
    undone = large & (np.abs(steps + np.roll(steps, -phases)) < 0.25 * sizes)
    edges = large & ~undone & ~np.roll(undone, phases)
    # A blurred edge has smaller steps on both sides.
    beside = np.convolve(edges, np.ones(2 * phases + 1))[phases:-phases] > 0
    return edges | beside & (sizes > 2 * deviation)


def _deviation(steps: np.ndarray) -> float:
    """A robust standard deviation, from the 90th percentile of the steps' sizes."""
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
