"""Finds hot and dropped pixels.

Optics spread every real point over its neighbours, and a bad pixel leaves them alone. Lone ones are
found first. Only where those are common are faint ones, and groups, taken for bad pixels too.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from nlb_cli.kernels.defects import count_near, grade_spikes, sunken

# benchmarks/defects.py shows what these do. Heights are in typical steps between neighbours.
LEAST_HEIGHT = 5.0  # above the neighbours
ROUGHNESS = 2.0  # and this many times their own range more
DROPPED_ROUGHNESS = 0.5  # the same, for a pixel that reads next to nothing
SKIRT = 0.2  # a point whose nearest neighbours are raised by this share of its height is real
NEAR = 24  # pixels, within which spikes are counted
OUTNUMBERED = 2.0  # likely spikes for each lone one. Ground that has more is itself full of points.
# With so many lone spikes near, some may touch by chance, and the next limits hold instead.
COMMON = 3
COMMON_HEIGHT = 3.5
COMMON_ROUGHNESS = 0.3
COMMON_SKIRT = 0.35
SHORTEST_DASH = 4  # dropped pixels in a row, which need no others near
LONGEST_DASH = 32  # longer ones are dead lines
DENSE_NEAR = 14
DENSE = 12  # with so many dropped pixels that near, they form clusters
MOST_FILL = 9  # of 24 neighbours. Where there is more, it is a collar or a gap, and stays.

# How far away a pixel can affect whether another is a spike.
REACH = max(NEAR + DENSE_NEAR, LONGEST_DASH) + 4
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
    """The flat indices of spikes that still read something, of dropped pixels, and of short runs.

    A level under `dark` is next to nothing.
    """
    plane = grade_spikes(*band.planes, _rules(dark))
    places = np.flatnonzero(plane.view(bool))
    grades = plane.take(places)
    down = grades & _DOWN > 0
    high, low = (_confirmed(band, places[way], grades[way], dark) for way in (~down, down))
    lost = (band.levels.take(low) < dark) | ~band.valid.take(low)
    dropped = np.append(low[lost], _clusters(band, low[lost], dark))
    if len(high) and np.count_nonzero(lost) >= DENSE:
        # Among dropped pixels, one of ordinary brightness stands out because it is sound.
        height, width = band.levels.shape
        among = count_near(low[lost], high, height, width, DENSE_NEAR) >= DENSE
        high = high[~among | (band.levels.take(high) > LEAST_HEIGHT)]
    return np.append(high, low[~lost]), dropped, places[grades & _DASH > 0]


def _rules(dark: float) -> dict[str, Any]:
    return {
        "lone": {"height": LEAST_HEIGHT, "roughness": ROUGHNESS, "skirt": SKIRT},
        "likely": {"height": COMMON_HEIGHT, "roughness": COMMON_ROUGHNESS, "skirt": COMMON_SKIRT},
        "dark": dark,
        "dark_roughness": DROPPED_ROUGHNESS,
        "most_fill": MOST_FILL,
        "shortest_dash": SHORTEST_DASH,
        "longest_dash": LONGEST_DASH,
    }


def _confirmed(band: Band, places: np.ndarray, grades: np.ndarray, dark: float) -> np.ndarray:
    """The lone spikes, and the likely ones where the lone ones are common and prevail."""
    lone = places[grades & _LONE > 0]
    likely = places[grades & (_LONE | _LIKELY) == _LIKELY]
    if len(lone) < COMMON or not len(likely):
        return lone
    height, width = band.levels.shape
    sure, doubtful = (count_near(each, likely, height, width, NEAR) for each in (lone, likely))
    prevail = (doubtful <= OUTNUMBERED * sure) | (band.levels.take(likely) < dark)
    return np.append(lone, likely[(sure >= COMMON) & prevail])


def _clusters(band: Band, dropped: np.ndarray, dark: float) -> np.ndarray:
    """Among dense dropped pixels, whatever lies far under the brighter of its 24 neighbours."""
    if len(dropped) < DENSE:
        return dropped[:0]
    height, width = band.levels.shape
    cells = np.zeros((-(-height // CELL), -(-width // CELL)), np.int32)
    np.add.at(cells, (dropped // width // CELL, dropped % width // CELL), 1)
    reach = -(-DENSE_NEAR // CELL)
    rows, columns = np.nonzero(_in_squares(np.add, cells, reach) >= DENSE)
    down, across = np.indices((CELL, CELL))
    rows, columns = CELL * rows[:, None, None] + down, CELL * columns[:, None, None] + across
    places = (rows * width + columns)[(rows < height) & (columns < width)]
    places = places[count_near(dropped, places, height, width, DENSE_NEAR) >= DENSE]
    places = places[sunken(*band.planes, places, _rules(dark))]
    if not len(places):
        return places
    # A shadow or a pond is dark throughout some square, which a cluster seldom is.
    closed = _in_squares(np.minimum, _in_squares(np.maximum, band.levels, 2), 2)
    return places[closed.take(places) - band.levels.take(places) > LEAST_HEIGHT]


def _in_squares(combine: np.ufunc, plane: np.ndarray, reach: int) -> np.ndarray:
    """The sum, least or greatest of the values within `reach` rows and columns of each."""
    height, width = plane.shape
    padded = np.pad(plane, reach, "edge")
    shifts = range(2 * reach + 1)
    tall = reduce(combine, (padded[row : row + height] for row in shifts))
    return reduce(combine, (tall[:, column : column + width] for column in shifts))
