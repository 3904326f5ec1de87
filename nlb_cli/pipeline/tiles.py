"""The one function that every executor runs on every tile."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlb_cli.methods.base import Denoiser
from nlb_cli.pipeline.executors import Executor, in_order
from nlb_cli.pixels import Window, grid
from nlb_cli.raster.encoding import Encoded, Encoding
from nlb_cli.raster.layout import Layout, Raw, Source
from nlb_cli.raster.source import FileSource

TILE_SIZES = (1024, 768, 512, 384, 256, 192, 128, 96, 64)
TILE_BYTES = 13_200_000  # keeps two workers and the writer under 1 GiB


@dataclass(frozen=True)
class TileWork:
    layout: Layout
    denoiser: Denoiser
    encoding: Encoding

    def with_halo(self, core: Window) -> Window:
        return core.grown(self.denoiser.halo, self.layout.height, self.layout.width)


def default_tile_size(layout: Layout) -> int:
    pixel_bytes = layout.count * max(np.dtype(layout.dtype).itemsize, 4)  # the work is done in float32
    return next((side for side in TILE_SIZES if side * side * pixel_bytes <= TILE_BYTES), TILE_SIZES[-1])


def process_tile(core: Window, work: TileWork, given: Raw | FileSource) -> Encoded:
    window = work.with_halo(core)
    raw = given if isinstance(given, Raw) else given.read(window)
    pixels = work.layout.pixels(window, raw)
    inside = (slice(None), *core.within(window).slices)
    valid = pixels.valid[inside]
    correction = work.denoiser.correction(pixels)[inside] if valid.any() else np.zeros(valid.shape, np.float32)
    kept = Raw(raw.values[inside], None if raw.mask is None else raw.mask[inside])
    return work.encoding.encode(work.layout, kept, valid, correction)


def process_tiles(source: Source, work: TileWork, size: int, executor: Executor) -> Iterator[tuple[Window, Encoded]]:
    """Workers read a file for themselves. Other sources' pixels are sent to them."""
    calls = (
        (core, (work, source if isinstance(source, FileSource) else source.read(work.with_halo(core))))
        for core in grid(work.layout.height, work.layout.width, size, size)
    )
    return in_order(executor, process_tile, calls)
