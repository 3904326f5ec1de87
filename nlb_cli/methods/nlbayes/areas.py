"""Chooses the parts of a tile that are worth evening out. Busy ground is passed over."""

from collections.abc import Iterator

import numpy as np

from nlb_cli.noise.grids import cell_sums

Part = tuple[slice, ...]

# A filter that removes less of the noise in 4 x 4 means leaves no worms, and takes no features.
LEAST_REMOVED = 0.15
SQUARE = 64  # pixels, the side of the squares that are chosen or passed over
STEP = 16  # what was removed is measured on four rows out of so many
MARGIN = 16  # pixels around the chosen squares


def calm_parts(noisy: np.ndarray, estimate: np.ndarray, variance: float) -> Iterator[Part]:
    """Yields rectangles that lie apart. `variance` is what the noise gives a mean of 4 x 4."""
    rows = np.arange(len(noisy)) % STEP < 4
    squares = np.square(cell_sums(noisy[rows] - estimate[rows], side=4) / 16)
    squares, counts = (
        cell_sums(grid.repeat(STEP // 4, axis=0), side=SQUARE // 4)
        for grid in (squares, np.ones_like(squares))
    )
    chosen = squares > LEAST_REMOVED * variance * counts
    for top, bottom in _runs(chosen.any(axis=1)):
        for left, right in _runs(chosen[top:bottom].any(axis=0)):
            spans = (top, bottom), (left, right)
            yield tuple(slice(max(SQUARE * a - MARGIN, 0), SQUARE * b + MARGIN) for a, b in spans)


def _runs(flags: np.ndarray) -> list[list[int]]:
    """The start and end of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
