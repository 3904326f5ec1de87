"""Files that tell how a raster was compressed: its own JPEG 2000 header, or a file of intervals."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import rasterio

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import vsi
from nlb_cli.io.gdal.env import GDAL_ERRORS, cause, environment, gdal_window
from nlb_cli.io.read.dataset import FileSource
from nlb_cli.io.read.open import Input, open_input, read_tags
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.window import Window

if TYPE_CHECKING:  # every run makes a FileOrigin, and few need the wavelets
    from nlb_cli.wavelets.recovery import Coding, StoredCoding

INTERVALS_VERSION = "1"


def padded(side: int) -> int:
    """Rounds a side's length up to whole blocks of the wavelet transform."""
    from nlb_cli.wavelets.transform import BLOCK

    return -(-side // BLOCK) * BLOCK


def write_intervals(
    path: str, shape: tuple[int, int, int], kind: str, strips: Iterable[tuple[Window, np.ndarray]]
) -> None:
    """Writes the intervals file of an image of this `shape`, as docs/formats.md describes."""
    options = {"compress": "deflate", "zlevel": 1, "interleave": "band", "bigtiff": "if_safer"}
    options |= {"tiled": True, "blockxsize": 256, "blockysize": 64}
    try:
        with (
            environment(),
            rasterio.open(
                path,
                "w",
                "GTiff",
                padded(shape[2]),
                padded(shape[1]),
                2 * shape[0],
                dtype="float32",
                **options,
            ) as dataset,
        ):
            dataset.update_tags(NLB_INTERVALS_VERSION=INTERVALS_VERSION, NLB_WAVELET=kind)
            for window, bounds in strips:
                dataset.write(bounds, window=gdal_window(window))
    except GDAL_ERRORS as error:
        raise NlbError(f"{path}: cannot write: {cause(error)}") from error


@dataclass(frozen=True)
class IntervalsFile:
    """Reads the bounds of one component's wavelet coefficients from an intervals file."""

    source: FileSource

    def __call__(self, window: Window, component: int) -> np.ndarray:
        return (
            replace(self.source, bands=(2 * component + 1, 2 * component + 2)).read(window).values
        )


def open_intervals(path: str, shape: tuple[int, int], components: tuple[int, ...]) -> StoredCoding:
    """Opens an intervals file, and refuses one that does not fit the image."""
    from nlb_cli.wavelets.recovery import StoredCoding
    from nlb_cli.wavelets.transform import KINDS

    source = open_input(path, ReadOptions(), ignore).source
    tags = read_tags(path)
    if "NLB_INTERVALS_VERSION" not in tags or tags.get("NLB_WAVELET") not in KINDS:
        raise NlbError(
            f"{path}: not an intervals file; "
            "`nlb simulate --ccsds RATE --intervals FILE` writes one"
        )
    if tags["NLB_INTERVALS_VERSION"] != INTERVALS_VERSION:
        raise NlbError(
            f"{path}: intervals version {tags['NLB_INTERVALS_VERSION']} is unknown; "
            f"this nlb reads version {INTERVALS_VERSION}"
        )
    layout = source.layout
    same_size = (layout.height, layout.width) == tuple(map(padded, shape))
    if not same_size or layout.count < 2 * max(components) + 2:
        raise NlbError(
            f"{path}: these intervals are for a raster of another size, or with fewer bands"
        )
    return StoredCoding(tags["NLB_WAVELET"], shape, IntervalsFile(source), components)


@dataclass(frozen=True)
class FileOrigin:
    """Answers a method's questions about the input's files."""

    scene: Input

    @property
    def _shape(self) -> tuple[int, int]:
        return self.scene.source.layout.height, self.scene.source.layout.width

    @property
    def _components(self) -> tuple[int, ...]:
        return tuple(
            self.scene.source.bands[index] - 1 for index in self.scene.source.layout.image_bands
        )

    def stored_coding(self, path: str) -> StoredCoding:
        """The input's coding, as the intervals file at `path` records it."""
        return open_intervals(path, self._shape, self._components)

    def own_coding(self) -> Coding | None:
        """The coding in the input's JPEG 2000 header, or None if it is not JPEG 2000."""
        from nlb_cli.wavelets import jpeg2000
        from nlb_cli.wavelets.recovery import Jpeg2000Coding

        # A mosaic's tiles are coded alike. If it has moved them off their grid, no lattice will be
        # found.
        content = _head(
            next(iter(self.scene.parts), self.scene.source.path), jpeg2000.MOST_HEADER_BYTES
        )
        if not jpeg2000.is_jpeg2000(content):
            return None
        stream = jpeg2000.parse(content)
        if max(self._components) >= len(stream.components):
            raise jpeg2000.HeaderError("its bands lie in several JPEG 2000 files")
        return Jpeg2000Coding(stream, self._shape, self._components)


def _head(path: str, size: int) -> bytes:
    """Nothing, of a dataset that is not a file."""
    try:
        with vsi.open_binary(path) as file:
            return file.read(size)
    except OSError:
        return b""
