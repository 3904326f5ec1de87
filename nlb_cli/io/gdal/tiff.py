"""TIFF's directories of tags, read from and written to bytes. GDAL decides what the tags say."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from mmap import mmap
from typing import BinaryIO

import numpy as np

SUBFILE_TYPE = 254
WIDTH = 256
HEIGHT = 257
BITS = 258
COMPRESSION = 259
PHOTOMETRIC = 262
STRIP_OFFSETS = 273
SAMPLES = 277
ROWS_PER_STRIP = 278
STRIP_SIZES = 279
PLANAR = 284
PREDICTOR = 317
TILE_WIDTH = 322
TILE_HEIGHT = 323
TILE_OFFSETS = 324
TILE_SIZES = 325
FILL_ORDER = 266
SAMPLE_FORMAT = 339
GDAL_METADATA = 42112
# bits of SUBFILE_TYPE
OVERVIEW = 1
MASK = 4
UNCOMPRESSED = 1
DEFLATE = 8
ASCII = 2
SHORT = 3
LONG = 4
LONG8 = 16
TYPE_BYTES = {
    1: 1,
    2: 1,
    3: 2,
    4: 4,
    5: 8,
    6: 1,
    7: 1,
    8: 2,
    9: 4,
    10: 8,
    11: 4,
    12: 8,
    13: 4,
    16: 8,
    17: 8,
    18: 8,
}
RATIONAL_TYPES = (5, 10)  # pairs of 32-bit numbers
POINTER_TYPES = (13, 18)
CHILD_TAGS = (34665, 34853, 40965)  # each points to a directory: EXIF, GPS and interoperability
LONGEST_TAG = 1 << 28  # bytes
SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class TiffError(ValueError):
    """The bytes do not hold a TIFF directory."""


@dataclass
class Directory:
    """The tags that describe one image of a TIFF file."""

    order: str  # "<" or ">"
    big: bool  # whether the file is a BigTIFF
    tags: dict[int, tuple[int, bytes]]  # each one's type and values
    children: dict[int, Directory] = field(default_factory=dict)  # by the tag that points to each
    unread: list[int] = field(default_factory=list)  # tags that are damaged, or of an unknown type

    @classmethod
    def first_of(cls, data: bytes | mmap) -> Directory:
        """Parses the first directory in a TIFF file's bytes, or raises TiffError."""
        if data[:4] not in SIGNATURES:
            raise TiffError("it does not begin like a TIFF")
        order = "<" if data[:2] == b"II" else ">"
        big = b"+" in data[2:4]
        pointer = _structures(order, big)[2]
        try:
            (place,) = pointer.unpack_from(data, pointer.size)
            return cls._at(data, place, order, big, CHILD_TAGS)
        except (struct.error, OverflowError) as error:
            raise TiffError("its TIFF directory is damaged or cut short") from error

    @classmethod
    def _at(
        cls, data: bytes | mmap, place: int, order: str, big: bool, followed: tuple[int, ...]
    ) -> Directory:
        counter, entry, pointer = _structures(order, big)
        found = cls(order, big, {})
        for index in range(counter.unpack_from(data, place)[0]):
            tag, kind, count, held = entry.unpack_from(
                data, place + counter.size + index * entry.size
            )
            size = count * TYPE_BYTES.get(kind, 0)
            start = pointer.unpack(held)[0]
            if kind not in TYPE_BYTES or (size > pointer.size and start + size > len(data)):
                found.unread.append(tag)
            else:
                values = held[:size] if size <= pointer.size else data[start : start + size]
                found.tags[tag] = kind, values
        for tag in found.tags.keys() & CHILD_TAGS:
            if tag in followed:  # each only once on the way down, or a loop would never end
                below = tuple(other for other in followed if other != tag)
                with suppress(struct.error, OverflowError, IndexError):
                    found.children[tag] = cls._at(data, found.number(tag), order, big, below)
            if tag not in found.children:
                del found.tags[tag]
                found.unread.append(tag)
        return found

    def in_order(self, order: str) -> Directory:
        """The same tags, for a file of this byte order."""
        tags = {}
        for tag, (kind, values) in self.tags.items():
            size = 4 if kind in RATIONAL_TYPES else TYPE_BYTES[kind]
            words = np.frombuffer(values, f"{self.order}u{size}")
            tags[tag] = kind, words.astype(f"{order}u{size}").tobytes()
        children = {tag: child.in_order(order) for tag, child in self.children.items()}
        return replace(self, order=order, tags=tags, children=children)

    def numbers(self, tag: int) -> np.ndarray:
        """A tag's values, as unsigned integers."""
        kind, values = self.tags[tag]
        return np.frombuffer(values, f"{self.order}u{TYPE_BYTES[kind]}")

    def number(self, tag: int, default: int = 1) -> int:
        """A tag's first value, or `default` if the tag is absent."""
        return int(self.numbers(tag)[0]) if tag in self.tags else default

    def set(self, tag: int, kind: int, values: int | np.ndarray) -> None:
        """Gives a tag these integer values, stored as the TIFF type `kind`."""
        self.tags[tag] = (
            kind,
            np.asarray(values).astype(f"{self.order}u{TYPE_BYTES[kind]}").tobytes(),
        )

    @property
    def tiled(self) -> bool:
        """Whether the image is stored in tiles rather than strips."""
        return TILE_WIDTH in self.tags

    @property
    def block(self) -> tuple[int, int]:
        """The rows and columns of one tile or strip."""
        if self.tiled:
            return self.number(TILE_HEIGHT), self.number(TILE_WIDTH)
        return min(self.number(ROWS_PER_STRIP, 2**32), self.number(HEIGHT)), self.number(WIDTH)

    @property
    def planes(self) -> int:
        """The number of planes: one for each band if bands are stored apart, else one."""
        return self.number(SAMPLES) if self.number(PLANAR) == 2 else 1

    @property
    def index_tags(self) -> tuple[int, int]:
        """The two tags that hold the blocks' offsets and sizes."""
        return (TILE_OFFSETS, TILE_SIZES) if self.tiled else (STRIP_OFFSETS, STRIP_SIZES)


def one_tag(file: BinaryIO, wanted: int) -> bytes:
    """Reads one tag's values from a TIFF's first directory. They are empty if it has none."""
    try:
        return _some_tags(file, {wanted}).tags.get(wanted, (0, b""))[1]
    except TiffError:
        return b""


def metadata_and_end(file: BinaryIO) -> tuple[bytes, int]:
    """Reads GDAL's XML from a TIFF, and the place where its first image's blocks end."""
    found = _some_tags(file, {GDAL_METADATA, TILE_OFFSETS, TILE_SIZES, STRIP_OFFSETS, STRIP_SIZES})
    index = (TILE_OFFSETS, TILE_SIZES) if TILE_SIZES in found.tags else (STRIP_OFFSETS, STRIP_SIZES)
    offsets, sizes = (found.numbers(tag).astype(np.int64) for tag in index)
    return found.tags.get(GDAL_METADATA, (0, b""))[1], int((offsets + sizes).max())


def _some_tags(file: BinaryIO, wanted: set[int]) -> Directory:
    start = file.read(16)
    if start[:4] not in SIGNATURES:
        raise TiffError("it does not begin like a TIFF")
    found = Directory("<" if start[:2] == b"II" else ">", b"+" in start[2:4], {})
    counter, entry, pointer = _structures(found.order, found.big)
    try:
        file.seek(pointer.unpack_from(start, pointer.size)[0])
        count = min(counter.unpack(file.read(counter.size))[0], 1 << 16)
        for tag, kind, length, held in entry.iter_unpack(file.read(count * entry.size)):
            if tag in wanted and (size := length * TYPE_BYTES.get(kind, 0)) <= LONGEST_TAG:
                if size > pointer.size:
                    file.seek(pointer.unpack(held)[0])
                found.tags[tag] = kind, held[:size] if size <= pointer.size else file.read(size)
    except (struct.error, OverflowError) as error:
        raise TiffError("its TIFF directory is damaged or cut short") from error
    return found


def _structures(order: str, big: bool) -> tuple[struct.Struct, struct.Struct, struct.Struct]:
    counter, entry, pointer = ("Q", "HHQ8s", "Q") if big else ("H", "HHI4s", "I")
    return (
        struct.Struct(order + counter),
        struct.Struct(order + entry),
        struct.Struct(order + pointer),
    )


def head(directories: Sequence[Directory], preamble: bytes = b"") -> bytes:
    """The start of a file, in the first directory's form.

    The long indexes come last, so that little need be read.
    """
    order = directories[0].order
    big = directories[0].big
    counter, entry, pointer = _structures(order, big)
    data = bytearray(b"II" if order == "<" else b"MM")
    data += struct.pack(f"{order}HHH", 43, 8, 0) if big else struct.pack(f"{order}H", 42)
    link = len(data)
    data += bytes(pointer.size) + preamble
    indexes: list[tuple[int, bytes]] = []

    def append(place: int, values: bytes) -> None:
        """Adds values, and points to them from `place`."""
        data.extend(bytes(len(data) % 2))
        pointer.pack_into(data, place, len(data))
        data.extend(values)

    def append_directory(place: int, directory: Directory) -> int:
        """Returns the place of its link to the next."""
        append(place, counter.pack(len(directory.tags)))
        others: list[tuple[int, bytes]] = []
        children: list[tuple[int, Directory]] = []
        for tag, (kind, values) in sorted(directory.tags.items()):
            last_field = len(data) + entry.size - pointer.size
            if tag in directory.children:
                data.extend(entry.pack(tag, LONG8 if big else LONG, 1, b""))
                children.append((last_field, directory.children[tag]))
                continue
            data.extend(entry.pack(tag, kind, len(values) // TYPE_BYTES[kind], values))
            if len(values) > pointer.size:
                (indexes if tag in directory.index_tags else others).append((last_field, values))
        onward = len(data)
        data.extend(bytes(pointer.size))
        for other in others:
            append(*other)
        for child in children:
            append_directory(*child)
        return onward

    for directory in directories:
        link = append_directory(link, directory)
    for index in indexes:
        append(*index)
    return bytes(data)
