"""Screens the suspect pixels for false positives, which are real ground.

Each band has detectors of its own, so whatever the other bands also show is ground. So is a line
that has noise and the soft edges that optics give, as a canal or a thin shadow has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlb_cli.corrections.dead import MAX_THICKNESS, MIN_CONTRAST
from nlb_cli.corrections.spikes import Band
from nlb_cli.kernels.defects import count_near, interpolate
from nlb_cli.noise.grids import highest_around

# `benchmarks/defects.py --set` shows what each of these does.
MIN_SHARED_HEIGHT = 0.3  # the share of a point's height with which another band must show it
MIN_EDGE_BLUR = 0.03  # the share of a line's depth by which its sides lie under the ground beyond
VOTE_RADIUS = 12  # pixels each way, over which a line's pixels vote
MIN_VOTE_SHARE = 0.65  # that clears a line

REACH = VOTE_RADIUS + MAX_THICKNESS + 2


@dataclass(frozen=True)
class Suspects:
    """One band, and the flat indices or the mask of what looks bad in it."""

    band: Band
    points: np.ndarray  # spikes other than dropped pixels
    dropped: np.ndarray
    lines: np.ndarray  # the mask of dead lines, and of short runs of dropped pixels

    @cached_property
    def dead(self) -> np.ndarray:
        """The mask of the pixels that may be dead, and so are no evidence of the ground."""
        dead = self.lines.copy()
        dead.put(self.dropped, True)
        return dead

    def has_no_signal(self, places: np.ndarray) -> np.ndarray:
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
        around = interpolate(levels, (present & ~hidden).view(np.uint8), places, reach)
        return np.where(present.take(places), levels.take(places) - around, np.nan)


def confirmed(own: Suspects, others: Sequence[Suspects]) -> np.ndarray:
    """The flat indices of a band's suspects that nothing clears."""
    lines = np.flatnonzero(own.lines)
    if len(lines):
        lines = lines[~(_is_blurred(own, lines) | _line_in_other_bands(own, others, lines))]
    points = (
        own.points if own.band.valid.all() else own.points[~_touches_saturation(own, own.points)]
    )
    points, dropped = (
        places[~_point_in_other_bands(own, others, places)]
        if len(places) and len(others) > 1
        else places
        for places in (points, own.dropped)
    )
    return np.concatenate([lines, points, dropped])


def _point_in_other_bands(
    own: Suspects, others: Sequence[Suspects], places: np.ndarray
) -> np.ndarray:
    """Which single pixels half of the other bands show too. One fault may drop every band."""
    heights = own.heights(places, own.dead, reach=1)
    votes = sum(
        (other.heights(places, other.dead, reach=1) * heights > MIN_SHARED_HEIGHT * heights**2)
        & ~(other.dead.take(places) & own.dead.take(places))
        for other in others
    )
    return np.asarray(2 * votes >= len(others))


def _line_in_other_bands(
    own: Suspects, others: Sequence[Suspects], places: np.ndarray
) -> np.ndarray:
    """Which pixels of lines show in half of the bands that are sound there, bright or dark."""
    votes = np.zeros(len(places))
    voters = np.zeros(len(places))
    for other in others:
        heights = other.heights(places, own.lines | other.dead, MAX_THICKNESS)
        sound = ~other.has_no_signal(places) & np.isfinite(heights)
        voters += sound
        votes += sound & (abs(heights) > MIN_CONTRAST)
    shown = 2 * votes >= voters.clip(1)
    # A dead line that crosses a shadow is not cleared by the shadow's votes.
    return _local_majority(own, places, shown) & (shown | ~own.has_no_signal(places))


def _is_blurred(own: Suspects, places: np.ndarray) -> np.ndarray:
    """Which pixels of lines vary along them, and have sides that share some of their darkness."""
    margin = MAX_THICKNESS + 2
    levels, lines = np.pad(own.band.levels, margin, "edge"), np.pad(own.lines, margin)
    rows, columns = np.unravel_index(places, own.lines.shape)
    at = np.ravel_multi_index((rows + margin, columns + margin), lines.shape)
    soft, stuck = np.zeros((2, len(at)), bool)
    for across in (1, lines.shape[1]):
        both_sides = np.ones(len(at), bool)
        for step in (across, -across):
            side = at + step
            for _ in range(MAX_THICKNESS - 1):
                side[lines.take(side)] += step
            beyond = levels.take(side + step)
            rise, depth = beyond - levels.take(side), beyond - levels.take(at)
            both_sides &= ~lines.take(side) & (rise * depth > MIN_EDGE_BLUR * depth**2)
            stuck |= levels.take(at + step) == levels.take(at)
        soft |= both_sides
    return _local_majority(own, places, soft) & ~_local_majority(own, places, stuck)


def _touches_saturation(own: Suspects, places: np.ndarray) -> np.ndarray:
    """Which points touch a saturated area, which was left out when they were found."""
    levels, present, valid = own.band
    brightest = np.where(present & ~valid & (levels > 0), levels, -np.inf)
    brightest.put(own.points, -np.inf)
    return highest_around(brightest[None], 1).take(places) >= levels.take(places)


def _local_majority(own: Suspects, places: np.ndarray, votes: np.ndarray) -> np.ndarray:
    height, width = own.lines.shape
    in_favour, everyone = (
        count_near(each, places, height, width, VOTE_RADIUS) for each in (places[votes], places)
    )
    return in_favour > MIN_VOTE_SHARE * everyone
