"""Presents a NumPy array as a source of pixels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from nlb_cli.errors import UsageError
from nlb_cli.limits import MAX_BANDS
from nlb_cli.scene.layout import Layout, Raw, check_size
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.thematic import BandHint
from nlb_cli.scene.window import Window

FEW_BANDS = 16
COLOUR_BANDS = 4


@dataclass(frozen=True)
class ArraySource:
    """A source whose pixels are an array in memory."""

    layout: Layout
    raw: Raw

    shareable: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        array: np.ndarray,
        valid: np.ndarray | None = None,
        nodata: float | None = None,
        auto_mask: bool = True,
    ) -> ArraySource:
        """Wraps a plain or masked array of (rows, columns) or (bands, rows, columns)."""
        values = np.asarray(np.ma.getdata(array))
        layout = array_layout(values.shape, values.dtype, () if nodata is None else (nodata,))
        values = values.reshape(-1, *values.shape[-2:])
        mask = (
            ~np.ma.getmaskarray(array).reshape(values.shape) if np.ma.isMaskedArray(array) else None
        )
        if valid is not None:
            if np.shape(valid) not in (values.shape, values.shape[1:], (1, *values.shape[1:])):
                raise UsageError(
                    f"valid has shape {np.shape(valid)}, but the array has {np.shape(array)}"
                )
            given = np.asarray(valid, bool).reshape(-1, *values.shape[1:])
            mask = given if mask is None else mask & given
        return cls(replace(layout, auto_mask=auto_mask), Raw(values, mask))

    def with_choices(self, reading: ReadOptions) -> ArraySource:
        """Returns the source with the user's choice of bands to copy or denoise."""
        reading.check_bands("the array", self.layout.count)
        return replace(
            self,
            layout=reading.overrule(
                self.layout, [BandHint(band + 1) for band in range(self.layout.count)]
            ),
        )

    def read(self, window: Window) -> Raw:
        """Returns a view of every band within a window."""
        rows, columns = window.slices
        mask = self.raw.mask
        return Raw(
            self.raw.values[:, rows, columns], None if mask is None else mask[:, rows, columns]
        )


def array_layout(shape: tuple[int, ...], dtype: np.dtype, nodata: tuple[float, ...]) -> Layout:
    """Returns the layout of an array, and refuses a shape or type that is not an image's."""
    if len(shape) not in (2, 3) or not all(shape) or dtype.kind not in "uif":
        raise UsageError(
            f"expected numbers as (rows, columns) or (bands, rows, columns), not {dtype} {shape}"
        )
    count, height, width = (1, *shape)[-3:]
    check_size("the array", count, height, width)
    return Layout(height, width, dtype.name, (nodata,) * count)


def doubt_axes(values: np.ndarray, warn: Callable[[str], None]) -> None:
    """Warns of an array whose bands seem to come last, and refuses one where that is plain.

    Pillow, OpenCV and scikit-image put the bands last.
    """
    if (
        values.ndim != 3
        or len(values) <= FEW_BANDS
        or not values.size
        or values.dtype.kind not in "uif"
    ):
        return
    count, height, width = values.shape
    message = (
        f"the axes must be (bands, rows, columns), but {values.shape} looks like (rows, columns, "
        "bands); "
        "pass np.moveaxis(array, -1, 0)"
    )
    if (width <= COLOUR_BANDS and min(count, height) > 2 * FEW_BANDS) or count > MAX_BANDS >= width:
        raise UsageError(message)
    if width <= FEW_BANDS < height or _has_spectrum_last(values):
        warn(message)


def _has_spectrum_last(values: np.ndarray) -> bool:
    """Bands differ in their mean far more than neighbouring rows or columns do."""
    if min(values.shape) < 3:
        return False
    roughness = []
    for axis in range(3):
        lines = np.moveaxis(values, axis, 0)
        few = lines[:, :: max(1, lines.shape[1] // 24), :: max(1, lines.shape[2] // 24)].astype(
            np.float64
        )
        means = np.where(np.abs(few) < 1e30, few, 0).mean(axis=(1, 2))
        roughness.append(np.median(np.abs(np.diff(means))))
    return bool(roughness[2] > 4 * max(roughness[:2]))
