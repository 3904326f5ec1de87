"""Clears the suspect pixels that are ground.

Each band has detectors of its own, so whatever the other bands also show is ground. So is a line
that has noise and the soft edges that optics give, as a canal or a thin shadow has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlb_cli.corrections.dead import LEAST_CONTRAST, THICKEST
from nlb_cli.corrections.spikes import Band
from nlb_cli.kernels.defects import count_near, interpolate
from nlb_cli.noise.grids import highest_around

# benchmarks/defects.py shows what these do.
ECHO = 0.3  # of a point's height, at least, with which another band shows it
SOFT = 0.03  # of a line's depth, at least, by which its sides lie under the ground beyond them
ALONG = 12  # pixels each way, over which a line's pixels vote
MOSTLY = 0.65  # the share of the votes that clears it

REACH = ALONG + THICKEST + 2


@dataclass(frozen=True)
class Suspects:
    """One band, and the flat indices or the mask of what looks bad in it."""

    band: Band
    points: np.ndarray  # spikes that still read something
    dropped: np.ndarray
    lines: np.ndarray  # the mask of dead lines, and of short runs of dropped pixels

    @cached_property
    def dead(self) -> np.ndarray:
        """The mask of the pixels that may read nothing, and so cannot witness anything."""
        dead = self.lines.copy()
        dead.put(self.dropped, True)
        return dead

    def is_silent(self, places: np.ndarray) -> np.ndarray:
        """Which pixels are dead, other than in a line that has noise, as a shadow has."""
        levels = self.band.levels
        here = levels.take(places)
        stuck = np.zeros(len(places), bool)
        for step in (1, levels.shape[1]):
            before, after = (levels.take(places + way, mode="clip") for way in (-step, step))
            stuck |= (before == here) & (after == here)
        return self.dead.take(places) & (stuck | ~self.lines.take(places))

    def heights(self, places: np.ndarray, hidden: np.ndarray, reach: int) -> np.ndarray:
        """How far some pixels lie above those around that are not `hidden`, or NaN if unknown.

        Saturated pixels count here, since they are no darker than they read.
        """
        levels, present, _ = self.band
        around = interpolate(levels, (present > hidden).view(np.uint8), places, reach)
        return np.where(present.take(places), levels.take(places) - around, np.nan)


def confirmed(own: Suspects, others: Sequence[Suspects]) -> np.ndarray:
    """The flat indices of a band's suspects that nothing clears."""
    lines = np.flatnonzero(own.lines)
    if len(lines):
        lines = lines[~(_is_soft(own, lines) | _is_shown(own, others, lines))]
    points = own.points if own.band.valid.all() else own.points[~_is_rim(own, own.points)]
    points, dropped = (
        places[~_is_echoed(own, others, places)] if len(places) and len(others) > 1 else places
        for places in (points, own.dropped)
    )
    return np.concatenate([lines, points, dropped])


def _is_echoed(own: Suspects, others: Sequence[Suspects], places: np.ndarray) -> np.ndarray:
    """Which single pixels half of the other bands show too. One fault may drop every band."""
    heights = own.heights(places, own.dead, 1)
    votes = sum(
        (other.heights(places, other.dead, 1) * heights > ECHO * heights**2)
        & ~(other.dead.take(places) & own.dead.take(places))
        for other in others
    )
    return np.asarray(2 * votes >= len(others))


def _is_shown(own: Suspects, others: Sequence[Suspects], places: np.ndarray) -> np.ndarray:
    """Which pixels of lines show in half of the bands that are sound there, bright or dark."""
    votes = np.zeros(len(places))
    witnesses = np.zeros(len(places))
    for other in others:
        heights = other.heights(places, own.lines | other.dead, THICKEST)
        sound = ~other.is_silent(places) & np.isfinite(heights)
        witnesses += sound
        votes += sound & (abs(heights) > LEAST_CONTRAST)
    shown = 2 * votes >= witnesses.clip(1)
    # A dead line that crosses a shadow is not cleared by the shadow's votes.
    return _mostly(own, places, shown) & (shown | ~own.is_silent(places))


def _is_soft(own: Suspects, places: np.ndarray) -> np.ndarray:
    """Which pixels of lines vary along them, and have sides that share some of their darkness."""
    margin = THICKEST + 2
    levels, lines = np.pad(own.band.levels, margin, "edge"), np.pad(own.lines, margin)
    rows, columns = np.unravel_index(places, own.lines.shape)
    at = np.ravel_multi_index((rows + margin, columns + margin), lines.shape)
    soft, stuck = np.zeros((2, len(at)), bool)
    for across in (1, lines.shape[1]):
        both_sides = np.ones(len(at), bool)
        for step in (across, -across):
            side = at + step
            for _ in range(THICKEST - 1):
                side += step * lines.take(side)
            beyond = levels.take(side + step)
            rise, depth = beyond - levels.take(side), beyond - levels.take(at)
            both_sides &= ~lines.take(side) & (rise * depth > SOFT * depth**2)
            stuck |= levels.take(at + step) == levels.take(at)
        soft |= both_sides
    return _mostly(own, places, soft) & ~_mostly(own, places, stuck)


def _is_rim(own: Suspects, places: np.ndarray) -> np.ndarray:
    """Which points touch a saturated area, which was left out when they were found."""
    levels, present, valid = own.band
    brightest = np.where((present > valid) & (levels > 0), levels, -np.inf)
    brightest.put(own.points, -np.inf)
    return highest_around(brightest[None], 1).take(places) >= levels.take(places)


def _mostly(own: Suspects, places: np.ndarray, votes: np.ndarray) -> np.ndarray:
    height, width = own.lines.shape
    ayes, everyone = (
        count_near(each, places, height, width, ALONG) for each in (places[votes], places)
    )
    return ayes > MOSTLY * everyone
