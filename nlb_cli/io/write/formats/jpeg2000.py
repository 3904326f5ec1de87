"""Writes JPEG 2000 by splicing tiles, each of which GDAL codes as an image of its own.

The format codes its tiles independently, so that is exact where the tiles' sides are powers of two.
Every partition (wavelet levels, precincts, code-blocks) is anchored at the image's corner and has
such a size too, so it cuts each tile as it cuts the first.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import rasterio.shutil
from rasterio.io import MemoryFile

from nlb_cli.io.gdal import drivers
from nlb_cli.io.gdal.env import environment
from nlb_cli.io.read.metadata import Metadata
from nlb_cli.io.write.formats.base import Level, RasterFile, Shape
from nlb_cli.io.write.formats.geotiff import write_empty
from nlb_cli.io.write.formats.options import FALSE, Options, is_reversible, jpeg2000_options
from nlb_cli.io.write.georeferencing import AS_USUAL, create_faithfully
from nlb_cli.parallel.handles import release
from nlb_cli.parallel.process import return_freed_memory
from nlb_cli.scene.layout import Raw
from nlb_cli.scene.window import Window
from nlb_cli.wavelets.codestream import CODESTREAM_BOX, END, boxes, main_header, tile_parts

DRIVER = drivers.JPEG2000
START = b"\xff\x4f"
TILE_LENGTHS = b"\xff\x55"
MAX_TILES = 65535
SHORT_BOX_BYTES = 1 << 31  # of pixels, whose code then surely fits a box with a length of 32 bits
SMALLEST_TILE = 32  # that GDAL writes
LENGTHS_IN_A_MARKER = 10_000
TILE_SAMPLES = 1 << 22
STAND_IN = 16, 16
# Values of Rsiz, and Profile 1's limits on the sides of a tile and of its smallest resolution
NO_PROFILE = 0
PROFILE_1_TILE = 1024
PROFILE_1_SMALLEST = 128
# With any other option, GDAL makes the whole file, on one core.
SPLICED_OPTIONS = frozenset(
    ("BLOCKXSIZE", "BLOCKYSIZE", "CODEBLOCK_HEIGHT", "CODEBLOCK_STYLE", "CODEBLOCK_WIDTH",
     "COMMENT", "EPH", "NBITS", "PLT", "PRECINCTS", "PROGRESSION", "QUALITY", "RESOLUTIONS",
     "REVERSIBLE", "SOP", "TLM", "YCC")
)  # fmt: skip


def block_of(file: RasterFile) -> Shape:
    """The rows and columns of the file's JPEG 2000 tiles, as asked for or by default."""
    side = next(
        (side for side in (1024, 512, 256, 128) if side * side * file.count <= TILE_SAMPLES), 64
    )
    while _tiles(file.shape, (side, side)) > MAX_TILES:
        side *= 2
    rows, columns = (file.co.get(key, "") for key in ("BLOCKYSIZE", "BLOCKXSIZE"))
    return _side(rows, side), _side(columns, side)


def _side(given: str, default: int) -> int:
    return max(int(given), SMALLEST_TILE) if given.isdecimal() else default


def can_splice(file: RasterFile) -> bool:
    """Whether the file can be put together from tiles that are coded separately."""
    block = block_of(file)
    aligned = all(
        side.bit_count() == 1 or side >= extent
        for side, extent in zip(block, file.shape, strict=True)
    )
    return (
        aligned
        and not file.masked
        and SPLICED_OPTIONS.issuperset(file.co)
        and _tiles(file.shape, block) <= MAX_TILES
    )


def _tiles(shape: Shape, block: Shape) -> int:
    return -(-shape[0] // block[0]) * -(-shape[1] // block[1])


def _tiles_meet_profile_1(shape: Shape, block: Shape, resolutions: int) -> bool:
    allowed = _tiles(shape, block) == 1 or block[0] == block[1] <= PROFILE_1_TILE
    longest = max(map(min, shape, block, strict=True))
    return allowed and longest <= PROFILE_1_SMALLEST << (resolutions - 1)


@dataclass(frozen=True)
class TilePacker:
    """Encodes one JPEG 2000 tile, numbered for its place in the whole image."""

    options: Options
    block: Shape
    across: int

    def __call__(self, window: Window, raw: Raw) -> tuple[bytes, list[int]]:
        # OpenJPEG needs several copies, so give back what earlier tiles left
        if raw.values.size > TILE_SAMPLES:
            release()
            return_freed_memory()
        # GDAL refuses so many wavelet levels to a thin image. A thin tile is therefore coded after
        # a blank one.
        least = 1 << int(self.options["RESOLUTIONS"])
        thin = (window.height, window.width)
        blank = [
            side if extent < least <= side else 0
            for side, extent in zip(self.block, thin, strict=True)
        ]
        values = (
            np.pad(raw.values, ((0, 0), (blank[0], 0), (blank[1], 0))) if any(blank) else raw.values
        )
        data = _coded(values, self.options)
        *_, last = tile_parts(data)
        number = window.top // self.block[0] * self.across + window.left // self.block[1]
        return last[:4] + struct.pack(">HI", number, len(last)) + last[10:], [len(last)]


class Jpeg2000:
    """The container of a JP2 file or bare codestream, which records each tile's length."""

    def __init__(self, file: RasterFile) -> None:
        self._file = file
        self._block = block_of(file)
        options = jpeg2000_options(file, self._block)
        rows, columns = map(min, self._block, file.shape, strict=True)
        most = max(min(rows, columns).bit_length() - 1, 1)
        # the smallest has at most 128 pixels a side
        usual = max((max(rows, columns) - 1).bit_length() - 7, 0) + 1
        asked = options.get("RESOLUTIONS", "")
        resolutions = min(int(asked) if asked.isdecimal() else usual, most)
        coding = {
            key: value for key, value in options.items() if key in SPLICED_OPTIONS and key != "TLM"
        }
        coding["RESOLUTIONS"] = str(resolutions)
        packer = TilePacker(coding, self._block, -(-file.shape[1] // self._block[1]))
        self.levels = [Level(file.shape, self._block, packer, is_reversible(options))]
        self._lengths = np.zeros(
            _tiles(file.shape, self._block), [("tile", ">u2"), ("bytes", ">u4")]
        )
        self._lengths["tile"] = np.arange(len(self._lengths))
        self._indexed = options.get("TLM", "YES").upper() not in FALSE
        sample = np.zeros(
            (file.count, min(rows, 1 << resolutions), min(columns, 1 << resolutions)),
            file.encoding.dtype,
        )
        self._markers = [segment.data for segment in main_header(_coded(sample, coding))]
        # The sample's profile holds for the coding options, but says nothing of the real tiles.
        self._keeps_profile = _tiles_meet_profile_1(file.shape, self._block, resolutions)
        self._boxes = self._described(options) if file.format == "JP2" else b""
        self.start = len(self.head_and_tail(0)[0])

    def _described(self, options: Options) -> bytes:
        """All boxes but the codestream's.

        GML is left out, since it would state the stand-in's size.
        """
        file = self._file
        kept = {key: options[key] for key in ("NBITS", "WRITE_METADATA", "CODEC") if key in options}
        write_stand_in(file, kept | {"GMLJP2": "NO"})
        data = file.path.read_bytes()
        others = (data[box.header : box.end] for box in boxes(data) if box.kind != CODESTREAM_BOX)
        head = bytearray(b"".join(others))
        struct.pack_into(">II", head, head.index(b"ihdr") + 4, *file.shape)
        return bytes(head)

    def takes(self, tile: int) -> bool:
        """Whether tiles of this size coincide with the file's own."""
        return all(
            min(tile, extent) == min(side, extent)
            for side, extent in zip(self._block, self._file.shape, strict=True)
        )

    def index(self, level: int, window: Window, offset: int, sizes: Sequence[int]) -> None:
        """Records the length of one coded tile."""
        across = -(-self._file.shape[1] // self._block[1])
        number = window.top // self._block[0] * across + window.left // self._block[1]
        self._lengths["bytes"][number] = sizes[0]

    def head_and_tail(self, end: int) -> tuple[bytes, bytes]:
        """The boxes and main header that precede the tiles, and the marker that ends them."""
        height, width = self._file.shape
        size = bytearray(self._markers[0])
        struct.pack_into(">6I", size, 6, width, height, 0, 0, *reversed(self._block))
        if not self._keeps_profile:
            struct.pack_into(">H", size, 4, NO_PROFILE)
        header = b"".join((START, size, *self._markers[1:]))
        for number, first in enumerate(
            range(0, len(self._lengths) * self._indexed, LENGTHS_IN_A_MARKER)
        ):
            lengths = self._lengths[first : first + LENGTHS_IN_A_MARKER].tobytes()
            header += TILE_LENGTHS + struct.pack(">HBB", 4 + len(lengths), number, 0x60) + lengths
        if not self._boxes:
            return header, END
        length = max(end + len(END) - len(self._boxes), 0)
        if (
            self._file.count * height * width * np.dtype(self._file.encoding.dtype).itemsize
            > SHORT_BOX_BYTES
        ):
            return self._boxes + struct.pack(">I4sQ", 1, b"jp2c", length) + header, END
        return self._boxes + struct.pack(">I4s", length, b"jp2c") + header, END


def write_stand_in(file: RasterFile, options: Options) -> None:
    """Writes a tiny JP2 with the file's georeferencing and tags.

    Only GDAL's copying carries them all.
    """
    tiff = replace(file, path=file.path.with_name(".stand-in") / "image.tif")
    tiff.path.parent.mkdir(exist_ok=True)

    def create_tiff(metadata: Metadata) -> None:
        write_empty(tiff, metadata, STAND_IN, {"PHOTOMETRIC": metadata.photometric})

    def create(metadata: Metadata) -> None:
        create_faithfully(tiff.path, metadata, create_tiff)
        with environment(**AS_USUAL):
            rasterio.shutil.copy(tiff.path, file.path, driver=DRIVER, **options)

    create_faithfully(file.path, file.metadata, create)
    for path in tiff.path.parent.iterdir():
        path.unlink()
    tiff.path.parent.rmdir()


def _coded(values: np.ndarray, options: Options) -> bytes:
    """Encodes pixels as a codestream.

    It copies a dataset, since rasterio drops BLOCKXSIZE when it creates a file that is not a tiled
    TIFF.
    """
    count, height, width = values.shape
    with (
        environment(GDAL_PAM_ENABLED=False),
        rasterio.open("tile", "w+", "MEM", width, height, count, dtype=values.dtype) as tile,
        MemoryFile(ext=".j2k") as memory,
    ):
        tile.write(values)
        rasterio.shutil.copy(tile, memory.name, driver=DRIVER, CODEC="J2K", **options)
        return memory.read()
