"""Finds which way a scene's stripes run.

In the spectrum of a block, stripes are a thin ridge through the origin. That gives their slope
roughly, and pieces of the scene that lie ever further apart along them give it exactly.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from nlb_cli.corrections.course import Course
from nlb_cli.corrections.plane import Scale
from nlb_cli.kernels.defects import calm_steps, over_flanks
from nlb_cli.scene.layout import Source
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window, grid

SIDES = (128, 64, 32)  # of a block: the largest that the sample holds
FEW = 4  # blocks, with fewer than which smaller ones are cut
MOSTLY_VALID = 0.7
PARTLY_VALID = 0.45
CALM = 0.5  # typical steps. Added to the size of those around one, which it is divided by.
BESIDE_AXIS = 5  # a ridge raises the slopes that differ by so many pixels over a block
AS_GOOD = 0.9  # of the best agreement, with which stripes are taken to run along an axis
PIECES = 12  # that are read for each refinement of a slope
PIECE_WIDTH = 512
GROWTH = 6  # of the distance that the pieces cover, from one refinement to the next
# The height and certainty of a ridge. benchmarks/defects.py shows them for rasters of any kind.
PLAIN = 0.75
WIDESPREAD = 25.0
MANY = 12  # blocks. Streets or crop rows may fill a few.


class Ridge(NamedTuple):
    """The evidence for stripes of one course in one band."""

    course: Course
    band: int
    height: float  # the mean logarithm of its power over its flanks', in the median block
    certainty: float  # the mean of that over all blocks, in multiples of its error by chance
    block: Window  # where it is plain, near the middle of the sample
    blocks: int  # that were looked at

    @property
    def widespread(self) -> bool:
        """Whether it is plain in most of many blocks."""
        return self.height > PLAIN and self.certainty > WIDESPREAD and self.blocks >= MANY


def ridges(
    sample: Sequence[Pixels], band: int, scale: Scale, most: int, gappy: bool = False
) -> list[Ridge]:
    """The best ridges near the columns, near the rows and elsewhere, in up to `most` blocks.

    Where few blocks are nearly whole, `gappy` ones may serve, as between the gaps of a scanner.
    """
    blocks = _blocks(sample, band, most, MOSTLY_VALID)
    if gappy and (len(blocks) < FEW or blocks[0].window.height < SIDES[0]):
        others = _blocks(sample, band, most, PARTLY_VALID)
        blocks = max(blocks, others, key=lambda some: sum(block.valid.sum() for block in some))
    if not blocks or not scale.step:
        return []
    valid = np.stack([block.valid[0] for block in blocks])
    levels = scale.levels(np.stack([block.values[0] for block in blocks]), valid)
    side = levels.shape[1]
    slopes = _slopes(side)
    heights = np.stack([_heights(levels, valid, turn) for turn in (False, True)])
    certainty = heights.mean(axis=1) * np.sqrt(len(blocks) * side / 2)
    near_axis = np.abs(slopes) * side <= BESIDE_AXIS
    favoured = certainty * np.where(slopes == 0, 1, AS_GOOD)
    columns, rows = np.where(near_axis, favoured, -np.inf).argmax(axis=1)
    slant = np.unravel_index(np.where(near_axis, -np.inf, certainty).argmax(), certainty.shape)
    corners = np.array([(block.window.top, block.window.left) for block in blocks])
    distances = np.hypot(*(corners - corners.mean(axis=0)).T)
    found = []
    for turn, index in ((0, columns), (1, rows), slant):
        each = heights[turn, :, index]
        middle = np.sort(each)[(len(each) - 1) // 2]
        block = blocks[np.where(each >= middle, distances, np.inf).argmin()].window
        course = Course(bool(turn), float(slopes[index]))
        sure = float(certainty[turn, index])
        found.append(Ridge(course, band, float(middle), sure, block, len(blocks)))
    return found


def is_searchable(sample: Sequence[Pixels], band: int) -> bool:
    """Whether a band's valid pixels lie close enough together for stripes to be found."""
    blocks = _blocks(sample, band, sys.maxsize, PARTLY_VALID)
    valid = sum(pixels.valid[band].sum() for pixels in sample)
    return bool(blocks) and sum(block.valid.sum() for block in blocks) >= valid / FEW


def refined(source: Source, ridge: Ridge, scale: Scale) -> Course:
    """A ridge's course, exact enough to follow one stripe through the whole scene."""
    course = ridge.course
    scene = course.turned(Window(0, 0, source.layout.height, source.layout.width))
    anchor = course.turned(ridge.block)
    length = anchor.height
    doubt = 2 / length  # of the slope
    while True:
        length = min(GROWTH * length, scene.height)
        pieces = list(_pieces(course, scene, anchor, length))
        spectra = [_spectrum(source, course, piece, anchor, ridge.band, scale) for piece in pieces]
        if len(pieces) > 1:
            lines = np.array([piece.top + (piece.height - 1) / 2 for piece in pieces])
            slope = _best_slope(np.array(spectra), lines, course.slope, doubt)
            course = Course(course.transposed, slope)
        doubt = 2 / length
        if length == scene.height:
            return course


def _blocks(sample: Sequence[Pixels], band: int, most: int, least_valid: float) -> list[Pixels]:
    """Squares of one band with at least this share of valid pixels, spread over the sample."""
    for side in SIDES:
        found = []
        for pixels in sample:
            whole = pixels.window
            one = Pixels(whole, pixels.values[band : band + 1], pixels.valid[band : band + 1])
            for cell in grid(whole.height // side * side, whole.width // side * side, side, side):
                if one.valid[0][cell.slices][::3, ::3].mean() > least_valid:
                    found.append(
                        (one, Window(whole.top + cell.top, whole.left + cell.left, side, side))
                    )
        if len(found) >= FEW or side == SIDES[-1]:
            break
    count = min(most, len(found))
    chosen = np.linspace(0, len(found) - 1, count).astype(int) if count != 1 else [len(found) // 2]
    return [found[index][0].cropped(found[index][1]) for index in chosen]


def _heights(levels: np.ndarray, valid: np.ndarray, turn: bool) -> np.ndarray:
    """The height of the ridge for each block and slope."""
    side = levels.shape[1]
    steps = calm_steps(
        Course(turn).lines(levels), Course(turn).lines(valid).view(np.uint8), _taper(side), CALM
    )
    spectrum = np.fft.fft(np.fft.rfft(steps)[..., side // 16 :], axis=1)
    ratios = np.log1p(over_flanks(np.ascontiguousarray(spectrum, np.complex64).view(np.float32)))
    ratios = ratios.reshape(len(ratios), -1)
    return ratios.take(_rays(side), axis=1).mean(axis=1) - ratios.mean(axis=1, keepdims=True)


@cache
def _taper(side: int) -> np.ndarray:
    return np.hanning(side + 2)[1:-1].astype(np.float32) ** 0.5


def _slopes(side: int) -> np.ndarray:
    return np.arange(-side, side + 1) / side


@cache
def _rays(side: int) -> np.ndarray:
    """The flat indices of each slope's ridge in a block's spectrum, as (frequencies, slopes)."""
    across = np.arange(side // 16, side // 2 + 1)[:, None]
    return np.rint(_slopes(side) * across).astype(int) % side * len(across) + across - across[0]


def _pieces(course: Course, scene: Window, anchor: Window, length: int) -> Iterator[Window]:
    """Turned windows, spread over so many lines along the stripes that cross the anchor."""
    top = min(max(anchor.top - length // 2, 0), scene.height - length)
    height = min(max(length // PIECES, 8), 48)
    for line in np.linspace(top, top + length - height, min(PIECES, length // height)).astype(int):
        middle = anchor.left + anchor.width // 2 - round(course.slope * (line - anchor.top))
        left = max(middle - PIECE_WIDTH // 2, 0)
        right = min(middle + PIECE_WIDTH // 2, scene.width)
        if right - left > 8:
            yield Window(int(line), left, height, right - left)


def _spectrum(
    source: Source, course: Course, piece: Window, anchor: Window, band: int, scale: Scale
) -> np.ndarray:
    """The spectrum of a piece's steps across the stripes, up to half a cycle a pixel."""
    window = course.turned(piece)
    pixels = source.layout.pixels(window, source.read(window))
    valid = course.lines(pixels.valid[band])
    levels = scale.levels(course.lines(pixels.values[band]), valid)
    steps = np.diff(levels) * (valid[:, 1:] & valid[:, :-1])
    steps /= np.abs(steps) + np.float32(1)  # strong edges count little
    starts = course.starts(piece)
    sums = course.sums(steps, starts - starts.min())
    size = 2 * PIECE_WIDTH * course.phases
    placed = np.roll(np.pad(sums, (0, size - len(sums))), starts.min() - course.starts(anchor)[0])
    return np.fft.rfft(placed)[:PIECE_WIDTH]


def _best_slope(spectra: np.ndarray, lines: np.ndarray, slope: float, doubt: float) -> float:
    """The slope, within `doubt` of the one that they were summed at, at which pieces agree best."""
    frequencies = np.arange(PIECE_WIDTH) / (2 * PIECE_WIDTH)
    turns = (-2 * np.pi * np.outer(lines - lines.mean(), frequencies)).astype(np.float32)
    best = 0.0
    for reach, count in ((doubt, 65), (doubt / 32, 17)):
        changes = np.linspace(best - reach, best + reach, count)
        moved = spectra * np.exp(1j * changes[0] * turns)
        onward = np.exp(1j * (changes[1] - changes[0]) * turns)
        agreement = []
        for _ in changes:
            agreement.append(np.square(np.abs(moved.sum(axis=0))).sum())
            moved *= onward
        best = float(changes[np.argmax(agreement)])
    level = np.square(np.abs((spectra * np.exp(-1j * slope * turns)).sum(axis=0))).sum()
    if abs(slope) <= doubt and level >= AS_GOOD * max(agreement):
        return 0.0
    return slope + best if spectra.any() else slope
