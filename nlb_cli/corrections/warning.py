"""Detects obvious stripes cheaply, so that a run without --destripe can warn of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlb_cli.corrections.direction import MIN_RIDGE_HEIGHT, Ridge, ridges
from nlb_cli.corrections.orientation import Orientation
from nlb_cli.corrections.plane import Scale
from nlb_cli.noise.grids import quantile
from nlb_cli.scene.layout import Source
from nlb_cli.scene.pixels import Pixels

# `benchmarks/defects.py found` shows the agreement, height and z-score for any raster.
MIN_AGREEMENT = 0.015
MIN_HINT_HEIGHT = 0.6  # of a ridge in a few blocks, which calls for a look at more
MIN_RIDGE_Z_SCORE = 12.0
MAX_BANDS = 3  # that are looked at, spread over the scene's
FIRST_WINDOWS = 4  # of the sample, which mostly show that there is no need for more
BLOCKS = 24
MIN_SIDE = 64  # of a window in which agreement is measured


class Detection(NamedTuple):
    """Stripes that were noticed in a band of imagery."""

    band: int
    orientation: Orientation


def plain_stripes(source: Source, sample: Sequence[Pixels]) -> Detection | None:
    """The first stripes in a scene's sample that deserve a warning, if there are any."""
    count = len(sample[0].values) if sample else 0
    first_windows = sample[:FIRST_WINDOWS]
    # Lines that were no stripes in one band, and that show in the next too.
    ground: list[Orientation] = []
    for band in range(0, count, max(-(-count // MAX_BANDS), 1)):
        scale = Scale.of(first_windows, band)
        for axis in (Orientation(transposed=False), Orientation(transposed=True)):
            if all(
                agreement(some, band, scale, axis) > MIN_AGREEMENT
                for some in (first_windows, sample)
            ):
                return Detection(band, axis)
        first = ridges(sample, band, scale, len(first_windows))
        hints = [ridge.orientation for ridge in first if ridge.height > MIN_HINT_HEIGHT]
        if any(all(hint.differs(other) for other in ground) for hint in hints):
            ridge = max(ridges(sample, band, scale, BLOCKS), key=lambda ridge: ridge.height)
            if ridge.widespread or _confirmed(source, ridge, scale):
                return Detection(band, ridge.orientation)
            ground += hints
    return None


def agreement(sample: Sequence[Pixels], band: int, scale: Scale, axis: Orientation) -> float:
    """Returns the split-half agreement of the median column, or row.

    That is the product of its two halves' mean second differences across the stripes. It sees
    a scanner's pattern too, which has too few frequencies to make a ridge.
    """
    products = [np.zeros(0, np.float32)]
    for pixels in sample:
        values, valid = axis.lines(pixels.values[band]), axis.lines(pixels.valid[band])
        if min(values.shape) >= MIN_SIDE:
            stride = len(values) // (MIN_SIDE // 2)
            valid = valid[::stride]
            levels = scale.levels(values[::stride], valid)
            known = valid[:, 1:-1] & valid[:, 2:] & valid[:, :-2]
            curvatures = np.where(known, 2 * levels[:, 1:-1] - levels[:, 2:] - levels[:, :-2], 0)
            curvatures /= np.abs(curvatures) + 2  # strong edges count little
            half = len(curvatures) // 2
            both = curvatures[:half].mean(axis=0) * curvatures[half:].mean(axis=0)
            products.append(both[known.any(axis=0)])
    found = np.concatenate(products)
    return float(quantile(found, 0.5)) if len(found) >= MIN_SIDE // 2 else 0.0


def _confirmed(source: Source, ridge: Ridge, scale: Scale) -> bool:
    """Whether a ridge in a few blocks is strong, and is stripes. Streets make such ridges too."""
    if ridge.height <= MIN_RIDGE_HEIGHT or ridge.z_score <= MIN_RIDGE_Z_SCORE:
        return False
    # Imported on demand, since start-up time counts.
    from nlb_cli.corrections.stripes import is_striped

    return is_striped(source, ridge, scale)
