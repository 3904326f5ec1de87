"""Detects input files that were cut short.

Some formats' drivers pad such a file with zeros, whatever GDAL's options are.
"""

import os
from contextlib import suppress
from typing import BinaryIO

import numpy as np
import rasterio
from rasterio.io import DatasetReader

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.archives.index import reachable
from nlb_cli.io.gdal.env import GDAL_ERRORS
from nlb_cli.io.gdal.vsi import open_binary

SELF_CHECKING = (".tif", ".tiff", ".jp2", ".vrt", ".xml", ".ovr", ".msk")
NETCDF_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8}


def refuse_truncated(name: str, dataset: DatasetReader, files: list[str]) -> None:
    """Refuses an ENVI, PCIDSK or netCDF file that is shorter than its header says.

    `files` are all of the dataset's, among them the sources of a VRT.
    """
    _check(name, dataset)
    for path in files[1:] if dataset.driver == "VRT" else ():
        if not path.lower().endswith(SELF_CHECKING):
            # if it does not open, reading says why
            with suppress(*GDAL_ERRORS, UnicodeDecodeError), rasterio.open(reachable(path)) as part:
                _check(name, part)


def _check(name: str, dataset: DatasetReader) -> None:
    if dataset.driver not in ("ENVI", "PCIDSK", "netCDF") or not dataset.files:
        return
    try:
        with open_binary(dataset.files[0]) as file:
            if dataset.driver == "ENVI":
                needed = _envi_length(dataset)
            else:
                needed = (
                    _pcidsk_length(file) if dataset.driver == "PCIDSK" else _netcdf_length(file)
                )
            length = file.seek(0, os.SEEK_END)
    except OSError, ValueError, LookupError:  # not a file, or a header that only GDAL understands
        return
    if length < needed:
        raise NlbError(
            f"{name}: cut short; {os.path.basename(dataset.files[0])} has {length:,} of {needed:,} "
            "bytes"
        )


def _envi_length(dataset: DatasetReader) -> int:
    header = dataset.tags(ns="ENVI")
    if int(header.get("file_compression", 0)):
        return 0
    pixels = dataset.count * dataset.height * dataset.width
    return int(header.get("header_offset", 0)) + pixels * np.dtype(dataset.dtypes[0]).itemsize


def _pcidsk_length(file: BinaryIO) -> int:
    """The end of the image area, which the header gives in blocks of 512 bytes, counted from 1."""
    header = file.read(512)
    first = int(header[304:320])
    blocks = int(header[320:336])
    return 512 * (first - 1 + blocks - 1) if blocks else 0


def _netcdf_length(file: BinaryIO) -> int:
    """Where the last variable of a classic file ends. netCDF-4 is HDF5, which notices by itself."""
    if (magic := file.read(4)) not in (b"CDF\1", b"CDF\2"):
        return 0

    def number(size: int = 4) -> int:
        if len(data := file.read(size)) < size:
            raise ValueError("the header ends early")
        return int.from_bytes(data, "big")

    def skip(item_bytes: int = 1) -> None:
        file.seek(-(-number() * item_bytes // 4) * 4, os.SEEK_CUR)

    def named_items() -> range:
        number()  # the kind of list
        return range(number())

    def skip_attributes() -> None:
        for _ in named_items():
            skip()
            skip(NETCDF_TYPE_BYTES[number()])

    # all ones means that the number is unknown
    records = number() % (2**32 - 1)
    lengths = []
    for _ in named_items():
        skip()
        lengths.append(number())
    skip_attributes()
    ends = [0]
    record_ends = []
    record_bytes = 0
    for _ in named_items():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = NETCDF_TYPE_BYTES[number()] * int(
            np.prod([length or 1 for length in shape], dtype=object)
        )
        number()  # the padded size, which overflows in large files
        end = number(4 * magic[3]) + size
        if 0 in shape:  # the unlimited dimension
            record_ends.append(end)
            record_bytes += size
        else:
            ends.append(end)
    return max(ends + [end + (records - 1) * record_bytes for end in record_ends if records])
