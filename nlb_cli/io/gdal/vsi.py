"""Bytes and listings of whatever nlb can reach: local files, archives and servers."""

import errno
import os
import posixpath
import re
import time
from collections.abc import Iterator
from stat import S_ISDIR
from typing import BinaryIO

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import virtual
from nlb_cli.io.gdal.archives.checks import check_file
from nlb_cli.io.gdal.archives.index import Place, locate, reachable
from nlb_cli.io.gdal.virtual import Entry, is_virtual
from nlb_cli.urls import public

__all__ = [
    "Entry",
    "entries",
    "is_file",
    "is_served",
    "is_virtual",
    "names",
    "names_matching",
    "note_file",
    "open_binary",
]

SERVERS = r"/vsi(?:curl|s3|gs|az|adls|oss|swift|webhdfs|hdfs)(?:_streaming)?[/?]"
# A search asks for the names beside each file. They come from the folder's last listing, if recent.
LISTING_SECONDS = 60
_listings: dict[str, tuple[float, list[str]]] = {}  # of servers' folders, each with its time
_noted: dict[str, tuple[str]] = {}


def is_served(path: str) -> bool:
    """Whether the path names a file or a folder on a server, and not one in an archive there."""
    return bool(re.match(SERVERS, path))


def open_binary(path: str) -> BinaryIO:
    """Opens any file for reading. A virtual file that breaks off reads as if it ended there."""
    try:
        return virtual.open_file(reachable(path))
    except OSError:
        if not (locate(path) and is_file(path)):
            raise
    check_file(path)  # which may know the cause
    raise NlbError(
        f"{path}: GDAL cannot read it in place; is the archive damaged? Try unpacking it"
    )


def is_file(path: str) -> bool:
    """Whether a path names a file. Raises NlbError if it leads into an archive that is refused."""
    if not is_virtual(path):
        return os.path.isfile(path)
    if place := locate(path):
        return place.member is not None and place.member.kind != "folder"
    try:
        with virtual.open_file(path) as file:
            if not is_served(path):
                return True
            start = file.read(16)
    except OSError:
        return False
    # GDAL also opens folders and absent names there. They read as nothing, or as a web page.
    if start and not start.lower().lstrip().startswith((b"<!doctype", b"<html")):
        return True
    return virtual.status(path) is not None and not names(path)


def names(folder: str) -> list[str]:
    """The names in a folder, in no order.

    There are none where a folder cannot be listed, as on many web servers.
    """
    if place := locate(folder):
        return list(place.archive.tree.folders.get(place.inner, ()))
    when, known = _listings.get(folder, (0, []))
    if known and time.monotonic() < when + LISTING_SECONDS:
        return list(known)
    try:
        if not is_virtual(folder):
            return os.listdir(folder or ".")
        listed = [entry.name for entry in virtual.entries(folder)]
    except OSError:
        listed = []
    return listed or list(_noted.get(folder, ()))


def note_file(path: str) -> None:
    """Makes a file on a server count among its folder's names, should the server list none."""
    if is_served(path) and public(path) == path:
        folder, name = posixpath.split(path)
        _noted[folder] = (name,)


def names_matching(folder: str, pattern: str) -> list[str]:
    """The sorted names in a folder that match a regular expression, in any letter case."""
    if place := locate(folder):
        return list(place.archive.tree.matching(place.inner, pattern))
    return sorted(filter(re.compile(pattern, re.IGNORECASE | re.DOTALL).fullmatch, names(folder)))


def entries(folder: str) -> list[Entry]:
    """A folder's files and folders, by name, with links followed.

    Raises OSError if it cannot be listed, and NlbError if only a part of it can.
    """
    if place := locate(folder):
        found = list(_archived_entries(place))
    else:
        found = virtual.entries(folder) if is_virtual(folder) else list(_local_entries(folder))
    if is_served(folder):
        _listings[folder] = time.monotonic(), [entry.name for entry in found]
    return sorted(found, key=lambda entry: entry.name)


def _local_entries(folder: str) -> Iterator[Entry]:
    with os.scandir(folder or ".") as listing:
        for entry in listing:
            try:
                status = entry.stat()
            except OSError:  # a broken link, which fails when it is read
                status = entry.stat(follow_symlinks=False)
            yield Entry(entry.name, S_ISDIR(status.st_mode), status.st_size, status.st_mtime_ns)


def _archived_entries(place: Place) -> Iterator[Entry]:
    if not place.member or place.member.kind != "folder":
        raise OSError(errno.ENOENT, "the archive has no such folder")
    tree = place.archive.tree
    for name in tree.folders.get(place.inner, ()):
        member = tree.members[posixpath.join(place.inner, name)]
        yield Entry(name, member.kind == "folder", member.size, member.modified * 10**9)
