"""The last bound on every result, which holds whatever the noise model and the method say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlb_cli.kernels.bounds import REACH, TYPES, strays
from nlb_cli.methods.base import Denoiser
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.scene.declared import Declared, Range
from nlb_cli.scene.layout import Layout
from nlb_cli.scene.pixels import Pixels, few_half_steps, few_values

# the share of its whole deviation that a band's noise may be taken to explain
MOST_OF_DEVIATION = 0.25
# counts, by which a limit may miss a whole number after a scale in single precision
UNPACKING_ERROR = 1e-3


@dataclass(frozen=True)
class Bound:
    """How far one band's values may go.

    The limit is one deviation of its noise beyond the range of their surroundings.
    """

    noise: BandNoise
    # what the band's own pixels allow that deviation to be, since a model may be wrong
    most_slack: float
    valid_range: Range = (-math.inf, math.inf)

    @classmethod
    def of(
        cls, sample: Sequence[Pixels], band: int, noise: BandNoise, declared: Declared, dtype: str
    ) -> Bound:
        """Derives a band's bound from the sample, its noise and its declared range."""
        values = few_values(sample, band)
        halves = few_half_steps(sample, band)
        with np.errstate(over="ignore", invalid="ignore"):
            slack = (
                min(MOST_OF_DEVIATION * values.std(), 2 * halves.mean())
                if values.size and halves.size
                else 0.0
            )
        return cls(
            noise,
            float(np.nan_to_num(slack, posinf=0)),
            _storable(declared.valid_range(values), dtype),
        )

    def apply(self, values: np.ndarray, valid: np.ndarray, correction: np.ndarray) -> None:
        """Shortens, in place, each correction that would take a valid value out of bounds."""
        dtype = values.dtype if values.dtype in TYPES else np.result_type(values, np.float32)
        values = np.ascontiguousarray(values, dtype)
        flags = np.ascontiguousarray(valid).view(np.uint8)
        places, least, greatest = strays(values, flags, correction, *self.valid_range)
        if not len(places):
            return
        start = values.ravel()[places].astype(np.float64)
        with np.errstate(over="ignore"):
            low, high = least - self._slack(least), greatest + self._slack(greatest)
            # Positive surroundings stay so, even when rounded to whole numbers.
            low = np.where(
                least >= 0, np.maximum(low, np.minimum(least, np.maximum(least / 2, 1))), low
            )
            # A value that was outside the declared range is not pulled in, but it goes no further
            # out.
            low = np.maximum(low, np.minimum(self.valid_range[0], start))
            high = np.minimum(high, np.maximum(self.valid_range[1], start))
            change = np.clip(correction.ravel()[places], low - start, high - start).astype(
                np.float32
            )
        rounded_out = (start + change < low) | (start + change > high)
        correction.ravel()[places] = np.where(
            rounded_out, np.nextafter(change, np.float32(0)), change
        )

    def _slack(self, levels: np.ndarray) -> np.ndarray:
        return np.minimum(np.sqrt(self.noise.variance(levels)), self.most_slack)


@dataclass(frozen=True)
class BoundedDenoiser:
    """Any denoiser, with each band's bound applied to its correction."""

    inner: Denoiser
    bounds: tuple[Bound, ...]

    @classmethod
    def of(
        cls, inner: Denoiser, layout: Layout, sample: Sequence[Pixels], noise: NoiseModel
    ) -> BoundedDenoiser:
        """Wraps a denoiser with a bound for each band of the scene."""
        bands = enumerate(zip(noise.bands, layout.image_declared, strict=True))
        return cls(
            inner, tuple(Bound.of(sample, index, *band, layout.dtype) for index, band in bands)
        )

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels."""
        return max(self.inner.halo, REACH)

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        correction = np.require(self.inner.correction(pixels), np.float32, ("C", "W"))
        for bound, *planes in zip(
            self.bounds, pixels.values, pixels.valid, correction, strict=True
        ):
            bound.apply(*planes)
        return correction

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return self.inner.describe()


def _storable(ends: Range, dtype: str) -> Range:
    """The range, narrowed to values of this type, so that rounding cannot leave it."""
    low, high = ends
    if np.dtype(dtype).kind != "f":
        return float(np.ceil(low - UNPACKING_ERROR)), float(np.floor(high + UNPACKING_ERROR))
    with np.errstate(over="ignore"):
        first, last = np.array(ends).astype(dtype)
    return (
        float(np.nextafter(first, last) if float(first) < low else first),
        float(np.nextafter(last, first) if float(last) > high else last),
    )
