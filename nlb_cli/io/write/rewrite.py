"""Writes one image file of a delivery again, with new pixels.

It keeps the format, blocks and metadata, and stores the pixels without loss.
"""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.io import DatasetReader

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError
from nlb_cli.io.folders import clear, new_folder
from nlb_cli.io.gdal import drivers
from nlb_cli.io.gdal.env import GDAL_ERRORS, cause, environment, gdal_window
from nlb_cli.io.products import Resolved, files, mosaic
from nlb_cli.io.products.mosaic import SceneFile, opened
from nlb_cli.io.read.dataset import FileSource
from nlb_cli.io.read.open import open_input
from nlb_cli.io.write.files import write_codestream, write_geotiff
from nlb_cli.io.write.formats import containers
from nlb_cli.io.write.formats.tags import tags_of
from nlb_cli.parallel.executors import Executor, attempt
from nlb_cli.parallel.handles import release
from nlb_cli.scene.encoding import HALF_BITS
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.window import Window, grid

# GDAL can change the pixels of these where they lie, which keeps every byte of their headers.
UPDATABLE = ("GTiff", "NITF", "ENVI", "EHdr", "HFA", "PCIDSK")
LOSSLESS_CODECS = ("NONE", "DEFLATE", "LZW", "ZSTD", "LZMA", "PACKBITS")
CHUNK_SAMPLES = 1 << 22
OVERVIEW_FILES = (".ovr", ".rrd", ".rde", ".aux", ".axe")
# In a PCIDSK file: the block at which the bands' headers begin, and within each of those the name
# of its file and the place of a window in another image.
PCIDSK_BLOCK = 512
PCIDSK_HEADERS = slice(336, 352)
PCIDSK_NAME = slice(64, 128)
PCIDSK_WINDOW = slice(250, 258)
# What the files beside it say stays in them, and must not be written into the image as well.
ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": False}


def is_rewritable(driver: str) -> bool:
    """Whether nlb can put new pixels in a file of this GDAL driver."""
    return driver in UPDATABLE or driver.startswith("JP2")


def check_rewritable(piece: SceneFile) -> None:
    """Refuses a file that nlb cannot write again as it is."""
    if not is_rewritable(piece.driver):
        raise NlbError(f"{piece.path}: nlb cannot write files of the format {piece.driver}")
    if piece.float_bits not in (None, HALF_BITS, 32):
        raise NlbError(f"{piece.path}: GDAL cannot write floats of {piece.float_bits} bits")
    if piece.coded:
        containers.coding(piece.path)
        drivers.require(drivers.JPEG2000, piece.path)
    if piece.driver == "PCIDSK":
        _refuse_links(piece)


def _refuse_links(piece: SceneFile) -> None:
    """New pixels would go through a PCIDSK file's link into the original that it names."""
    with open(piece.path, "rb") as file:
        first = file.read(PCIDSK_BLOCK)[PCIDSK_HEADERS].decode(errors="replace")
        file.seek(PCIDSK_BLOCK * max(files.whole(first, "its header's place", piece.path) - 1, 0))
        for _ in piece.bands:
            header = file.read(2 * PCIDSK_BLOCK)
            name = header[PCIDSK_NAME].strip()
            if not name or name.startswith(b"/SIS="):  # it is within the file
                continue
            # A long name stands elsewhere, after LNK, and pixel_files sees where it leads.
            if header[PCIDSK_WINDOW].strip() or name.startswith((b"/", b"..")):
                raise NlbError(
                    f"{piece.path}: its pixels are a link to {name.decode(errors='replace')}, "
                    "which a copy would not hold"
                )


def pixel_files(piece: SceneFile) -> list[str]:
    """The paths of the other files that hold an image's pixels, such as Erdas Imagine's `.ige`."""
    if piece.driver not in ("HFA", "PCIDSK"):
        return []
    with opened(piece.path) as dataset:
        listed = dataset.files[1:]
    if piece.driver == "HFA":
        listed = [path for path in listed if path.lower().endswith(".ige")]
    others = (*OVERVIEW_FILES, ".aux.xml", ".msk")
    folder = os.path.dirname(piece.path)
    names = [os.path.relpath(path, folder) for path in listed if not path.lower().endswith(others)]
    return [
        os.path.join(folder, *files.inner_parts(name, piece.path)) for name in dict.fromkeys(names)
    ]


@dataclass(frozen=True)
class Rewrite:
    """The task of writing one of a scene's files again with its denoised pixels."""

    piece: SceneFile
    denoised: Path  # the whole scene
    target: Path
    name: str  # of the target, for messages
    scratch: Path
    executor: Executor
    warn: Callable[[str], None]

    def __call__(self) -> None:
        """Writes the target in the way that suits the original's format."""
        with opened(self.piece.path) as original:
            structure = original.tags(ns="IMAGE_STRUCTURE")
            simply_stored = structure.keys().isdisjoint({"COMPRESSION", "LAYOUT"})
            plain = simply_stored and not original.overviews(1)
        with _writing(self.name):
            folder = new_folder(self.scratch)
            if self.piece.coded:
                self._recode(folder)
            elif self.piece.driver == "GTiff" and not plain and self.piece.images == 1:
                self._write_geotiff(folder)
            else:
                self._update(folder)
        clear(folder)

    def _source(self, folder: Path, masked: bool = False) -> FileSource:
        """This file's share of the scene."""
        (path := folder / "share.vrt").write_text(
            mosaic.share(str(self.denoised), self.piece), "utf-8"
        )
        source = open_input(
            self.name, ReadOptions(auto_mask=False), ignore, Resolved(str(path))
        ).source
        return replace(source, masked_bands=(1,) if masked else ())

    def _recode(self, folder: Path) -> None:
        file = self.piece
        source = self._source(folder)
        codestream = folder / "codestream.j2k"
        coding = containers.coding(file.path)
        size = file.window
        write_codestream(
            source,
            codestream,
            self.executor,
            name=self.name,
            folder=folder,
            block=coding.block,
            bits=coding.bits if coding.bits < 8 * np.dtype(file.dtype).itemsize else None,
            co=coding.options,
        )
        containers.replace_codestream(
            file.path, codestream, self.target, size.height * size.width * len(file.bands)
        )
        # The codestream has been verified. Its last block shows that the file around it
        # is right.
        corner = Window(size.height - 1, size.width - 1, 1, 1)
        attempt(self.executor, _check, str(self.target), source, [corner], self.name)()

    def _write_geotiff(self, folder: Path) -> None:
        with environment(**ALONE):
            # Its warnings are of what GDAL's tags would lose, but the file's own are carried over.
            original = open_input(self.piece.path, ReadOptions(), ignore, Resolved(self.piece.path))
            with opened(self.piece.path) as dataset:
                kind, options = _tiff_options(dataset)
                nodata = dataset.nodata
                factors = dataset.overviews(1)
        tags = tags_of(self.piece.path, lambda message: self.warn(f"{self.name}: {message}"))
        write_geotiff(
            self._source(folder, original.write_mask),
            original.metadata,
            self.target,
            self.executor,
            name=self.name,
            folder=folder,
            format=kind,
            co=options | ({"BIGTIFF": "YES"} if tags.big else {}),
            nodata=nodata,
            bits=original.bits or self.piece.float_bits,
            replaces=tags,
        )
        if factors and kind != "COG":
            self._add_overviews(factors)

    def _add_overviews(self, factors: list[int]) -> None:
        with environment(**ALONE):
            with rasterio.open(self.target, "r+") as dataset:
                dataset.build_overviews(factors, Resampling.average)
            for level in range(len(factors)):  # GDAL can close a file on a full disk without a word
                with rasterio.open(self.target, overview_level=level) as overview:
                    for _, window in overview.block_windows():
                        overview.read(window=window)

    def _update(self, folder: Path) -> None:
        """On a copy with its header files, so that whatever GDAL does to those is left behind."""
        source = self._source(folder)
        apart = folder / "copy"
        apart.mkdir()
        with opened(self.piece.path) as original:
            headers = [path for path in original.files if path.lower().endswith(".hdr")]
            rows = original.block_shapes[0][0]
            factors = original.overviews(1)
            internal = not any(path.lower().endswith(OVERVIEW_FILES) for path in original.files)
        home = os.path.dirname(self.piece.path)
        beside = [os.path.relpath(path, home) for path in pixel_files(self.piece)]
        for name in (*map(os.path.basename, (self.piece.path, *headers)), *beside):
            (apart / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(os.path.join(home, name), apart / name)
        size = self.piece.window
        copy = apart / os.path.basename(self.piece.path)
        with opened(str(copy)) as dataset:
            if strays := [path for path in dataset.files if not Path(path).is_relative_to(apart)]:
                raise NlbError(f"{self.name}: cannot write: it would change {strays[0]} too")
        rows *= max(1, CHUNK_SAMPLES // (rows * size.width * len(self.piece.bands)))
        columns = (
            size.width if rows * size.width * len(self.piece.bands) <= 4 * CHUNK_SAMPLES else 1024
        )
        windows = grid(size.height, size.width, min(rows, 4096), columns)
        attempt(
            self.executor, _fill, str(copy), source, windows, factors if internal else [], self.name
        )()
        attempt(self.executor, _check, str(copy), source, windows, self.name)()
        copy.replace(self.target)
        for name in beside:
            (apart / name).replace(self.target.parent / name)


def _tiff_options(dataset: DatasetReader) -> tuple[str, dict[str, str]]:
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    rows, columns = dataset.block_shapes[0]
    codec = structure.get("COMPRESSION", "NONE")
    options = {"COMPRESS": codec if codec in LOSSLESS_CODECS else "DEFLATE"}
    predictor = structure.get("PREDICTOR", "1") if codec in ("DEFLATE", "LZW", "ZSTD") else None
    levels = len(dataset.overviews(1))
    interleave = structure.get("INTERLEAVE", "PIXEL")
    tiled = rows % 16 == columns % 16 == 0 and (columns != dataset.width or rows == columns)
    cloud_optimised = (
        levels
        and tiled
        and rows == columns >= 128
        and (dataset.count == 1 or interleave == "PIXEL")
    )
    if structure.get("LAYOUT") == "COG" or cloud_optimised:
        options |= {"BLOCKSIZE": str(rows)} | (
            {"OVERVIEW_COUNT": str(levels)} if levels else {"OVERVIEWS": "NONE"}
        )
        return "COG", options | (
            {"PREDICTOR": "NO" if predictor == "1" else "YES"} if predictor else {}
        )
    options |= {"TILED": "YES", "BLOCKXSIZE": str(columns)} if tiled else {"TILED": "NO"}
    options |= {"BLOCKYSIZE": str(rows), "INTERLEAVE": interleave}
    return "GTiff", options | ({"PREDICTOR": predictor} if predictor else {})


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        with environment():
            yield
    except GDAL_ERRORS as error:
        raise NlbError(f"{name}: cannot write: {cause(error)}") from error
    finally:
        release()


def _fill(
    path: str, source: FileSource, windows: list[Window], factors: list[int], name: str
) -> None:
    with _writing(name), rasterio.open(path, "r+") as dataset:
        for window in windows:
            dataset.write(source.read(window).values, window=gdal_window(window))
        if factors:
            dataset.build_overviews(factors, Resampling.average)


def _check(path: str, source: FileSource, windows: list[Window], name: str) -> None:
    with _writing(name), rasterio.open(path) as dataset:
        for window in windows:
            if (
                dataset.read(window=gdal_window(window)).tobytes()
                != source.read(window).values.tobytes()
            ):
                raise NlbError(f"{name}: cannot write: {window} does not read back as written")
