"""Tells radar from other imagery, and its power, amplitude and decibels apart.

A guess chooses only how to filter. The mean of the squares is kept in place of the stored values'
only for amplitudes that the user named, or that a label and the speckle both point to.
`benchmarks/speckle.py` prints the measures below, for generated speckle and for your own scenes.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlb_cli.noise.estimate.band import planes_of
from nlb_cli.noise.estimate.blocks import Blocks, typical_step
from nlb_cli.noise.grids import CELL, quantile
from nlb_cli.noise.looks import AMPLITUDE, DECIBELS, LINEAR, POWER, level_deviation
from nlb_cli.scene.declared import Declared
from nlb_cli.scene.pixels import Pixels, few_values

DECIBEL_WORDS = re.compile(r"(?<![a-z])(db|decibels?)(?![a-z])")
AMPLITUDE_WORDS = re.compile(r"(?<![a-z])(amplitude|magnitude|amp)(?![a-z])")

MOST_NEGATIVE = 0.3  # power is negative less often, even with its thermal noise subtracted
DECIBEL_LEVELS = -35, -3  # between which backscatter typically lies
BRIGHTEST_POWER = (
    0.2  # -7 dB. Calibrated backscatter is seldom typically brighter, but its root is.
)
RADAR_SPREAD = 0.12, 1.6  # of the logarithm of a band that is taken for radar unasked
AMPLITUDE_SPREAD = 0.08, 0.35, 0.7  # of its logarithm: of 40 looks, of 2 or 3, and of under one
# The logarithm's skew is about -1 times its deviation for power, and -2 times for amplitude. Under
# the first of these multiples texture hides it, and between the others it is amplitude's.
SKEWS = 0.75, 1.1, 2.2
MOST_SKEW = 0.7  # of the logarithm. A town's radar has 0.25, and lights on dark ground far more.
TILTS = 0.7, 1.3  # thermal noise adds a little on dark ground, and other noise far more


class Grain(NamedTuple):
    """How a band varies within its calmer blocks."""

    deviation: float = np.nan
    skew: float = np.nan
    tilt: float = np.nan  # the deviation in the darker half of the blocks, over the brighter's

    @classmethod
    def of(cls, sample: Sequence[Pixels], band: int, black: float | None = None) -> Grain:
        """Measures the grain of the values, or of the logarithm of their height above `black`."""
        planes = planes_of(sample[:: len(sample) // 9 + 1], band)
        if black is not None:
            planes = [logarithms(values, valid, black) for values, valid in planes]
        unit = typical_step(planes) or 1.0
        blocks = Blocks.of(planes, unit, CELL)
        blocks = blocks.among(blocks.usable & (blocks.missing == 0))
        if len(blocks.level) < 2:
            return cls()
        detail = blocks.detail[blocks.level.argsort()].astype(float)
        deviations = detail.std(axis=1, ddof=1)
        skews = (np.square(detail) * detail).mean(axis=1) / deviations**3
        dark, bright = (quantile(half, 0.25) for half in np.array_split(deviations, 2))
        return cls(unit * quantile(deviations, 0.25), quantile(skews, 0.5), dark / bright)


def logarithms(
    values: np.ndarray, valid: np.ndarray, black: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the logarithm of the height above `black`, and where it has one."""
    with np.errstate(all="ignore"):
        logs = np.log(np.subtract(values, black, dtype=np.result_type(values, np.float32)))
    return logs, valid & np.isfinite(logs)


def looks_like_radar(sample: Sequence[Pixels], declared: Sequence[Declared]) -> bool:
    """Whether a typical band varies strongly, and alike at every brightness, in its logarithm."""
    band = len(declared) // 2
    stored = few_values(sample, band)
    values = declared[band].physical(stored)
    if not values.size:
        return False
    levels = np.count_nonzero(np.diff(np.sort(values))) + 1  # np.unique would load numpy.ma
    if decibels := DECIBEL_LEVELS[0] < quantile(values, 0.5) < DECIBEL_LEVELS[1]:
        deviation, skew, tilt = Grain.of(sample, band)
        deviation *= abs(declared[band].scale) * np.log(10) / 10
    elif np.mean(values > 0) < 0.95 or levels < min(256, len(values) / 2):
        return False
    else:
        deviation, skew, tilt = Grain.of(sample, band, declared[band].zero)
    # Optical counts can vary as much, however they were scaled, so they must have speckle's skew.
    counts = levels < len(values) / 2 and not decibels
    skewed = -SKEWS[2] * deviation < skew < (-SKEWS[0] / 2 * deviation if counts else MOST_SKEW)
    return RADAR_SPREAD[0] < deviation < RADAR_SPREAD[1] and TILTS[0] < tilt < TILTS[1] and skewed


def units_of(
    sample: Sequence[Pixels], declared: dict[int, Declared], looks: float | None
) -> dict[int, str]:
    """Returns the unit of each of these bands of radar."""
    linear = {k: own for k, own in declared.items() if not _in_decibels(sample, k, own, looks)}
    units = dict.fromkeys(declared, DECIBELS) | dict.fromkeys(linear, POWER)
    if linear and _as_amplitudes(sample, linear, looks):
        for band, own in linear.items():
            units[band] = AMPLITUDE if AMPLITUDE_WORDS.search(own.words) else LINEAR
    return units


def _in_decibels(sample: Sequence[Pixels], band: int, own: Declared, looks: float | None) -> bool:
    values = own.physical(few_values(sample, band))
    if np.mean(values < 0) > MOST_NEGATIVE:
        return True
    skew = Grain.of(sample, band).skew
    deviation = Grain.of(sample, band, own.zero).deviation
    if DECIBEL_WORDS.search(own.words):  # a linear unit's long tail upwards belies a stale label
        return not skew > deviation / 2
    # Uncalibrated decibels are positive, and their speckle is too weak for amplitude.
    weak = deviation < (level_deviation(looks, AMPLITUDE) / 2 if looks else AMPLITUDE_SPREAD[0])
    return skew < 0 and (weak or values.min() < 0)


def _as_amplitudes(
    sample: Sequence[Pixels], declared: dict[int, Declared], looks: float | None
) -> bool:
    """Whether linear bands vary as amplitudes do. One file seldom mixes them with power."""
    bands = list(declared)[:: len(declared) // 8 + 1]
    deviation, skew, _ = np.median([Grain.of(sample, k, declared[k].zero) for k in bands], axis=0)
    # Texture adds to the deviation, so only amplitudes can vary far less than power's speckle.
    if looks and not 0.55 < (share := deviation / level_deviation(looks, POWER)) < 0.85:
        return bool(share <= 0.55)
    if -skew > SKEWS[0] * deviation:
        return bool(SKEWS[1] < -skew / deviation < SKEWS[2] and deviation < AMPLITUDE_SPREAD[2])
    level = np.median([np.median(declared[k].physical(few_values(sample, k))) for k in bands])
    return bool(deviation < AMPLITUDE_SPREAD[1] and level > BRIGHTEST_POWER)
