"""Reduces an image to a grid of square cells, filters such grids, and interpolates them back.

`top` and `left` are the offsets, in pixels, of the image's corner within its first cell.
"""

from collections.abc import Sequence

import numpy as np

from nlb_cli.kernels import grids as loops

CELL = 8


def neighbourhood_sum(grids: np.ndarray, times: int = 1) -> np.ndarray:
    """Applies a 3 x 3 box sum to (windows, rows, columns, ...), `times` times over."""
    sums = np.array(grids, np.float32, order="C")
    loops.sum_neighbours(sums.reshape(*sums.shape[:2], -1), sums[0, 0, 0].size, times)
    return sums


def smoothed(values: np.ndarray, weights: np.ndarray, times: int) -> np.ndarray:
    """Returns local weighted means of (windows, rows, columns), by normalised convolution.

    They reach `times` cells each way, and are 0 where nothing has weight.
    """
    total = neighbourhood_sum(values * weights, times)
    return total / np.maximum(neighbourhood_sum(weights, times), 1e-30)


def highest_around(grids: np.ndarray, reach: int) -> np.ndarray:
    """Applies a maximum filter of radius `reach` to (windows, rows, columns)."""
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
    """Interpolates a grid, or a stack of them, bilinearly between the cells' centres."""
    image = np.empty((*grid.shape[:-2], *shape), np.float32)
    grids = np.ascontiguousarray(grid, np.float32).reshape(-1, *grid.shape[-2:])
    loops.enlarge(grids, image.reshape(-1, *shape), top, left, side)
    return image


def mix(matrix: np.ndarray, planes: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
    """Returns a weighted sum of the planes for each row of the matrix, as float32."""
    weights = np.ascontiguousarray(matrix, np.float32)
    if len(planes) > loops.FEW_PLANES:  # with fewer, BLAS spends its time in copying
        return np.tensordot(weights, np.asarray(planes, np.float32), 1)
    mixes = np.empty((len(weights), *planes[0].shape), np.float32)
    flat = [np.ascontiguousarray(plane, np.float32).ravel() for plane in planes]
    loops.mix(weights, flat, mixes.reshape(len(mixes), planes[0].size))
    return mixes


def quantile(values: np.ndarray, share: float) -> float:
    """Returns the quantile `share` of the values, by nearest rank.

    np.quantile imports numpy.ma, which would slow a short run.
    """
    rank = int(share * (values.size - 1) + 0.5)
    return float(np.partition(values, rank, axis=None)[rank])
