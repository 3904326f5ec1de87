"""Turns denoised values into stored ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlb_cli.errors import NlbError
from nlb_cli.kernels.store import add_rounded
from nlb_cli.messages import flag
from nlb_cli.scene.layout import NODATA_TOLERANCE, Layout, Raw, equals_nodata

DTYPES = (
    "uint8",
    "int8",
    "uint16",
    "int16",
    "uint32",
    "int32",
    "uint64",
    "int64",
    "float32",
    "float64",
)
NARROW = ("uint8", "uint16", "int16")  # these have a kernel
HALF_BITS = 16  # of half floats, which GDAL may hand over as float32


class Encoded(NamedTuple):
    """A window's values in the output's type, with its mask and a count of clipped values."""

    values: np.ndarray
    mask: np.ndarray | None
    clipped: int  # values that the input held and the output's type cannot


@dataclass(frozen=True)
class Encoding:
    """How an output stores values: its data type, nodata value and bit depth."""

    dtype: str
    nodata: float | None = None
    bits: int | None = None

    def __post_init__(self) -> None:
        if self.nodata is None:
            return
        low, high = self.range
        if np.dtype(self.dtype).kind == "f":
            fits = not math.isfinite(self.nodata) or abs(self.nodata) <= high * (
                1 + NODATA_TOLERANCE
            )
        else:
            fits = float(self.nodata).is_integer() and low <= self.nodata <= high
        if not fits:
            raise NlbError(
                t"{self.dtype} cannot hold the nodata value {self.nodata:g}; "
                t"give another with {flag('nodata')}"
            )

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest value that can be stored."""
        if np.dtype(self.dtype).kind == "f":
            top = float(np.finfo(np.float16 if self._is_half else self.dtype).max)
            return -top, top
        limits = np.iinfo(self.dtype)
        return limits.min, limits.max if self.bits is None else min(2**self.bits - 1, limits.max)

    @property
    def _is_half(self) -> bool:
        return self.dtype == "float16" or (self.dtype, self.bits) == ("float32", HALF_BITS)

    def encode(
        self, layout: Layout, raw: Raw, valid: np.ndarray, correction: np.ndarray
    ) -> Encoded:
        """Adds the denoiser's correction to the valid pixels, and converts them for storage.

        `valid` and `correction` cover the layout's image bands. Everything else is copied.
        """
        encoded = self._encoded(layout, raw, valid, correction)
        step = None if np.dtype(self.dtype).kind == "f" else 1
        for place, (index, declared) in enumerate(
            zip(layout.image_bands, layout.image_declared, strict=True)
        ):
            if set(declared.missing) - set(layout.nodata[index]):
                codes = (*declared.missing, *layout.nodata[index])
                band = encoded.values[index]
                changed = valid[place]
                band[changed] = step_off(band[changed], raw.values[index][changed], codes, step)
        return encoded

    def _encoded(
        self, layout: Layout, raw: Raw, valid: np.ndarray, correction: np.ndarray
    ) -> Encoded:
        source = raw.values
        if self._is_plain(layout, source):
            return Encoded(self._rounded(layout, source, valid, correction), raw.mask, 0)
        working = np.result_type(source, self.dtype, np.float32)
        changed = valid
        if len(layout.image_bands) < layout.count:
            changed = np.zeros(source.shape, bool)
            whole = np.zeros(source.shape, np.float32)
            changed[layout.image_bands] = valid
            whole[layout.image_bands] = correction
            correction = whole
        everything = changed.all()
        exact = np.add(
            source, correction if everything else np.where(changed, correction, 0), dtype=working
        )
        if (
            layout.saturated is not None
            and (risen := changed & (exact > layout.saturated - 1)).any()
        ):
            exact[risen] = layout.saturated - 1  # or the pixel would read as saturated
        missing = layout.declared_missing(source)
        stored = self._cast(exact, missing)
        if (
            not everything
            and source.itemsize == 8
            and source.dtype.kind != "f"
            and stored.dtype.kind != "f"
        ):
            low, high = self.range  # float64 cannot carry every 64-bit integer
            np.copyto(stored, source, "unsafe", ~changed & (source >= low) & (source <= high))
        if self.nodata is not None:
            self._keep_mask(stored, exact, missing, layout)
        clipped = 0
        if not np.can_cast(source.dtype, self.dtype) or self.bits:
            low, high = self.range
            clipped = int(
                np.sum(((source < low) | (source > high)) & ~missing & np.isfinite(source))
            )
        return Encoded(stored, raw.mask, clipped)

    def _is_plain(self, layout: Layout, source: np.ndarray) -> bool:
        """Whether every value that is not denoised can be stored as it is."""
        return (
            source.dtype == self.dtype
            and self.dtype in NARROW
            and (source.shape[2] == 1 or source.strides[2] == source.itemsize)
            and all(set(values) == {self.nodata} - {None} for values in layout.nodata)
            and (self.bits is None or source.max() <= self.range[1])
        )

    def _rounded(
        self, layout: Layout, source: np.ndarray, valid: np.ndarray, correction: np.ndarray
    ) -> np.ndarray:
        low, high = self.range
        nodata = self.nodata
        if layout.saturated is not None:
            high = max(min(high, layout.saturated - 1), low)
        low, high = low + (nodata == low), high - (nodata == high)
        stored = (
            np.empty(source.shape, source.dtype)
            if len(layout.image_bands) == layout.count
            else source.copy()
        )
        for index, flags, change in zip(layout.image_bands, valid, correction, strict=True):
            add_rounded(source[index], change, flags, band := stored[index], low, high)
            if (
                nodata is not None
                and low < nodata < high
                and (strays := (band == int(nodata)) & flags).any()
            ):
                band[strays] = np.where(
                    source[index][strays] + change[strays] >= nodata, nodata + 1, nodata - 1
                )
        return stored

    def _cast(self, exact: np.ndarray, missing: np.ndarray) -> np.ndarray:
        low, high = self.range
        if np.dtype(self.dtype).kind == "f":
            if exact.dtype == self.dtype and not self._is_half:
                return exact.copy()
            held = np.where(np.isinf(exact), exact, exact.clip(low, high))
            return (held.astype(np.float16) if self._is_half else held).astype(self.dtype)
        rounded = np.rint(exact)
        if np.isnan(rounded.min()):
            unknown = np.isnan(rounded)
            if self.nodata is None:
                raise NlbError(
                    t"the input holds NaN, which {self.dtype} cannot; "
                    t"give a value for it with {flag('nodata')}"
                )
            missing |= unknown
            rounded[unknown] = 0
        top = rounded.dtype.type(high)
        return rounded.clip(
            low, top if int(top) <= high else np.nextafter(top, 0), out=rounded
        ).astype(self.dtype)

    def _keep_mask(
        self, stored: np.ndarray, exact: np.ndarray, missing: np.ndarray, layout: Layout
    ) -> None:
        """Makes the nodata value stand exactly where data was missing."""
        assert self.nodata is not None
        low, high = self.range
        nodata = self.nodata
        reads_missing = equals_nodata(stored, nodata)
        for index in layout.image_bands:
            band = stored[index]
            strays = reads_missing[index] & ~missing[index]
            if math.isfinite(nodata) and strays.any():
                step = 1.0
                if self._is_half:
                    step = _half_step(nodata)
                elif stored.dtype.kind == "f":
                    step = max(2 * NODATA_TOLERANCE * abs(nodata), float(np.finfo(np.float32).tiny))
                upward = ((exact[index][strays] >= nodata) & (nodata + step <= high)) | (
                    nodata - step < low
                )
                band[strays] = np.where(upward, nodata + step, nodata - step)
        for index in (*layout.image_bands, *layout.copied):
            stored[index][missing[index] & ~reads_missing[index]] = nodata


def step_off(
    values: np.ndarray, source: np.ndarray, codes: Sequence[float], step: float | None
) -> np.ndarray:
    """Moves, in place, each value that would be stored as a code towards its source, until free.

    `step` lies between stored values. With none, as for floats, the value goes all the way back.
    """
    for upward in (True, False):
        for code in sorted(filter(math.isfinite, codes), reverse=not upward):
            if step is None:
                strays = equals_nodata(values, code)
                values[strays] = source[strays]
                continue
            # A little more than half, since saving rounds in its own precision.
            strays = np.abs(values - np.float64(code)) < 0.6 * step
            strays &= source > code if upward else source < code
            if strays.any():
                values[strays] = code + step if upward else code - step
    return values


def _half_step(value: float) -> float:
    """The distance from a half float to the next one that is further from zero."""
    limits = np.finfo(np.float16)
    _, exponent = math.frexp(max(abs(value), float(limits.tiny)))
    return math.ldexp(float(limits.eps), exponent - 1)
