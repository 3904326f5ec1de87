"""Chooses the parts of a tile in which artefacts and lost features are sought."""

from collections.abc import Iterator

import numpy as np

from nlb_cli.noise.grids import cell_sums, neighbourhood_sum

Part = tuple[slice, ...]

SQUARE = 64  # pixels, the side of the squares that are chosen or passed over
STEP = 16  # the ground is measured on four rows out of so many
MARGIN = 16  # pixels around the chosen squares
# Of the noise's variance in 4 x 4 means. A filter that removes less leaves no artefacts, and takes
# no features. At 0.3, a point of 15 deviations can lose half its height.
MIN_SHARE_REMOVED = 0.15
# Of that variance too. On flat ground the estimate keeps this much once the noise is 1.3 times its
# model. `benchmarks/features.py --roughness` measures it.
MAX_FLAT_ROUGHNESS = 0.5
MAX_ROUGHNESS = 4  # that one place counts for, so that a boat does not make water rough


def calm_parts(noisy: np.ndarray, estimate: np.ndarray, variance: float) -> Iterator[Part]:
    """Yields the rectangles from which the filter removed much.

    `variance` is that of the noise's 4 x 4 means.
    """
    rows = np.arange(len(noisy)) % STEP < 4
    squares = np.square(cell_sums(noisy[rows] - estimate[rows], side=4) / 16)
    excess = squares - np.float32(MIN_SHARE_REMOVED * variance)
    return _rectangles(cell_sums(excess.repeat(STEP // 4, axis=0), side=SQUARE // 4) > 0)


def flat_parts(estimate: np.ndarray, variance: float) -> Iterator[Part]:
    """Yields the rectangles that hold flat ground, where artefacts show the most."""
    flat = roughness(estimate, variance) < MAX_FLAT_ROUGHNESS
    return _rectangles(cell_sums(flat.astype(np.float32), side=SQUARE // STEP) > 0)


def roughness(estimate: np.ndarray, variance: float) -> np.ndarray:
    """How much the 4 x 4 means bend around each cell of STEP pixels. Noise alone gives about 1."""
    sums = cell_sums(estimate[np.arange(len(estimate)) % STEP < 4], side=4)
    bends = np.zeros_like(sums)
    bends[:, 1:-2] = np.diff(sums[:, :-1], 2)  # the last sum may lack some columns
    squares = np.minimum(np.square(bends) / np.float32(6 * 16**2 * variance), MAX_ROUGHNESS)
    counted = np.zeros_like(sums)
    counted[:, 1:-2] = 1
    both = np.array([squares, counted]).repeat(STEP // 4, axis=1)
    total, count = neighbourhood_sum(cell_sums(both, side=STEP // 4))
    return total / np.maximum(count, 1)


def _rectangles(chosen: np.ndarray) -> Iterator[Part]:
    """Yields rectangles that lie apart, and cover the chosen squares with their margins."""
    for top, bottom in _runs(chosen.max(axis=1)):
        for left, right in _runs(chosen[top:bottom].max(axis=0)):
            spans = (top, bottom), (left, right)
            yield tuple(slice(max(SQUARE * a - MARGIN, 0), SQUARE * b + MARGIN) for a, b in spans)


def _runs(flags: np.ndarray) -> list[list[int]]:
    """The start and end of each run of true flags."""
    bordered = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(bordered[1:] != bordered[:-1]).reshape(-1, 2).tolist()
