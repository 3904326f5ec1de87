"""What `--noise` and `--sigma` ask for.

Each kind of noise that has a name is a subclass of NoiseRequest, and an entry in NOISE_KINDS. It
either has a `model` or overrides `estimate`.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.limits import check_real, spelled
from nlb_cli.messages import flag, subject
from nlb_cli.noise.looks import DECIBELS, UNITS
from nlb_cli.noise.model import PLEIADES, BandNoise, NoiseModel, load_model
from nlb_cli.scene.declared import Declared
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.radar_layers import radar_layers

NoiseOption = str | os.PathLike[str] | Sequence[float] | NoiseModel | None
SigmaOption = str | float | Sequence[float] | None
MAX_COEFFICIENT = 1e30  # of --sigma, C1 and C2
MIN_LOOKS = 0.5
MAX_LOOKS = 10_000
# These names win over a file of the same name. Later kinds do not, so that no old command changes.
RESERVED_NAMES = ("auto", "mad", "pleiades")


@dataclass(frozen=True)
class NoiseRequest:
    """The noise model that the user gave, or else a request to estimate noise of any kind."""

    name: str = "auto"
    model: NoiseModel | None = None
    uniform: bool = False  # whether the model's one entry serves any number of bands

    @staticmethod
    def parse(noise: NoiseOption = None, sigma: SigmaOption = None) -> NoiseRequest:
        """Checks and interprets the values of `--noise` and `--sigma`."""
        if sigma is not None:
            if noise is not None and noise != "auto":
                raise UsageError(
                    t"{flag('sigma')} and {flag('noise')} both describe the noise; give only one"
                )
            return _white_noise(sigma)
        if noise is None:
            return NoiseRequest()
        if isinstance(noise, NoiseModel):
            return NoiseRequest("the noise model", replace(noise, gauge=None))
        if isinstance(noise, str) and (named := _named_noise(noise)):
            return named
        if isinstance(noise, os.PathLike) or (isinstance(noise, str) and _names_file(noise)):
            return NoiseRequest(os.fspath(noise), load_model(noise))
        return _sensor_noise(noise)

    @classmethod
    def with_details(cls, details: list[str], text: str) -> Self | None:
        """Returns this kind of noise, given the words that follow its name in the user's `text`.

        Most kinds take none, and return None if there are any.
        """
        return None if details else cls()

    def estimate(self, sample: Sequence[Pixels], declared: Sequence[Declared]) -> NoiseModel:
        """Estimates a model from the sample, where none is given."""
        from nlb_cli.noise.estimate import speckle  # on demand, since start-up time counts

        return speckle.any_noise(sample, declared)

    def for_bands(self, count: int) -> NoiseModel | None:
        """Returns the given model for this many bands, or None if it must be estimated."""
        if self.model is not None and self.uniform:
            return NoiseModel(self.model.bands * count, origin=self.model.origin)
        if self.model is not None and len(self.model.bands) != count:
            raise NlbError(
                t"{self.name} describes {len(self.model.bands)} band(s), "
                t"but there are {count} to denoise"
            )
        return self.model

    def resolve(self, sample: Sequence[Pixels], declared: Sequence[Declared]) -> NoiseModel:
        """Returns the given model, or else estimates one for the bands that can be denoised."""
        if given := self.for_bands(len(declared)):
            return given
        from nlb_cli.noise.estimate.unsuitable import unsuitable_bands

        reasons = unsuitable_bands(sample) | radar_layers(sample, declared)
        model = self.estimate([_blanked(pixels, list(reasons)) for pixels in sample], declared)
        bands = (
            BandNoise(0, 0, 0, doubt=reasons[k]) if k in reasons else band
            for k, band in enumerate(model.bands)
        )
        return replace(model, bands=tuple(bands))


@dataclass(frozen=True)
class Mad(NoiseRequest):
    """Noise that is estimated by median absolute deviations, as in Ben Said et al. (2016)."""

    name: str = "mad"

    def estimate(self, sample: Sequence[Pixels], declared: Sequence[Declared]) -> NoiseModel:
        """Estimates each band's deviation, and the bands' correlation."""
        from nlb_cli.noise.estimate.mad import estimate_by_mad

        return estimate_by_mad(sample, len(declared))


@dataclass(frozen=True)
class Pleiades(NoiseRequest):
    """The noise of the raw Pléiades panchromatic sensor."""

    name: str = "pleiades"
    model: NoiseModel = field(
        default_factory=lambda: NoiseModel((BandNoise.sensor(*PLEIADES),), origin="pleiades")
    )
    uniform: bool = True


@dataclass(frozen=True)
class PleiadesProduct(NoiseRequest):
    """The noise of a delivered Pléiades image, which was deconvolved and zoomed."""

    name: str = "pleiades-product"
    model: NoiseModel = field(
        default_factory=lambda: NoiseModel(
            (BandNoise.pleiades_product(),), origin="pleiades-product"
        )
    )
    uniform: bool = True


@dataclass(frozen=True)
class Speckle(NoiseRequest):
    """Radar speckle. Whichever of its looks and unit are not given are estimated."""

    name: str = "speckle"
    looks: float | None = None
    unit: str = ""

    @classmethod
    def with_details(cls, details: list[str], text: str) -> Self:
        """Reads a number of looks, a unit, or the one and then the other."""
        last = spelled(details[-1], (*UNITS, "dB")) if details else ""
        if last == "dB":
            last = DECIBELS
        unit, numbers = (last, details[:-1]) if last in UNITS else ("", details)
        looks = _numbers(",".join(numbers))
        if numbers and not (len(looks) == 1 and MIN_LOOKS <= looks[0] <= MAX_LOOKS):
            raise UsageError(
                t"{flag('noise', 'speckle')} takes one number of looks from {MIN_LOOKS} to "
                t"{MAX_LOOKS}, and perhaps a unit ({', '.join(UNITS)}), as in speckle:4.4 or "
                t"speckle:4.4:power, not {text!r}"
            )
        name = ":".join(filter(None, ("speckle", *map(repr, looks), unit)))
        return cls(name, looks=looks[0] if looks else None, unit=unit)

    def estimate(self, sample: Sequence[Pixels], declared: Sequence[Declared]) -> NoiseModel:
        """Estimates the speckle's correlation, and whatever else was not given."""
        from nlb_cli.noise.estimate import speckle

        return speckle.speckle_model(sample, declared, self.looks, self.unit)


NOISE_KINDS: dict[str, type[NoiseRequest]] = {
    "auto": NoiseRequest,
    "mad": Mad,
    "pleiades": Pleiades,
    "pleiades-product": PleiadesProduct,
    "speckle": Speckle,
}


def _named_noise(text: str) -> NoiseRequest | None:
    """Reads a kind's name and its details, as in speckle:4.4, unless the text names a file."""
    if text not in RESERVED_NAMES and (os.path.isfile(text) or text.lower().endswith(".json")):
        return None
    name, *details = re.split(r"\s*[:,=]\s*|\s+", text.strip())
    kind = NOISE_KINDS.get(spelled(name, NOISE_KINDS))
    return kind.with_details(details, text) if kind else None


def _white_noise(sigma: str | float | Sequence[float]) -> NoiseRequest:
    sigmas = _numbers(sigma)
    if not sigmas:
        raise UsageError(
            t"{subject('sigma')} must be a number, or one per band with commas between, not {sigma}"
        )
    for value in sigmas:
        check_real("sigma", value, 0, MAX_COEFFICIENT)
    if not any(sigmas):
        raise UsageError(
            t"{subject('sigma')} must be above zero; leave it out to have the noise estimated"
        )
    model = NoiseModel(tuple(map(BandNoise.white, sigmas)))
    return NoiseRequest(flag("sigma"), model, uniform=len(sigmas) == 1)


def _sensor_noise(noise: str | Sequence[float]) -> NoiseRequest:
    """Reads C1,C2, which is the last thing that a value of `--noise` can be."""
    numbers = _numbers(noise)
    if len(numbers) != 2:
        raise UsageError(
            t"{subject('noise')} must be {', '.join(NOISE_KINDS)}, speckle:LOOKS, C1,C2 or a "
            t"model's JSON file, not {noise}"
        )
    for number in numbers:
        check_real("noise", number, 0, MAX_COEFFICIENT)
    return NoiseRequest(flag("noise"), NoiseModel((BandNoise.sensor(*numbers),)), uniform=True)


def _blanked(pixels: Pixels, bands: list[int]) -> Pixels:
    """Zeroes some bands, so that they do not affect the estimate of the others."""
    if not bands:
        return pixels
    values = pixels.values.copy()
    values[bands] = 0
    return replace(pixels, values=values)


def _names_file(text: str) -> bool:
    return not _numbers(text) and (os.path.exists(text) or text.lower().endswith(".json"))


def _numbers(given: str | float | Sequence[float]) -> list[float]:
    try:
        return [
            float(part)
            for part in (given.split(",") if isinstance(given, str) else np.ravel(given))
        ]
    except TypeError, ValueError:
        return []
