"""Decodes an input once, where its blocks are too large or slow to decode for every tile that touches them."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from nlb_cli.errors import NlbError
from nlb_cli.pipeline.executors import Executor, Serial, in_order
from nlb_cli.pixels import Window, grid
from nlb_cli.raster.layout import Raw, Source
from nlb_cli.raster.opening import Input
from nlb_cli.raster.source import FileSource, release

CHUNK_SAMPLES = 2 << 20
LARGEST_SENT_BYTES = 36 << 20  # of a chunk, since several are in flight at once; a Pléiades block of four bands fits


class Staged:
    """Plain rows in a nameless file. Mapping it instead would count all of it as this process's memory."""

    def __init__(self, source: FileSource, descriptor: int) -> None:
        self.layout, self._descriptor, self._masks = source.layout, descriptor, len(source.masked_bands)

    def _rows(self, window: Window, raw: Raw) -> Iterator[tuple[memoryview, int]]:
        """Each row of the window, with its place in the file."""
        start, (height, width) = 0, (self.layout.height, self.layout.width)
        for plane in (*raw.values, *(() if raw.mask is None else raw.mask)):
            size, flat = plane.itemsize, plane.data.cast("B")
            first, step = start + (window.top * width + window.left) * size, window.width * size
            if window.width == width:
                yield flat, first
            else:
                for row in range(window.height):
                    yield flat[row * step : (row + 1) * step], first + row * width * size
            start += height * width * size

    def write(self, window: Window, raw: Raw) -> None:
        for row, place in self._rows(window, raw):
            while row:  # a short write is followed by the error that explains it
                written = os.pwrite(self._descriptor, row, place)
                row, place = row[written:], place + written

    def read(self, window: Window) -> Raw:
        shape = window.height, window.width
        mask = np.empty((self._masks, *shape), bool) if self._masks else None
        raw = Raw(np.empty((self.layout.count, *shape), self.layout.dtype), mask)
        for row, place in self._rows(window, raw):
            if os.preadv(self._descriptor, [row], place) != len(row):
                raise NlbError("the decoded copy of the input is incomplete")
        return raw


def _decode(window: Window, source: FileSource) -> Raw:
    return source.read(window)


def _chunks(source: FileSource, block: tuple[int, int]) -> list[Window]:
    layout, (rows, columns) = source.layout, block
    columns *= max(1, min(int((CHUNK_SAMPLES / layout.count) ** 0.5), layout.width) // columns)
    rows *= max(1, CHUNK_SAMPLES // (layout.count * columns * rows))
    return grid(layout.height, layout.width, rows, columns)


@contextmanager
def readable(scene: Input, folder: Path, executor: Executor, advance: Callable[[int], None]) -> Iterator[Source]:
    """The input itself if windows of it are cheap, else its decoded copy in `folder`."""
    if scene.costly_block is None:
        yield scene.source
        return
    with tempfile.TemporaryFile(dir=folder) as file:
        staged = Staged(scene.source, file.fileno())
        chunks, layout = _chunks(scene.source, scene.costly_block), scene.source.layout
        if chunks[0].height * chunks[0].width * layout.count * np.dtype(layout.dtype).itemsize > LARGEST_SENT_BYTES:
            executor = Serial()
        for chunk, raw in in_order(executor, _decode, ((chunk, (scene.source,)) for chunk in chunks)):
            try:
                staged.write(chunk, raw)
            except OSError as error:
                raise NlbError(
                    f"{scene.source.name}: cannot write its decoded copy in {folder}: {error.strerror}"
                ) from error
            advance(chunk.height * chunk.width)
            del raw  # before the next is decoded
        release()
        yield staged
