"""Chooses the parts of a tile in which artefacts and lost features are sought."""

from collections.abc import Iterator

import numpy as np

from nlb_cli.noise.grids import cell_sums

Part = tuple[slice, ...]

SQUARE = 64  # pixels, the side of the squares that are chosen or passed over
STEP = 16  # what was removed is measured on four rows out of so many
MARGIN = 16  # pixels around the chosen squares
# Of the noise's variance in 4 x 4 means. A filter that removes less leaves no artefacts, and takes
# no features. At 0.3, a point of 15 deviations can lose half its height.
MIN_SHARE_REMOVED = 0.15


def calm_parts(noisy: np.ndarray, estimate: np.ndarray, variance: float) -> Iterator[Part]:
    """Yields rectangles that lie apart. `variance` is that of the noise's 4 x 4 means."""
    rows = np.arange(len(noisy)) % STEP < 4
    squares = np.square(cell_sums(noisy[rows] - estimate[rows], side=4) / 16)
    excess = squares - np.float32(MIN_SHARE_REMOVED * variance)
    chosen = cell_sums(excess.repeat(STEP // 4, axis=0), side=SQUARE // 4) > 0
    for top, bottom in _runs(chosen.max(axis=1)):
        for left, right in _runs(chosen[top:bottom].max(axis=0)):
            spans = (top, bottom), (left, right)
            yield tuple(slice(max(SQUARE * a - MARGIN, 0), SQUARE * b + MARGIN) for a, b in spans)


def _runs(flags: np.ndarray) -> list[list[int]]:
    """The start and end of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
