"""The model of a scene's noise, and the JSON file in which it is saved."""

import json
import math
import os
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nlb_cli.errors import UsageError
from nlb_cli.noise.looks import LINEAR, UNITS
from nlb_cli.textfile import read_text, save

Table = tuple[tuple[float, ...], ...]

# Pléiades panchromatic, before restoration (Masse et al. 2018): variance = C1² + C2 · signal, in
# counts.
PLEIADES = (1.9224, 0.0339)
# A delivered Pléiades image has been deconvolved and zoomed. This is its noise's power, over the
# sensor's variance, by cycles a pixel. It is what two views of one shadow do not share;
# docs/noise.md says more.
PLEIADES_PRODUCT = (
    (0, 0.1, 0.17, 0.25, 0.31, 0.375, 0.44, 0.5, 0.6, 0.71),
    (3.5, 6.5, 9.5, 9.0, 5.6, 2.3, 0.8, 0.45, 0.15, 0.08),
)
# Noise is multiplicative if its deviation over the signal varies by less than this factor.
MAX_PROPORTION_SPREAD = 1.1

DENOISED = "denoised"
CLEAN = "already clean"
UNCHANGED = "left unchanged"


def table(array: np.ndarray, digits: int = 5) -> Table:
    """Returns a matrix as nested tuples, rounded to `digits` significant digits."""
    return tuple(
        tuple(float(f"{value:.{digits}g}") for value in row) for row in np.asarray(array).tolist()
    )


def correlation_table(covariance: np.ndarray) -> Table:
    """Returns the rounded correlations of a covariance matrix."""
    deviations = np.sqrt(covariance.diagonal())
    return table(
        np.round((covariance + covariance.T) / 2 / np.outer(deviations, deviations), 4) + 0.0
    )


@dataclass(frozen=True)
class BandNoise:
    """The noise of one band.

    Variance is max(floor, intercept + slope · signal). A band with a floor of zero is copied.

    A `curve` of (signal, variance) points takes the line's place. It is interpolated linearly, and
    is constant below its first point. Beyond the last it keeps its slope, unless that is negative.
    A curve with a `proportion` is multiplicative noise, with variance (proportion · signal)².

    `spectrum` is the relative power at vertical and horizontal frequencies k / (2 n) cycles per
    pixel, for k = 0 … n - 1. None is white noise.

    `doubt` is a plain phrase that says why the noise could not be measured, or only as a cautious
    guess. It changes no pixel. Without one, a floor of zero means that the band has no noise.

    `unit` is "power", "amplitude", "linear" or "decibels" if the noise is radar speckle.

    `interval` holds the true rms, in stored units, of nine estimates in ten. It changes no pixel.
    """

    intercept: float
    slope: float
    floor: float
    spectrum: Table | None = None
    curve: Table | None = None
    doubt: str = ""
    unit: str = field(default="", kw_only=True)
    interval: tuple[float, float] | None = field(default=None, kw_only=True)

    @classmethod
    def white(cls, sigma: float) -> BandNoise:
        """Returns white noise with the deviation `sigma` at every signal."""
        return cls(sigma**2, 0.0, sigma**2)

    @classmethod
    def sensor(cls, c1: float, c2: float) -> BandNoise:
        """Returns a sensor's noise, whose variance is c1² + c2 · signal."""
        # The law has no meaning far below zero signal. The floor lies low enough for noise around
        # zero to miss it.
        return cls(c1**2, c2, c1**2 if c2 == 0 else max(c1**2 / 4, 3 / 8 * c2**2))

    @classmethod
    def pleiades_product(cls) -> BandNoise:
        """Returns the noise of a delivered Pléiades image, which was deconvolved and zoomed."""
        frequencies, powers = PLEIADES_PRODUCT

        def power(steps: np.ndarray) -> np.ndarray:
            return np.exp(np.interp(np.hypot(steps[:, None], steps), frequencies, np.log(powers)))

        # A spectrum is normalised to a mean of 1, so its mean scales the variance instead.
        mean = float(power((np.arange(64) + 0.5) / 128).mean())
        return replace(
            cls.sensor(*PLEIADES), spectrum=table(power(np.arange(32) / 64) / mean, 3)
        ).scaled(mean)

    @classmethod
    def through(cls, curve: Table, spectrum: Table | None = None, doubt: str = "") -> BandNoise:
        """Returns the noise whose variance follows a curve of (signal, variance) points."""
        return cls(0.0, 0.0, min(variance for _, variance in curve), spectrum, curve, doubt)

    @cached_property
    def proportion(self) -> float:
        """The coefficient of variation of multiplicative noise, or 0 for any other noise.

        It must be constant over four or more points of a curve, which span an octave of signal.
        """
        if (
            not self.curve
            or len(self.curve) < 4
            or self.curve[0][0] <= 0
            or self.curve[-1][0] < 2 * self.curve[0][0]
        ):
            return 0.0
        ratios = sorted(variance**0.5 / signal for signal, variance in self.curve)
        return ratios[len(ratios) // 2] if ratios[-1] < MAX_PROPORTION_SPREAD * ratios[0] else 0.0

    def variance(self, signal: np.ndarray | float) -> np.ndarray:
        """Returns the noise's variance at each signal."""
        signal = np.asarray(signal, np.float64)
        if self.curve is None:
            return np.maximum(self.floor, self.intercept + self.slope * signal)
        if self.proportion:
            return np.maximum(self.floor, (self.proportion * np.clip(signal, 0, 1e100)) ** 2)
        levels, variances = np.transpose(self.curve)
        rise = max((variances[-1] - variances[-2]) / (levels[-1] - levels[-2]), 0)
        return np.interp(signal, levels, variances) + rise * np.maximum(signal - levels[-1], 0)

    def rms(self, signals: np.ndarray) -> float:
        """Returns the noise's root mean square over these signals, or 0 if there are none."""
        return float(np.sqrt(self.variance(signals).mean())) if signals.size else 0.0

    def within(self, low: float, high: float, signals: np.ndarray) -> BandNoise:
        """Returns this noise with an interval, whose ends are multiples of its rms over signals."""
        rms = self.rms(signals)
        return replace(self, interval=(float(f"{low * rms:.4g}"), float(f"{high * rms:.4g}")))

    def scaled(self, factor: float) -> BandNoise:
        """Returns this noise with its variance multiplied by `factor`.

        It is rounded, so that a saved model is short and gives the same pixels.
        """

        def times(value: float) -> float:
            return float(f"{value * factor:.5g}")

        if self.curve:
            curve = tuple((level, times(variance)) for level, variance in self.curve)
            return replace(self, curve=curve, floor=min(variance for _, variance in curve))
        return replace(
            self, intercept=times(self.intercept), slope=times(self.slope), floor=times(self.floor)
        )


@dataclass(frozen=True)
class NoiseMap:
    """How to measure, place by place, the noise of the one scene that a model was estimated on."""

    # the mix of the stabilised bands that shows it best, at a variance of 1
    weights: tuple[float, ...]
    spectrum: Table | None  # of its noise
    loudness: float  # the logarithm of the most by which the map may raise the variance
    uneven: bool  # whether the sample departs from the model
    # What the map's regression is told of the scene and of its louder parts.
    parts: tuple[float, ...] = ()


@dataclass(frozen=True)
class NoiseModel:
    """The noise of every band of a scene.

    `band_correlation` is between the stabilised bands' noise at one pixel. None is independence.
    """

    bands: tuple[BandNoise, ...]
    band_correlation: Table | None = None
    origin: str = "given"
    gauge: NoiseMap | None = field(default=None, compare=False)  # never saved
    # the bands, from 0, whose noise is next to none
    clean: tuple[int, ...] = field(default=(), compare=False)

    @property
    def verdicts(self) -> tuple[str, ...]:
        """Each band's verdict: "denoised", "already clean" or "left unchanged".

        A band's `doubt` is the reason for the last.
        """

        def verdict(index: int, band: BandNoise) -> str:
            if band.doubt:
                return DENOISED if band.floor else UNCHANGED
            return DENOISED if band.floor and index not in self.clean else CLEAN

        return tuple(verdict(index, band) for index, band in enumerate(self.bands))

    def stronger(self, factor: float) -> NoiseModel:
        """Returns the same noise with its deviation multiplied by `factor`."""
        bands = tuple(band.scaled(factor**2) for band in self.bands)
        return self if factor == 1 else replace(self, bands=bands)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> NoiseModel:
        """Reads a file that `save` or `nlb noise -o` wrote, in this release or an earlier one."""

        return load_model(path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the file that `--noise` reads, in place of any that has this name."""

        save(os.fspath(path), to_text(self))

    def select(self, indices: list[int]) -> NoiseModel:
        """Returns the model of some of the bands, counted from 0."""
        shared = self.band_correlation
        kept = (
            None
            if shared is None
            else tuple(tuple(shared[row][column] for column in indices) for row in indices)
        )
        return NoiseModel(tuple(self.bands[index] for index in indices), kept, self.origin)


# Noise models as versioned JSON. docs/formats.md describes the format.

MODEL_FORMAT = "nlb-noise-model"
MODEL_VERSION = 4
MAX_BYTES = 64 << 20
MAX_SPECTRUM_SIDE = 64
MAX_DOUBT_LENGTH = 300
MIN_VARIANCE = 1e-70
MAX_CURVE_VALUE = 1e70


def _entry(band: BandNoise) -> dict[str, Any]:
    line = {"intercept": band.intercept, "slope": band.slope, "floor": band.floor}
    unit = {"unit": band.unit} if band.unit else {}
    return ({"curve": band.curve} if band.curve else line) | {"spectrum": band.spectrum} | unit


def to_document(model: NoiseModel) -> dict[str, Any]:
    """Returns a model as the JSON object that its file holds."""
    return {
        "format": MODEL_FORMAT,
        "version": MODEL_VERSION,
        "origin": model.origin,
        "bands": [
            {"verdict": verdict, "doubt": band.doubt, "interval": band.interval} | _entry(band)
            for band, verdict in zip(model.bands, model.verdicts, strict=True)
        ],
        "band_correlation": model.band_correlation,
    }


def identity_document(model: NoiseModel) -> dict[str, Any]:
    """What a job's digest covers.

    It must stay as the first release wrote it, or `batch` would redo finished work.
    """
    version = 2 if any(band.curve for band in model.bands) else 1
    return to_document(model) | {
        "version": version,
        "bands": [_entry(band) for band in model.bands],
    }


def to_text(model: NoiseModel) -> str:
    """Returns a model's JSON, with each row of a table on one line for people to read."""
    text = json.dumps(to_document(model), indent=2)
    return (
        re.sub(r"\[\s+([^\[\]{}\"]+?)\s+\]", lambda row: f"[{' '.join(row[1].split())}]", text)
        + "\n"
    )


def load_model(path: str | os.PathLike[str]) -> NoiseModel:
    """Reads a model's JSON file, or raises a UsageError that names the fault."""
    text = read_text(path, MAX_BYTES)
    if not text.strip():
        raise UsageError(f"{path}: the file is empty")
    try:
        return from_document(json.loads(text))
    except json.JSONDecodeError as error:
        raise UsageError(
            f"{path}: not JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        ) from error
    except (ValueError, RecursionError, OverflowError) as error:
        raise UsageError(f"{path}: {error}") from error


def from_document(document: object) -> NoiseModel:
    """Builds a model from parsed JSON, or raises a ValueError that names the fault."""
    if not isinstance(document, dict) or document.get("format") != MODEL_FORMAT:
        raise ValueError(
            f'not a noise model ("format" is not "{MODEL_FORMAT}"); '
            "`nlb noise INPUT -o MODEL.json` writes one"
        )
    if _number(document.get("version"), '"version"') not in range(1, MODEL_VERSION + 1):
        raise ValueError(
            f"noise model version {document.get('version')!r} is unknown; "
            f"this nlb reads versions 1 to {MODEL_VERSION}"
        )
    _refuse_unknown(
        document, {"format", "version", "origin", "bands", "band_correlation"}, "the model"
    )
    entries = document.get("bands")
    if not isinstance(entries, list) or not entries:
        raise ValueError('"bands" must be a list with one entry per band')
    bands = tuple(_band(entry, f"band {number}") for number, entry in enumerate(entries, 1))
    correlation = _square(document.get("band_correlation"), '"band_correlation"')
    if correlation is not None:
        matrix = np.array(correlation)
        if (
            len(matrix) != len(bands)
            or not np.allclose(matrix, matrix.T)
            or not np.allclose(matrix.diagonal(), 1)
        ):
            raise ValueError(
                '"band_correlation" must be symmetric, with a row per band and ones on its diagonal'
            )
        if np.linalg.eigvalsh(matrix)[0] < -1e-2:
            raise ValueError('"band_correlation" is not positive semi-definite')
    clean = tuple(index for index, entry in enumerate(entries) if entry.get("verdict") == CLEAN)
    return NoiseModel(bands, correlation, str(document.get("origin") or "given"), clean=clean)


def _band(entry: object, name: str) -> BandNoise:
    if not isinstance(entry, dict):
        raise ValueError(f"{name} must be an object")
    if "curve" in entry and entry.keys() & {"intercept", "slope", "floor"}:
        raise ValueError(f'{name} has both a "curve" and a line; keep only one')
    _refuse_unknown(
        entry,
        {
            "intercept",
            "slope",
            "floor",
            "curve",
            "spectrum",
            "verdict",
            "doubt",
            "interval",
            "unit",
        },
        name,
    )
    if entry.get("verdict") not in (None, DENOISED, CLEAN, UNCHANGED):
        raise ValueError(f'{name}: "verdict" must be "{DENOISED}", "{CLEAN}" or "{UNCHANGED}"')
    if (unit := entry.get("unit", "")) not in ("", *UNITS, LINEAR):
        raise ValueError(f'{name}: "unit" must be one of {", ".join(UNITS)}, {LINEAR}')
    doubt = entry.get("doubt", "")
    if not isinstance(doubt, str) or not doubt.isprintable() or len(doubt) > MAX_DOUBT_LENGTH:
        raise ValueError(
            f'{name}: "doubt" must be one line of text, of up to {MAX_DOUBT_LENGTH} characters'
        )
    spectrum = _square(entry.get("spectrum"), f'{name}: "spectrum"')
    if spectrum is not None and (
        len(spectrum) > MAX_SPECTRUM_SIDE or np.min(spectrum) < 0 or np.max(spectrum) == 0
    ):
        raise ValueError(
            f'{name}: "spectrum" needs up to {MAX_SPECTRUM_SIDE} rows, '
            "some power, and none negative"
        )
    interval = _interval(entry.get("interval"), f'{name}: "interval"')
    if "curve" in entry:
        return replace(
            BandNoise.through(_curve(entry["curve"], f'{name}: "curve"'), spectrum, doubt),
            unit=unit,
            interval=interval,
        )
    intercept, slope, floor = (
        _number(entry.get(key), f'{name}: "{key}"') for key in ("intercept", "slope", "floor")
    )
    if slope < 0 or floor < 0:
        raise ValueError(f'{name}: "slope" and "floor" cannot be negative')
    if floor == 0 and (slope or intercept):
        raise ValueError(
            f'{name}: "floor" must be above zero, unless "intercept" and "slope" are zero too'
        )
    return BandNoise(intercept, slope, floor, spectrum, doubt=doubt, unit=unit, interval=interval)


def _interval(ends: object, name: str) -> tuple[float, float] | None:
    if ends is None:
        return None
    if not isinstance(ends, list) or len(ends) != 2:
        raise ValueError(f"{name} must be null or a list of two numbers")
    low, high = (_number(end, name) for end in ends)
    if not 0 <= low <= high:
        raise ValueError(f"{name} must rise, from zero or more")
    return low, high


def _curve(points: object, name: str) -> Table:
    if (
        not isinstance(points, list)
        or len(points) < 2
        or any(not isinstance(p, list) or len(p) != 2 for p in points)
    ):
        raise ValueError(f"{name} must be a list of two or more [signal, variance] pairs")
    curve = tuple(tuple(_number(value, name) for value in point) for point in points)
    signals, variances = np.transpose(curve)
    if (
        np.abs(curve).max() > MAX_CURVE_VALUE
        or np.diff(signals).min() < MIN_VARIANCE
        or variances.min() < MIN_VARIANCE
    ):
        raise ValueError(
            f"{name} needs signals that rise and variances above zero, "
            f"all within {MAX_CURVE_VALUE:g}"
        )
    return curve


def _refuse_unknown(entry: dict[str, Any], known: set[str], name: str) -> None:
    if unknown := sorted(entry.keys() - known):
        raise ValueError(f'{name} has an unknown field "{unknown[0]}"')


def _number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {json.dumps(value)[:40]}")
    return float(value)


def _square(rows: object, name: str) -> Table | None:
    if rows is None:
        return None
    if (
        not isinstance(rows, list)
        or not rows
        or any(not isinstance(row, list) or len(row) != len(rows) for row in rows)
    ):
        raise ValueError(f"{name} must be null or a square table")
    return tuple(tuple(_number(value, name) for value in row) for row in rows)
