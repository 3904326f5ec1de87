"""Proves that a file is as it was written.

A checksum of all its bytes shows what the disk did. Decoding a sample of its pieces through GDAL
shows what the encoder and the index did.
"""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.env import GDAL_ERRORS, cause, environment, gdal_window
from nlb_cli.io.write.formats.base import Shape, one_mask
from nlb_cli.io.write.georeferencing import AS_USUAL
from nlb_cli.scene.layout import Raw
from nlb_cli.scene.window import Window

# Finding the CRS is most of the cost of opening a file, and georeferencing has a check of its own.
UNPLACED = AS_USUAL | {"GDAL_GEOREF_SOURCES": "NONE"}

SAMPLED = 32  # one piece in so many is decoded, besides the first and the last
FEW_PIXELS = 1 << 20  # an image or overview with no more is decoded whole

Sums = tuple[int, int]  # of the values, and of the mask


class Stretch(NamedTuple):
    """Some of a file's bytes, with their checksum."""

    content: str  # for messages
    offset: int
    size: int
    checksum: int


def is_sampled(shape: Shape, window: Window) -> bool:
    """Whether a piece of an image of this shape is among those that are decoded."""
    corner = window.top, window.left
    return (
        shape[0] * shape[1] <= FEW_PIXELS
        or corner == (0, 0)
        or (window.top + window.height, window.left + window.width) == tuple(shape)
        or zlib.crc32(repr(corner).encode()) % SAMPLED == 0
    )


def read_stretches(path: Path, stretches: Sequence[Stretch]) -> None:
    """Reads stretches of a file, and raises an error if their checksums have changed."""
    with open(path, "rb") as file:
        for stretch in stretches:
            file.seek(stretch.offset)
            data = file.read(stretch.size)
            if (len(data), zlib.crc32(data)) != (stretch.size, stretch.checksum):
                raise NlbError(f"{stretch.content} does not read back as written")


def sums_of(raw: Raw, masked: bool) -> Sums:
    """The checksums of a window's values and of its mask, which is 0 if there is none."""
    of_values = zlib.crc32(np.ascontiguousarray(raw.values).data)
    of_mask = zlib.crc32(np.packbits(one_mask(raw)).data) if masked else 0
    return of_values, of_mask


def read_back(
    path: Path, level: int, pieces: Sequence[tuple[Window, Sums]], masked: bool, lossless: bool
) -> None:
    """Reads windows of one level, and raises an error if their checksums have changed.

    Lossy values can only be shown to decode.
    """
    overview = {"overview_level": level - 1} if level else {}
    try:
        with environment(**UNPLACED), rasterio.open(path, sharing=False, **overview) as dataset:
            for window, written in pieces:
                area = gdal_window(window)
                mask = dataset.read_masks([1], window=area) != 0 if masked else None
                found = sums_of(Raw(dataset.read(window=area), mask), masked)
                if found[1] != written[1] or (lossless and found[0] != written[0]):
                    raise NlbError(f"{window} does not read back as written")
    except GDAL_ERRORS as error:
        raise NlbError(cause(error)) from error


def decode_overviews(path: Path) -> None:
    """Checks that the overviews that GDAL made can be decoded. Their values are not known."""
    try:
        with environment(**UNPLACED), rasterio.open(path, sharing=False) as dataset:
            for level in range(len(dataset.overviews(1))):
                with rasterio.open(path, sharing=False, overview_level=level) as overview:
                    for _, area in overview.block_windows():
                        overview.read(window=area)
    except GDAL_ERRORS as error:
        raise NlbError(cause(error)) from error
