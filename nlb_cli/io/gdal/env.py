"""GDAL's settings and messages."""

import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import rasterio
from rasterio._env import PROJDataFinder, set_proj_data_search_path
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.env import get_gdal_config, getenv, hasenv
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window as GdalWindow

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.library import gdal_library
from nlb_cli.scene.window import Window

GDAL_ERRORS = (RasterioError, CPLE_BaseError, OSError, SystemError)
METADATA_ERRORS = (UnicodeDecodeError, CRSError)  # rasterio's, over what GDAL has read
CACHE_BYTES = 48 << 20  # GDAL's default is 5% of the machine's memory, in every process
# With any other value, each of these lets some driver make up the pixels that a damaged file lacks.
STRICT_READING = {
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
    "GDAL_ONE_BIG_READ": False,
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,
    "GTIFF_DIRECT_IO": False,
    "GTIFF_IGNORE_READ_ERRORS": False,
    "GTIFF_VIRTUAL_MEM_IO": False,
}


class _SharedFilter:
    """Silences rasterio's warning about rasters without georeferencing.

    Python's warning filters belong to the process, so the first thread in sets ours, and the last
    out removes it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._saved = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._saved.enter_context(
                    warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
                )
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._saved.close()


_without_georeferencing_warnings = _SharedFilter()


@contextmanager
def environment(**options: object) -> Iterator[None]:
    """Runs a block with nlb's settings for GDAL, and `options` on top of them."""
    with _without_georeferencing_warnings:
        ours = {
            "GDAL_TIFF_INTERNAL_MASK": True,
            "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,  # or GDAL leaves a file beside an archive
            "GDAL_NUM_THREADS": 1,  # the workers are the parallelism
            **STRICT_READING,
            **({} if _cache_is_set() else {"GDAL_CACHEMAX": CACHE_BYTES}),
        }
        with rasterio.Env(**(ours | options)):
            _find_proj_database()
            yield


@cache
def _find_proj_database() -> None:
    """Overrules a variable that names another installation's PROJ, as conda and QGIS leave it.

    GDAL would read a national grid as a local system with no place on Earth, and say nothing.
    """
    variable = next((name for name in ("PROJ_DATA", "PROJ_LIB") if name in os.environ), None)
    if not variable or _knows_grids():
        return
    finder = PROJDataFinder()
    if own := finder.search_wheel() or finder.search_prefix() or finder.search_debian():
        set_proj_data_search_path(own)
    if not _knows_grids():
        raise NlbError(
            f"{variable} names {os.environ[variable]}, which has no database that this PROJ can "
            f"use, so coordinate systems would be lost; unset {variable}"
        )


def _knows_grids() -> bool:
    try:
        return CRS.from_epsg(2154).is_projected
    except CRSError:
        return False


def _cache_is_set() -> bool:
    """In the environment, in a caller's rasterio.Env, or in GDAL's configuration file."""
    return (
        bool(os.environ.get("GDAL_CACHEMAX"))
        or (hasenv() and "GDAL_CACHEMAX" in getenv())
        or _cache_is_configured()
    )


@cache
def _cache_is_configured() -> bool:
    """rasterio would answer with the size in force, whether someone has set it or not."""
    with rasterio.Env():  # GDAL reads its configuration file when it first starts
        return bool(gdal_library().CPLGetConfigOption(b"GDAL_CACHEMAX", None))


def cache_bytes() -> int:
    """The size of GDAL's block cache under nlb's settings."""
    with environment():
        return int(get_gdal_config("GDAL_CACHEMAX"))


def gdal_window(window: Window) -> GdalWindow:
    """Converts a window to rasterio's type."""
    return GdalWindow(window.left, window.top, window.width, window.height)


def cause(error: BaseException) -> str:
    """GDAL's own message for an error, which rasterio leaves at the end of a chain."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join((getattr(error, "strerror", None) or str(error)).split())


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread != self._thread:
            return
        self.messages.append(
            str(record.args[-1]) if isinstance(record.args, tuple) and record.args else record.msg
        )


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yields a list that gathers the warnings that GDAL gives in this thread."""
    collector = _Collector()
    logger = logging.getLogger("rasterio")
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)


def callers_options() -> dict[str, str]:
    """The options of a rasterio.Env around the call, as environment variables.

    A worker's GDAL finds them in its environment.
    """

    options = {
        key: value for key, value in (getenv() if hasenv() else {}).items() if value is not None
    }
    options.pop("RASTERIO_ENV", None)
    return {
        key.upper(): ("ON" if value else "OFF") if isinstance(value, bool) else str(value)
        for key, value in options.items()
    }
