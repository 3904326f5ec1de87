"""Reads windows of an uncompressed TIFF in strips.

GDAL would load each strip whole, however narrow the window.
"""

import mmap
import os
import sys
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import tiff
from nlb_cli.io.read.dataset import FileSource
from nlb_cli.kernels.store import read_rows
from nlb_cli.scene.layout import Layout, Raw
from nlb_cli.scene.window import Window

# GDAL converts some other kinds of colour as it reads
GREY = 1
RGB = 2
KINDS = {1: "u", 2: "i", 3: "f"}


@dataclass(frozen=True)
class Strips:
    """A source that reads an uncompressed TIFF's rows straight from the file."""

    name: str
    path: str
    layout: Layout
    bands: tuple[int, ...]  # counted from 0
    starts: tuple[int, ...]  # of each plane's rows, which follow one another
    samples: int  # of a pixel, in one plane
    modified: int

    shareable: ClassVar[bool] = True

    @classmethod
    def of(cls, source: FileSource) -> Strips | None:
        """A direct reader for the source, or None unless it is a plain TIFF in strips.

        A file that is cut short also gives None.
        """
        if source.masked_bands or not os.path.isfile(source.path):
            return None
        try:
            with (
                open(source.path, "rb") as file,
                mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data,
            ):
                if data[:4] not in (b"II*\0", b"II+\0") or sys.byteorder != "little":
                    return None
                directory = tiff.Directory.first_of(data)
                status = os.fstat(file.fileno())
            if directory.unread:
                return None
            starts = _plane_starts(directory, source.layout, status.st_size)
        except OSError, ValueError, LookupError, OverflowError:
            return None
        samples = directory.number(tiff.SAMPLES) // directory.planes
        bands = tuple(band - 1 for band in source.bands)
        return (
            cls(
                source.name,
                source.path,
                source.layout,
                bands,
                starts,
                samples,
                int(status.st_mtime),
            )
            if starts
            else None
        )

    def read(self, window: Window) -> Raw:
        """Reads a window, and refuses a file that has changed since it was opened."""
        pixel = self.samples * np.dtype(self.layout.dtype).itemsize
        starts = self.starts if self.samples > 1 else [self.starts[band] for band in self.bands]
        planes = np.empty(
            (len(starts), window.height, window.width, self.samples), self.layout.dtype
        )
        try:
            with open(self.path, "rb", buffering=0) as file:
                for start, plane in zip(starts, planes, strict=True):
                    first = start + (window.top * self.layout.width + window.left) * pixel
                    read_rows(file.fileno(), first, self.layout.width * pixel, plane, window.height)
                if int(os.fstat(file.fileno()).st_mtime) != self.modified:
                    raise OSError(0, "it has changed since the run began")
        except OSError as error:
            raise NlbError(f"{self.name}: cannot read {window}: {error.strerror}") from error
        return Raw(
            planes[..., 0]
            if self.samples == 1
            else np.stack([planes[0, :, :, band] for band in self.bands])
        )


def _plane_starts(directory: tiff.Directory, layout: Layout, file_size: int) -> tuple[int, ...]:
    dtype = np.dtype(layout.dtype)
    plain = {tiff.WIDTH: layout.width, tiff.HEIGHT: layout.height, tiff.BITS: 8 * dtype.itemsize}
    plain |= {tiff.COMPRESSION: tiff.UNCOMPRESSED, tiff.FILL_ORDER: 1}
    if (
        directory.tiled
        or any(directory.number(tag) != value for tag, value in plain.items())
        or directory.number(tiff.PHOTOMETRIC) not in (GREY, RGB)
        or KINDS[directory.number(tiff.SAMPLE_FORMAT)] != dtype.kind
    ):
        return ()
    row = layout.width * dtype.itemsize * directory.number(tiff.SAMPLES) // directory.planes
    tops = np.arange(0, layout.height, directory.block[0])
    offsets, sizes = (
        directory.numbers(tag).astype(np.int64).reshape(-1, len(tops))
        for tag in directory.index_tags
    )
    whole = sizes >= row * np.diff(tops, append=layout.height)
    in_place = (offsets == offsets[:, :1] + row * tops) & (
        offsets[:, :1] + row * layout.height <= file_size
    )
    return (
        tuple(offsets[:, 0].tolist())
        if len(offsets) == directory.planes and (whole & in_place).all()
        else ()
    )
