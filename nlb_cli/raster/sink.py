"""Writes the output, and proves that it reads back before it gets its name."""

import os
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.io import DatasetWriter, MemoryFile

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.pixels import Window, grid
from nlb_cli.raster.claim import Claim
from nlb_cli.raster.encoding import Encoded, Encoding
from nlb_cli.raster.gdal import GDAL_ERRORS, cause, collected_warnings, environment, gdal_window
from nlb_cli.raster.opening import Input
from nlb_cli.raster.writing import Writing

MAX_THREADS = 8


def check_options(scene: Input, writing: Writing, encoding: Encoding) -> None:
    """Tries the user's creation options on a tiny raster. GDAL would only warn, and carry on without them."""
    if not writing.co:
        return
    count = scene.source.layout.count
    try:
        with environment(), collected_warnings() as complaints, MemoryFile() as trial, MemoryFile() as copy:
            options = {"PHOTOMETRIC": scene.metadata.photometric} | writing.tiff_options(encoding, count, 64)
            with trial.open(driver="GTiff", width=16, height=16, count=count, dtype=encoding.dtype, **options) as tiny:
                tiny.write(np.ones((count, 16, 16), encoding.dtype))
            if writing.format == "COG":
                rasterio.shutil.copy(trial.name, copy.name, driver="COG", **writing.cog_options(encoding, count))
    except (*GDAL_ERRORS, ValueError, TypeError) as error:
        raise UsageError(f"--co: {cause(error)}") from error
    if complaints:
        raise UsageError(f"--co: {complaints[0]}")


def write_plain(path: str, values: np.ndarray) -> None:
    """A bare TIFF, for programs that know nothing of geography."""
    count, height, width = values.shape
    with environment(), rasterio.open(path, "w", "GTiff", width, height, count, dtype=values.dtype) as dataset:
        dataset.write(values)


class Sink:
    def __init__(self, claim: Claim, scene: Input, writing: Writing, encoding: Encoding, threads: int) -> None:
        self._claim, self._scene, self._writing, self._encoding = claim, scene, writing, encoding
        self._threads = min(threads, MAX_THREADS)
        self._path = claim.draft if writing.format == "GTiff" else claim.folder / "tiles.tif"
        self._checksums: dict[Window, int] = {}
        self._dataset: DatasetWriter

    @contextmanager
    def open(self, tile: int, tags: dict[str, str]) -> Iterator[None]:
        layout, metadata = self._scene.source.layout, self._scene.metadata
        options = {"PHOTOMETRIC": metadata.photometric} | self._writing.tiff_options(self._encoding, layout.count, tile)
        if self._threads > 4:  # fewer workers cannot outrun one compressor
            options.setdefault("NUM_THREADS", str(self._threads))
        shape = {"width": layout.width, "height": layout.height, "count": layout.count, "dtype": self._encoding.dtype}
        with (
            self._explained(),
            environment(),
            rasterio.open(
                self._path, "w", "GTiff", nodata=self._encoding.nodata, **shape, **metadata.georeferencing, **options
            ) as self._dataset,
        ):
            metadata.write(self._dataset)
            self._dataset.update_tags(**tags)
            yield

    def write(self, window: Window, tile: Encoded) -> None:
        self._dataset.write(tile.values, window=gdal_window(window))
        mask = np.logical_and.reduce(tile.mask) if tile.mask is not None and self._scene.write_mask else None
        if mask is not None:
            self._dataset.write_mask(mask, window=gdal_window(window))
        self._checksums[window] = self._checksum(tile.values, mask)

    def finish(self) -> None:
        """GDAL can close a file on a full disk without a word, so every tile is read again."""
        with self._explained():
            if self._writing.format == "COG":
                options = self._writing.cog_options(self._encoding, self._scene.source.layout.count)
                metadata = self._scene.metadata
                if metadata.other_domains and not metadata.has_band_tags:  # GDAL 3.10 copies one or the other
                    options.setdefault("COPY_SRC_MDD", "YES")
                with environment(GDAL_NUM_THREADS=self._threads, CPL_TMPDIR=str(self._claim.folder)):
                    rasterio.shutil.copy(self._path, self._claim.draft, driver="COG", **options)
            windows = list(self._checksums)
            with environment(), ThreadPoolExecutor(self._threads + 1) as pool:
                flushed = pool.submit(self._claim.flush)  # the disk works while the processors check
                shares = [windows[first :: self._threads] for first in range(self._threads)]
                try:
                    list(pool.map(self._verify, shares))
                finally:  # after a signal, this ends the threads at their next tile
                    for share in shares:
                        share.clear()
                self._read_overviews()
                flushed.result()

    def _verify(self, windows: list[Window]) -> None:
        with rasterio.Env(), rasterio.open(self._claim.draft, sharing=False) as dataset:
            for window in windows:
                area = gdal_window(window)
                mask = dataset.read_masks(1, window=area) != 0 if self._scene.write_mask else None
                if self._checksum(dataset.read(window=area), mask) != self._checksums[window]:
                    raise OSError(f"{window} does not read back as written")

    def _read_overviews(self) -> None:
        with rasterio.open(self._claim.draft) as dataset:
            levels = len(dataset.overviews(1))
        for level in range(levels):
            with rasterio.open(self._claim.draft, overview_level=level) as overview:
                for window in grid(*overview.shape, *overview.block_shapes[0]):
                    overview.read(window=gdal_window(window))

    def _checksum(self, values: np.ndarray, mask: np.ndarray | None) -> int:
        checksum = zlib.crc32(np.ascontiguousarray(values).data) if self._writing.lossless else 0
        return checksum if mask is None else zlib.crc32(np.packbits(mask).data, checksum)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except GDAL_ERRORS as error:
            reason = _refusal(self._claim.draft) or _refusal(self._path) or cause(error)
            raise NlbError(f"{self._claim.name}: cannot write: {reason}") from error


def _refusal(path: Path) -> str | None:
    """GDAL loses the system's reason for a failed write. Writing some more brings it back."""
    try:
        with open(path, "ab") as file:
            file.write(bytes(1 << 20))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error.strerror
    return None
