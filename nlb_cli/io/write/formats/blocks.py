"""Encodes the blocks of a TIFF.

The default codecs are applied directly, and any other through a file in GDAL's memory.
"""

import struct
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import MemoryFile

from nlb_cli.io.gdal import tiff
from nlb_cli.io.gdal.env import environment
from nlb_cli.io.write.formats.base import one_mask
from nlb_cli.io.write.formats.options import FALSE
from nlb_cli.kernels.deflate import deflate
from nlb_cli.scene.layout import Raw
from nlb_cli.scene.window import Window, grid

Block = bytes | memoryview

# These change a block's bytes in ways that its directory does not show.
GDAL_ONLY_OPTIONS = frozenset(("ZLEVEL", "DISCARD_LSB", "SPARSE_OK"))
# TIFF's predictors
DIFFERENCES = 2
FLOAT_DIFFERENCES = 3
# in a COG, a block's size stands before it, and its last four bytes are repeated after it
LEADER_BYTES = 4


@dataclass(frozen=True)
class BlockPacker:
    """Encodes a window of whole TIFF blocks as one piece of the file.

    A piece holds its blocks in reading order. At each place it has one for each plane, and then the
    mask's.
    """

    directory: tiff.Directory
    options: dict[str, str]
    nodata: float | None
    roles: list[ColorInterp]
    masked: bool
    framed: bool

    def __call__(self, window: Window, raw: Raw) -> tuple[bytes, list[int]]:
        places = grid(window.height, window.width, *self.directory.block)
        direct = self._is_direct(raw.values.dtype)
        imagery = (
            self._direct(raw.values, places)
            if direct
            else self._through_gdal(raw.values, len(places))
        )
        mask = one_mask(raw) if self.masked else None
        blocks = []
        for place, planes in zip(places, imagery, strict=True):
            blocks += planes
            if mask is not None:
                blocks.append(
                    _zlib(np.packbits(self._padded(mask[None, *place.slices])[0], axis=1))
                )
        sizes = list(map(len, blocks))
        if self.framed:
            blocks = [
                part
                for block in blocks
                if block
                for part in (struct.pack("<I", len(block)), block, block[-4:])
            ]
        return b"".join(blocks), sizes

    def _is_direct(self, dtype: np.dtype) -> bool:
        directory = self.directory
        return (
            directory.number(tiff.COMPRESSION) in (tiff.UNCOMPRESSED, tiff.DEFLATE)
            and directory.tiled
            and (directory.order, sys.byteorder) == ("<", "little")
            and (
                directory.number(tiff.BITS) == 8 * dtype.itemsize
                or (directory.number(tiff.BITS), dtype) == (12, "u2")
            )
            and GDAL_ONLY_OPTIONS.isdisjoint(self.options)
        )

    def _padded(self, values: np.ndarray) -> np.ndarray:
        """A tile at the edge is as large as any other. The last strip is not."""
        shape = self.directory.block
        if values.shape[1:] == shape or not self.directory.tiled:
            return values
        whole = np.zeros((len(values), *shape), values.dtype)
        whole[:, : values.shape[1], : values.shape[2]] = values
        return whole

    def _direct(self, values: np.ndarray, places: list[Window]) -> Iterator[list[Block]]:
        directory = self.directory
        predictor = directory.number(tiff.PREDICTOR)
        bits = directory.number(tiff.BITS)
        finish = _zlib if directory.number(tiff.COMPRESSION) == tiff.DEFLATE else _uncopied
        for place in places:
            block = self._padded(values[:, *place.slices])
            planes = block[:, None] if directory.planes > 1 else [block]
            yield [finish(_stored(plane, predictor, bits)) for plane in planes]

    def _through_gdal(self, values: np.ndarray, places: int) -> Iterator[list[Block]]:
        count, height, width = values.shape
        rows, _ = self.directory.block
        options = {"ZLEVEL": "1"} if self.options["COMPRESS"] == "DEFLATE" else {}
        options |= self.options | {"BLOCKYSIZE": str(rows), "NUM_THREADS": "1"}
        with environment(GDAL_PAM_ENABLED=False), MemoryFile() as memory:
            size = {"width": width, "height": height, "count": count}
            with memory.open(
                driver="GTiff", dtype=values.dtype, nodata=self.nodata, **size, **options
            ) as dataset:
                if ColorInterp.alpha in self.roles:  # which some codecs treat apart
                    dataset.colorinterp = self.roles
                dataset.write(values)
            data = memory.read()
        written = tiff.Directory.first_of(data)
        offsets, sizes = (
            written.numbers(tag).reshape(-1, places).T.tolist() for tag in written.index_tags
        )
        if not all(map(all, sizes)) and self.options.get("SPARSE_OK", "NO").upper() in FALSE:
            # GDAL leaves them out in silence
            raise OSError(f"{self.options['COMPRESS']} cannot encode such pixels")
        for starts, lengths in zip(offsets, sizes, strict=True):
            yield [
                data[start : start + length] for start, length in zip(starts, lengths, strict=True)
            ]


def _stored(bands: np.ndarray, predictor: int, bits: int) -> np.ndarray:
    """Turns (bands, rows, columns) into the bytes that are compressed.

    Each pixel's values lie side by side.
    """
    count, rows, columns = bands.shape
    pixels = np.empty((rows, columns, count), bands.dtype)
    for index, band in enumerate(bands):
        if predictor == DIFFERENCES:
            band = band.view(f"u{band.itemsize}")
            stored = pixels.view(f"u{band.itemsize}")[:, :, index]
            stored[:, 0] = band[:, 0]
            np.subtract(band[:, 1:], band[:, :-1], out=stored[:, 1:])
        else:
            pixels[:, :, index] = band
    if predictor == FLOAT_DIFFERENCES:  # each row by bytes, from the most significant
        by_byte = (
            pixels.view(np.uint8)
            .reshape(rows, -1, bands.itemsize)[:, :, ::-1]
            .swapaxes(1, 2)
            .reshape(rows, -1)
        )
        pixels = by_byte.copy()
        np.subtract(by_byte[:, count:], by_byte[:, :-count], out=pixels[:, count:])
    elif bits == 12:
        first, second = pixels.reshape(-1, 2).T
        pixels = np.empty((len(first), 3), np.uint8)
        pixels[:, 0] = first >> 4
        pixels[:, 1] = first << 4 | second >> 8
        pixels[:, 2] = second
    return pixels


def _uncopied(data: np.ndarray) -> Block:
    return data.reshape(-1).view(np.uint8).data


def _zlib(data: np.ndarray) -> bytes:
    return b"".join((b"\x78\x01", deflate(data), struct.pack(">I", zlib.adler32(data.data))))
