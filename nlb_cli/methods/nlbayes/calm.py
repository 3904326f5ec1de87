"""Smooths what a filter leaves on water and deep shadow.

A cosine pilot lets a few noise coefficients through. Texture hides them, but on flat ground they show as ripples,
and fixed groups show as squares. Two tests on a coarse grid find the ground where nothing else is left.
"""

from functools import reduce

import numpy as np

from nlb_cli.kernels import cells

# Each test spares some detail from its first figure on, and all of it at the second. Units are noise variances.
FEATURE = 0.15, 0.35  # the estimate's detail in one cell: a boat or a wake
EXCESS = 1.02, 1.22  # the noisy image's detail over a wide area: faint texture


def calm(noisy: np.ndarray, estimate: np.ndarray) -> None:
    """In place, on channels with unit noise. Where the first channel has detail, the others keep theirs too."""
    most = np.ones((), np.float32)
    for channel, (given, plane) in enumerate(zip(noisy, estimate, strict=True)):
        smooth = _around(cells.means(plane), (-1, 0, 0, 1), np.add) / 16
        shares = np.minimum(most, _free(_around(cells.means(plane, smooth), (-1, 0, 1), np.maximum), FEATURE))
        if shares.any():
            np.minimum(shares, _free(_widely(cells.means(given, smooth)), EXCESS), out=shares)
            cells.blend(plane, smooth, shares)
        if channel == 0 and not (most := shares).any():
            return


def _free(energy: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.clip((ends[1] - energy) / (ends[1] - ends[0]), 0, 1)


def _widely(grid: np.ndarray) -> np.ndarray:
    """A mean with a deviation of about two cells."""
    return _around(_around(grid, (-1, 0, 1), np.add), (-2, -1, 0, 1, 2), np.add) / 15**2


def _around(grid: np.ndarray, shifts: tuple[int, ...], combine: np.ufunc) -> np.ndarray:
    """Combines each cell's neighbours, down and then across. Importing SciPy's filters would take longer."""
    (rows, columns), reach = grid.shape, max(shifts)
    padded = np.pad(grid, reach, "edge")
    tall = reduce(combine, (padded[reach + shift :][:rows] for shift in shifts))
    return reduce(combine, (tall[:, reach + shift :][:, :columns] for shift in shifts))
