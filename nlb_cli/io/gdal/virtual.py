"""GDAL's virtual files and folders as GDAL itself sees them. rasterio offers neither."""

import ctypes
import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from stat import S_ISDIR
from typing import Any, BinaryIO

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.env import environment
from nlb_cli.io.gdal.library import gathered_errors, gdal_library

STAT_BYTES = 512  # more than any system's `struct stat`
# The names under which GDAL's clients for buckets write their debugging messages.
BUCKET_CLIENTS = (b"S3: ", b"GS: ", b"AZURE: ", b"ADLS: ", b"OSS: ", b"SWIFT: ")


@dataclass(frozen=True)
class Entry:
    """A file or a folder in a listing."""

    name: str
    is_folder: bool
    size: int
    modified: int  # in nanoseconds, or 0 where the server does not say


def is_virtual(path: str) -> bool:
    """Whether only GDAL understands the path."""
    return path.startswith("/vsi")


class _VirtualFile(io.RawIOBase):
    def __init__(self, path: str) -> None:
        with environment():
            self._handle = gdal_library().VSIFOpenL(os.fsencode(path), b"rb")
        if not self._handle:
            raise FileNotFoundError(errno.ENOENT, "GDAL finds no such file", path)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view = (ctypes.c_char * len(buffer)).from_buffer(buffer)
        with environment():
            return gdal_library().VSIFReadL(view, 1, len(view), self._handle)

    def tell(self) -> int:
        return gdal_library().VSIFTellL(self._handle)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with environment():
            if whence == os.SEEK_END:  # GDAL's offsets have no sign
                gdal_library().VSIFSeekL(self._handle, 0, os.SEEK_END)
            if gdal_library().VSIFSeekL(
                self._handle, offset + (0 if whence == os.SEEK_SET else self.tell()), os.SEEK_SET
            ):
                raise OSError(errno.EIO, "GDAL cannot seek in the file")
        return self.tell()

    def close(self) -> None:
        if self._handle:
            gdal_library().VSIFCloseL(self._handle)
            self._handle = None
        super().close()


def open_file(path: str) -> BinaryIO:
    """Opens a file for reading. A virtual file that breaks off reads as if it ended there."""
    return io.BufferedReader(_VirtualFile(path)) if is_virtual(path) else open(path, "rb")


def write_in_memory(path: str, content: bytes) -> None:
    """Makes a file in /vsimem/ that lasts as long as the process."""
    handle = gdal_library().VSIFOpenL(os.fsencode(path), b"wb")
    gdal_library().VSIFWriteL(content, 1, len(content), handle)
    gdal_library().VSIFCloseL(handle)


def status(path: str) -> bytes | None:
    """A file's size and time, as bytes that serve only for comparing. Nothing, if it is absent."""
    record = ctypes.create_string_buffer(STAT_BYTES)
    with environment():
        return None if gdal_library().VSIStatL(os.fsencode(path), record) else record.raw


def entries(folder: str) -> list[Entry]:
    """A virtual folder's files and folders.

    Raises OSError if it cannot be listed, and NlbError if its listing breaks off.
    """
    gdal = gdal_library()
    found = []
    with environment():
        listing = gdal.VSIOpenDir(os.fsencode(folder), 0, None)
        if not listing:
            raise OSError(errno.EIO, "it is absent, or the server refuses", folder)
        try:
            with _failures() as failures:
                while pointer := gdal.VSIGetNextDirEntry(listing):
                    failures.clear()  # the listing went on
                    entry = pointer.contents
                    name = os.fsdecode(entry.name).rstrip("/")
                    if name not in ("", ".", ".."):
                        modified = entry.modified * 10**9
                        found.append(Entry(name, S_ISDIR(entry.mode), entry.size, modified))
        finally:
            gdal.VSICloseDir(listing)
    if failures:
        raise NlbError(f"{folder}: the server's list of its files breaks off; try again")
    return found


@contextmanager
def _failures() -> Iterator[list[bytes]]:
    """When a later page of a listing fails, GDAL just ends it, and says so only for debugging."""
    gdal = gdal_library()
    before = gdal.CPLGetThreadLocalConfigOption(b"CPL_DEBUG", None)
    gdal.CPLSetThreadLocalConfigOption(b"CPL_DEBUG", b"ON")
    try:
        with gathered_errors(also=BUCKET_CLIENTS) as heard:
            yield heard
    finally:
        gdal.CPLSetThreadLocalConfigOption(b"CPL_DEBUG", before)
