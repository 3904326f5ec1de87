"""Finds hot and dropped pixels.

Optics spread every real point over its neighbours, and a bad pixel leaves them alone. Lone ones are
found first. Only where those are common are faint ones, and groups, taken for bad pixels too.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from nlb_cli.kernels.defects import count_near, grade_spikes, sunken

# `benchmarks/defects.py --set` shows what each of these does. Heights are in typical steps.
# A lone spike stands above its neighbours by MIN_HEIGHT + RANGE_FACTOR · their range.
MIN_HEIGHT = 5.0
RANGE_FACTOR = 2.0
DROPPED_RANGE_FACTOR = 0.5  # for a pixel that is nearly black
MAX_BLUR = 0.2  # a point whose nearest neighbours are raised by this share of its height is real
# Where lone spikes are common, some may touch by chance, so "likely" ones pass looser limits.
COUNT_RADIUS = 24  # pixels, within which spikes are counted
MIN_LONE_COUNT = 3
MAX_LIKELY_TO_LONE = 2.0  # ground with more is itself full of points
LIKELY_MIN_HEIGHT = 3.5
LIKELY_RANGE_FACTOR = 0.3
LIKELY_MAX_BLUR = 0.35
# Dropped pixels:
MIN_DASH_LENGTH = 4  # a run of so many needs no others near
MAX_DASH_LENGTH = 32  # longer ones are dead lines
CLUSTER_RADIUS = 14
MIN_CLUSTER_COUNT = 12  # with so many within that radius, they form clusters
MAX_FILL_NEIGHBOURS = 9  # of 24. Where there are more, it is a collar or a gap, and stays.

# How far away a pixel can affect whether another is a spike.
REACH = max(COUNT_RADIUS + CLUSTER_RADIUS, MAX_DASH_LENGTH) + 4
CELL = 8  # pixels. Dropped pixels are first counted in squares of this side.

_LONE, _LIKELY, _DOWN, _DASH = 1, 2, 4, 8  # the bits of the kernel's grades


class Band(NamedTuple):
    """One band of a window."""

    levels: np.ndarray
    present: np.ndarray  # false at nodata
    valid: np.ndarray  # false at undeclared fill too, which may be dropped pixels

    @property
    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As the kernels take them."""
        return self.levels, self.present.view(np.uint8), self.valid.view(np.uint8)


def find_spikes(band: Band, dark: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the flat indices of spikes, of dropped pixels, and of short runs of dropped ones.

    A level under `dark` counts as dropped.
    """
    plane = grade_spikes(*band.planes, _rules(dark))
    places = np.flatnonzero(plane.view(bool))
    grades = plane.take(places)
    down = grades & _DOWN > 0
    high, low = (_confirmed(band, places[way], grades[way], dark) for way in (~down, down))
    lost = (band.levels.take(low) < dark) | ~band.valid.take(low)
    dropped = np.append(low[lost], _clusters(band, low[lost], dark))
    if len(high) and np.count_nonzero(lost) >= MIN_CLUSTER_COUNT:
        # Among dropped pixels, one of ordinary brightness stands out because it is sound.
        height, width = band.levels.shape
        among = count_near(low[lost], high, height, width, CLUSTER_RADIUS) >= MIN_CLUSTER_COUNT
        high = high[~among | (band.levels.take(high) > MIN_HEIGHT)]
    return np.append(high, low[~lost]), dropped, places[grades & _DASH > 0]


def _rules(dark: float) -> dict[str, Any]:
    return {
        "lone": {"height": MIN_HEIGHT, "roughness": RANGE_FACTOR, "skirt": MAX_BLUR},
        "likely": {
            "height": LIKELY_MIN_HEIGHT,
            "roughness": LIKELY_RANGE_FACTOR,
            "skirt": LIKELY_MAX_BLUR,
        },
        "dark": dark,
        "dark_roughness": DROPPED_RANGE_FACTOR,
        "most_fill": MAX_FILL_NEIGHBOURS,
        "shortest_dash": MIN_DASH_LENGTH,
        "longest_dash": MAX_DASH_LENGTH,
    }


def _confirmed(band: Band, places: np.ndarray, grades: np.ndarray, dark: float) -> np.ndarray:
    """The lone spikes, and the likely ones where the lone ones are common and prevail."""
    lone = places[grades & _LONE > 0]
    likely = places[grades & (_LONE | _LIKELY) == _LIKELY]
    if len(lone) < MIN_LONE_COUNT or not len(likely):
        return lone
    height, width = band.levels.shape
    lone_count, likely_count = (
        count_near(each, likely, height, width, COUNT_RADIUS) for each in (lone, likely)
    )
    prevail = (likely_count <= MAX_LIKELY_TO_LONE * lone_count) | (band.levels.take(likely) < dark)
    return np.append(lone, likely[(lone_count >= MIN_LONE_COUNT) & prevail])


def _clusters(band: Band, dropped: np.ndarray, dark: float) -> np.ndarray:
    """Among dense dropped pixels, whatever lies far under the brighter of its 24 neighbours."""
    if len(dropped) < MIN_CLUSTER_COUNT:
        return dropped[:0]
    height, width = band.levels.shape
    cells = np.zeros((-(-height // CELL), -(-width // CELL)), np.int32)
    np.add.at(cells, (dropped // width // CELL, dropped % width // CELL), 1)
    reach = -(-CLUSTER_RADIUS // CELL)
    rows, columns = np.nonzero(_in_squares(np.add, cells, reach) >= MIN_CLUSTER_COUNT)
    down, across = np.indices((CELL, CELL))
    rows, columns = CELL * rows[:, None, None] + down, CELL * columns[:, None, None] + across
    places = (rows * width + columns)[(rows < height) & (columns < width)]
    places = places[count_near(dropped, places, height, width, CLUSTER_RADIUS) >= MIN_CLUSTER_COUNT]
    places = places[sunken(*band.planes, places, _rules(dark))]
    if not len(places):
        return places
    # A shadow or a pond survives a morphological closing, and a cluster seldom does.
    closed = _in_squares(np.minimum, _in_squares(np.maximum, band.levels, 2), 2)
    return places[closed.take(places) - band.levels.take(places) > MIN_HEIGHT]


def _in_squares(combine: np.ufunc, plane: np.ndarray, reach: int) -> np.ndarray:
    """The sum, least or greatest of the values within `reach` rows and columns of each."""
    height, width = plane.shape
    padded = np.pad(plane, reach, "edge")
    shifts = range(2 * reach + 1)
    tall = reduce(combine, (padded[row : row + height] for row in shifts))
    return reduce(combine, (tall[:, column : column + width] for column in shifts))
