"""Writes one raster file, and proves that it reads back.

Workers encode, reduce, place and verify; this only directs.

Tiles that hold whole blocks of the file are encoded as they are made. Otherwise, and for a file
with overviews, they go to a scratch copy, from which the levels are then encoded in the order in
which the file stores them.
"""

import os
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from struct import error as StructError
from typing import NamedTuple

from nlb_cli.callbacks import Progress, no_progress
from nlb_cli.errors import NlbError
from nlb_cli.io.folders import clear, flush, new_folder
from nlb_cli.io.gdal.env import GDAL_ERRORS, cause
from nlb_cli.io.read.scratch import Scratch, Seams
from nlb_cli.io.write import sidecars
from nlb_cli.io.write.formats.base import Container, Level, RasterFile, Shape, one_mask
from nlb_cli.io.write.formats.copying import Copy
from nlb_cli.io.write.formats.geotiff import GeoTiff
from nlb_cli.io.write.formats.jpeg2000 import Jpeg2000
from nlb_cli.io.write.georeferencing import Georeferencing, keep_beside
from nlb_cli.io.write.labels import write_labels
from nlb_cli.io.write.overviews import Reduction
from nlb_cli.io.write.spool import Appender, Spooled, spool
from nlb_cli.io.write.verify import (
    Stretch,
    Sums,
    decode_overviews,
    is_sampled,
    read_back,
    read_stretches,
    sums_of,
)
from nlb_cli.messages import worded
from nlb_cli.parallel.executors import Executor, Serial, attempt, is_task_failure
from nlb_cli.parallel.map import bundle_size, over_windows
from nlb_cli.scene.layout import Layout, Raw, Source
from nlb_cli.scene.window import Window, grid

VERIFIED_PIECES = 32  # by one task, at most
REDUCED_SAMPLES = 1 << 20  # made by one task


class WriteError(NlbError):
    """An output could not be written. `by_system` says that the operating system refused."""

    def __init__(self, name: str, reason: str, by_system: bool = False) -> None:
        super().__init__(t"{name}: cannot write: {reason}")
        self.name = name
        self.reason = reason
        self.by_system = by_system

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.name, self.reason, self.by_system), vars(self)


class EncodedBlocks(NamedTuple):
    """A window's encoded blocks, with their sizes and checksums."""

    data: bytes | Spooled
    sizes: Sequence[int]
    checksum: int
    sums: Sums | None  # of the pixels, if they are to be decoded again


# of a tile: encoded, still to be put in the scratch copy, or put there
EncodedTile = EncodedBlocks | Raw | None
TileEncoder = Callable[[Window, Raw], EncodedTile]


def _pack(
    level: Level, masked: bool, whole: bool, folder: Path | None, window: Window, raw: Raw
) -> EncodedBlocks:
    try:
        data, sizes = level.pack(window, raw)
    except GDAL_ERRORS as error:
        raise NlbError(f"cannot encode {window}: {cause(error)}") from error
    sums = sums_of(raw, masked) if whole or is_sampled(level.shape, window) else None
    return EncodedBlocks(spool(folder, data), sizes, zlib.crc32(data), sums)


def _keep(scratch: Scratch, window: Window, raw: Raw) -> Raw | None:
    return scratch.offer(window, Raw(raw.values, one_mask(raw)[None] if scratch.masks else None))


def _reduce(reduction: Reduction, scratch: Scratch, window: Window, raw: Raw) -> Raw | None:
    return scratch.offer(window, reduction(window, raw))


class Writer:
    """Writes one raster file, from tiles or from a source, and verifies it.

    Either send each tile through `encode_tile` on a worker, `accept` what that returns and
    `finish`, or `finish` with a source.

    `neighbours` lists the side files that will stand beside the file once it is published. The
    tiles start afresh at the `seams`.
    """

    def __init__(
        self,
        file: RasterFile,
        executor: Executor,
        folder: Path,
        tile: int,
        neighbours: Callable[[], list[Path]] = list,
        seams: Seams = ((), ()),
    ) -> None:
        self._file = file
        self._executor = executor
        self._neighbours = neighbours
        self._copy = Copy.needed_for(file)
        self._stored = file
        with self._explained():
            self._folder = new_folder(folder)
            if self._copy:
                (whole := self._folder / "whole").mkdir()
                self._stored = replace(file, path=whole / "image.tif", format="GTiff", co={})
            jpeg2000 = self._stored.format in ("JP2", "J2K")
            self._container: Container = (
                Jpeg2000(self._stored) if jpeg2000 else GeoTiff(self._stored, tile)
            )
            shapes = [level.shape for level in self._container.levels]
            self._reductions = [Reduction.of(file, *pair) for pair in pairwise(shapes)]
            sidecars.remove_unasked(self._stored.path, self._stored.co)
        # A first check spares long work that would be refused. One tile is not worth it.
        self._unchecked = max(file.shape) <= tile
        if not (self._copy or self._unchecked) and file.format != "J2K":
            self._check_georeferencing()
        with self._explained():
            self._appender = Appender(self._stored.path, self._container.start, executor)
            direct = len(shapes) == 1 and self._container.takes(tile) and not any(seams)
            self._scratch = None if direct else self._new_scratch(file.shape, (tile, tile), seams)
        self._written: list[list[tuple[Window, Sums]]] = [[] for _ in shapes]
        self._stretches: list[Stretch] = []
        self.encode_tile: TileEncoder = (
            partial(_keep, self._scratch) if self._scratch else self._packer(0)
        )

    def accept(self, window: Window, encoded: EncodedTile) -> None:
        """Takes what `encode_tile` returned for a window, and stores it."""
        with self._explained():
            if isinstance(encoded, EncodedBlocks):
                self._append(0, window, encoded)
            elif encoded and self._scratch:
                self._scratch.write(window, encoded)

    def add_tag(self, name: str, value: str) -> None:
        """Adds a tag to a GeoTIFF that was given `room` for it."""
        if isinstance(self._container, GeoTiff):
            self._container.add_tag(name, value)

    def finish(
        self, source: Source | None = None, progress: Progress = no_progress, verify: bool = True
    ) -> None:
        """Completes the file, from `source` if one is given, and by default reads it back."""
        file = self._file
        with self._explained():
            if source := source or self._scratch:
                self._pack_levels(source, progress)
            head, tail = self._container.head_and_tail(end := self._appender.end)
            self._appender.close(head, tail)
            self._stretches += [
                Stretch("its head", 0, len(head), zlib.crc32(head)),
                Stretch("its end", end, len(tail), zlib.crc32(tail)),
            ]
            if self._copy:
                attempt(self._executor, self._copy, self._stored.path, file.path)()
                sidecars.remove_unasked(file.path, file.co)
                keep_beside(
                    file.path, Georeferencing.of(file.metadata), Georeferencing.read(file.path)
                )
            write_labels(file.path, file.metadata.labels)
            clear(self._folder)
            if verify:
                self._verify()
        if (verify or self._unchecked) and file.format != "J2K":
            self._check_georeferencing()

    def _packer(self, level: int) -> Callable[[Window, Raw], EncodedBlocks]:
        folder = None if isinstance(self._executor, Serial) else self._folder
        whole = bool(self._copy)  # the bytes of GDAL's copy are not known, so all of it is decoded
        return partial(_pack, self._container.levels[level], self._file.masked, whole, folder)

    def _append(self, level: int, window: Window, piece: EncodedBlocks) -> None:
        offset = self._appender.add(piece.data)
        self._container.index(level, window, offset, piece.sizes)
        self._stretches.append(Stretch(str(window), offset, len(piece.data), piece.checksum))
        if piece.sums:
            self._written[level].append((window, piece.sums))

    def _new_scratch(self, shape: Shape, chunk: Shape, seams: Seams = ((), ())) -> Scratch:
        layout = Layout(*shape, self._file.encoding.dtype, ((),) * self._file.count)
        return Scratch(layout, int(self._file.masked), chunk, new_folder(self._folder), seams)

    def _pack_levels(self, image: Source, progress: Progress) -> None:
        levels = self._container.levels
        sources = [image]
        side = max(int((REDUCED_SAMPLES / self._file.count) ** 0.5), 16)
        with progress(
            "writing", sum(level.shape[0] * level.shape[1] for level in (*levels, *levels[1:]))
        ) as advance:
            for reduction in self._reductions:
                scratch = self._new_scratch(reduction.shape, (side, side))
                windows = grid(*reduction.shape, side, side)
                task = partial(_reduce, reduction, scratch)
                for window, unwritten in over_windows(
                    self._executor, task, sources[-1], windows, reduction.reach
                ):
                    if unwritten:
                        scratch.write(window, unwritten)
                    advance(window.height * window.width)
                sources.append(scratch)
            for number, level in reversed(list(enumerate(levels))):
                windows = grid(*level.shape, *level.piece)
                for window, piece in over_windows(
                    self._executor, self._packer(number), sources[number], windows
                ):
                    self._append(number, window, piece)
                    advance(window.height * window.width)

    def _verify(self) -> None:
        file = self._file
        executor = self._executor
        # The disk works while the processors check. Otherwise that is left to whoever publishes the
        # file.
        waits = [] if isinstance(executor, Serial) else [attempt(executor, flush, file.path)]
        stretches = [] if self._copy else self._stretches
        waits += [
            attempt(executor, read_stretches, file.path, stretches[first : first + VERIFIED_PIECES])
            for first in range(0, len(stretches), VERIFIED_PIECES)
        ]
        for number, (level, pieces) in enumerate(
            zip(self._container.levels, self._written, strict=True)
        ):
            lossless = self._copy.lossless if self._copy else level.lossless
            step = bundle_size(executor, len(pieces), VERIFIED_PIECES)
            waits += [
                attempt(
                    executor,
                    read_back,
                    file.path,
                    number,
                    pieces[first : first + step],
                    file.masked,
                    lossless,
                )
                for first in range(0, len(pieces), step)
            ]
        if self._copy and file.format == "COG":
            waits.append(attempt(executor, decode_overviews, file.path))
        for wait in waits:
            wait()

    def _check_georeferencing(self) -> None:
        """As GDAL will see the file in its place, where another's side file could overrule it."""
        file = self._file
        neighbours = self._neighbours()
        wanted = Georeferencing.of(file.metadata)
        with self._explained():
            if lost := wanted.lost_in(Georeferencing.read(file.path)):
                raise NlbError(f"the input's {' and '.join(lost)} would not read back from it")
            guests = [
                path
                for path in neighbours
                if path.is_file() and not file.path.with_name(path.name).exists()
            ]
            copies = [shutil.copyfile(path, file.path.with_name(path.name)) for path in guests]
            lost = wanted.lost_in(Georeferencing.read(file.path)) if copies else []
            for path in copies:
                path.unlink()
        if lost:
            names = " or ".join(path.name for path in guests)
            raise NlbError(
                f"{file.name}: GDAL would take its {' and '.join(lost)} from {names}; remove that, "
                "or use another name"
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (*GDAL_ERRORS, NlbError, StructError) as error:
            if isinstance(error, NlbError) and (not is_task_failure(error) or error.exit_code != 1):
                raise
            refusal = (
                error.strerror
                if isinstance(error, OSError) and error.errno
                else _refusal(self._file.path)
            )
            reason = refusal or (
                worded(t"{error}") if isinstance(error, NlbError) else cause(error)
            )
            raise WriteError(self._file.name, reason, bool(refusal)) from error


def _refusal(path: Path) -> str | None:
    """GDAL loses the system's reason for a failed write. Writing some more brings it back."""
    try:
        with open(path, "ab") as file:
            file.write(bytes(1 << 20))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error.strerror
    return None
