"""What the writer asks of a format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from nlb_cli.io.gdal.tiff import Directory
from nlb_cli.io.read.metadata import Metadata
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.layout import Raw
from nlb_cli.scene.window import Window

Shape = tuple[int, int]


@dataclass(frozen=True)
class RasterFile:
    """A file to be written. Its folder must be its own, since GDAL may put side files there."""

    name: str  # for messages
    path: Path
    count: int
    shape: Shape
    encoding: Encoding
    metadata: Metadata
    format: str = "GTiff"  # or COG, JP2, or J2K for a bare codestream
    co: dict[str, str] = field(default_factory=dict)
    masked: bool = False
    tags: dict[str, str] = field(default_factory=dict)
    class_maps: tuple[int, ...] = ()  # the positions of bands whose values must not be averaged
    replaces: Directory | None = None  # the tags of a TIFF that this file takes the place of
    room: int = 0  # bytes, for a tag that is known only once the pixels are


# Encodes a window of whole blocks. It returns their bytes, and each one's size. It is pickled for
# the workers.
Packer = Callable[[Window, Raw], tuple[bytes, Sequence[int]]]


class Level(NamedTuple):
    """The image, or one of its overviews."""

    shape: Shape
    piece: Shape  # a good size of window for `pack`
    pack: Packer
    lossless: bool


class Container(Protocol):
    """A file format's layout: its levels, and the index of where their pieces lie.

    Creating one leaves a stand-in at the file's path, with its georeferencing and side files but no
    pixels.
    """

    levels: list[Level]  # the image first; the smallest level is stored first
    start: int  # of the pieces, after the head

    def takes(self, tile: int) -> bool:
        """Whether tiles of this size, in reading order, can be packed as they are."""

    def index(self, level: int, window: Window, offset: int, sizes: Sequence[int]) -> None:
        """Notes where a piece lies."""

    def head_and_tail(self, end: int) -> tuple[bytes, bytes]:
        """What stands before the pieces, and after their end."""


def bare_metadata(count: int) -> Metadata:
    """Metadata for `count` bands, with no georeferencing and no tags."""
    from rasterio.enums import ColorInterp

    roles = [ColorInterp.gray] + [ColorInterp.undefined] * (count - 1)
    return Metadata({}, [{None: {}} for _ in range(count + 1)], {"colorinterp": roles})


def one_mask(raw: Raw) -> np.ndarray:
    """Merges the bands' masks into a file's single one, which hides what any of them hid."""
    return (
        np.ones(raw.values.shape[1:], bool) if raw.mask is None else np.logical_and.reduce(raw.mask)
    )
