"""Decodes an input once, or as far as it is read, into a scratch copy.

That pays where its blocks are too large or slow to decode for every tile that touches them.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nlb_cli.errors import NlbError
from nlb_cli.io.folders import clear, new_folder
from nlb_cli.io.read.open import Input
from nlb_cli.io.read.scratch import Scratch
from nlb_cli.io.read.strips import Strips
from nlb_cli.parallel.executors import Executor, Serial
from nlb_cli.parallel.handles import release
from nlb_cli.parallel.map import over_windows
from nlb_cli.scene.layout import Layout, Raw, Source
from nlb_cli.scene.window import Window

CHUNK_SAMPLES = 2 << 20
LAZY_SAMPLES = 1 << 16
# of a chunk, since each worker holds one; a Pléiades Neo block of six bands fits
LARGEST_SHARED_BYTES = 64 << 20


def _chunk(layout: Layout, block: tuple[int, int], samples: int = CHUNK_SAMPLES) -> tuple[int, int]:
    rows, columns = block
    columns *= max(1, min(int((samples / layout.count) ** 0.5), layout.width) // columns)
    rows *= max(1, samples // (layout.count * columns * rows))
    return min(rows, layout.height), min(columns, layout.width)


@contextmanager
def readable(
    scene: Input, folder: Path, executor: Executor, advance: Callable[[int], None]
) -> Iterator[Source]:
    """The input itself if windows of it are cheap, else its decoded copy in `folder`."""
    source = scene.source
    layout = scene.source.layout
    strips = Strips.of(source) if source.shareable else None
    if strips or scene.costly_block is None:
        advance(layout.height * layout.width)
        yield strips or source
        return
    chunk = _chunk(layout, scene.costly_block)
    size = chunk[0] * chunk[1] * layout.count * np.dtype(layout.dtype).itemsize
    if size > LARGEST_SHARED_BYTES or not source.shareable:
        executor = Serial()
    copy = Scratch(layout, len(source.masked_bands), chunk, new_folder(folder), scene.seams)
    try:
        try:
            for window, unwritten in over_windows(
                executor, copy.offer, source, copy.chunks(Window(0, 0, layout.height, layout.width))
            ):
                if unwritten:
                    copy.write(window, unwritten)
                advance(window.height * window.width)
        except OSError as error:
            raise NlbError(
                f"{source.name}: cannot write its decoded copy in {folder}: {error.strerror}"
            ) from error
        release()
        yield copy
    finally:
        clear(copy.folder)


@dataclass(frozen=True)
class _Lazy:
    """An input whose chunks are decoded when they are first read, by whichever process that is."""

    layout: Layout
    original: Source
    copy: Scratch

    @property
    def shareable(self) -> bool:
        return self.original.shareable

    def read(self, window: Window) -> Raw:
        for chunk in self.copy.chunks(window):
            if not (path := self.copy.file_of(chunk)).exists():
                raw = self.original.read(chunk)
                try:
                    # Another process may read the chunk as soon as it has its name.
                    draft = replace(self.copy, folder=new_folder(self.copy.folder))
                    draft.write(chunk, raw)
                    os.replace(draft.file_of(chunk), path)
                except OSError:
                    return self.original.read(window)
        return self.copy.read(window)


@contextmanager
def lazily_readable(scene: Input, folder: Path) -> Iterator[Source]:
    """As `readable`, for a run that needs only a sample and an area."""
    source = scene.source
    strips = Strips.of(source) if source.shareable else None
    if strips or scene.costly_block is None:
        yield strips or source
        return
    chunk = _chunk(source.layout, scene.costly_block, LAZY_SAMPLES)
    copy = Scratch(source.layout, len(source.masked_bands), chunk, new_folder(folder), scene.seams)
    try:
        yield _Lazy(source.layout, source, copy)
    finally:
        clear(copy.folder)
