"""A Dask array as a source, and the pipeline's tiles as tasks of a Dask graph."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import dask
import dask.array
import numpy as np

from nlb_cli.keywords import errors_in_python
from nlb_cli.parallel.executors import Serial
from nlb_cli.pipeline.log import RunLog
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.pipeline.tiles import TileWork, process_tile
from nlb_cli.scene.layout import Layout, Raw
from nlb_cli.scene.sampling import sample_windows, windows_wanted
from nlb_cli.scene.window import Window, grid

VALUES_AT_ONCE = 1 << 24


@dataclass(frozen=True)
class LazySource:
    """A source whose pixels are in a Dask array."""

    layout: Layout
    values: dask.array.Array
    mask: dask.array.Array | None
    _fetched: dict[Window, Raw] = field(default_factory=dict)

    shareable: ClassVar[bool] = True

    @classmethod
    def of(
        cls, layout: Layout, values: dask.array.Array, mask: np.ndarray | dask.array.Array | None
    ) -> LazySource:
        """Wraps a Dask array and its mask, which may be a NumPy array."""
        return cls(layout, values, None if mask is None else dask.array.asarray(mask))

    def part(self, window: Window) -> tuple[dask.array.Array, dask.array.Array | None]:
        """The values and the mask of a window, not yet computed."""
        area = (slice(None), *window.slices)
        return self.values[area], None if self.mask is None else self.mask[area]

    def read(self, window: Window) -> Raw:
        """Computes the window now, and with it the next ones of the noise's sample."""
        if window not in self._fetched:
            order = sample_windows(self.layout)
            # A chunk is computed once for all the windows of one request.
            count = windows_wanted(self.layout)
            wanted = order[order.index(window) :][:count] if window in order else [window]
            self._fetched.clear()
            self._fetched.update(
                zip(
                    wanted,
                    (_raw(*part) for part in dask.compute(*map(self.part, wanted))),
                    strict=True,
                )
            )
        return self._fetched[window]

    def read_many(self, windows: Sequence[Window]) -> Iterator[Raw]:
        """Computes windows in batches, so that a chunk is not computed anew for each."""
        largest = max((window.height * window.width for window in windows), default=1)
        size = max(VALUES_AT_ONCE // (largest * self.layout.count), 1)
        for first in range(0, len(windows), size):
            for part in dask.compute(*map(self.part, windows[first : first + size])):
                yield _raw(*part)


def denoise_lazily(source: LazySource, settings: Settings, log: RunLog) -> dask.array.Array:
    """Fits the scene now, and returns a Dask array that denoises it tile by tile.

    The tiles are the command's, not the array's chunks, which is why the pixels are the command's
    too.
    """
    layout = source.layout
    size = settings.tile_for(source.layout)
    _, work = Pipeline(settings, Serial(), log).array_work(source)
    tiles = grid(layout.height, layout.width, size, size)
    down, across = (
        [tile for tile in tiles if not tile.left],
        [tile for tile in tiles if not tile.top],
    )
    spans = (
        [work.window(tile).slices[0] for tile in down],
        [work.window(tile).slices[1] for tile in across],
    )
    return dask.array.map_blocks(
        _TileTask(work, size),
        *(
            _overlapping(array, *spans)
            for array in (source.values, source.mask)
            if array is not None
        ),
        name=f"nlb-denoise-{uuid.uuid4().hex}",
        chunks=(
            (layout.count,),
            tuple(tile.height for tile in down),
            tuple(tile.width for tile in across),
        ),
        meta=np.empty((0, 0, 0), work.encoding.dtype),
    )


def _overlapping(
    array: dask.array.Array, rows: list[slice], columns: list[slice]
) -> dask.array.Array:
    """One chunk for each pair of spans.

    Dask's own overlap would merge a last tile that is narrower than the margin.
    """
    array = dask.array.concatenate([array[:, span] for span in rows], axis=1)
    array = dask.array.concatenate([array[:, :, span] for span in columns], axis=2)
    return array.rechunk(
        (-1, *(tuple(span.stop - span.start for span in spans) for spans in (rows, columns)))
    )


class _TileTask:
    def __init__(self, work: TileWork, size: int) -> None:
        self._work = work
        self._size = size

    def __call__(
        self, values: np.ndarray, mask: np.ndarray | None = None, block_id: tuple[int, ...] = ()
    ) -> np.ndarray:
        layout = self._work.layout
        size = self._size
        core = Window(block_id[1] * size, block_id[2] * size, size, size).grown(
            0, layout.height, layout.width
        )
        with errors_in_python():
            return process_tile(core, self._work, _raw(values, mask)).values


def _raw(values: np.ndarray, mask: np.ndarray | None) -> Raw:
    if np.ma.isMaskedArray(values):
        mask = ~np.ma.getmaskarray(values) & (True if mask is None else mask)
    return Raw(np.ascontiguousarray(np.ma.getdata(values)), mask)
