"""Makes noise that varies over a tile even, by dividing the detail by the noise map."""

from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.grids import scale_detail
from nlb_cli.noise.grids import cell_sums, smoothed
from nlb_cli.scene.window import Window

BASE_CELL = 16  # pixels. A band's low-pass base is a mean over 3 x 3 such cells.


class MapDivider(NamedTuple):
    """Takes each band to base + (band - base) / factor, and back.

    If the base were divided too, a step in the factor would become an edge.
    """

    factor: np.ndarray  # of the noise's deviation, at each pixel
    means: np.ndarray  # each band's base, by cells
    corner: tuple[int, int]  # of the tile, within its first cell

    @classmethod
    def of(cls, planes: np.ndarray, factor: np.ndarray, window: Window) -> MapDivider:
        """Measures the bases of a tile's stabilised bands."""
        corner = window.top % BASE_CELL, window.left % BASE_CELL
        heights, widths = (
            np.bincount((np.arange(extent) + start) // BASE_CELL)
            for extent, start in zip(factor.shape, corner, strict=True)
        )
        counts = np.outer(heights, widths).astype(np.float32)[None]
        means = smoothed(cell_sums(planes, *corner, BASE_CELL) / counts, counts, times=1)
        return cls(np.ascontiguousarray(factor, np.float32), means, corner)

    def apply(self, planes: np.ndarray) -> None:
        """Divides the detail of every band, in place."""
        reciprocal = 1 / self.factor
        for plane, means in zip(planes, self.means, strict=True):
            scale_detail(plane, means, reciprocal, plane, *self.corner, BASE_CELL)

    def undo(self, band: int, plane: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Multiplies the detail of one band again, into `out`, and returns that."""
        scale_detail(plane, self.means[band], self.factor, out, *self.corner, BASE_CELL)
        return out
