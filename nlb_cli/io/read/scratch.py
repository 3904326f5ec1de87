"""An uncompressed raster in a folder, which any process that sees the folder can write and read."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

import numpy as np

from nlb_cli.errors import NlbError
from nlb_cli.scene.layout import Layout, Raw
from nlb_cli.scene.window import Window

Seams = tuple[tuple[int, ...], tuple[int, ...]]

# columns that are stored together, so that a narrow window of a wide chunk is a few reads
SLAB = 256


@dataclass(frozen=True)
class Scratch:
    """A temporary, uncompressed raster that is stored in chunks in a folder.

    Each chunk is a file of its own, since hosts cannot safely share the pages of one on a network
    file system.
    """

    layout: Layout
    masks: int  # planes of them
    chunk: tuple[int, int]
    folder: Path
    seams: Seams = ((), ())  # the rows and columns at which the chunks start afresh

    shareable: ClassVar[bool] = True

    def write(self, window: Window, raw: Raw) -> None:
        """Stores the pixels of `window`, which must be one chunk.

        A second write of it, by a worker that was given up, changes no byte.
        """
        descriptor = os.open(self.file_of(window), os.O_WRONLY | os.O_CREAT, 0o666)
        with open(descriptor, "wb") as file:
            for left in range(0, window.width, SLAB):
                for planes in self._planes(raw):
                    file.write(
                        np.ascontiguousarray(planes[:, :, left : left + SLAB].swapaxes(0, 1)).data
                    )

    def offer(self, window: Window, raw: Raw) -> Raw | None:
        """Tries to store a chunk from a worker.

        If it cannot, it returns the pixels for the command to write.
        """
        try:
            self.write(window, raw)
        except OSError:
            return raw
        return None

    def read(self, window: Window) -> Raw:
        """Reads any window from the chunks that it overlaps."""
        shape = window.height, window.width
        mask = np.empty((self.masks, *shape), bool) if self.masks else None
        raw = Raw(np.empty((self.layout.count, *shape), self.layout.dtype), mask)
        try:
            for chunk in self.chunks(window):
                with open(self.file_of(chunk), "rb", buffering=0) as file:
                    self._fill(raw, window, chunk, file.fileno())
        except OSError as error:
            raise NlbError(
                f"cannot read the scratch files in {self.folder}: {error.strerror}"
            ) from error
        return raw

    def _fill(self, raw: Raw, window: Window, chunk: Window, descriptor: int) -> None:
        top = max(window.top, chunk.top)
        bottom = min(window.top + window.height, chunk.top + chunk.height)
        start = 0
        for left in range(chunk.left, chunk.left + chunk.width, SLAB):
            width = min(SLAB, chunk.left + chunk.width - left)
            first, last = max(window.left, left), min(window.left + window.width, left + width)
            for planes in self._planes(raw):
                row_bytes = len(planes) * width * planes.itemsize
                if first < last:
                    rows = np.empty((bottom - top, len(planes), width), planes.dtype)
                    if (
                        os.preadv(descriptor, [rows.data], start + (top - chunk.top) * row_bytes)
                        != rows.nbytes
                    ):
                        raise OSError(0, "one is cut short")
                    place = Window(top, first, bottom - top, last - first).within(window)
                    planes[:, *place.slices] = rows[:, :, first - left : last - left].swapaxes(0, 1)
                start += chunk.height * row_bytes

    def _planes(self, raw: Raw) -> list[np.ndarray]:
        return [raw.values, raw.mask] if self.masks and raw.mask is not None else [raw.values]

    def chunks(self, window: Window) -> list[Window]:
        """The chunks that a window overlaps."""
        rows, columns = (
            list(self._spans(axis, span.start, span.stop))
            for axis, span in enumerate(window.slices)
        )
        return [Window(top, left, height, width) for top, height in rows for left, width in columns]

    def _spans(self, axis: int, first: int, end: int) -> Iterator[tuple[int, int]]:
        extent = (self.layout.height, self.layout.width)[axis]
        step = self.chunk[axis]
        for low, high in pairwise(sorted({0, *self.seams[axis], extent})):
            if first < high:
                for start in range(low + max(first - low, 0) // step * step, min(high, end), step):
                    yield start, min(step, high - start)

    def file_of(self, chunk: Window) -> Path:
        """The file that holds a chunk."""
        return self.folder / f"{chunk.top}-{chunk.left}"
