"""Each pixel's standard error, from how much of a faint probe of noise the denoiser lets through.

For a Bayes estimate under noise of variance v, the error's variance is v · s, where s is the slope
of the estimate against the pixel (Tweedie's formula; Efron 2011). Denoising again with a probe
added measures s (Ramani, Blu and Unser 2008). If the true variance is v + d, the error's variance
is greater by d · (2 s - 1), which allows for an estimate's interval.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nlb_cli.methods.base import Denoiser
from nlb_cli.methods.mapped import local_factor
from nlb_cli.noise.grids import cell_sums, enlarged, neighbourhood_sum
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.noise.spectrum import FINE, fine_power
from nlb_cli.scene.pixels import Pixels

# `benchmarks/uncertainty.py` shows how often the truth lies within the errors that these give.
PROBE = 0.3  # noise deviations
NEAR = 2  # sums over 3 x 3 cells of 2 x 2 pixels, which blur by 2.5 pixels
WIDE = 6  # sums over cells of 4 x 4 pixels, which steady the slopes that are near zero
FLOOR = 0.8  # the share of the wide slope under which no slope falls
LEAST_SLOPE = 0.007  # about what open water has
SURE = 0.15  # the wide slope at which it counts as much as the near one
# The filter is not quite a Bayes estimate. Flat ground errs less, and faint texture more.
SLOPES = 0, 0.025, 0.12, 0.4, 1
SHARES = 0, 0.015, 0.165, 0.46, 1  # the error's variance over the noise's, at each slope
DOUBTS = 0.1, 0.3  # the variance's mean excess below and above, as shares of its interval's reach
PROBE_VALUES = 1 << 20  # in all the bands. The probe repeats beyond them.


@dataclass(frozen=True)
class Uncertainty:
    """What the errors of one scene's tiles depend on, besides the denoiser."""

    noise: NoiseModel
    rms: tuple[float, ...]  # of each band's noise, to which its interval compares
    shape: tuple[int, int]
    strength: float  # the factor on the noise that the denoiser was given
    amount: float
    rounded: bool  # whether the result is stored as whole numbers

    def errors(self, denoiser: Denoiser, pixels: Pixels, correction: np.ndarray) -> np.ndarray:
        """Returns the standard errors of a tile, given its whole correction. NaN is unknown."""
        start = np.where(pixels.valid, pixels.values, 0).astype(np.result_type(pixels.values, "f"))
        pairs = zip(self.noise.bands, start + correction, strict=True)
        deviations = np.array([_deviations(band, clean) for band, clean in pairs])
        deviations *= local_factor(pixels, self.noise, self.shape)
        unit = _probe_at(pixels, self.noise) * pixels.valid
        probed = replace(pixels, values=start + PROBE * deviations * unit)
        change = denoiser.correction(probed) - correction
        with np.errstate(all="ignore"):
            change *= unit / (PROBE * deviations)
            removed = np.square(correction / deviations) if self.strength > 1 else change
        for index, band in enumerate(self.noise.bands):
            weights = np.square(unit[index])
            if band.floor:
                share = self._share(index, np.nan_to_num(change[index], False), weights)
                if self.strength > 1:  # what was removed beyond the noise was ground
                    counted = pixels.valid[index].astype(np.float32)
                    lost = _mean(np.nan_to_num(removed[index]) * counted, counted, 2, NEAR)
                    share += self.amount**2 * (lost - 1 + share).clip(0)
                deviations[index] *= enlarged(np.sqrt(share), weights.shape, side=2)
            elif band.doubt:
                deviations[index] = DOUBTS[1] ** 0.5 * band.interval[1] if band.interval else np.nan
        if self.rounded:
            np.hypot(deviations, np.float32(12**-0.5), out=deviations)
        deviations[~pixels.valid] = np.nan
        return deviations

    def _share(self, index: int, change: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The error's variance over the noise's, by cells of 2 x 2 pixels."""
        slopes = 1 + _mean(change, weights, 2, NEAR)
        wide = enlarged(1 + _mean(change, weights, 4, WIDE), slopes.shape, side=2)
        wide = wide.clip(LEAST_SLOPE, 1)
        # Where little of the probe passes, few values tell the slope, so it is averaged farther.
        slopes = wide + wide / (wide + SURE) * (slopes - wide)
        slopes = np.maximum(slopes, FLOOR * wide).clip(LEAST_SLOPE, 1)
        slopes = np.interp(slopes, SLOPES, SHARES).astype(np.float32)
        slopes = 1 + (slopes - 1) * self.amount * (2 - self.amount)
        interval = self.noise.bands[index].interval
        if not interval or not self.rms[index]:
            return slopes
        low, high = ((end / self.rms[index]) ** 2 - 1 for end in interval)
        tilt = 2 * slopes - 1
        return slopes + np.maximum(DOUBTS[0] * low * tilt, DOUBTS[1] * high * tilt).clip(0)


def _mean(values: np.ndarray, weights: np.ndarray, side: int, times: int) -> np.ndarray:
    sums = neighbourhood_sum(np.array([cell_sums(z, side=side) for z in (values, weights)]), times)
    return sums[0] / np.maximum(sums[1], 1e-9)


def _deviations(noise: BandNoise, clean: np.ndarray) -> np.ndarray:
    """The noise's deviation at each pixel. A line is quick to work out in single precision."""
    if noise.curve or not 1e-30 < noise.floor < 1e30:
        return np.sqrt(noise.variance(clean)).astype(np.float32)
    return np.sqrt(np.maximum(noise.intercept + noise.slope * clean, noise.floor), dtype=np.float32)


def _probe_at(pixels: Pixels, noise: NoiseModel) -> np.ndarray:
    """The part of the repeating probe that lies on a window, so that all tiles share one."""
    probe = _probe(noise)
    rows, columns = (np.arange(span.start, span.stop) for span in pixels.window.slices)
    return probe.take(columns, axis=2, mode="wrap").take(rows, axis=1, mode="wrap")


@lru_cache(1)
def _probe(noise: NoiseModel) -> np.ndarray:
    """Periodic noise of unit variance, with the model's spectra and correlation."""
    side = int(np.clip((PROBE_VALUES / len(noise.bands)) ** 0.5, 64, 512)) // 2 * 2
    probe = np.random.default_rng(0).choice([-1.0, 1.0], (len(noise.bands), side, side))
    if noise.band_correlation is not None:
        variances, axes = np.linalg.eigh(noise.band_correlation)
        probe = np.tensordot(axes * np.sqrt(variances.clip(0)), probe, 1)
    places = np.minimum(2 * FINE * abs(np.fft.fftfreq(side)), FINE - 1).astype(int)
    for plane, band in zip(probe, noise.bands, strict=True):
        if band.spectrum is not None:
            gains = np.sqrt(fine_power(band.spectrum))[np.ix_(places, places[: side // 2 + 1])]
            plane[:] = np.fft.irfft2(np.fft.rfft2(plane) * gains)
    return probe.astype(np.float32)
