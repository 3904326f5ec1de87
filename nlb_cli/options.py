"""Every option of a denoising job, declared once.

The command line, the keywords of the Python functions and docs/reference.md all come from these
declarations. Values are checked by the settings that they become.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from numpy.typing import DTypeLike

from nlb_cli.errors import UsageError
from nlb_cli.io.write.options import DEFAULT_FORMAT, FORMATS
from nlb_cli.limits import spelled
from nlb_cli.messages import flag, subject
from nlb_cli.methods import METHODS, defaults
from nlb_cli.methods.nlbayes.presets import NAMES as PRESETS
from nlb_cli.noise.request import NOISE_KINDS, NoiseOption, SigmaOption
from nlb_cli.scene.encoding import DTYPES
from nlb_cli.wavelets.defaults import CCSDS_OFFSET

DEFAULT_AMOUNT = 1.0

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Option:
    """How one option is read and shown on the command line.

    `kind` is how its value is read: `list` is band numbers, `dict` is KEY=VALUE pairs, and `bool`
    is a flag.
    """

    kind: type
    metavar: str | None
    help: str
    # as the help shows it; leaving an option out, or passing None, gives this
    default: str | None = None
    # values that are accepted in any letter case, with or without accents
    words: Sequence[str] = ()
    short: str | None = None
    offered: Sequence[str] = ()  # by the shell's completion, if not the same as `words`
    count: int = 1  # of the values that it takes


def _steps(kind: type, metavar: str, text: str, words: Sequence[str] = ()) -> tuple[Option, Option]:
    first, second = (
        Option(kind, metavar, f"nlbayes, step {step}: {text}", "the preset's", words)
        for step in (1, 2)
    )
    return first, second


def _choice(
    words: Sequence[str], text: str, default: str | None = None, short: str | None = None
) -> Option:
    return Option(str, "|".join(words), text, default, words, short)


MASK = _steps(
    str, "1|3|5|…|cross|full", "positions skipped around each estimated patch.", ("cross", "full")
)
SHAPE = _steps(str, "1|2|inf", "search a diamond, a disc or a square.", ("inf",))
PATCH = _steps(int, "N", "the side of a patch.")
SEARCH = _steps(int, "N", "the side of the search window.")
GROUP = _steps(int, "N", "the number of patches in a group.")
BETA = _steps(float, "X", "the factor on the noise's variance.")


class NoiseOptions(TypedDict, total=False):
    """Noise"""

    noise: Annotated[
        NoiseOption,
        Option(
            str,
            "NAME|C1,C2|MODEL.json",
            "The noise model: auto, mad, pleiades (the raw sensor), "
            "pleiades-product (a delivered image), "
            "speckle or speckle:LOOKS (radar). With C1,C2 the variance is C1² + C2·signal.",
            "auto",
            ("auto", "mad", "pleiades", "poisson"),
            offered=tuple(NOISE_KINDS),
        ),
    ]
    sigma: Annotated[
        SigmaOption,
        Option(str, "S[,S…]", "White Gaussian noise, in stored units; one value, or one per band."),
    ]


class MethodOptions(TypedDict, total=False):
    """Method"""

    method: Annotated[
        str,
        Option(
            str, "NAME", f"The denoiser: {', '.join(METHODS)}.", defaults.METHOD, tuple(METHODS)
        ),
    ]
    preset: Annotated[
        str | None,
        Option(
            str, "NAME", f"Speed against quality: {', '.join(PRESETS)}.", defaults.PRESET, PRESETS
        ),
    ]
    amount: Annotated[
        float | None,
        Option(float, "0..1", "The share of the noise to remove.", f"{DEFAULT_AMOUNT:g}"),
    ]
    separate_bands: Annotated[bool | None, Option(bool, None, "Denoise the bands one by one.")]
    mask1: Annotated[int | str | None, MASK[0]]
    mask2: Annotated[int | str | None, MASK[1]]
    shape1: Annotated[float | str | None, SHAPE[0]]
    shape2: Annotated[float | str | None, SHAPE[1]]
    patch1: Annotated[int | None, PATCH[0]]
    patch2: Annotated[int | None, PATCH[1]]
    search1: Annotated[int | None, SEARCH[0]]
    search2: Annotated[int | None, SEARCH[1]]
    group1: Annotated[int | None, GROUP[0]]
    group2: Annotated[int | None, GROUP[1]]
    beta1: Annotated[float | None, BETA[0]]
    beta2: Annotated[float | None, BETA[1]]
    tau2: Annotated[
        float | None,
        Option(
            float, "X", "nlbayes, step 2: patches this near also join a full group.", "the preset's"
        ),
    ]
    distance: Annotated[
        str | None,
        _choice(
            ("mahalanobis", "euclidean"),
            "ovnlm: how patches are compared.",
            defaults.OVNLM_DISTANCE,
        ),
    ]
    preselect: Annotated[
        bool | None, Option(bool, None, "ovnlm: leave out pixels with unlike spectra.")
    ]
    radius: Annotated[
        int | None, Option(int, "N", "ovnlm: how far to search.", str(defaults.OVNLM_RADIUS))
    ]
    strength: Annotated[
        float | None,
        Option(
            float,
            "X",
            "The factor on the noise's deviation, from 0.25 to 4. "
            "For ovnlm, mnlm or a classic filter, their main parameter.",
        ),
    ]
    estimator: Annotated[
        str | None,
        _choice(
            ("impute", "paper", "combined"),
            "wnlb: how quantisation intervals are used.",
            defaults.WNLB_ESTIMATOR,
        ),
    ]
    intervals: Annotated[
        Path | None, Option(str, "FILE", "wnlb: the input's quantisation intervals.")
    ]
    ccsds: Annotated[
        str | None,
        _choice(
            ("float", "integer"), "wnlb: the input was decoded from CCSDS, with this transform."
        ),
    ]
    segment: Annotated[
        int | None, Option(int, "N", "The number of blocks in a CCSDS segment.", "one row")
    ]
    ccsds_offset: Annotated[
        float | None, Option(float, "X", "wnlb: the decoder's place in a step.", str(CCSDS_OFFSET))
    ]


class AreaOptions(TypedDict, total=False):
    """Area"""

    window: Annotated[
        Sequence[int] | None,
        Option(int, "COL ROW WIDTH HEIGHT", "Write only these pixels, counted from 0.", count=4),
    ]
    bounds: Annotated[
        Sequence[float] | None,
        Option(
            float, "WEST SOUTH EAST NORTH", "Write only this area, in the input's CRS.", count=4
        ),
    ]
    geographic: Annotated[bool | None, Option(bool, None, "The bounds are in degrees.")]


class DefectOptions(TypedDict, total=False):
    """Defects"""

    destripe: Annotated[
        bool | None, Option(bool, None, "Remove stripes, in whichever direction they run.")
    ]
    despike: Annotated[
        bool | None, Option(bool, None, "Repair hot and dropped pixels, and dead lines.")
    ]


class PixelOptions(TypedDict, total=False):
    """What is imagery"""

    nodata: Annotated[
        float | None,
        Option(float, "X", "Treat this value as missing, and declare it in the output."),
    ]
    copy_bands: Annotated[
        Sequence[int] | Literal["all"] | None,
        Option(
            list,
            "N[,N…]|all",
            "Copy these bands unchanged, as class maps and masks are.",
            words=("all",),
        ),
    ]
    denoise_bands: Annotated[
        Sequence[int] | Literal["all"] | None,
        Option(
            list,
            "N[,N…]|all",
            "Denoise these bands even if they look like class maps or masks.",
            words=("all",),
        ),
    ]


class BandOptions(TypedDict, total=False):
    """Bands of a file"""

    bidx: Annotated[
        Sequence[int] | None,
        Option(list, "N[,N…]", "The bands to take, counted from 1.", "all", short="-b"),
    ]
    no_alpha: Annotated[bool, Option(bool, None, "Treat a band tagged as alpha as imagery.")]


class TypeOptions(TypedDict, total=False):
    """Output type"""

    dtype: Annotated[
        DTypeLike | None,
        Option(
            str,
            "TYPE",
            "The output's type, such as float32; values are not rescaled.",
            "the input's",
            DTYPES,
            "-t",
        ),
    ]


class StorageOptions(TypedDict, total=False):
    """Output file"""

    format: Annotated[
        str | None,
        _choice(
            (*FORMATS, "product"),
            "The output's format; product is a copy of the delivery.",
            DEFAULT_FORMAT,
            "-f",
        ),
    ]
    co: Annotated[
        Mapping[str, object] | None,
        Option(dict, "KEY=VALUE", "A GDAL creation option; may be repeated."),
    ]
    overwrite: Annotated[bool, Option(bool, None, "Replace an existing output.")]


class WorkOptions(TypedDict, total=False):
    """Work"""

    jobs: Annotated[
        int | None,
        Option(int, "N", "The number of worker processes.", "the cores available", short="-j"),
    ]
    tile_size: Annotated[
        int | None, Option(int, "N", "The side of a tile.", "1024, less with many bands")
    ]


class RunOptions(TypedDict, total=False):
    """Unattended runs"""

    scheduler: Annotated[
        Path | None, Option(str, "ADDRESS|FILE", "Run on a dask.distributed cluster.")
    ]
    report: Annotated[
        Path | None,
        Option(str, "RUN.json", "Record the settings, noise model, timings and warnings."),
    ]


class InspectionOptions(TypedDict, total=False):
    """Checking a result"""

    residual: Annotated[
        Path | None, Option(str, "FILE", "Also write what was removed, as a georeferenced raster.")
    ]
    uncertainty: Annotated[
        Path | None, Option(str, "FILE", "Also write each pixel's standard error, likewise.")
    ]
    preview: Annotated[
        Path | None,
        Option(str, "PAGE.html|PICTURE.png", "Show before, after and what was removed."),
    ]


class ArrayOptions(
    NoiseOptions,
    MethodOptions,
    AreaOptions,
    DefectOptions,
    PixelOptions,
    TypeOptions,
    WorkOptions,
    total=False,
):
    """The keywords of `denoise`."""


class ReadingOptions(PixelOptions, BandOptions, total=False):
    """The keywords of `estimate_noise`."""

    alpha: bool  # the opposite of no_alpha, and its first name


class FileOptions(
    ArrayOptions, ReadingOptions, StorageOptions, RunOptions, InspectionOptions, total=False
):
    """The keywords of `denoise_file`."""


GROUPS = (
    *(NoiseOptions, MethodOptions, AreaOptions, DefectOptions, PixelOptions, BandOptions),
    *(TypeOptions, StorageOptions, WorkOptions, RunOptions, InspectionOptions),
)


def declared(*groups: type) -> dict[str, Option]:
    """The options that the groups declare, by keyword."""
    hints = {name: hint for group in groups for name, hint in group.__annotations__.items()}
    return {
        name: hint.__metadata__[0] for name, hint in hints.items() if hasattr(hint, "__metadata__")
    }


OPTIONS = declared(*GROUPS)
RUN_OPTIONS = {*declared(RunOptions), "jobs", "overwrite"}  # the others are a scene's settings
GDAL_TYPES = {"byte": "uint8"}  # GDAL's other names are NumPy's, in other letter case


def canonical(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, in the spelling and the types that the settings expect."""
    values = {name: _canonical(name, value) for name, value in given.items() if value is not None}
    if not values.pop("alpha", True):
        values["no_alpha"] = True
    return values


def _canonical(name: str, value: Any) -> Any:
    option = OPTIONS.get(name)
    if option is None:
        return value
    if isinstance(value, str):
        if name == "dtype":
            value = GDAL_TYPES.get(spelled(value, GDAL_TYPES), value)
        word = spelled(value, option.words)
        # a model may be named "Pleiades"
        if word in option.words and not (name == "noise" and os.path.isfile(value)):
            return word
        return _band_numbers(name, value.split(",")) if option.kind is list else value
    if option.kind is list:
        return tuple(np.ravel(value).tolist())
    if name == "dtype":
        try:
            return np.dtype(value).name
        except TypeError:
            raise UsageError(
                t"{subject('dtype')} must be one of {', '.join(DTYPES)}, not {value}"
            ) from None
    return value


def _band_numbers(name: str, parts: list[str]) -> tuple[int, ...]:
    try:
        return tuple(map(int, parts))
    except ValueError:
        raise UsageError(t"{flag(name, ','.join(parts))} is not a list of band numbers") from None
