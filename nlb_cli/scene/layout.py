"""What the pipeline knows of an image, whether it lies in a file or in memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from nlb_cli.errors import NlbError
from nlb_cli.limits import MAX_BANDS, MAX_PIXELS, MAX_SIDE
from nlb_cli.messages import flag
from nlb_cli.scene.declared import Declared
from nlb_cli.scene.fill import Fill, mask_unmeasured
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.thematic import BandHint
from nlb_cli.scene.window import Window

# GDAL takes a float this close to the nodata value, relatively, for nodata.
NODATA_TOLERANCE = 4 * float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Raw:
    """Every band of a window, as stored.

    `mask` is false where data is missing, in one plane or one per band.
    """

    values: np.ndarray
    mask: np.ndarray | None = None


@dataclass(frozen=True)
class Layout:
    """An image's size and type, and what is known of each band's role and missing pixels."""

    height: int
    width: int
    dtype: str
    nodata: tuple[tuple[float, ...], ...]  # for each band, the values that mean "missing"
    alpha: tuple[int, ...] = ()  # the positions of alpha bands, which are copied
    saturated: float | None = None
    # whether fill, saturation and class maps are looked for, besides what is declared
    auto_mask: bool = True
    copied: tuple[int, ...] = ()  # the positions of class maps, bit flags and masks
    hints: tuple[BandHint, ...] = ()  # for each band, what its names and the options say of it
    fills: tuple[Fill, ...] = ()  # for each band, its fill, as `classify` found it
    declared: tuple[Declared, ...] = ()  # for each band, its valid range and its unit
    finds: tuple[Window, ...] = ()  # where `classify` found the data of bands that are nearly empty

    @property
    def count(self) -> int:
        """The number of bands."""
        return len(self.nodata)

    @property
    def image_bands(self) -> list[int]:
        """The positions of the bands to denoise, which are neither alpha nor copied."""
        return [
            index
            for index in range(self.count)
            if index not in self.alpha and index not in self.copied
        ]

    @property
    def image_declared(self) -> list[Declared]:
        """The declared range and unit of each band to denoise."""
        return [self.declared[band] if self.declared else Declared() for band in self.image_bands]

    def surroundings(self, window: Window) -> Window:
        """Widens a window, so that its pixels' validity does not depend on where it was cut."""
        margins = [fill.margin for fill in self._image_fills if self.auto_mask]
        return window.grown(max(margins, default=0), self.height, self.width)

    @property
    def _image_fills(self) -> list[Fill]:
        return [self.fills[band] if self.fills else Fill() for band in self.image_bands]

    def declared_missing(self, values: np.ndarray) -> np.ndarray:
        """Returns a mask of the values that equal one of their band's nodata values."""
        missing = np.zeros(values.shape, bool)
        for band, band_missing, nodata in zip(values, missing, self.nodata, strict=True):
            for value in nodata:
                band_missing |= equals_nodata(band, value)
        return missing

    def present(self, raw: Raw) -> np.ndarray:
        """Returns a mask of the finite values that no declaration, mask or alpha band hides."""
        values = raw.values
        present = np.isfinite(values) if values.dtype.kind == "f" else np.ones(values.shape, bool)
        for band, band_present, nodata in zip(values, present, self.nodata, strict=True):
            for value in filter(math.isfinite, nodata):
                band_present &= ~equals_nodata(band, value)
        for index, declared in enumerate(self.declared):
            for value in filter(math.isfinite, set(declared.missing) - set(self.nodata[index])):
                present[index] &= ~equals_nodata(values[index], value)
            if declared.ranges:
                present[index] &= declared.in_range(values[index])
        if raw.mask is not None:
            present &= raw.mask
        for band in self.alpha:
            present &= values[band] != 0
        return present

    def pixels(self, window: Window, raw: Raw) -> Pixels:
        """Returns the bands to denoise, with a mask of their valid pixels."""
        values = raw.values
        valid = self.present(raw)
        bands = self.image_bands
        if len(bands) < self.count:
            values = values[bands]
            valid = valid[bands]
        if self.auto_mask:
            mask_unmeasured(values, valid, self._image_fills, self.saturated)
        return Pixels(window, values, valid)


class Source(Protocol):
    """An image that can be read a window at a time."""

    @property
    def layout(self) -> Layout:
        """The image's size, type and bands."""

    @property
    def shareable(self) -> bool:
        """Whether a worker process can read the pixels for itself."""

    def read(self, window: Window) -> Raw:
        """Returns every band within a window, as stored."""


@dataclass(frozen=True)
class Cropped:
    """A part of another source."""

    layout: Layout
    whole: Source
    area: Window

    @classmethod
    def of(cls, whole: Source, area: Window) -> Cropped:
        """Cuts an area from a source."""
        finds = (part.within(area) for find in whole.layout.finds if (part := find.overlap(area)))
        layout = replace(whole.layout, height=area.height, width=area.width, finds=tuple(finds))
        return cls(layout, whole, area)

    @property
    def shareable(self) -> bool:
        """Whether a worker process can read the pixels for itself."""
        return self.whole.shareable

    def read(self, window: Window) -> Raw:
        """Returns every band within a window of the part."""
        return self.whole.read(window.placed(self.area))


def read_each(source: Source, windows: Sequence[Window]) -> Iterator[Raw]:
    """Reads windows in turn. A source that gains by reading several at once has `read_many`."""
    read_many = getattr(source, "read_many", None)
    return read_many(windows) if read_many else map(source.read, windows)


def read_whole(source: Source) -> Raw:
    """Reads all of a source into memory."""
    return source.read(Window(0, 0, source.layout.height, source.layout.width))


def equals_nodata(values: np.ndarray, nodata: float) -> np.ndarray:
    """Returns a mask of the values that GDAL would take for this nodata value."""
    if math.isnan(nodata):
        return np.isnan(values)
    if values.dtype.kind != "f":
        return values == (int(nodata) if float(nodata).is_integer() else nodata)
    with np.errstate(all="ignore"):
        if nodata == 0 or np.isinf(values.dtype.type(nodata)):
            return values == nodata
    slack = NODATA_TOLERANCE * abs(nodata)
    largest = float(np.finfo(values.dtype).max)
    low, high = np.clip([nodata - slack, nodata + slack], -largest, largest).tolist()
    return (values >= low) & (values <= high)


def check_size(name: str, count: int, height: int, width: int) -> None:
    """Refuses an image with more pixels or bands than nlb supports."""
    if max(height, width) > MAX_SIDE or height * width > MAX_PIXELS:
        raise NlbError(
            f"{name}: {width:,} x {height:,} pixels is past the limit of {MAX_SIDE:,} a side and "
            f"{MAX_PIXELS:,} in all"
        )
    if count > MAX_BANDS:
        raise NlbError(
            t"{name}: {count:,} bands is past the limit of {MAX_BANDS:,}; "
            t"choose some with {flag('bidx')}"
        )
