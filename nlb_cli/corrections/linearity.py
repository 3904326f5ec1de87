"""Finds the levels between which the detectors' gains hold.

Gains are measured mostly on calm ground, such as a dark sea. Carried on to clouds that are a
hundred times as bright, their errors would draw stripes where there were none.
"""

from collections.abc import Sequence

import numpy as np

from nlb_cli.corrections.orientation import Orientation
from nlb_cli.corrections.plane import Scale
from nlb_cli.corrections.profile import Profile
from nlb_cli.scene.pixels import Pixels

PAIRS = 1 << 17  # of neighbours, on which limits are tried
LIMIT_QUANTILES = (0, 0.005, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.995, 1)  # that are tried


def linear_levels(
    sample: Sequence[Pixels],
    band: int,
    scale: Scale,
    orientation: Orientation,
    first: int,
    profile: Profile,
) -> tuple[float, float]:
    """The limits on the level that leave the smallest steps across the stripes in the sample.

    The profile starts at the place `first`.
    """
    steps, levels, places = _pairs(sample, band, scale, orientation)
    if not len(steps):
        return 0.0, 0.0
    places -= first
    offsets, gains = (each[places + orientation.phases] - each[places] for each in profile)
    steps -= offsets

    def roughness(low: float, high: float) -> float:
        # The Cauchy loss lets smooth ground count most.
        return float(np.log1p(np.square(steps - gains * levels.clip(low, high))).sum(dtype=float))

    limits = np.sort(levels)[(np.array(LIMIT_QUANTILES) * (len(levels) - 1)).astype(int)].tolist()
    # Gains that hold throughout the sample are trusted as far again.
    limits[0], limits[-1] = limits[0] - abs(limits[0]), limits[-1] + abs(limits[-1])
    high = min(limits, key=lambda limit: roughness(limits[0], limit))
    return min((low for low in limits if low <= high), key=lambda low: roughness(low, high)), high


def _pairs(
    sample: Sequence[Pixels], band: int, scale: Scale, orientation: Orientation
) -> tuple[np.ndarray, ...]:
    """The step, mean level and first place of the valid neighbours in some lines of a sample."""
    stride = max(sum(pixels.valid[band].size for pixels in sample) // PAIRS, 1)
    found = []
    for pixels in sample:
        valid = orientation.lines(pixels.valid[band])[::stride]
        levels = scale.levels(orientation.lines(pixels.values[band])[::stride], valid)
        starts = orientation.starts(orientation.turned(pixels.window))[::stride]
        places = starts[:, None] + orientation.phases * np.arange(valid.shape[1] - 1)
        both = valid[:, 1:] & valid[:, :-1]
        before, after = levels[:, :-1][both], levels[:, 1:][both]
        found.append((after - before, (after + before) / 2, places[both]))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
