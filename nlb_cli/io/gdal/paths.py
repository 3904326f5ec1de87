"""Turns what a user typed into what GDAL opens, and finds the local files behind it."""

import os
import re

import rasterio
from rasterio._path import _parse_path
from rasterio.io import DatasetReader

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.archives.index import original
from nlb_cli.io.gdal.env import GDAL_ERRORS

URL = r"(?i)(zip|tar|file|s3|gs|az|oss|https?|ftp)(\+\w+)?://"
ARCHIVE = re.compile(r"(/vsi(?:zip|tar|gzip|7z)/\{?+)(?!/vsi)(.*)", re.DOTALL)
SUBDATASET = re.compile(r'([A-Za-z0-9_]{2,}:(?:\d+:)?"?)(?!//)([^":]+)(.*)', re.DOTALL)


def check_name(name: str) -> None:
    """Refuses a file name that is not UTF-8, which GDAL needs."""
    try:
        name.encode()
    except UnicodeEncodeError:
        raise NlbError(f"{name}: GDAL needs file names in UTF-8; rename it") from None


def virtual_path(name: str) -> str:
    """Converts one of rasterio's URLs, such as s3:// or zip://, to a GDAL path."""
    return _parse_path(name).as_vsi() if re.match(URL, name) else name


def gdal_path(path: str) -> str:
    """The path for GDAL to open, made absolute where it is local.

    A cluster's workers have working directories of their own.
    """
    if os.path.exists(path):
        return os.path.join(os.getcwd(), path)
    if (match := ARCHIVE.fullmatch(path)) and not os.path.isabs(match[2]):
        return match[1] + os.path.join(os.getcwd(), match[2])
    if (match := SUBDATASET.fullmatch(path)) and os.path.isfile(match[2]):
        return match[1] + os.path.join(os.getcwd(), match[2]) + match[3]
    return path


def local_file(path: str) -> str | None:
    """The file on disk that holds a GDAL path."""
    path = re.sub(r"^/vsisubfile/\d+_\d+,", "", original(path))
    if os.path.isfile(path):
        return path
    if match := ARCHIVE.fullmatch(path):
        inner = match[2].split("}")[0]
        while inner not in ("", "/") and not os.path.isfile(inner):
            inner = os.path.dirname(inner)
        return inner if os.path.isfile(inner) else None
    match = SUBDATASET.fullmatch(path)
    return match[2] if match and os.path.isfile(match[2]) else None


def all_files(dataset: DatasetReader) -> list[str]:
    """The dataset's files, and those of the VRTs within it."""
    files = list(dict.fromkeys([dataset.name, *dataset.files]))
    for path in files:  # grows as it is read
        if path.lower().endswith(".vrt") and path != dataset.name:
            try:
                with rasterio.open(path) as inner:
                    files += [file for file in inner.files if file not in files]
            except GDAL_ERRORS:
                continue  # reading it will say what is wrong
    return list(dict.fromkeys(map(original, files)))


PRIVATE = re.compile(
    r"/vsi(stdin|mem|pythonfilelike|riopener)|/dev/(stdin|fd/)|/proc/self/fd/|^MEM:"
)


def is_private(path: str) -> bool:
    """Whether the name means something else, or nothing, in another process."""
    return bool(PRIVATE.search(original(path)))
