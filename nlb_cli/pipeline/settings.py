"""Everything that decides an output's content."""

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nlb_cli.errors import UsageError
from nlb_cli.io.read.area import Area
from nlb_cli.io.write.options import DEFAULT_FORMAT, WriteOptions
from nlb_cli.kernels import simd
from nlb_cli.limits import check_choice, check_real, check_whole
from nlb_cli.messages import AS_PRODUCT, flag
from nlb_cli.methods import build_method, defaults
from nlb_cli.methods.base import Method
from nlb_cli.noise.request import NoiseRequest
from nlb_cli.options import DEFAULT_AMOUNT, OPTIONS, canonical
from nlb_cli.pipeline.tiles import RESIDUAL, UNCERTAINTY, default_tile_size
from nlb_cli.scene.layout import Layout
from nlb_cli.scene.options import ReadOptions

INSPECTIONS = {"residual": ".tif", "uncertainty": ".tif", "preview": ".html"}  # and their endings
MIN_TILE = 16
MAX_TILE = 16384
MAX_TILE_SAMPLES = 1 << 28


@dataclass(frozen=True)
class Settings:
    """The checked options of a job: its method, noise, reading and writing."""

    method_name: str
    method: Method
    noise: NoiseRequest
    reading: ReadOptions
    writing: WriteOptions
    tile_size: int | None
    amount: float = DEFAULT_AMOUNT  # the share of the estimated noise that is removed
    residual: str | None = None  # where to write what was removed; it has no effect on the output
    product: bool = False  # the output is a copy of the delivery, and not one raster
    destripe: bool = False
    despike: bool = False
    area: Area | None = None
    uncertainty: str | None = None  # like the residual, these two have no effect on the output
    preview: str | None = None
    one_of_many: bool = False  # those three paths were made for one scene of a batch

    @classmethod
    def of(cls, **options: Any) -> Settings:
        """Checks the keywords of nlb_cli.options, and builds the settings from them.

        Any that is not used here belongs to the method.
        """
        simd.target()  # a wrong NLB_SIMD is refused before any work
        given = canonical(options)
        if (tile_size := given.pop("tile_size", None)) is not None:
            check_whole("tile_size", tile_size, MIN_TILE, MAX_TILE)
        check_real("amount", amount := given.pop("amount", DEFAULT_AMOUNT), 0, 1)
        check_choice("format", kind := given.pop("format", DEFAULT_FORMAT), OPTIONS["format"].words)
        product = kind == "product"
        paths = {key: os.fspath(given.pop(key)) for key in INSPECTIONS if key in given}
        area = Area.of(*(given.pop(key, None) for key in ("window", "bounds", "geographic")))
        for key in [*paths, *(area.describe() if area else ())] if product else ():
            raise UsageError(t"{flag(key)} is for one raster, and so does not go with {AS_PRODUCT}")
        creation = {key.upper(): str(value) for key, value in given.pop("co", {}).items()}
        writing = WriteOptions(
            given.pop("dtype", None), DEFAULT_FORMAT if product else kind, creation
        )
        reading = ReadOptions(
            given.pop("bidx", ()),
            given.pop("nodata", None),
            keep_alpha=not given.pop("no_alpha", False),
            copy_bands=given.pop("copy_bands", ()),
            denoise_bands=given.pop("denoise_bands", ()),
        )
        name = given.pop("method", defaults.METHOD)
        noise = given.pop("noise", None)
        sigma = given.pop("sigma", None)
        destripe = bool(given.pop("destripe", False))
        despike = bool(given.pop("despike", False))
        if name == "wnlb" and (destripe or despike):
            raise UsageError(
                t"wnlb needs the pixels as they were decoded, so it does not go with "
                t"{flag('destripe')} or {flag('despike')}"
            )
        if name == "wnlb" and "uncertainty" in paths:
            raise UsageError(
                t"{flag('uncertainty')} adds a probe to the pixels, which wnlb cannot work on"
            )
        method = build_method(name, **given)
        request = NoiseRequest.parse(noise, sigma)
        return cls(
            name,
            method,
            request,
            reading,
            writing,
            tile_size,
            float(amount),
            paths.get("residual"),
            product,
            destripe=destripe,
            despike=despike,
            area=area,
            uncertainty=paths.get("uncertainty"),
            preview=paths.get("preview"),
        )

    @property
    def layers(self) -> dict[str, str]:
        """The paths of the rasters that are wanted besides the result, by what they hold."""
        paths = {RESIDUAL: self.residual, UNCERTAINTY: self.uncertainty}
        return {name: path for name, path in paths.items() if path}

    @property
    def strength(self) -> float:
        """The factor on the noise's deviation. Other methods than NL-Bayes have their own use."""
        return (self.method_name in ("nlbayes", "wnlb") and vars(self.method)["strength"]) or 1.0

    @property
    def method_files(self) -> list[str]:
        """The files that the method reads, such as quantisation intervals."""
        path = getattr(self.method, "intervals", None)
        return [str(path)] if path and os.path.isfile(path) else []

    @property
    def files(self) -> list[str]:
        """The files that a job reads besides its input."""
        return [*filter(os.path.isfile, [self.noise.name]), *self.method_files]

    def noise_for(self, layout: Layout) -> NoiseRequest:
        """The noise request for a scene's bands of imagery.

        A given model may describe the bands that are copied too, or leave them out.
        """
        model = self.noise.model
        bands = [band for band in range(layout.count) if band not in layout.alpha]
        if model is None or self.noise.uniform or len(model.bands) != len(bands):
            return self.noise
        return dataclasses.replace(
            self.noise, model=model.select(list(map(bands.index, layout.image_bands)))
        )

    def tile_for(self, layout: Layout) -> int:
        """The side of a scene's tiles. A size past the limit is refused."""
        size = self.tile_size or default_tile_size(layout)
        if min(size, layout.height) * min(size, layout.width) * layout.count > MAX_TILE_SAMPLES:
            raise UsageError(
                t"{flag('tile_size', size)} with {layout.count} bands is past the limit of "
                t"{MAX_TILE_SAMPLES:,} values a tile"
            )
        return size

    def describe(self) -> dict[str, Any]:
        """The settings that the user asked for, as tags and digests store them.

        Defaults are left out, so that a release with new options describes the same settings alike.
        """
        asked = {
            "tile_size": self.tile_size,
            "amount": None if self.amount == DEFAULT_AMOUNT else self.amount,
            "format": "product" if self.product else None,
            "destripe": self.destripe or None,
            "despike": self.despike or None,
            **(self.area.describe() if self.area else {}),
            **_changed(self.reading, _read_keys),
            **_changed(self.writing, _write_keys),
            **_changed(self.method, _method_keys),
        }
        if self.reading.nodata is not None:
            asked["nodata"] = str(float(self.reading.nodata))  # JSON has no NaN
        return {"method": self.method_name} | {
            key: value for key, value in asked.items() if value is not None
        }


def _changed(options: Any, stored: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
    defaults = stored(type(options)())
    return {key: value for key, value in stored(options).items() if value != defaults[key]}


# These keys are stored in tags, reports and digests, so they must never change.
def _read_keys(reading: ReadOptions) -> dict[str, Any]:
    return {
        "bidx": reading.bidx,
        "nodata": reading.nodata,
        "keep_alpha": reading.keep_alpha,
        "auto_mask": reading.auto_mask,
        "copy_bands": reading.copy_bands,
        "denoise_bands": reading.denoise_bands,
    }


def _write_keys(writing: WriteOptions) -> dict[str, Any]:
    return {"dtype": writing.dtype, "format": writing.format, "co": writing.co}


def _method_keys(method: Any) -> dict[str, Any]:
    """A method's fields are its options, whose names the command line fixes."""
    return {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
