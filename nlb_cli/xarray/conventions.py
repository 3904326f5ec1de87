"""What a variable's attributes and encoding say of its values, by the CF conventions.

A variable is either as it was stored, with its codes for missing data in `attrs`, or decoded by
xarray, with NaN for them and the way back in `encoding`. Its result is in the same state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray

from nlb_cli.scene.declared import Declared, as_meant, true_dtype
from nlb_cli.scene.encoding import step_off

CF_FILL_KEYS = ("_FillValue", "missing_value")
# In rioxarray's order. stackstac, odc-stac and xarray's old open_rasterio write the later ones.
FILL_KEYS = (*CF_FILL_KEYS, "fill_value", "nodata", "nodatavals")
RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
PACKING_KEYS = ("scale_factor", "add_offset")
TYPE_KEYS = ("dtype", "rasterio_dtype", "_Unsigned")
STALE_KEYS = ("STATISTICS_", "NLB_", "actual_range")
DECODING_ERROR = 1e-6  # relative, since xarray may unpack in single precision
ROUNDING_REACH = 0.49  # of a step between stored values


@dataclass(frozen=True)
class Conventions:
    """One variable's type, missing values and packing."""

    held: np.dtype  # the type of its data
    attrs: Mapping[Any, Any]
    encoding: Mapping[Any, Any]
    shared: Mapping[Any, Any]  # its Dataset's attributes, where `to_dataset` leaves the codes

    @classmethod
    def of(cls, array: xarray.DataArray, shared: Mapping[Any, Any]) -> Conventions:
        """The conventions that the array declares."""
        return cls(array.dtype, array.attrs, array.encoding, shared)

    @property
    def dtype(self) -> np.dtype:
        """The type that the data is meant as, which `_Unsigned` may change."""
        return true_dtype(self.held, self.attrs).newbyteorder("=")

    @property
    def is_decoded(self) -> bool:
        """Whether NaN stands for missing data, and saving turns it into a code."""
        if self.held.kind != "f" or any(key in self.attrs for key in CF_FILL_KEYS):
            return False
        return self._stored.kind in "ui" or bool(self._encoded_codes)

    @property
    def nodata(self) -> float | None:
        """The first of the codes for missing data that the attributes declare."""
        return next(iter(_codes(self.attrs, self.dtype)), None)

    @property
    def codes(self) -> tuple[float, ...]:
        """Every value that means "missing"."""
        own = [*_codes(self.attrs, self.dtype), *self._decoded_codes]
        return tuple(dict.fromkeys(own or _codes(self.shared, self.dtype)))

    def declared(self, names: str) -> Declared:
        """The valid range, the missing values and the unit of a band with these names."""
        is_unpacked = any(key in self.encoding for key in PACKING_KEYS)
        tags = {**self.attrs, **self.encoding, "description": names}
        stored = self._stored if self.held.kind == "f" else self.dtype
        return replace(Declared.of(tags, dtype=stored, unpacked=is_unpacked), missing=self.codes)

    def nodata_as(self, dtype: np.dtype, given: float | None) -> float | None:
        """The code for missing data in a result of this type. `given` is the user's."""
        if not self.is_decoded:
            return self.nodata if given is None else given
        if dtype.kind == "f":
            return self.nodata
        return next((code for code in (given, self.nodata, *self.codes) if code is not None), None)

    def storable(self, result: np.ndarray, source: np.ndarray, given: float | None) -> np.ndarray:
        """Decoded values that their encoding can store, without wrapping or becoming missing."""
        codes = self._decoded_codes
        extra = [] if given is None else [given, *_codes(self.attrs, self.dtype)[:1]]
        if self._stored.kind in "ui":
            result = self._within_type(result, source, [*codes, *extra])
        # rioxarray masks only the first code, and only one can be saved.
        for code in (*codes[1:], *extra):
            result = np.where(np.isclose(source, code, rtol=DECODING_ERROR, atol=0), np.nan, result)
        return result

    def described(self, dtype: np.dtype | None, given: float | None) -> tuple[dict, dict]:
        """The attributes and the encoding of a result, for the user's `dtype` and `nodata`."""
        attrs = {
            key: value for key, value in self.attrs.items() if not str(key).startswith(STALE_KEYS)
        }
        encoding = {key: value for key, value in self.encoding.items() if key != "source"}
        if self.is_decoded:
            self._keep_one_code(encoding, given)
        if dtype is not None:
            self._retype(attrs, encoding, dtype)
        if self.is_decoded and (dtype is None or dtype.kind == "f"):
            return attrs, encoding
        nodata = self.nodata_as(dtype or self.dtype, given)
        if nodata is not None and (given is not None or self.is_decoded):
            self._declare(attrs, np.array(nodata, dtype or self.dtype).astype(dtype or self.held))
            for key in CF_FILL_KEYS:
                encoding.pop(key, None)
        return attrs, encoding

    def _within_type(
        self, result: np.ndarray, source: np.ndarray, codes: list[float]
    ) -> np.ndarray:
        limits = np.iinfo(self._stored)
        first, last, zero = self._unpacked([limits.min, limits.max, 0])
        low, high = sorted((first, last))
        step = (high - low) / (limits.max - limits.min)
        reach = ROUNDING_REACH * step

        def can_store(values: np.ndarray) -> np.ndarray:
            clear = [np.abs(values - code) > step - reach for code in codes]
            return np.logical_and.reduce([values >= low - reach, values <= high + reach, *clear])

        doubtful = (result < low) | (result > high) | ~can_store(result)
        doubtful &= can_store(source)
        before = source[doubtful].astype(np.float64)
        after = result[doubtful]
        nearest = zero + step * np.rint((before - zero) / step)
        as_read = np.abs(before - nearest) <= DECODING_ERROR * (np.abs(before) + abs(zero))
        # Other values were computed since, and their encoding may be stale, so less is done.
        computed = np.where(can_store(after), after, before)
        result = result.copy()
        result[doubtful] = np.where(
            as_read, step_off(after.clip(low, high), before, codes, step), computed
        )
        return result

    def _keep_one_code(self, encoding: dict, given: float | None) -> None:
        """xarray decodes any number of codes, but refuses to save more than one."""
        keys = [key for key in CF_FILL_KEYS if encoding.get(key) is not None]
        if keys:
            encoding |= dict.fromkeys(keys, np.ravel(encoding[keys[0]])[0])
        elif given is not None:
            zero, one = self._unpacked([0, 1])
            code = np.rint((given - zero) / (one - zero))
            if np.iinfo(self._stored).min <= code <= np.iinfo(self._stored).max:
                encoding["_FillValue"] = self._stored.type(code)

    def _retype(self, attrs: dict, encoding: dict, dtype: np.dtype) -> None:
        """Drops what would turn the result back into the old type when it is saved."""
        declared = {**self.attrs, **self.encoding}
        stored = self._stored if self.held.kind == "f" else self.dtype
        for tags in (attrs, encoding) if "_Unsigned" in declared else ():
            for key in tags.keys() & {*FILL_KEYS, *RANGE_KEYS}:
                numbers = [as_meant(number, stored, declared) for number in _numbers(tags[key])]
                tags[key] = np.squeeze(numbers).astype(dtype)[()]
        attrs.pop("_Unsigned", None)
        unpacked = PACKING_KEYS if self.is_decoded and dtype.kind != "f" else ()
        for key in (*TYPE_KEYS, *unpacked):
            encoding.pop(key, None)

    def _declare(self, attrs: dict, nodata: np.ndarray) -> None:
        """Puts a new code in the place of the first one, and leaves the others."""
        if self.nodata is None:
            attrs["_FillValue"] = nodata[()]
            return
        for key in attrs.keys() & set(FILL_KEYS):
            old = _numbers(attrs[key])
            meant = [as_meant(number, self.dtype, self.attrs) for number in old]
            replaced = np.isclose(meant, self.nodata, rtol=0, atol=0, equal_nan=True)
            if replaced.any():
                new = np.where(replaced, nodata, old).astype(nodata.dtype)
                attrs[key] = (
                    tuple(new) if key == "nodatavals" else new.reshape(np.shape(attrs[key]))[()]
                )

    @property
    def _stored(self) -> np.dtype:
        """The type that saving gives."""
        name = self.encoding.get("dtype", self.encoding.get("rasterio_dtype", self.held))
        return true_dtype(np.dtype(name), self.encoding)

    @property
    def _encoded_codes(self) -> list[float]:
        # Zarr's own fill_value is what an unwritten chunk reads as, and xarray does not mask it.
        tags = {key: value for key, value in self.encoding.items() if key != "fill_value"}
        return _codes(tags, self._stored)

    @cached_property
    def _decoded_codes(self) -> list[float]:
        codes = self._encoded_codes if self.is_decoded else []
        return self._unpacked(codes).tolist() if codes else []

    def _unpacked(self, stored: list[Any]) -> np.ndarray:
        packing = {key: self.encoding[key] for key in PACKING_KEYS if key in self.encoding}
        packed = xarray.Dataset({"values": ("index", np.array(stored, np.float64), packing)})
        return xarray.decode_cf(packed)["values"].values.astype(np.float64)


def _numbers(value: object) -> list[float]:
    values = np.ravel(np.asarray(value))
    return values.tolist() if values.dtype.kind in "uif" else []


def _codes(tags: Mapping[Any, Any], dtype: np.dtype) -> list[float]:
    numbers = [number for key in FILL_KEYS for number in _numbers(tags.get(key))]
    codes = dict.fromkeys(as_meant(number, dtype, tags) for number in numbers)
    if dtype.kind == "f":
        return list(codes)
    return [code for code in codes if np.iinfo(dtype).min <= code <= np.iinfo(dtype).max]
