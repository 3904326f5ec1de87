"""The variables of a DataArray or a Dataset that are imagery, and what is known of their bands."""

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass

import numpy as np
import xarray

from nlb_cli.errors import UsageError
from nlb_cli.scene.array import doubt_axes
from nlb_cli.scene.thematic import NameEvidence, is_plainly_imagery, named
from nlb_cli.xarray.conventions import Conventions
from nlb_cli.xarray.dimensions import (
    Mask,
    Plane,
    likely_plane,
    matched_mask,
    named_plane,
    role_of,
    unexplained,
)

Labelled = xarray.DataArray | xarray.Dataset

GLANCE = 48  # pixels
POSITIONS = ("lat", "lon", "latitude", "longitude")
# The attributes by which CF names variables that describe another.
REFERENCES = ("coordinates", "bounds")


@dataclass(frozen=True)
class Variable:
    """An array of imagery. Its bands are all that is not rows, columns or dates.

    A DataArray that has only dates has those for its bands, as a file would.
    """

    array: xarray.DataArray
    conventions: Conventions
    plane: Plane
    dates: tuple[Hashable, ...]
    bands: tuple[Hashable, ...]
    mask: xarray.Variable | None
    first: int  # the number of its first band, counted from 1 through a Dataset's variables

    @property
    def others(self) -> tuple[Hashable, ...]:
        """The dimensions besides the rows and columns, in the order in which they are stacked."""
        return *self.dates, *self.bands

    @property
    def count(self) -> int:
        """The number of its bands."""
        return math.prod(self.array.sizes[name] for name in self.bands)

    def labels(self) -> list[str]:
        """Each band's own name, which may be empty."""
        long_names = np.ravel(self.array.attrs.get("long_name", ()))
        if 1 < self.count == len(long_names) and long_names.dtype.kind in "UO":
            return [str(name or "") for name in long_names]
        labels = [""]
        for name in self.bands:
            values = self.array[name].values
            words = values if values.dtype.kind in "UO" else [""] * len(values)
            labels = [f"{label} {word}".strip() for label in labels for word in words]
        return labels

    def evidence(self) -> list[NameEvidence]:
        """For each band, whether names and attributes make it a class map or flags."""
        tags = {str(key): str(value) for key, value in self.array.attrs.items()}
        long_name = self.array.attrs.get("long_name", ())
        whole = named(long_name if isinstance(long_name, str) else str(self.array.name), "", tags)
        whole = whole or named(str(self.array.name), "", {})
        own = [named(label, "", {}) for label in self.labels()]
        if whole and np.size(long_name) > 1:
            # rioxarray gives a file of several layers the tags of its first.
            return [whole, *(verdict or "hinted" for verdict in own[1:])]
        return [whole or verdict for verdict in own]


def imagery_of(data: Labelled, valid: Mask | None, warn: Callable[[str], None]) -> list[Variable]:
    """A DataArray itself, or those of a Dataset's variables that may be imagery."""
    if isinstance(data, xarray.DataArray):
        plane = likely_plane(data)
        if data.dtype.kind not in "uif" or not data.size:
            raise UsageError(f"expected an image of numbers, not {data.dtype} {data.shape}")
        if not named_plane(data) and len(unexplained(data)) > 2 and data.chunks is None:
            doubt_axes(data.values, warn)
        return [_variable(data, plane, valid, 1, None)]
    variables = []
    first = 1
    for name, plane in _planes(data).items():
        if _is_measured(data, name):
            variables.append(_variable(data[name], plane, valid, first, data))
            first += variables[-1].count
    return variables


def is_layer(variable: Variable) -> bool:
    """Whether a Dataset's variable says plainly that it holds flags or classes."""
    tags = {str(key): str(value) for key, value in variable.array.attrs.items()}
    return named(str(variable.array.name), "", tags) == "named"


def overlooked(dataset: xarray.Dataset, taken: Collection[Hashable]) -> list[Hashable]:
    """The other variables whose values look like imagery, going by a square in their middle."""
    found = []
    for name, array in dataset.data_vars.items():
        longest = sorted(array.dims, key=array.sizes.__getitem__)[-2:]
        if name in taken or array.dtype.kind not in "uif" or not _is_measured(dataset, name):
            continue
        if len(longest) < 2 or array.sizes[longest[0]] < GLANCE or not array.size:
            continue
        middle: dict[Hashable, int | slice] = dict.fromkeys(array.dims, 0)
        for axis in longest:
            middle[axis] = slice(
                (array.sizes[axis] - GLANCE) // 2, (array.sizes[axis] + GLANCE) // 2
            )
        values = array.isel(middle).values
        if is_plainly_imagery([(values, np.isfinite(values))]):
            found.append(name)
    return found


def _variable(
    array: xarray.DataArray,
    plane: Plane,
    valid: Mask | None,
    first: int,
    dataset: xarray.Dataset | None,
) -> Variable:
    others = sorted((name for name in array.dims if name not in plane), key=str)
    dates = tuple(name for name in others if role_of(array, name) == "dates")
    bands = tuple(name for name in others if name not in dates)
    if dataset is None and all(array.sizes[name] == 1 for name in bands):
        dates, bands = (), (*dates, *bands)
    mask = None if valid is None else matched_mask(valid, array, plane)
    conventions = Conventions.of(array, {} if dataset is None else dataset.attrs)
    return Variable(array, conventions, plane, dates, bands, mask, first)


def _planes(dataset: xarray.Dataset) -> dict[Hashable, Plane]:
    """The variables that have rows and columns. Unnamed ones are those of the largest variable."""
    arrays = {
        name: array
        for name, array in dataset.data_vars.items()
        if array.ndim >= 2 and array.size and array.dtype.kind in "uif"
    }
    planes = {name: plane for name, array in arrays.items() if (plane := named_plane(array))}
    if planes or not arrays:
        return planes
    largest = max(arrays.values(), key=lambda array: array.size)
    if len(unexplained(largest)) < 2:
        return {}
    plane = likely_plane(largest)
    return {name: plane for name, array in arrays.items() if set(plane) <= set(array.dims)}


def _is_measured(dataset: xarray.Dataset, name: Hashable) -> bool:
    """False for positions, which are grids of numbers too."""
    attrs = dataset[name].attrs
    references = " ".join(
        str(tags.get(key, ""))
        for variable in dataset.variables.values()
        for tags in (variable.attrs, variable.encoding)
        for key in REFERENCES
    )
    return not (
        name in references.split()
        or str(attrs.get("standard_name", name)).lower() in POSITIONS
        or str(attrs.get("units")) in ("degrees_north", "degrees_east")
    )
