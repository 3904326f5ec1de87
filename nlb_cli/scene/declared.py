"""Reads a band's valid range, missing values and unit from its tags or an array's attributes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

Range = tuple[float, float]

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf", re.I)
UNIT_KEYS = ("units", "unit", "unittype", "longname", "description")
LONGEST_TAG = 200  # characters that are read of each
EVERYTHING = (-math.inf, math.inf)
MOST_CODES = 16  # More values than this outside a range are measurements, and not fill codes.
RANGE_ERROR = 1e-6  # relative, of a limit that was scaled in single precision


@dataclass(frozen=True)
class Declared:
    """The valid range, the missing values, the unit and the scale that a band's tags declare.

    Writers differ on whether a valid range is in stored or in physical units, so `ranges` has every
    reading, with that of the CF conventions first.
    """

    ranges: tuple[Range, ...] = ()
    words: str = ""  # the band's unit and names, in lower case
    missing: tuple[float, ...] = ()  # codes that are copied, where nodata may be rewritten
    measured: Range = EVERYTHING  # values outside it are missing too; `settled` chooses it
    scale: float = 1.0  # with the offset, it turns the values into physical ones
    offset: float = 0.0

    def physical(self, values: np.ndarray) -> np.ndarray:
        """Returns the values in the band's unit."""
        return values * self.scale + self.offset

    @property
    def zero(self) -> float:
        """The value that stands for a physical zero."""
        return -self.offset / self.scale if self.offset else 0.0

    @staticmethod
    def relevant(tags: Mapping[str, object]) -> dict[str, object]:
        """Picks the tags that can apply to bands from a dataset's, which may be thousands."""
        keys = r"valid|unit|scale|(add.?)?offset|missing.?value|_?fill.?value|_Unsigned"
        return {key: value for key, value in tags.items() if re.match(keys, key, re.I)}

    @classmethod
    def of(
        cls,
        tags: Mapping[str, object],
        scale: float = 1.0,
        offset: float = 0.0,
        dtype: np.dtype | None = None,
        unpacked: bool = False,
    ) -> Declared:
        """Parses the tags of a band that is stored as `dtype`, and may have been `unpacked` since.

        Of tags that differ only in letter case and punctuation, the later counts.
        """
        plain = {re.sub(r"[^a-z]", "", str(key).lower()): value for key, value in tags.items()}

        def stored(*keys: str) -> list[float]:
            numbers = _numbers(plain, *keys)
            return numbers if dtype is None else [as_meant(each, dtype, tags) for each in numbers]

        words = " ".join(
            str(plain[key])[:LONGEST_TAG] for key in UNIT_KEYS if plain.get(key) is not None
        ).lower()
        missing = tuple(dict.fromkeys([*stored("fillvalue"), *stored("missingvalue")]))
        whole = stored("validrange")
        low, high = whole if len(whole) == 2 else EVERYTHING
        low = max([low, *stored("validmin", "validminimum")[:1]])
        high = min([high, *stored("validmax", "validmaximum")[:1]])
        # Tags often outlive the unpacking, so floats are packed only if the format says so.
        packed = (scale, offset) != (1, 0) or (dtype is not None and dtype.kind in "ui")
        if (scale, offset) == (1, 0):
            scale = (*_numbers(plain, "scalefactor", "scale"), 1.0)[0]
            offset = (*_numbers(plain, "addoffset", "offset"), 0.0)[0]
        scaled = bool(scale) and math.isfinite(scale) and math.isfinite(offset)
        declared = cls((), words, missing)
        if scaled and packed and not unpacked:
            declared = replace(declared, scale=scale, offset=offset)
        if not low < high or (math.isinf(low) and math.isinf(high)):
            return declared
        readings = [(low, high)]
        if scaled:
            # physical, of packed values
            readings.append(((low - offset) / scale, (high - offset) / scale))
            # packed, of values since unpacked
            readings.insert(0 if unpacked else 2, (low * scale + offset, high * scale + offset))
        ranges = tuple(dict.fromkeys((min(ends), max(ends)) for ends in readings))
        return replace(declared, ranges=ranges)

    def settled(self, levels: np.ndarray, counts: np.ndarray) -> Declared:
        """Chooses the range of measurements, given a sample's values and how often each occurs.

        It is the first reading that leaves out only a few codes, however many pixels have them.
        Failing that, it is the one that holds most pixels, if that is at least half.
        """
        levels = levels.astype(np.float64)
        readings = [_widened(ends) for ends in self.ranges]
        insides = [(levels >= low) & (levels <= high) for low, high in readings]
        for ends, inside in zip(readings, insides, strict=True):
            if np.count_nonzero(~inside) <= min(MOST_CODES, int(inside.sum()) - 1):
                return replace(self, measured=ends)
        held = [counts[inside].sum() for inside in insides]
        if 2 * max(held) < counts.sum():
            return self
        return replace(self, measured=readings[int(np.argmax(held))])

    def in_range(self, values: np.ndarray) -> np.ndarray | bool:
        """Which values lie in the settled range."""
        if self.measured == EVERYTHING:
            return True
        low, high = map(np.float64, self.measured)
        return (values >= low) & (values <= high)

    def valid_range(self, values: np.ndarray) -> Range:
        """Returns the reading of the valid range that holds most of these values.

        One that holds under half describes other data, and is ignored.
        """
        shares = [
            float(np.count_nonzero((values >= low) & (values <= high))) for low, high in self.ranges
        ]
        needed = max([len(values) / 2, *shares])
        best = [ends for ends, share in zip(self.ranges, shares, strict=True) if share >= needed]
        low = max((ends[0] for ends in best), default=-math.inf)
        high = min((ends[1] for ends in best), default=math.inf)
        return (low, high) if low < high else best[0]


def true_dtype(dtype: np.dtype, tags: Mapping[Any, object]) -> np.dtype:
    """The type that integers are meant as. Classic netCDF has only signed ones, and `_Unsigned`."""
    kind = {"true": "u", "false": "i"}.get(str(tags.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "ui" else dtype


def as_meant(number: float, dtype: np.dtype, tags: Mapping[Any, object]) -> float:
    """An attribute's number in the `true_dtype`, since it is written with the stored sign."""
    if "_Unsigned" not in tags or dtype.kind not in "ui":
        return number
    span = 256**dtype.itemsize
    if dtype.kind == "u":
        return number + span if -span / 2 <= number < 0 else number
    return number - span if span / 2 <= number < span else number


def _widened(ends: Range) -> Range:
    low, high = ends
    return low - RANGE_ERROR * abs(low), high + RANGE_ERROR * abs(high)


def _numbers(tags: Mapping[str, object], *keys: str) -> list[float]:
    value = next((tags[key] for key in keys if key in tags), "")
    if not isinstance(value, str):
        value = " ".join(map(str, np.ravel(np.asarray(value, object))[:MOST_CODES]))
    return [
        float(number)
        for number in NUMBER.findall(re.sub(r"(?<=\d)(\.\.|-)(?=[-\d])", " ", value[:LONGEST_TAG]))
    ]
