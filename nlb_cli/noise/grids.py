"""Moves values between an image and its grid of cells.

`top` and `left` say how far into the grid the image starts.
"""

import numpy as np

from nlb_cli.kernels import grids as loops

CELL = 8


def neighbourhood_sum(grids: np.ndarray, times: int = 1) -> np.ndarray:
    """Sums each cell of (windows, rows, columns, ...) and the eight around it, so many times."""
    sums = np.array(grids, np.float32, order="C")
    loops.sum_neighbours(sums.reshape(*sums.shape[:2], -1), sums[0, 0, 0].size, times)
    return sums


def smoothed(values: np.ndarray, weights: np.ndarray, times: int) -> np.ndarray:
    """Weighted means over (windows, rows, columns), up to `times` cells away.

    They are 0 where nothing has weight.
    """
    total = neighbourhood_sum(values * weights, times)
    return total / np.maximum(neighbourhood_sum(weights, times), 1e-30)


def highest_around(grids: np.ndarray, reach: int) -> np.ndarray:
    """The greatest value within `reach` cells of each cell of (windows, rows, columns)."""
    for axis in (1, 2) * reach:
        lines = grids.swapaxes(axis, 0)
        highest = lines.copy()
        np.maximum(highest[1:], lines[:-1], out=highest[1:])
        np.maximum(highest[:-1], lines[1:], out=highest[:-1])
        grids = highest.swapaxes(0, axis)
    return grids


def cell_sums(image: np.ndarray, top: int = 0, left: int = 0, side: int = CELL) -> np.ndarray:
    """Sums the pixels within each cell, of an image or of each in a stack."""
    sums = loops.cell_sums(image.reshape(-1, *image.shape[-2:]), top, left, side)
    return sums.reshape(*image.shape[:-2], *sums.shape[1:])


def enlarged(
    grid: np.ndarray, shape: tuple[int, ...], top: int = 0, left: int = 0, side: int = CELL
) -> np.ndarray:
    """The float32 image that is linear between the cells' centres, or one for each of a stack."""
    image = np.empty((*grid.shape[:-2], *shape), np.float32)
    grids = np.ascontiguousarray(grid, np.float32).reshape(-1, *grid.shape[-2:])
    loops.enlarge(grids, image.reshape(-1, *shape), top, left, side)
    return image


def quantile(values: np.ndarray, share: float) -> float:
    """Returns the value at this share of the way through the sorted values.

    NumPy's own functions import its masked arrays, which a short run would notice.
    """
    rank = int(share * (values.size - 1) + 0.5)
    return float(np.partition(values, rank, axis=None)[rank])
