"""Reduces a level of a raster to the next, piece by piece."""

import math
from typing import NamedTuple

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, Resampling
from rasterio.windows import Window as GdalWindow

from nlb_cli.errors import UsageError
from nlb_cli.io.gdal.env import environment
from nlb_cli.io.write.formats.base import RasterFile, Shape, one_mask
from nlb_cli.io.write.formats.options import cog_options
from nlb_cli.messages import subject
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.layout import Raw
from nlb_cli.scene.window import Window

METHODS = (
    "nearest",
    "average",
    "bilinear",
    "cubic",
    "cubic_spline",
    "lanczos",
    "gauss",
    "mode",
    "rms",
)
# Lanczos's three pixels of the overview, each at most three of the level above, and rounding
KERNEL_REACH = 12


class Reduction(NamedTuple):
    """Resamples windows of one level of a raster to the next smaller overview."""

    above: Shape
    shape: Shape
    method: Resampling
    encoding: Encoding
    roles: list[ColorInterp]
    class_maps: tuple[int, ...]

    @classmethod
    def of(cls, file: RasterFile, above: Shape, shape: Shape) -> Reduction:
        """The reduction from the shape `above` to `shape`, by the file's resampling method."""
        asked = cog_options(file)["OVERVIEW_RESAMPLING"]
        name = next((name for name in METHODS if name.replace("_", "") == asked.lower()), None)
        if name is None:
            raise UsageError(
                t"{subject('co')}: {asked} is no way to resample; "
                t"choose from {', '.join(METHODS).replace('_', '')}"
            )
        return cls(
            above,
            shape,
            Resampling[name],
            file.encoding,
            file.metadata.per_band["colorinterp"],
            file.class_maps,
        )

    def _exact(self, window: Window) -> tuple[float, float, float, float]:
        down, across = self.above[0] / self.shape[0], self.above[1] / self.shape[1]
        return window.top * down, window.left * across, window.height * down, window.width * across

    def reach(self, window: Window) -> Window:
        """The window of the level above that must be read to make this one."""
        return Window(*map(math.floor, self._exact(window))).grown(KERNEL_REACH, *self.above)

    def __call__(self, window: Window, raw: Raw) -> Raw:
        top, left, height, width = self._exact(window)
        read = self.reach(window)
        top, left = top - read.top, left - read.left
        area = GdalWindow(left, top, min(width, read.width - left), min(height, read.height - top))
        values = self._resampled(raw, area, window, self.method, self.encoding.nodata)
        if self.class_maps:
            classes = Raw(raw.values[list(self.class_maps)])
            values[list(self.class_maps)] = self._resampled(
                classes, area, window, Resampling.nearest
            )
        if self.encoding.bits:
            np.minimum(values, int(self.encoding.range[1]), out=values)
        if raw.mask is None:
            return Raw(values)
        method = Resampling.nearest if self.method == Resampling.nearest else Resampling.average
        return Raw(
            values,
            self._resampled(Raw(one_mask(raw)[None] * np.uint8(255)), area, window, method) > 127,
        )

    def _resampled(
        self,
        raw: Raw,
        area: GdalWindow,
        window: Window,
        method: Resampling,
        nodata: float | None = None,
    ) -> np.ndarray:
        count, height, width = raw.values.shape
        with (
            environment(),
            rasterio.open(
                "level", "w+", "MEM", width, height, count, dtype=raw.values.dtype, nodata=nodata
            ) as level,
        ):
            level.write(raw.values)
            if raw.mask is not None:
                level.write_mask(one_mask(raw))
            elif count == len(self.roles) and ColorInterp.alpha in self.roles:
                level.colorinterp = self.roles
            return level.read(
                window=area, out_shape=(count, window.height, window.width), resampling=method
            )
