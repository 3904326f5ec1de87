"""Finds pixels that hold no measurement, although nothing declares so.

They are fill values, collars, constant areas and saturation.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nlb_cli.kernels.masks import constant_areas, long_runs
from nlb_cli.scene.pixels import dilate, whole_patches

# Zeros in a line this long are a collar, not dark ground. A line that leaves the image may be a
# collar's tip.
COLLAR_RUN = 16
COLLAR_RUN_AT_EDGE = 3
# Noise leaves no constant square of the first side. JPEG and noise below one count seldom make the
# second.
CONSTANT_SIDE = 5
WIDE_SIDE = 48
SHORE_REACH = 12  # how far an area's value is followed from such a square, into bays and corners
VOTE_REACH = 2
# Beyond a flat that the scene made itself, values repeat more often than this.
# `benchmarks/detection.py` shows it.
REPEATING_RIM = 0.35
LARGEST_ENLARGEMENT = 7
# A mean number of repeats is rounded up from 0.4, so that an enlargement by 1.5 counts as 2.
ENLARGEMENT_ROUNDING = 0.6
# Noise alone clips single pixels at the top of the type, and those are worth estimating. A whole
# square of this side is saturation.
SATURATED_SIDE = 3
# The usual fill values. The limits of an integer type count too.
CUSTOMARY = (-999, -9999, -32767, -32768, -99999, -(2**31) + 1, -(2**31), 32767, 65535)
HUGE = 1e19  # -3.4e38, netCDF's 9.97e36, CMIP's 1e20 and the like
LARGEST_MEASUREMENT = HUGE / 1e6  # a band with values nearer to HUGE may really reach it
# a fill value lies this many typical steps between neighbours away from all measurements
CLEARANCE = 8
FEWEST_REPEATS = 8
GLANCE = 2048  # pixels
HISTOGRAM_PIXELS = 1 << 17
MOST_VALUES = 3  # of fill, on each side of the measurements, besides the customary ones

Plane = tuple[np.ndarray, np.ndarray]  # one band of a window: its values, and which are present


@dataclass(frozen=True)
class Fill:
    """How to tell one band's fill. It is decided once for a scene, so that all tiles agree."""

    below: tuple[float, ...] = ()  # fill values under the measurements
    above: tuple[float, ...] = ()
    huge: bool = False  # whether values of any enormous size are fill
    zero_runs: bool = True  # whether a line of zeros is a collar
    side: int = CONSTANT_SIDE

    @property
    def margin(self) -> int:
        """How far away a pixel can affect whether another is fill."""
        return max(COLLAR_RUN, self.side - 1 + SHORE_REACH + VOTE_REACH)

    @classmethod
    def of(cls, sample: Sequence[Plane], saturated: float | None) -> Fill:
        """Decides from a sample of one band what counts as its fill."""
        if not sample:
            return cls()
        dtype = sample[0][0].dtype
        top = (
            saturated
            if saturated is not None
            else math.inf
            if dtype.kind == "f"
            else np.iinfo(dtype).max
        )

        def zero_runs(values: np.ndarray, present: np.ndarray) -> np.ndarray | None:
            zero = (values == 0) & present
            return long_runs(zero, COLLAR_RUN, COLLAR_RUN) if zero.any() else None

        def flats(values: np.ndarray, present: np.ndarray) -> np.ndarray | None:
            return constant_areas(values, present & (values < top), CONSTANT_SIDE, SHORE_REACH)

        plain = [unenlarged(*plane) for plane in sample]
        scale = 1 if plain[0][0] is sample[0][0] else _enlargement(sample[0][0])
        return cls(
            *_fill_values(sample),
            zero_runs=rim_repeats(plain, zero_runs)[0] < REPEATING_RIM,
            side=CONSTANT_SIDE * scale
            if sum(rim_repeats(plain, flats)) < REPEATING_RIM
            else WIDE_SIDE,
        )

    def matches(self, values: np.ndarray) -> np.ndarray:
        """Returns a mask of the values that are fill values."""
        found = _among(values, self.below + self.above)
        return found | (np.abs(values) >= HUGE) if self.huge else found


def mask_unmeasured(
    values: np.ndarray, valid: np.ndarray, fills: Sequence[Fill], saturated: float | None
) -> None:
    """Clears `valid`, in place, at fill, collars, constant areas and saturated pixels.

    On an ordinary tile, each band's extremes show that nothing more need be looked at.
    """
    areas = {}
    for index, (band, band_valid, fill) in enumerate(zip(values, valid, fills, strict=True)):
        low, high = band.min().item(), band.max().item()
        if low == high and min(band.shape) >= fill.side and band_valid.all():
            areas[index] = np.ones(band.shape, np.uint8)
            continue
        if math.isnan(low):
            low, high = -math.inf, math.inf
        if (steps := constant_areas(band, band_valid, fill.side, SHORE_REACH)) is not None:
            areas[index] = steps
        if fill.zero_runs and low <= 0 <= high and (zero := (band == 0) & band_valid).any():
            band_valid &= ~long_runs(zero, COLLAR_RUN, COLLAR_RUN_AT_EDGE)
        if saturated is not None and high >= saturated:
            band_valid &= band < saturated
        if band.dtype.kind != "f" and high == np.iinfo(band.dtype).max:
            squares = whole_patches((band == high) & band_valid, SATURATED_SIDE)
            band_valid &= ~dilate(squares, SATURATED_SIDE, band.shape)
        floor = max(fill.below, default=-HUGE if fill.huge else -math.inf)
        ceiling = min(fill.above, default=HUGE if fill.huge else math.inf)
        if low <= floor or high >= ceiling:
            outside = ((band <= floor) | (band >= ceiling)) & band_valid
            if steps is not None:
                outside &= steps != 1
            band_valid[outside] = ~fill.matches(band[outside])
    doubtful = _outvoted(list(areas.values())) if len(areas) > 1 else None
    for index, steps in areas.items():
        valid[index] &= steps == 0 if doubtful is None else (steps == 0) | (doubtful & (steps > 1))


def _outvoted(areas: list[np.ndarray]) -> np.ndarray:
    """Marks pixels that have a constant area's value in few of its bands, and so by chance."""
    votes = np.zeros(areas[0].shape, np.uint16)
    for steps in areas:
        votes += steps > 0
    height, width = areas[0].shape
    shifts = range(2 * VOTE_REACH + 1)
    padded = np.pad(votes, VOTE_REACH)
    tall = np.maximum.reduce([padded[k : k + height] for k in shifts])
    return 2 * votes <= np.maximum.reduce([tall[:, k : k + width] for k in shifts])


def rim_repeats(
    sample: Sequence[Plane], find: Callable[[np.ndarray, np.ndarray], np.ndarray | None]
) -> tuple[float, float]:
    """Measures how often values repeat just outside the areas that `find` marks.

    It returns how often the second pixel outside has the area's value again, and how often it has
    the first pixel's. Both are rare where the area was painted into noisy imagery.
    """
    exits = returns = repeats = 0
    for plane in sample:
        if (found := find(*plane)) is None:
            continue
        for turns in range(4):
            values, present, inside = (np.rot90(array, turns) for array in (*plane, found > 0))
            here = values[:, :-2]
            first = values[:, 1:-1]
            second = values[:, 2:]
            leaves = inside[:, :-2] & present[:, 1:-1] & present[:, 2:] & (first != here)
            exits += int(np.count_nonzero(leaves))
            returns += int(np.count_nonzero(leaves & (second == here)))
            repeats += int(np.count_nonzero(leaves & (second == first)))
    return float(returns / max(exits, 1)), float(repeats / max(exits, 1))


def unenlarged(values: np.ndarray, present: np.ndarray) -> Plane:
    """Drops repeated rows and columns, with which enlarged noise would pass for flat regions."""
    if _enlargement(values) == 1 or _enlargement(values.T) == 1:
        return values, present
    kept = np.ix_(_new_rows(values), _new_rows(values.T))
    return values[kept], present[kept]


def _new_rows(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1)])


def _enlargement(values: np.ndarray) -> int:
    """How often each row is repeated. Many more repeats are a collar, or a region."""
    repeats = np.diff(_new_rows(values))
    repeats = repeats[repeats <= LARGEST_ENLARGEMENT]
    return int(repeats.mean() + ENLARGEMENT_ROUNDING) if len(repeats) >= FEWEST_REPEATS else 1


def histogram(sample: Sequence[Plane]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the values that occur, in order, and their counts."""
    values = np.concatenate(
        [values.ravel() if present.all() else values[present] for values, present in sample]
    )
    if values.dtype.kind == "f" or values.itemsize > 2 or not values.size:
        # np.unique, np.isin and np.median would each load numpy.ma, which slows the start
        values = np.sort(values)
        firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])
        return values[firsts], np.diff(firsts, append=len(values))
    # many times faster than sorting
    counts = np.bincount(values.astype(np.intp) - int(values.min()))
    (places,) = np.nonzero(counts)
    return (places + int(values.min())).astype(values.dtype), counts[places]


def neighbours(sample: Sequence[Plane]) -> tuple[np.ndarray, np.ndarray]:
    """Returns a few pixels, from evenly spaced rows, and the pixels to their right."""
    # The step is odd, so as not to fall in step with stripes.
    every = max(1, sum(values.size for values, _ in sample) // GLANCE) | 1
    rows = [
        (values[::every], present[::every, 1:] & present[::every, :-1])
        for values, present in sample
    ]
    left = np.concatenate([row[:, :-1][both] for row, both in rows])
    right = np.concatenate([row[:, 1:][both] for row, both in rows])
    return left, right


def _fill_values(sample: Sequence[Plane]) -> tuple[tuple[float, ...], tuple[float, ...], bool]:
    """Returns the fill values below and above the measurements, and whether huge ones are fill.

    The candidates are the customary values, whether the sample holds them or not, and its own
    extremes. They count if they are clear of all the rest.
    """
    every = max(1, sum(values.size for values, _ in sample) // HISTOGRAM_PIXELS) | 1
    levels, counts = histogram([(values[::every], present[::every]) for values, present in sample])
    dtype = levels.dtype
    sizes = np.abs(levels.astype(np.float64))
    if dtype.kind == "f":
        customary = {
            float(dtype.type(value))
            for value in CUSTOMARY
            if abs(value) <= float(np.finfo(dtype).max)
        }
    else:
        limits = np.iinfo(dtype)
        customary = {
            value
            for value in (*CUSTOMARY, limits.min, limits.max)
            if limits.min <= value <= limits.max
        }
    huge = (
        dtype.kind == "f"
        and dtype.itemsize > 2
        and bool(0 < sizes[sizes < HUGE].max(initial=0) < LARGEST_MEASUREMENT)
    )
    ordinary = ~_among(levels, customary) & (sizes < (HUGE if huge else math.inf))
    levels = levels[ordinary]
    counts = counts[ordinary]
    if len(levels) < 2:
        return (), (), huge
    exact = levels.astype(np.float64)
    gaps = np.diff(exact)
    inner = exact[1:-1] if len(exact) > 3 else exact
    clearance = CLEARANCE * max(_typical_step(sample, inner[0], inner[-1]), gaps.min())
    first = _set_apart(counts[:-1], gaps > clearance)
    last = len(levels) - _set_apart(counts[:first:-1], gaps[first:][::-1] > clearance)
    candidates = sorted({*customary, *levels[:first].tolist(), *levels[last:].tolist()})
    low, high = float(exact[first] - clearance), float(exact[last - 1] + clearance)
    return tuple(v for v in candidates if v < low), tuple(v for v in candidates if v > high), huge


def _set_apart(counts: np.ndarray, clear: np.ndarray) -> int:
    """How many of the first values are each repeated and followed by a gap."""
    return int(np.cumprod((counts[:MOST_VALUES] >= FEWEST_REPEATS) & clear[:MOST_VALUES]).sum())


def _typical_step(sample: Sequence[Plane], low: float, high: float) -> float:
    left, right = (values.astype(np.float64) for values in neighbours(sample))
    changes = (left != right) & (np.minimum(left, right) >= low) & (np.maximum(left, right) <= high)
    steps = np.sort(np.abs(left[changes] - right[changes]))
    return float(steps[len(steps) // 2]) if len(steps) else 0.0


def _among(values: np.ndarray, choices: Iterable[float]) -> np.ndarray:
    found = np.zeros(values.shape, bool)
    for choice in choices:
        found |= values == choice
    return found
