"""What `--noise` and `--sigma` ask for."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.limits import check_real, spelled
from nlb_cli.noise.looks import UNITS
from nlb_cli.noise.model import PLEIADES, BandNoise, NoiseModel, load_model
from nlb_cli.scene.declared import Declared
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.radar_layers import radar_layers

NoiseOption = str | os.PathLike[str] | Sequence[float] | NoiseModel | None
SigmaOption = str | float | Sequence[float] | None
LARGEST = 1e30
FEWEST_LOOKS = 0.5
MOST_LOOKS = 10_000


@dataclass(frozen=True)
class NoiseRequest:
    """The noise that the user gave, or the way in which to estimate it.

    No model asks for an estimate. A `uniform` one has one entry, for any number of bands.
    """

    name: str = "auto"
    model: NoiseModel | None = None
    uniform: bool = False
    looks: float | None = None  # of speckle, if they are known
    unit: str | None = None  # of speckle: empty if it is not known, and None for any other noise

    @classmethod
    def parse(cls, noise: NoiseOption = None, sigma: SigmaOption = None) -> NoiseRequest:
        """Checks and interprets the values of `--noise` and `--sigma`."""
        if sigma is not None:
            if noise is not None and noise != "auto":
                raise UsageError("--sigma and --noise both describe the noise; give only one")
            return cls._white(sigma)
        if isinstance(noise, NoiseModel):
            return cls("the noise model", replace(noise, gauge=None))
        if noise in (None, "auto", "mad"):
            return cls(str(noise or "auto"))
        if noise == "pleiades":
            return cls(
                "pleiades",
                NoiseModel((BandNoise.sensor(*PLEIADES),), origin="pleiades"),
                uniform=True,
            )
        if (
            isinstance(noise, str)
            and not os.path.isfile(noise)
            and not noise.lower().endswith(".json")
        ):
            if spelled(noise, ["pleiades-product"]) == (name := "pleiades-product"):
                return cls(
                    name, NoiseModel((BandNoise.pleiades_product(),), origin=name), uniform=True
                )
            first, *details = re.split(r"\s*[:,=]\s*|\s+", noise.strip())
            if first.lower() == "speckle":
                return cls._speckle(noise, details)
        if isinstance(noise, os.PathLike) or (isinstance(noise, str) and _names_file(noise)):
            return cls(os.fspath(noise), load_model(noise))
        numbers = _numbers(noise)
        if len(numbers) != 2:
            raise UsageError(
                "--noise must be auto, mad, pleiades, pleiades-product, speckle, speckle:LOOKS, "
                "C1,C2 "
                f"or a model's JSON file, not {noise}"
            )
        for number in numbers:
            check_real("noise", number, 0, LARGEST)
        return cls("--noise", NoiseModel((BandNoise.sensor(*numbers),)), uniform=True)

    @classmethod
    def _speckle(cls, text: str, details: list[str]) -> NoiseRequest:
        unit = spelled(details[-1], (*UNITS, "dB")).replace("dB", "decibels") if details else ""
        unit, numbers = (unit, details[:-1]) if unit in UNITS else ("", details)
        looks = _numbers(",".join(numbers))
        if numbers and not (len(looks) == 1 and FEWEST_LOOKS <= looks[0] <= MOST_LOOKS):
            raise UsageError(
                f"--noise speckle takes one number of looks from {FEWEST_LOOKS} to {MOST_LOOKS}, "
                "and perhaps a unit "
                f"({', '.join(UNITS)}), as in speckle:4.4 or speckle:4.4:power, not {text!r}"
            )
        name = ":".join(filter(None, ("speckle", *map(repr, looks), unit)))
        return cls(name, looks=looks[0] if looks else None, unit=unit)

    @classmethod
    def _white(cls, sigma: str | float | Sequence[float]) -> NoiseRequest:
        sigmas = _numbers(sigma)
        if not sigmas:
            raise UsageError(
                f"--sigma must be a number, or one per band with commas between, not {sigma}"
            )
        for value in sigmas:
            check_real("sigma", value, 0, LARGEST)
        if not any(sigmas):
            raise UsageError("--sigma must be above zero; leave it out to have the noise estimated")
        return cls(
            "--sigma", NoiseModel(tuple(map(BandNoise.white, sigmas))), uniform=len(sigmas) == 1
        )

    def for_bands(self, count: int) -> NoiseModel | None:
        """Returns the given model for this many bands, or None if it must be estimated."""
        if self.model is not None and self.uniform:
            return NoiseModel(self.model.bands * count, origin=self.model.origin)
        if self.model is not None and len(self.model.bands) != count:
            raise NlbError(
                f"{self.name} describes {len(self.model.bands)} band(s), "
                f"but there are {count} to denoise"
            )
        return self.model

    def resolve(self, sample: Sequence[Pixels], declared: Sequence[Declared]) -> NoiseModel:
        """Returns the given model, or else estimates one from the sample."""
        if given := self.for_bands(len(declared)):
            return given
        from nlb_cli.noise.estimate.unsuitable import unsuitable_bands

        reasons = unsuitable_bands(sample) | radar_layers(sample, declared)
        model = self._estimate([_blanked(pixels, list(reasons)) for pixels in sample], declared)
        bands = (
            BandNoise(0, 0, 0, doubt=reasons[k]) if k in reasons else band
            for k, band in enumerate(model.bands)
        )
        return replace(model, bands=tuple(bands))

    def _estimate(self, sample: Sequence[Pixels], declared: Sequence[Declared]) -> NoiseModel:
        if self.name == "mad":  # imported on demand, since start-up time counts
            from nlb_cli.noise.estimate.mad import estimate_by_mad

            return estimate_by_mad(sample, len(declared))
        from nlb_cli.noise.estimate import speckle

        if self.unit is not None:
            return speckle.speckle_model(sample, declared, self.looks, self.unit)
        return speckle.any_noise(sample, declared)


def _blanked(pixels: Pixels, bands: list[int]) -> Pixels:
    """With these bands constant, so that they have no say in the estimate of the others."""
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
