"""Puts a new JPEG 2000 codestream into a vendor's JP2 or NITF file, and keeps every other byte."""

import mmap
import os
import shutil
import struct
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from nlb_cli.errors import NlbError
from nlb_cli.wavelets.codestream import (
    COD,
    CODESTREAM,
    CODESTREAM_BOX,
    END,
    SIZ,
    HeaderError,
    boxes,
    main_header,
)

PROGRESSIONS = ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")
MOST_BLOCK_SAMPLES = 1 << 25  # a block is encoded whole, and a file may be one huge block
USUAL_BLOCK = 1024
MOST_PADDING = 4096  # bytes of zeros after a codestream
PROFILE_0 = b"\0\1"  # as Rsiz
# The places of fields in a NITF 2.1 file header. The last two are those of the first image.
FILE_LENGTH = slice(342, 354)
HEADER_LENGTH = slice(354, 360)
SUBHEADER_LENGTH = slice(363, 369)
IMAGE_LENGTH = slice(369, 379)


class CodestreamLayout(NamedTuple):
    """The tile size, bit depth and coding options of a JPEG 2000 codestream."""

    block: tuple[int, int]
    bits: int
    options: dict[str, str]  # of GDAL's JP2OpenJPEG driver


class _Span(NamedTuple):
    """Where a codestream lies, and the header before it that gives its length."""

    header: int
    start: int
    end: int


def coding(path: str) -> CodestreamLayout:
    """Reads how a file's codestream is tiled and ordered.

    That decides how fast the next program reads it.
    """
    try:
        with open(path, "rb") as file, _mapped(file) as data:
            header = main_header(data, _span(file, path).start)
            segments = {segment.marker: segment.body for segment in header}
            in_nitf = data[:4] in (b"NITF", b"NSIF")
        width, height, _, _, block_width, block_height, _, _, count, depth = struct.unpack_from(
            ">2x8IHB", segments[SIZ]
        )
        order, levels, wide, tall = struct.unpack_from(">xB3xBBB", segments[COD])
        options = {"PROGRESSION": PROGRESSIONS[order], "RESOLUTIONS": str(levels + 1)}
        if not all((width, height, block_width, block_height, count)):
            raise HeaderError("it gives an impossible size")
    except LookupError, ValueError, struct.error:
        raise NlbError(f"{path}: its JPEG 2000 header is damaged") from None
    if segments[SIZ][36:] != bytes([depth, 1, 1]) * count:
        raise NlbError(
            f"{path}: nlb cannot rewrite JPEG 2000 whose bands differ in depth or resolution"
        )
    block = min(block_height, height), min(block_width, width)
    if block[0] * block[1] * count > MOST_BLOCK_SAMPLES:
        block = min(USUAL_BLOCK, height), min(USUAL_BLOCK, width)
    options |= {"CODEBLOCK_WIDTH": str(4 << wide), "CODEBLOCK_HEIGHT": str(4 << tall)}
    if in_nitf or segments[SIZ].startswith(PROFILE_0):
        # Profile 0 and NITF's own profiles allow no bypass, so their readers need not know it.
        options["CODEBLOCK_STYLE"] = "0"
    return CodestreamLayout(block, (depth & 0x7F) + 1, options)


def _mapped(file: BinaryIO) -> mmap.mmap:
    return mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)


def _span(file: BinaryIO, path: str) -> _Span:
    size = os.fstat(file.fileno()).st_size
    head = file.read(IMAGE_LENGTH.stop)
    if head.startswith(CODESTREAM):
        return _Span(0, 0, size)
    if head.startswith((b"NITF", b"NSIF")):
        if head[4:9] not in (b"02.10", b"01.00"):
            raise NlbError(
                f"{path}: nlb can rewrite a compressed NITF file only if it is of version 2.1"
            )
        start = _number(head[HEADER_LENGTH], path) + _number(head[SUBHEADER_LENGTH], path)
        end = start + _number(head[IMAGE_LENGTH], path)
        file.seek(start)
        if file.read(4) != CODESTREAM:
            raise NlbError(
                f"{path}: nlb can rewrite a NITF file only if it is uncompressed or plain JPEG 2000"
            )
        # With a wrong length, whatever follows the image would be lost from the copy.
        file.seek(last := max(end - MOST_PADDING, start))
        if end > size or not file.read(end - last).rstrip(b"\0").endswith(END):
            raise NlbError(
                f"{path}: its image does not end where its NITF header says; "
                "is it damaged or cut short?"
            )
        return _Span(start, start, end)
    with _mapped(file) as data, suppress(HeaderError, struct.error, OverflowError):
        for box in boxes(data):
            if box.kind == CODESTREAM_BOX:
                return _Span(box.header, box.start, box.end)
    raise NlbError(f"{path}: holds no JPEG 2000 codestream")


def _number(field: bytes | bytearray, path: str) -> int:
    if not field.strip().isdigit():
        raise NlbError(
            f"{path}: its NITF header is damaged: {field.decode('latin-1')!r} is not a number"
        )
    return int(field)


def replace_codestream(original: str, codestream: Path, target: Path, samples: int) -> None:
    """Writes `target` as a copy of `original` that holds the new codestream.

    `samples` counts the values in all bands, for the bit rate that a NITF header states.
    """
    size = codestream.stat().st_size
    with open(original, "rb") as old, open(codestream, "rb") as new, open(target, "wb") as file:
        span = _span(old, original)
        old.seek(0)
        head = bytearray(old.read(span.header))
        if head.startswith((b"NITF", b"NSIF")):
            total = span.start + size + os.fstat(old.fileno()).st_size - span.end
            _correct_nitf(head, size, total, 8 * size / samples, original)
        elif head:
            head += (
                struct.pack(">I4s", size + 8, b"jp2c")
                if size + 8 < 2**32
                else struct.pack(">I4sQ", 1, b"jp2c", size + 16)
            )
        file.write(head)
        shutil.copyfileobj(new, file, 1 << 20)
        old.seek(span.end)
        shutil.copyfileobj(old, file, 1 << 20)


def _correct_nitf(head: bytearray, size: int, total: int, rate: float, path: str) -> None:
    if size >= 10**10 - 1:
        raise NlbError(
            f"{path}: stored losslessly, it would pass NITF's limit of 10 GB for one image"
        )
    head[FILE_LENGTH] = b"%012d" % total
    head[IMAGE_LENGTH] = b"%010d" % size
    # Then comes the compression: C8, and N for numerically lossless with the rate in tenths of a
    # bit.
    place = int(head[HEADER_LENGTH]) + 371
    place += 1 + (60 if head[place : place + 1].strip() else 0)  # the corners, if there are any
    place += 1 + 80 * _number(head[place : place + 1], path)  # the comments
    head[place + 2 : place + 6] = b"N%03d" % min(round(10 * rate), 999)
