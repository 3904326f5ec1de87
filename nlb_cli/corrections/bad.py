"""Finds the bad pixels of a window's bands: dead lines first, and then spikes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlb_cli.corrections import dead, screening, spikes
from nlb_cli.corrections.plane import Scale
from nlb_cli.corrections.screening import Suspects, confirmed
from nlb_cli.noise.grids import quantile
from nlb_cli.scene.pixels import Pixels, few_values

DARK_GROUND_QUANTILE = 0.1
MAX_DROPPED_TO_DARK_GROUND = 0.3  # the brightness of a dropped pixel, over that of dark ground
COMPARED_BANDS = 4  # the nearest ones, in which a real object shows too

REACH = max(dead.REACH, spikes.REACH) + screening.REACH


class Bad(NamedTuple):
    """One band's levels, and the flat indices of its bad pixels, of which some may repeat."""

    levels: np.ndarray
    places: np.ndarray


def dark_level(sample: Sequence[Pixels], band: int, scale: Scale) -> float:
    """Returns the level under which a pixel counts as dropped. A band of signed values has none."""
    values = few_values(sample, band)
    ground = quantile(values, DARK_GROUND_QUANTILE) if values.size else 0
    if ground <= 0 or not scale.step:
        return -np.inf
    return float((MAX_DROPPED_TO_DARK_GROUND * ground - scale.median) / scale.step)


def find_bad(
    pixels: Pixels, present: np.ndarray, scales: Sequence[Scale], darks: Sequence[float]
) -> dict[int, Bad]:
    """The bad pixels of each band that varies. Undeclared fill may be among them, never nodata."""
    suspects = {}
    for band, (scale, dark) in enumerate(zip(scales, darks, strict=True)):
        if scale.step:
            here, valid = map(np.ascontiguousarray, (present[band], pixels.valid[band]))
            levels = scale.levels(pixels.values[band], here)
            lines = dead.find_dead(levels, here, dark)
            points, dropped, dashes = spikes.find_spikes(
                spikes.Band(levels, here & ~lines, valid & ~lines), dark
            )
            lines.put(dashes, True)
            dropped = dropped[~lines.take(dropped)]
            suspects[band] = Suspects(spikes.Band(levels, here, valid), points, dropped, lines)
    found = {}
    for band, own in suspects.items():
        nearest = sorted(suspects, key=lambda other: abs(other - band))[1 : COMPARED_BANDS + 1]
        found[band] = Bad(own.band.levels, confirmed(own, [suspects[other] for other in nearest]))
    return found
