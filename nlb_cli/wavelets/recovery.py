"""Finds the quantisation intervals of a window of decoded pixels.

There is one coding for each kind of knowledge that a user may have.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nlb_cli.scene.pixels import Pixels, whole_patches
from nlb_cli.scene.window import Window
from nlb_cli.wavelets.ccsds import Ccsds
from nlb_cli.wavelets.jpeg2000 import Codestream
from nlb_cli.wavelets.lattice import Lattice
from nlb_cli.wavelets.transform import BLOCK, LEVELS, Subband, details, noise_gain, transform

Index = tuple[slice, slice]


@dataclass(frozen=True)
class CodedRegion:
    """Part of a band that was transformed as one. Bounds are NaN where nothing is known."""

    place: Index  # within the window
    kind: str
    levels: int
    coefficients: np.ndarray
    trusted: np.ndarray  # the detail coefficients that these pixels give exactly
    lower: np.ndarray
    upper: np.ndarray
    # by level, the widest step found
    widest: dict[int, float] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, pixels: Pixels, band: int, tile: Window, kind: str, levels: int, padded: bool = False
    ) -> CodedRegion | None:
        """The window's share of a tile.

        If the tile was `padded` before its transform, its far edges are not known.
        """
        window = pixels.window
        spans = []
        open_ends = []
        for start, length, tile_start, tile_length in (
            (window.top, window.height, tile.top, tile.height),
            (window.left, window.width, tile.left, tile.width),
        ):
            first = tile_start + -(-max(start - tile_start, 0) // BLOCK) * BLOCK
            last = min(start + length, tile_start + tile_length)
            spans.append(slice(first - start, last - start))
            open_ends.append(
                (
                    first > tile_start,
                    last < tile_start + tile_length or (padded and tile_length % BLOCK > 0),
                )
            )
        if any(span.stop - span.start < BLOCK for span in spans):
            return None
        place = spans[0], spans[1]
        values = pixels.values[band][place]
        valid = pixels.valid[band][place]
        if values.dtype.kind != "f":  # a decoder may have clipped these
            valid = (
                valid
                & (values > np.iinfo(values.dtype).min)
                & (values < np.iinfo(values.dtype).max)
            )
        trusted = np.zeros(values.shape, bool)
        for subband in details(levels):
            if (subband.down, subband.across) == (0, 1):
                clear = (
                    valid.copy()
                    if valid.all()
                    else whole_patches(
                        np.pad(valid, subband.reach, constant_values=True), 2 * subband.reach + 1
                    )
                )
                for view, (before, after) in zip((clear, clear.T), open_ends, strict=True):
                    view[: subband.reach * before] = view[
                        max(len(view) - subband.reach * after, 0) :
                    ] = False
            trusted[subband.slices] = clear[subband.slices]
        # Float32 would blur the lattice of large values, and break the integer transform.
        level = np.rint(np.median(values[valid][::16])) if valid.any() else 0
        centred = np.where(valid, values - np.float64(level), 0)
        coefficients = transform(
            centred if kind == "integer" else centred.astype(np.float32), kind, levels
        ).astype(np.float32)
        return cls(
            place,
            kind,
            levels,
            coefficients,
            trusted,
            *np.full((2, *values.shape), np.nan, np.float32),
        )

    def identify(
        self, subband: Subband, lattice: Lattice, regions: Iterator[Index], order: str = "C"
    ) -> None:
        """Fits each region of a subband.

        One that is all zero borrows the widest step found at its level.
        """
        values, trusted, lower, upper = (
            array[subband.slices]
            for array in (self.coefficients, self.trusted, self.lower, self.upper)
        )
        if order == "F":
            values = values.T
            trusted = trusted.T
            lower = lower.T
            upper = upper.T
        empty = []
        widest = self.widest.get(subband.level, 0.0)
        for region in regions:
            region = (region[1], region[0]) if order == "F" else region
            if found := lattice.fit(values[region][trusted[region]]):
                if found[0]:
                    lower[region][trusted[region]], upper[region][trusted[region]] = found[1:]
                    widest = max(widest, found[0])
                else:
                    empty.append(region)
        self.widest[subband.level] = widest
        for region in empty if widest else ():
            lower[region][trusted[region]] = -2 * widest
            upper[region][trusted[region]] = 2 * widest


class Coding(Protocol):
    """What is known of how an image was compressed."""

    def pieces(self, pixels: Pixels, band: int) -> Iterator[CodedRegion]:
        """Yields the coded regions of one band of a window, with their intervals."""


def _cuts(start: int, count: int, period: int) -> list[slice]:
    """Of `count` items that begin at `start`, the runs between multiples of the period."""
    edges = [0, *range(-start % period or period, count, period), count]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _rounding_scatter(subband: Subband) -> float:
    return math.sqrt(noise_gain("float", subband) / 12)


@dataclass(frozen=True)
class Jpeg2000Coding:
    """The coding that a JPEG 2000 header declares.

    A mosaic repeats the same coding in each of its files.
    """

    stream: Codestream
    shape: tuple[int, int]
    components: tuple[int, ...]  # for each band

    def _tiles(self, start: int, length: int, axis: int) -> Iterator[tuple[int, int, int]]:
        """Yields the tiles that the window meets along one axis.

        Each is given as its file's start, its own start and its length.
        """
        file = self.stream.size[axis]
        tile = self.stream.tile[axis]
        stop = start + length
        while start < stop:
            origin = start // file * file
            first = origin + (start - origin) // tile * tile
            start = min(first + tile, origin + file, self.shape[axis])
            yield origin, first, start - first

    def pieces(self, pixels: Pixels, band: int) -> Iterator[CodedRegion]:
        """Yields the window's share of each JPEG 2000 tile, with its intervals."""
        component = self.stream.components[self.components[band]]
        window = pixels.window
        tiles = itertools.product(
            self._tiles(window.top, window.height, 0), self._tiles(window.left, window.width, 1)
        )
        for (file_top, top, height), (file_left, left, width) in tiles:
            if not component or not (
                piece := CodedRegion.of(
                    pixels, band, Window(top, left, height, width), "float", component.levels
                )
            ):
                continue
            starts = (
                window.top + piece.place[0].start - file_top,
                window.left + piece.place[1].start - file_left,
            )
            for subband, step in component.steps.items():
                sizes = zip(
                    starts,
                    piece.trusted[subband.slices].shape,
                    component.code_blocks[subband.level],
                    strict=True,
                )
                rows, columns = (
                    _cuts(start >> subband.level, count, max(period, 4))
                    for start, count, period in sizes
                )
                piece.identify(
                    subband,
                    Lattice(step, _rounding_scatter(subband)),
                    itertools.product(rows, columns),
                )
            yield piece


@dataclass(frozen=True)
class CcsdsCoding:
    """The coding of an image that was decoded from CCSDS 122."""

    ccsds: Ccsds
    shape: tuple[int, int]

    def pieces(self, pixels: Pixels, band: int) -> Iterator[CodedRegion]:
        """Yields the window as one region, with intervals fitted segment by segment."""
        kind = self.ccsds.transform
        if not (
            piece := CodedRegion.of(
                pixels, band, Window(0, 0, *self.shape), kind, LEVELS, padded=True
            )
        ):
            return
        top, left = (
            (start + span.start) // BLOCK
            for start, span in zip(
                (pixels.window.top, pixels.window.left), piece.place, strict=True
            )
        )
        rows, columns = (-(-side // BLOCK) for side in piece.trusted.shape)
        across = -(-self.shape[1] // BLOCK)
        segment = self.ccsds.segment_for(self.shape[1])
        runs = [
            (row, run)
            for row in range(rows)
            for run in _cuts((top + row) * across + left, columns, segment)
        ]
        for subband in details():
            side = BLOCK // subband.spacing
            regions = (
                (slice(row * side, (row + 1) * side), slice(run.start * side, run.stop * side))
                for row, run in runs
            )
            scatter = _rounding_scatter(subband) if kind == "float" else 0.05
            piece.identify(
                subband, Lattice(1, scatter, self.ccsds.offset, whole=True), regions, order="F"
            )
        yield piece


@dataclass(frozen=True)
class StoredCoding:
    """A coding whose intervals are stored in a file.

    `read` gives a window's lower and upper bounds for each band in turn.
    """

    kind: str
    shape: tuple[int, int]
    read: Callable[[Window, int], np.ndarray]
    components: tuple[int, ...]

    def pieces(self, pixels: Pixels, band: int) -> Iterator[CodedRegion]:
        """Yields the window as one region, with the stored intervals if they fit it."""
        if piece := CodedRegion.of(
            pixels, band, Window(0, 0, *self.shape), self.kind, LEVELS, padded=True
        ):
            lower, upper = self.read(pixels.window, self.components[band])[
                (slice(None), *piece.place)
            ]
            # A coefficient outside its interval shows that the file belongs to other pixels.
            fits = (
                piece.trusted
                & (lower - 2 <= piece.coefficients)
                & (piece.coefficients <= upper + 2)
                & (lower < upper)
            )
            if fits.sum() >= 0.95 * piece.trusted.sum():
                piece.lower[fits], piece.upper[fits] = lower[fits], upper[fits]
            yield piece
