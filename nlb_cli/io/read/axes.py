"""Refuses a netCDF or HDF cube whose rows or columns GDAL would hand over as bands."""

import re

import numpy as np
from rasterio.io import DatasetReader

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.env import gdal_window
from nlb_cli.messages import flag
from nlb_cli.scene.array import FEW_BANDS
from nlb_cli.scene.axes import axis_role, has_rows_first
from nlb_cli.scene.window import Window

CUBE_DRIVERS = ("netCDF", "HDF5Image", "HDF4Image", "Zarr")
SAMPLE_SIDE = 96
SAMPLE_PLACES = (0.5, 0.25, 0.75, 0, 1)
ADVICE = "open it with xarray and pass it to nlb_cli.denoise, or store it as (bands, rows, columns)"


def refuse_turned_cube(name: str, dataset: DatasetReader, trusted: bool) -> None:
    """GDAL takes a variable's last two dimensions for rows and columns, whatever they are.

    Names settle the matter. Without them the values do, unless the file is `trusted`.
    """
    if dataset.driver not in CUBE_DRIVERS or dataset.count < 2:
        return
    leading = re.findall(r"[^{},]+", dataset.tags().get("NETCDF_DIM_EXTRA", ""))
    for dimension in leading:
        if axis_role(dimension) in ("rows", "columns"):
            raise NlbError(
                f"{name}: its axes are not (bands, rows, columns), so its dimension {dimension} "
                f"would be taken for the bands; {ADVICE}"
            )
    is_named = bool(leading) and all(map(axis_role, leading))
    if trusted or is_named or dataset.count <= FEW_BANDS or "complex" in dataset.dtypes[0]:
        return
    if min(dataset.shape) <= FEW_BANDS < max(dataset.shape) or has_rows_first(_sample(dataset)):
        raise NlbError(
            t"{name}: its axes, of {dataset.count} x {dataset.height} x {dataset.width}, do not "
            t"look like (bands, rows, columns); {ADVICE}; "
            t"{flag('denoise_bands', 'all')} overrules this"
        )


def _sample(dataset: DatasetReader) -> np.ndarray:
    """A small cube from the file's diagonal that is mostly present, with NaN for the rest."""
    sizes = dataset.count, dataset.height, dataset.width
    count, height, width = (min(size, SAMPLE_SIDE) for size in sizes)
    for place in SAMPLE_PLACES:
        first, top, left = (int(place * max(size - SAMPLE_SIDE, 0)) for size in sizes)
        bands = list(range(first + 1, first + count + 1))
        area = gdal_window(Window(top, left, height, width))
        values = dataset.read(bands, window=area, masked=True).astype(np.float64).filled(np.nan)
        if np.isfinite(values).mean() > 0.5:
            break
    return values
