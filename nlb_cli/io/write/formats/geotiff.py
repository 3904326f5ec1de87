"""GeoTIFFs, plain and cloud-optimised. GDAL writes an empty one, and its tags head the real one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import rasterio
from rasterio.io import MemoryFile

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import tiff
from nlb_cli.io.gdal.env import environment
from nlb_cli.io.gdal.texts import write_epoch
from nlb_cli.io.read import snap
from nlb_cli.io.read.metadata import Metadata
from nlb_cli.io.write.formats.base import Level, RasterFile, Shape
from nlb_cli.io.write.formats.blocks import LEADER_BYTES, BlockPacker
from nlb_cli.io.write.formats.options import cog_levels, is_lossless, tiff_options
from nlb_cli.io.write.formats.tags import with_tags
from nlb_cli.io.write.georeferencing import AS_USUAL, create_faithfully
from nlb_cli.messages import flag
from nlb_cli.scene.window import Window

PIECE_SAMPLES = 1 << 21
# What GDAL reads at the start of a COG, to know that it can fetch a block without its index.
COG_LAYOUT = (
    "LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    "BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)


class _Image:
    """A level's directories: its own, and its mask's."""

    def __init__(self, directory: tiff.Directory, masked: bool) -> None:
        self.directories = [directory, _mask_directory(directory)] if masked else [directory]
        self.block = directory.block
        self.planes = directory.planes
        rows, columns = (
            -(-directory.number(tag) // side)
            for tag, side in zip((tiff.HEIGHT, tiff.WIDTH), self.block, strict=True)
        )
        self.offsets, self.sizes = np.zeros((2, rows, columns, self.planes + masked), np.int64)

    def indexed(self, big: bool) -> list[tiff.Directory]:
        parts = slice(self.planes), slice(self.planes, None)
        for directory, part in zip(self.directories, parts, strict=False):
            offsets, sizes = directory.index_tags
            directory.set(
                offsets,
                tiff.LONG8 if big else tiff.LONG,
                np.moveaxis(self.offsets[:, :, part], 2, 0),
            )
            large = big and not directory.tiled
            directory.set(
                sizes, tiff.LONG8 if large else tiff.LONG, np.moveaxis(self.sizes[:, :, part], 2, 0)
            )
        return self.directories


class GeoTiff:
    """The container of a GeoTIFF or COG, which records where each block lies."""

    def __init__(self, file: RasterFile, tile: int) -> None:
        self._file = file
        self._cog = file.format == "COG"
        plans = cog_levels(file) if self._cog else [(file.shape, tiff_options(file, tile))]
        self.levels: list[Level] = []
        self._images: list[_Image] = []
        for shape, options in plans:
            directory = self._overview(shape, options) if self.levels else self._main(options)
            self._images.append(_Image(directory, file.masked))
            # A directory's own numbers are short. Its texts and indexes need not go to the workers.
            brief = replace(
                directory,
                tags={tag: held for tag, held in directory.tags.items() if len(held[1]) <= 8},
                children={},
            )
            brief.set(tiff.BITS, tiff.SHORT, directory.number(tiff.BITS))
            roles = file.metadata.per_band["colorinterp"]
            pack = BlockPacker(brief, options, file.encoding.nodata, roles, file.masked, self._cog)
            self.levels.append(
                Level(shape, _piece(file.count, shape, directory.block), pack, is_lossless(options))
            )
        self.start = len(self._head())

    def _main(self, options: dict[str, str]) -> tiff.Directory:
        file = self._file

        def create(metadata: Metadata) -> None:
            write_empty(file, metadata, file.shape, options)

        create_faithfully(file.path, file.metadata, create)
        directory = tiff.Directory.first_of(file.path.read_bytes())
        if file.metadata.snap:
            directory.tags[snap.TAG] = tiff.ASCII, file.metadata.snap
        if file.room and tiff.GDAL_METADATA in directory.tags:
            xml = directory.tags[tiff.GDAL_METADATA][1].rstrip(b"\0")
            directory.tags[tiff.GDAL_METADATA] = tiff.ASCII, xml + b" " * file.room + b"\0"
        return with_tags(directory, file.replaces) if file.replaces else directory

    def _overview(self, shape: Shape, options: dict[str, str]) -> tiff.Directory:
        with environment(), MemoryFile() as memory:
            with memory.open(**_profile(self._file, shape, options)) as dataset:
                dataset.colorinterp = self._file.metadata.per_band["colorinterp"]
            directory = tiff.Directory.first_of(memory.read())
        directory.set(tiff.SUBFILE_TYPE, tiff.LONG, tiff.OVERVIEW)
        return directory

    def add_tag(self, name: str, value: str) -> None:
        """Puts a tag in the room that was left, if it fits. The value must need no escaping."""
        tags = self._images[0].directories[0].tags
        xml = tags.get(tiff.GDAL_METADATA, (0, b""))[1]
        item = f'  <Item name="{name}">{value}</Item>\n'.encode()
        if len(item) <= self._file.room and xml:
            start, end, rest = xml.rpartition(b"</GDALMetadata>")
            tags[tiff.GDAL_METADATA] = (
                tiff.ASCII,
                start + item + end + rest[: -len(item) - 1] + b"\0",
            )

    def takes(self, tile: int) -> bool:
        """Whether tiles of this size, in reading order, can be packed as they are."""
        sides = zip(self._images[0].block, self._file.shape, strict=True)
        whole_blocks = all(tile % side == 0 or tile >= extent for side, extent in sides)
        return tile >= max(self._file.shape) if self._cog else whole_blocks

    def index(self, level: int, window: Window, offset: int, sizes: Sequence[int]) -> None:
        """Records the offsets and sizes of a piece's blocks."""
        image = self._images[level]
        leader = LEADER_BYTES * self._cog
        place = tuple(
            slice(span.start // side, -(-span.stop // side))
            for span, side in zip(window.slices, image.block, strict=True)
        )
        lengths = np.array(sizes)
        shape = image.sizes[place].shape
        framed = np.where(lengths, lengths + 2 * leader, 0)
        ends = offset + framed.cumsum()
        if ends[-1] >> 32 and not self._images[0].directories[0].big:
            raise NlbError(t"a classic TIFF ends at 4 GiB; add {flag('co', 'BIGTIFF=YES')}")
        image.sizes[place] = lengths.reshape(shape)
        image.offsets[place] = np.where(lengths, ends - framed + leader, 0).reshape(shape)

    def head_and_tail(self, end: int) -> tuple[bytes, bytes]:
        """The header and directories that precede the blocks, and an empty tail."""
        return self._head(), b""

    def _head(self) -> bytes:
        main, *overviews = (
            image.indexed(self._images[0].directories[0].big) for image in self._images
        )
        directories = [
            *main,
            *(pair[0] for pair in overviews),
            *(mask for pair in overviews for mask in pair[1:]),
        ]
        if not self._cog:
            return tiff.head(directories)
        layout = COG_LAYOUT + "MASK_INTERLEAVED_WITH_IMAGERY=YES\n" * self._file.masked
        return tiff.head(
            directories, f"GDAL_STRUCTURAL_METADATA_SIZE={len(layout):06} bytes\n{layout}".encode()
        )


def write_empty(
    file: RasterFile, metadata: Metadata, shape: Shape, options: dict[str, str]
) -> None:
    """Writes a GeoTIFF with all that describes the pixels, and no block."""
    with (
        environment(**AS_USUAL),
        rasterio.open(
            file.path, "w", **_profile(file, shape, options), **metadata.georeferencing
        ) as dataset,
    ):
        metadata.write(dataset)
        dataset.update_tags(**file.tags)
    if metadata.epoch:
        with environment(**AS_USUAL):
            write_epoch(file.path, metadata.epoch)


def _profile(file: RasterFile, shape: Shape, options: dict[str, str]) -> dict[str, object]:
    size = {"count": file.count, "height": shape[0], "width": shape[1]}
    values = {"dtype": file.encoding.dtype, "nodata": file.encoding.nodata}
    return {"driver": "GTiff", **size, **values, **options, "SPARSE_OK": "TRUE"}


def _mask_directory(image: tiff.Directory) -> tiff.Directory:
    shared = (tiff.WIDTH, tiff.HEIGHT, tiff.TILE_WIDTH, tiff.TILE_HEIGHT, tiff.ROWS_PER_STRIP)
    mask = replace(image, tags={tag: image.tags[tag] for tag in shared if tag in image.tags})
    mask.set(tiff.SUBFILE_TYPE, tiff.LONG, image.number(tiff.SUBFILE_TYPE, 0) | tiff.MASK)
    for tag in (tiff.BITS, tiff.SAMPLES, tiff.PLANAR):
        mask.set(tag, tiff.SHORT, 1)
    mask.set(tiff.COMPRESSION, tiff.SHORT, tiff.DEFLATE)
    mask.set(tiff.PHOTOMETRIC, tiff.SHORT, tiff.MASK)
    return mask


def _piece(count: int, shape: Shape, block: Shape) -> Shape:
    """Part of a row of blocks, or whole rows, so that the blocks stay in reading order."""
    rows, columns = block
    blocks = max(1, PIECE_SAMPLES // (count * rows * columns))
    across = -(-shape[1] // columns)
    return rows * max(1, blocks // across), columns * min(blocks, across)
