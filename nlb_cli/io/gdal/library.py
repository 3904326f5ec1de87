"""The functions of GDAL's C library that rasterio does not wrap."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

CE_FAILURE = 3
ErrorHandler = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, ctypes.c_char_p)


class DirEntry(ctypes.Structure):
    """The first fields of GDAL's VSIDIREntry, which describes one entry of a folder.

    Unlike `struct stat`, it is laid out alike on every system.
    """

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("mode", ctypes.c_int),
        ("size", ctypes.c_uint64),
        ("modified", ctypes.c_int64),
    )


@cache
def gdal_library() -> ctypes.CDLL:
    """The GDAL that rasterio has loaded, found through one of its extension modules."""
    from rasterio import _base

    library = ctypes.CDLL(_base.__file__)
    handle = ctypes.c_void_p
    text = ctypes.c_char_p
    size = ctypes.c_size_t
    whole = ctypes.c_int
    signatures: dict[str, tuple[Any, list[Any]]] = {
        "VSIFOpenL": (handle, [text, text]),
        "VSIFReadL": (size, [handle, size, size, handle]),
        "VSIFWriteL": (size, [text, size, size, handle]),
        "VSIStatL": (whole, [text, handle]),
        "VSIStatExL": (whole, [text, handle, whole]),
        "VSIUnlink": (whole, [text]),
        "VSIErrorReset": (None, []),
        "VSIGetLastErrorMsg": (text, []),
        "VSICurlPartialClearCache": (None, [text]),
        "VSIFSeekL": (whole, [handle, ctypes.c_uint64, whole]),
        "VSIFTellL": (ctypes.c_uint64, [handle]),
        "VSIFCloseL": (whole, [handle]),
        "VSIOpenDir": (handle, [text, whole, handle]),
        "VSIGetNextDirEntry": (ctypes.POINTER(DirEntry), [handle]),
        "VSICloseDir": (None, [handle]),
        "VSIGetFileMetadata": (ctypes.POINTER(text), [text, text, handle]),
        "CPLPushErrorHandler": (None, [ErrorHandler]),
        "CPLErrorReset": (None, []),
        "CPLGetLastErrorMsg": (text, []),
        "CPLPopErrorHandler": (None, []),
        "CPLGetThreadLocalConfigOption": (text, [text, text]),
        "CPLSetThreadLocalConfigOption": (None, [text, text]),
        "CSLDestroy": (None, [handle]),
        "CPLGetConfigOption": (text, [text, text]),
        "GDALOpenEx": (handle, [text, ctypes.c_uint, handle, handle, handle]),
        "GDALClose": (None, [handle]),
        "GDALGetRasterBand": (handle, [handle, whole]),
        "GDALGetMetadata": (ctypes.POINTER(text), [handle, text]),
        "GDALGetMetadataDomainList": (ctypes.POINTER(text), [handle]),
        "GDALGetDescription": (text, [handle]),
        "GDALGetRasterUnitType": (text, [handle]),
        "GDALGetProjectionRef": (text, [handle]),
        "GDALGetSpatialRef": (handle, [handle]),
        "GDALSetSpatialRef": (whole, [handle, handle]),
        "OSRClone": (handle, [handle]),
        "OSRRelease": (None, [handle]),
        "OSRGetCoordinateEpoch": (ctypes.c_double, [handle]),
        "OSRSetCoordinateEpoch": (None, [handle, ctypes.c_double]),
    }
    for name, (result, arguments) in signatures.items():
        function = getattr(library, name)
        function.restype = result
        function.argtypes = arguments
    return library


@contextmanager
def gathered_errors(also: tuple[bytes, ...] = ()) -> Iterator[list[bytes]]:
    """Gathers GDAL's errors during a block, and any other messages that begin as in `also`."""
    heard: list[bytes] = []

    @ErrorHandler
    def hear(level: int, _: int, message: bytes) -> None:
        if level >= CE_FAILURE or message.startswith(also):
            heard.append(message)

    gdal_library().CPLPushErrorHandler(hear)
    try:
        yield heard
    finally:
        gdal_library().CPLPopErrorHandler()
