"""GDAL's settings and messages."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window as GdalWindow

from nlb_cli.pixels import Window

GDAL_ERRORS = (RasterioError, CPLE_BaseError, OSError, SystemError)
CACHE_BYTES = 48 << 20  # GDAL's default is 5% of the machine's memory, in every process


@contextmanager
def environment(**options: object) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with rasterio.Env(
            GDAL_CACHEMAX=CACHE_BYTES,
            GDAL_TIFF_INTERNAL_MASK=True,
            GDAL_ERROR_ON_LIBJPEG_WARNING=True,  # or a truncated JPEG is padded with grey
            **{"GDAL_NUM_THREADS": 1, **options},  # the workers are the parallelism
        ):
            yield


def gdal_window(window: Window) -> GdalWindow:
    return GdalWindow(window.left, window.top, window.width, window.height)


def cause(error: BaseException) -> str:
    """GDAL's own words, which rasterio leaves at the end of a chain."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join((getattr(error, "strerror", None) or str(error)).split())


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(str(record.args[-1]) if isinstance(record.args, tuple) and record.args else record.msg)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    collector, logger = _Collector(), logging.getLogger("rasterio")
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)
