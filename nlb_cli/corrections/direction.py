"""Finds the orientation of a scene's stripes.

In the Fourier spectrum of a block, stripes are a thin ridge through the origin, which gives their
slope roughly. The slope is then refined from coarse to fine. Pieces of the scene, ever further
apart along the stripes, are projected along them, and the slope at which their spectra add up in
phase is kept.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from nlb_cli.corrections.orientation import Orientation
from nlb_cli.corrections.plane import Scale
from nlb_cli.kernels.defects import calm_steps, over_flanks
from nlb_cli.scene.layout import Source
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window, grid

SIDES = (128, 64, 32)  # of a block: the largest that the sample holds
MIN_BLOCKS = 4  # with fewer, smaller ones are cut
MIN_SEARCHABLE_SHARE = 0.25  # of a band's valid pixels, which must lie in blocks
MIN_VALID_SHARE = 0.7  # of a block
MIN_VALID_SHARE_WITH_GAPS = 0.45
STEP_FLOOR = 0.5  # typical steps: each step is divided by this plus the size of those around it
AXIS_RIDGE_WIDTH = 5  # a ridge raises the slopes that differ by so many pixels over a block
AXIS_PREFERENCE = 0.9  # stripes run along an axis if that has this share of the best agreement
PIECES = 12  # that are read for each refinement of a slope
PIECE_WIDTH = 512
BASELINE_GROWTH = 6  # of the distance that the pieces cover, from one refinement to the next
# A widespread ridge passes all three. benchmarks/defects.py shows the first two for any raster.
MIN_RIDGE_HEIGHT = 0.75
MIN_WIDESPREAD_Z_SCORE = 25.0
MIN_WIDESPREAD_BLOCKS = 12  # since streets or crop rows may fill a few


class Ridge(NamedTuple):
    """The evidence for stripes of one orientation in one band."""

    orientation: Orientation
    band: int
    height: float  # the mean log ratio of its power to that beside it, in the median block
    z_score: float  # the mean height over all blocks, in standard errors
    block: Window  # where it is strong, near the middle of the sample
    blocks: int  # that were looked at

    @property
    def widespread(self) -> bool:
        """Whether it is strong in most of many blocks."""
        return (
            self.height > MIN_RIDGE_HEIGHT
            and self.z_score > MIN_WIDESPREAD_Z_SCORE
            and self.blocks >= MIN_WIDESPREAD_BLOCKS
        )


def ridges(
    sample: Sequence[Pixels], band: int, scale: Scale, max_blocks: int, *, allow_gaps: bool = False
) -> list[Ridge]:
    """Returns the best ridges near the columns, near the rows, and at a slant.

    Where few blocks are nearly whole, as in a scanner's scene, `allow_gaps` admits emptier ones.
    """
    blocks = _blocks(sample, band, max_blocks, MIN_VALID_SHARE)
    if allow_gaps and (len(blocks) < MIN_BLOCKS or blocks[0].window.height < SIDES[0]):
        others = _blocks(sample, band, max_blocks, MIN_VALID_SHARE_WITH_GAPS)
        blocks = max(blocks, others, key=lambda some: sum(block.valid.sum() for block in some))
    if not blocks or not scale.step:
        return []
    valid = np.stack([block.valid[0] for block in blocks])
    levels = scale.levels(np.stack([block.values[0] for block in blocks]), valid)
    side = levels.shape[1]
    slopes = _slopes(side)
    heights = np.stack(
        [_heights(levels, valid, Orientation(transposed)) for transposed in (False, True)]
    )
    z_scores = heights.mean(axis=1) * np.sqrt(len(blocks) * side / 2)
    near_axis = np.abs(slopes) * side <= AXIS_RIDGE_WIDTH
    favoured = z_scores * np.where(slopes == 0, 1, AXIS_PREFERENCE)
    columns, rows = np.where(near_axis, favoured, -np.inf).argmax(axis=1)
    slant = np.unravel_index(np.where(near_axis, -np.inf, z_scores).argmax(), z_scores.shape)
    corners = np.array([(block.window.top, block.window.left) for block in blocks])
    distances = np.hypot(*(corners - corners.mean(axis=0)).T)
    found = []
    for transposed, index in ((0, columns), (1, rows), slant):
        each = heights[transposed, :, index]
        middle = np.sort(each)[(len(each) - 1) // 2]
        block = blocks[np.where(each >= middle, distances, np.inf).argmin()].window
        orientation = Orientation(bool(transposed), float(slopes[index]))
        z_score = float(z_scores[transposed, index])
        found.append(Ridge(orientation, band, float(middle), z_score, block, len(blocks)))
    return found


def is_searchable(sample: Sequence[Pixels], band: int) -> bool:
    """Whether a band's valid pixels lie close enough together for stripes to be found."""
    blocks = _blocks(sample, band, sys.maxsize, MIN_VALID_SHARE_WITH_GAPS)
    valid = sum(pixels.valid[band].sum() for pixels in sample)
    return (
        bool(blocks) and sum(block.valid.sum() for block in blocks) >= MIN_SEARCHABLE_SHARE * valid
    )


def refined(source: Source, ridge: Ridge, scale: Scale) -> Orientation:
    """A ridge's orientation, exact enough to follow one stripe through the whole scene."""
    orientation = ridge.orientation
    scene = orientation.turned(Window(0, 0, source.layout.height, source.layout.width))
    anchor = orientation.turned(ridge.block)
    length = anchor.height
    tolerance = 2 / length  # of the slope
    while True:
        length = min(BASELINE_GROWTH * length, scene.height)
        pieces = list(_pieces(orientation, scene, anchor, length))
        spectra = [
            _spectrum(source, orientation, piece, anchor, ridge.band, scale) for piece in pieces
        ]
        if len(pieces) > 1:
            lines = np.array([piece.top + (piece.height - 1) / 2 for piece in pieces])
            slope = _best_slope(np.array(spectra), lines, orientation.slope, tolerance)
            orientation = Orientation(orientation.transposed, slope)
        tolerance = 2 / length
        if length == scene.height:
            return orientation


def _blocks(sample: Sequence[Pixels], band: int, max_blocks: int, min_valid: float) -> list[Pixels]:
    """Squares of one band with at least this share of valid pixels, spread over the sample."""
    for side in SIDES:
        found = []
        for pixels in sample:
            whole = pixels.window
            one = Pixels(whole, pixels.values[band : band + 1], pixels.valid[band : band + 1])
            for cell in grid(whole.height // side * side, whole.width // side * side, side, side):
                if one.valid[0][cell.slices][::3, ::3].mean() > min_valid:
                    found.append(
                        (one, Window(whole.top + cell.top, whole.left + cell.left, side, side))
                    )
        if len(found) >= MIN_BLOCKS or side == SIDES[-1]:
            break
    count = min(max_blocks, len(found))
    chosen = np.linspace(0, len(found) - 1, count).astype(int) if count != 1 else [len(found) // 2]
    return [found[index][0].cropped(found[index][1]) for index in chosen]


def _heights(levels: np.ndarray, valid: np.ndarray, axis: Orientation) -> np.ndarray:
    """The height of the ridge for each block and slope."""
    side = levels.shape[1]
    steps = calm_steps(
        axis.lines(levels), axis.lines(valid).view(np.uint8), _taper(side), STEP_FLOOR
    )
    spectrum = np.fft.fft(np.fft.rfft(steps)[..., side // 16 :], axis=1)
    ratios = over_flanks(np.ascontiguousarray(spectrum, np.complex64).view(np.float32))
    ratios = np.log(1 + ratios.reshape(len(ratios), -1))  # several times as fast as log1p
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


def _pieces(
    orientation: Orientation, scene: Window, anchor: Window, length: int
) -> Iterator[Window]:
    """Turned windows, spread over so many lines along the stripes that cross the anchor."""
    top = min(max(anchor.top - length // 2, 0), scene.height - length)
    height = min(max(length // PIECES, 8), 48)
    for line in np.linspace(top, top + length - height, min(PIECES, length // height)).astype(int):
        middle = anchor.left + anchor.width // 2 - round(orientation.slope * (line - anchor.top))
        left = max(middle - PIECE_WIDTH // 2, 0)
        right = min(middle + PIECE_WIDTH // 2, scene.width)
        if right - left > 8:
            yield Window(int(line), left, height, right - left)


def _spectrum(
    source: Source, orientation: Orientation, piece: Window, anchor: Window, band: int, scale: Scale
) -> np.ndarray:
    """The spectrum of a piece's steps across the stripes, up to half a cycle a pixel."""
    window = orientation.turned(piece)
    pixels = source.layout.pixels(window, source.read(window))
    valid = orientation.lines(pixels.valid[band])
    levels = scale.levels(orientation.lines(pixels.values[band]), valid)
    steps = np.where(valid[:, 1:] & valid[:, :-1], np.diff(levels), 0)
    steps /= np.abs(steps) + np.float32(1)  # strong edges count little
    starts = orientation.starts(piece)
    sums = orientation.sums(steps, starts - starts.min())
    size = 2 * PIECE_WIDTH * orientation.phases
    placed = np.roll(
        np.pad(sums, (0, size - len(sums))), starts.min() - orientation.starts(anchor)[0]
    )
    return np.fft.rfft(placed)[:PIECE_WIDTH]


def _best_slope(spectra: np.ndarray, lines: np.ndarray, slope: float, tolerance: float) -> float:
    """Returns the slope, within `tolerance` of `slope`, at which the spectra agree best."""
    frequencies = np.arange(PIECE_WIDTH) / (2 * PIECE_WIDTH)
    phase_rates = (-2 * np.pi * np.outer(lines - lines.mean(), frequencies)).astype(np.float32)
    best = 0.0
    for reach, count in ((tolerance, 65), (tolerance / 32, 17)):
        changes = np.linspace(best - reach, best + reach, count)
        moved = spectra * np.exp(1j * changes[0] * phase_rates)
        rotation = np.exp(1j * (changes[1] - changes[0]) * phase_rates)
        agreement = []
        for _ in changes:
            agreement.append(np.square(np.abs(moved.sum(axis=0))).sum())
            moved *= rotation
        best = float(changes[np.argmax(agreement)])
    along_axis = np.square(np.abs((spectra * np.exp(-1j * slope * phase_rates)).sum(axis=0))).sum()
    if abs(slope) <= tolerance and along_axis >= AXIS_PREFERENCE * max(agreement):
        return 0.0
    return slope + best if spectra.any() else slope
