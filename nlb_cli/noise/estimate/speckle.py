"""Radar speckle as a noise model. It is measured in logarithms, where it is level."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlb_cli.noise.estimate.curve import Curve
from nlb_cli.noise.estimate.scene import estimate_noise
from nlb_cli.noise.estimate.units import RADAR_SPREAD, Grain, logarithms, looks_like_radar, units_of
from nlb_cli.noise.grids import quantile
from nlb_cli.noise.looks import DECIBELS, DECIBELS_PER_NEPER, level_deviation, variation_of_logs
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.scene.declared import Declared
from nlb_cli.scene.pixels import Pixels, few_values

CLIPPED = 0.002  # the share of lone pixels at a band's lowest value that shows a floor
ABSENT = 0.4  # a band whose noise is surely under this share of its looks' has no such speckle
NO_SPECKLE = "it is far smoother than speckle of so few looks"


def any_noise(sample: Sequence[Pixels], declared: Sequence[Declared]) -> NoiseModel:
    """Estimates noise of any kind, as `--noise auto` asks."""
    if looks_like_radar(sample, declared):
        model = speckle_model(sample, declared, None, "")
        band, own = model.bands[len(declared) // 2], declared[len(declared) // 2]
        neper = band.curve[0][0] - own.zero if band.curve else DECIBELS_PER_NEPER / abs(own.scale)
        # Texture can look like radar, but then little of it is found to be noise.
        if band.floor**0.5 > RADAR_SPREAD[0] * neper:
            return model
    return estimate_noise(sample, len(declared))


def speckle_model(
    sample: Sequence[Pixels], declared: Sequence[Declared], looks: float | None, told: str
) -> NoiseModel:
    """Models the noise as speckle, as `--noise speckle` asks. `told` is the user's unit, if any."""
    varying = {k: own for k, own in enumerate(declared) if any(part.varies(k) for part in sample)}
    units = dict.fromkeys(varying, told) if told else units_of(sample, varying, looks)
    zeros = {band: declared[band].zero for band, unit in units.items() if unit != DECIBELS}
    estimate = estimate_noise([_levelled(part, zeros) for part in sample], len(declared), True)
    bands = list(estimate.bands)
    for band, unit in units.items():
        found = bands[band]
        if looks:
            sigma = level_deviation(looks, unit)
            if unit == DECIBELS:
                sigma = _stored_decibels(sample, band, declared[band], sigma)
            absent = found.interval and found.interval[1] < ABSENT * sigma
            told_noise = replace(BandNoise.white(sigma), spectrum=found.spectrum)
            found = BandNoise(0, 0, 0, doubt=NO_SPECKLE) if absent else told_noise
        if found.floor and unit != DECIBELS:
            found = _linear(sample, band, zeros[band], found, unit)
        bands[band] = replace(found, unit=unit if found.floor else "").scaled(1)
    if looks:
        return NoiseModel(tuple(bands), origin=f"speckle of {looks:g} looks")
    return replace(estimate, bands=tuple(bands))


def _levelled(pixels: Pixels, zeros: dict[int, float]) -> Pixels:
    """With the linear bands as logarithms. Those at a band's lowest value may be clipped."""
    values = pixels.values.astype(np.result_type(pixels.values, np.float32))
    valid = pixels.valid.copy()
    for band, zero in zeros.items():
        values[band], valid[band] = logarithms(values[band], valid[band], zero)
        valid[band] &= values[band] > values[band].min(where=valid[band], initial=np.inf)
    return Pixels(pixels.window, values, valid)


def _stored_decibels(sample: Sequence[Pixels], band: int, own: Declared, sigma: float) -> float:
    """Whole numbers that declare no scale often hold tenths or hundredths of a decibel."""
    values = few_values(sample, band)
    if own.scale != 1 or not np.array_equal(values, np.rint(values)):
        return sigma / abs(own.scale)
    # Backscatter spans some tens of decibels at most, and the grain is no less than the speckle.
    steps = np.fmin(np.ptp(values) / 5, 2 * Grain.of(sample, band).deviation / sigma)
    return sigma * 10 ** math.floor(math.log10(max(steps, 1)))


def _linear(
    sample: Sequence[Pixels], band: int, zero: float, logs: BandNoise, unit: str
) -> BandNoise:
    """The speckle of a linear band, from the level noise that its logarithms have."""
    values = few_values(sample, band)
    heights = (values[values > zero] - zero).clip(1e-28, 1e28)
    if not heights.size:
        return BandNoise(0, 0, 0, doubt="the values are not positive, as radar's would be")
    deviation = logs.floor**0.5
    ratio = variation_of_logs(deviation, unit)
    rounding = np.array_equal(values, np.rint(values)) / 12**0.5
    least = max(_deviation_at_floor(sample, band, zero), rounding)
    depth = min(max(quantile(heights, 0.001) / 16, least / ratio), 1e28)
    curve = Curve(2, zero, zero + depth, (ratio * depth) ** 2)
    noise = curve.as_noise(zero + max(heights.max(), 100 * depth))
    noise = replace(noise, spectrum=logs.spectrum, doubt=logs.doubt)
    low, high = logs.interval or (0, 0)
    return noise.within(low / deviation, high / deviation, values) if high else noise


def _deviation_at_floor(sample: Sequence[Pixels], band: int, zero: float) -> float:
    """Where thermal noise was subtracted, values reach zero or a floor, and still have noise.

    Its deviation is at least the lower quartile of the neighbours of those that did.
    """
    lowest = min(np.where(part.valid[band], part.values[band], np.inf).min() for part in sample)
    found = []
    for pixels in sample:
        values, valid = pixels.values[band], pixels.valid[band]
        low = valid & (values <= max(zero, lowest))
        above = valid & ~low
        found.append(values[:, 2:][above[:, :-2] & low[:, 1:-1] & above[:, 2:]] - zero)
    heights = np.concatenate(found)
    enough = max(CLIPPED * sum(part.valid[band].sum() for part in sample), 8)
    return quantile(heights, 0.25) if len(heights) > enough else 0.0
