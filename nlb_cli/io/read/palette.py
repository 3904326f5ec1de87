"""Tells a colour table that only shows measurements in grey from one that names classes."""

from collections.abc import Callable

import numpy as np
from rasterio.io import DatasetReader

FEWEST_GREYS = 16


def check_palette(dataset: DatasetReader, band: int, warn: Callable[[str], None]) -> bool:
    """Whether a band's colour table is an even ramp of greys.

    The output has no table, so a ramp that falls gets a warning.
    """
    try:
        table = dataset.colormap(band)
    except ValueError:  # it is tagged as having one, and has none
        return False
    shown = {value: colour for value, colour in table.items() if value != dataset.nodata}
    values = np.array(list(shown))
    colours = np.array(list(shown.values())).reshape(-1, 4)[:, :3]
    used = len(np.trim_zeros(colours.max(axis=1), "b"))  # formats pad the table with black
    values, greys = values[:used], colours[:used, 0]
    if np.ptp(colours, axis=1).any() or len(np.unique(greys)) < FEWEST_GREYS:
        return False
    slope, start = np.polyfit(values, greys, 1)
    if abs(start + slope * values - greys).max() > 1:
        return False
    if slope < 0:
        warn("its colour table shows low values as white, and the output shows them as black")
    return True
