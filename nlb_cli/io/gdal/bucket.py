"""Puts files in an object store through GDAL, with GDAL's usual credentials."""

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.env import environment
from nlb_cli.io.gdal.library import gathered_errors, gdal_library
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.io.gdal.virtual import STAT_BYTES

# These stores show an object only once its upload is complete. GDAL appends to Azure's in view.
STORES = re.compile(r"/vsi(s3|gs|oss)/")
CHUNK_BYTES = 1 << 20
WITH_REASON = 0x1 | 0x8  # VSI_STAT_EXISTS_FLAG and VSI_STAT_SET_ERROR_FLAG
ABSENT = re.compile(r"\b404\b|NoSuchKey|key does not exist|^$")


def is_in_bucket(name: str | os.PathLike[str]) -> bool:
    """Whether a name lies in a store that nlb can write to."""
    return bool(STORES.match(virtual_path(os.fspath(name))))


def exists(name: str | os.PathLike[str]) -> bool:
    """Whether there is such a file, on disk or in a bucket.

    A server that does not say raises NlbError, since taking that for no could replace a file.
    """
    if not is_in_bucket(name):
        return os.path.exists(name)
    gdal = gdal_library()
    # Without a listing, which may be out of date, GDAL asks for the object itself.
    with environment(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), _messages() as heard:
        gdal.VSICurlPartialClearCache(_path(name))
        if not gdal.VSIStatExL(_path(name), ctypes.create_string_buffer(STAT_BYTES), WITH_REASON):
            return True
    if not ABSENT.search(reason := _reason(heard)):
        raise NlbError(f"{name}: cannot reach its bucket: {reason}")
    return False


def upload(file: BinaryIO, name: str) -> None:
    """Stores a file's bytes under a name, all of them or none."""
    gdal = gdal_library()
    with environment(), _messages() as heard:
        sent = bool(handle := gdal.VSIFOpenL(_path(name), b"wb"))
        # Closing completes the upload, so an exception must leave the handle open.
        while sent and (chunk := file.read(CHUNK_BYTES)):
            sent = gdal.VSIFWriteL(chunk, 1, len(chunk), handle) == len(chunk)
        if handle and gdal.VSIFCloseL(handle):
            sent = False
    if not sent:
        raise NlbError(
            f"{name}: the upload failed: {_reason(heard) or 'the server gave no reason'}"
        )


def remove(name: str) -> None:
    """Removes an object, if there is one."""
    if exists(name):
        with environment(), _messages() as heard:
            if gdal_library().VSIUnlink(_path(name)):
                raise NlbError(f"{name}: cannot remove it: {_reason(heard)}")


def _path(name: str | os.PathLike[str]) -> bytes:
    return os.fsencode(virtual_path(os.fspath(name)))


def _reason(heard: list[bytes]) -> str:
    return " ".join(b"; ".join(dict.fromkeys(filter(None, heard))).decode(errors="replace").split())


@contextmanager
def _messages() -> Iterator[list[bytes]]:
    """Gathers GDAL's errors, which it reports in two ways."""
    gdal = gdal_library()
    gdal.VSIErrorReset()
    with gathered_errors() as heard:
        try:
            yield heard
        finally:
            heard.insert(0, gdal.VSIGetLastErrorMsg())
