"""Sorts bands by their true resolution, since a stack may hold some that were enlarged."""

from collections.abc import Sequence

import numpy as np

from nlb_cli.noise.estimate.blocks import COSINES, OCTAVES, Blocks
from nlb_cli.noise.estimate.ranks import TINY
from nlb_cli.noise.spectrum import split_at_gaps
from nlb_cli.scene.pixels import Pixels

REPEATED = 0.9  # the share of a column's pixels that equal their neighbours, if it is a copy
ENLARGED = 0.2  # the share of columns that are copies, from which a band was enlarged
INTERPOLATED = 4  # interpolation leaves a band so many times less of the finest power, or more


def by_repeats(sample: Sequence[Pixels], bands: Sequence[int]) -> list[list[int]]:
    """The bands in groups whose pixels are repeated equally often, the finest group first."""
    repeats = {band: _repeats(sample, band) for band in bands}
    return [[k for k in bands if repeats[k] == times] for times in sorted({*repeats.values()})]


def by_smoothness(bands: dict[int, Blocks]) -> list[list[int]]:
    """The bands in groups whose spectra fall about as steeply, the finest group first."""
    slopes = []
    for blocks in bands.values():
        few = np.flatnonzero(blocks.usable)[:: blocks.usable.sum() // 256 + 1]
        _, middle, high = np.log(np.square(blocks.detail[few] @ COSINES) @ OCTAVES + TINY).mean(0)
        slopes.append(middle - high)
    numbers = list(bands)
    groups = split_at_gaps(np.array(slopes), np.log(INTERPOLATED))
    return [[numbers[index] for index in group] for group in groups]


def _repeats(sample: Sequence[Pixels], band: int) -> int:
    """How many times each column stands in the band, going by some rows of a few windows."""
    copies = []
    for pixels in sample[:4]:
        step = len(pixels.valid[band]) // 64 + 1
        values, valid = pixels.values[band, ::step], pixels.valid[band, ::step]
        both = valid[:, 1:] & valid[:, :-1]
        equal = (both & (values[:, 1:] == values[:, :-1])).sum(axis=0)
        copies += (equal >= REPEATED * both.sum(axis=0))[both.sum(axis=0) >= 8].tolist()
    share = sum(copies) / max(len(copies), 1)
    return 1 if share < ENLARGED else max(round(1 / max(1 - share, 0.1)), 2)
