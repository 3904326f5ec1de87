"""Reads through GDAL's own library what rasterio cannot: Latin-1 text, and a coordinate epoch."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import zip_longest
from typing import Any

import rasterio
from rasterio._path import _parse_path
from rasterio.io import DatasetReader

from nlb_cli.io.gdal.library import ErrorHandler, gdal_library

# Flags of GDALOpenEx. A shared opening returns the dataset that this thread has open already, if
# its flags are the same. rasterio's include VERBOSE.
UPDATE = 0x01
RASTER = 0x02
SHARED = 0x20
VERBOSE = 0x40

_UNHEARD = ErrorHandler(lambda level, number, message: None)


def decoded(text: bytes | None) -> str:
    """Reads text as UTF-8, or failing that as Windows programs write it."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return (text or b"").decode(encoding)
        except UnicodeDecodeError:
            continue
    return (text or b"").decode("latin-1")


class Raster(DatasetReader):
    """A dataset whose texts need not be UTF-8. rasterio drops some such, and fails on others."""

    handle: int
    path: str  # by which rasterio can open it

    def tags(self, bidx: int = 0, ns: str | None = None) -> dict[str, str]:
        """The tags of the dataset or of a band, in one domain."""
        domain = self._spellings.get(ns, ns.encode()) if ns else None
        lines = gdal_library().GDALGetMetadata(self._part(bidx), domain)
        texts = list(map(decoded, _listed(lines)))
        if ns and ns.startswith("xml:"):
            return dict.fromkeys([ns][: len(texts)], "".join(texts))
        pairs = (re.split(r"[=:][ \t]*", text, maxsplit=1) for text in texts)
        return {pair[0]: pair[1] for pair in pairs if len(pair) == 2}

    def tag_namespaces(self, bidx: int = 0) -> list[str]:
        """The domains of the dataset's tags, or of a band's, besides the default one."""
        lines = gdal_library().GDALGetMetadataDomainList(self._part(bidx))
        names = {decoded(line): line for line in _listed(lines) if line}
        gdal_library().CSLDestroy(lines)
        self._spellings.update(names)
        return list(names)

    @cached_property
    def _spellings(self) -> dict[str, bytes]:
        """The names of the domains that have been listed, as the file spells them."""
        return {}

    @cached_property
    def descriptions(self) -> tuple[str | None, ...]:
        """Each band's name."""
        return self._of_bands(gdal_library().GDALGetDescription)

    @cached_property
    def units(self) -> tuple[str | None, ...]:
        """Each band's unit."""
        return self._of_bands(gdal_library().GDALGetRasterUnitType)

    def name_bands(self, names: Sequence[str], units: Sequence[str]) -> None:
        """Supplies the names and units that GDAL does not know. The file does not change."""
        for attribute, given in (("descriptions", names), ("units", units)):
            own = zip_longest(getattr(self, attribute), given)
            setattr(self, attribute, tuple(known or other or None for known, other in own))

    @property
    def epoch(self) -> float | None:
        """The year at which coordinates hold, in a reference frame that moves."""
        gdal = gdal_library()
        system = gdal.GDALGetSpatialRef(self.handle)
        return (gdal.OSRGetCoordinateEpoch(system) if system else None) or None

    def _of_bands(self, read: Any) -> tuple[str | None, ...]:
        return tuple(decoded(read(self._part(band))) or None for band in self.indexes)

    def _part(self, band: int) -> int:
        if not 0 <= band <= self.count:
            raise IndexError(f"there is no band {band}")
        return gdal_library().GDALGetRasterBand(self.handle, band) if band else self.handle


@contextmanager
def open_raster(path: str | os.PathLike[str]) -> Iterator[Raster]:
    """Opens a raster for reading its metadata."""
    name = os.fspath(path)
    try:
        dataset = rasterio.open(name, sharing=True)
    except UnicodeDecodeError:
        dataset = rasterio.open(name := _with_readable_crs(name))
    with dataset, _handle(path, SHARED | VERBOSE) as handle:
        dataset.__class__ = Raster
        dataset.handle, dataset.path = handle, name
        yield dataset


def _with_readable_crs(path: str) -> str:
    """A view of a raster whose coordinate system is named in Latin-1."""
    with _handle(path, 0) as handle:
        system = decoded(gdal_library().GDALGetProjectionRef(handle))
    return f"vrt://{_parse_path(path).as_vsi()}?a_srs={re.sub('[&?%+]', ' ', system)}"


def write_epoch(path: str | os.PathLike[str], epoch: float) -> None:
    """Gives a raster's coordinate system an epoch."""
    gdal = gdal_library()
    with _handle(path, UPDATE) as handle:
        if own := gdal.GDALGetSpatialRef(handle):
            system = gdal.OSRClone(own)
            gdal.OSRSetCoordinateEpoch(system, epoch)
            gdal.GDALSetSpatialRef(handle, system)
            gdal.OSRRelease(system)


@contextmanager
def _handle(path: str | os.PathLike[str], flags: int) -> Iterator[int]:
    gdal = gdal_library()
    name = _parse_path(os.fspath(path)).as_vsi().encode()
    gdal.CPLPushErrorHandler(_UNHEARD)  # rasterio's own fails on a message in Latin-1
    try:
        handle = gdal.GDALOpenEx(name, RASTER | flags, None, None, None)
    finally:
        gdal.CPLPopErrorHandler()
    if not handle:
        raise OSError(decoded(gdal.CPLGetLastErrorMsg()) or "GDAL gives no reason")
    gdal.CPLErrorReset()  # or rasterio would blame its next call for what GDAL has got over
    try:
        yield handle
    finally:
        gdal.GDALClose(handle)


def _listed(lines: Any) -> Iterator[bytes]:
    for line in lines or ():
        if line is None:
            return
        yield line
