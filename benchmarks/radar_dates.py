"""Gains on radar whose truth is known, beside the classic filters.

    python benchmarks/radar_dates.py POWER.tif

The raster holds one date of backscattered power in each band. The ground is their mean, with each
date's broad changes and some planted ones. The speckle is real: a date's fine departure from the
mean, turned so that it belongs to other ground. A filter that erases change is charged for it, as
the plain mean over the dates shows. Everything is measured in decibels.
"""

import sys
from collections.abc import Callable

import numpy as np
import rasterio
from scipy import ndimage

from nlb_cli import denoise

BROAD = 6  # pixels: the blur that separates a change of the ground from speckle
BOAT = 12  # decibels
Filter = Callable[[np.ndarray], np.ndarray]


def lee(dates: np.ndarray) -> np.ndarray:
    """The filter of Lee (1980) over 5 x 5 pixels, at the looks of OPERA's Sentinel-1 products."""
    speckle = 1 / 8
    means, squares = (ndimage.uniform_filter(dates**k, 5, axes=(1, 2)) for k in (1, 2))
    ground = (squares / (1 + speckle) - means**2).clip(0)
    return means + ground / (squares - means**2 + 1e-30) * (dates - means)


def quegan(dates: np.ndarray) -> np.ndarray:
    """Each date's mean over 9 x 9 pixels, times the mean over all dates of the ratio to theirs.

    This is the filter of Quegan and Yu (2001), doi:10.1109/36.964973.
    """
    means = ndimage.uniform_filter(dates, 9, axes=(1, 2))
    return means * np.mean(dates / means, axis=0)


FILTERS: dict[str, Filter] = {
    "nlb, each date alone": lambda dates: np.array([denoise(date, jobs=1) for date in dates]),
    "Lee, each date alone": lee,
    "nlb, together": lambda dates: denoise(dates, jobs=1),
    "Quegan": quegan,
    "the mean of the dates": lambda dates: dates.mean(axis=0) + 0 * dates,
}


def planted(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Returns fields that change by 3 dB on some dates, and boats of 2 x 2 pixels on one each."""
    rng = np.random.default_rng(0)
    fields, boats = np.zeros((2, *shape))
    for _ in range(shape[1] * shape[2] // 1000):
        date, top, left = rng.integers(shape)
        height, width = rng.integers(3, 16, 2)
        fields[date : date + 3, top : top + height, left : left + width] = rng.choice((-3, 3))
        date, top, left = rng.integers(shape)
        boats[date, top : top + 2, left : left + 2] = BOAT
    return fields, boats


def main() -> None:
    """Prints each filter's gain, its gain on the fields that change, and what it keeps of boats."""
    with rasterio.open(sys.argv[1]) as dataset:
        real = 10 * np.log10(dataset.read(out_dtype="float32"))
    departures = (real - real.mean(axis=0))[::2]
    broad = ndimage.gaussian_filter(departures, BROAD, axes=(1, 2))
    speckle = (departures - broad)[:, ::-1, ::-1]
    fields, boats = planted(speckle.shape)
    truth = real.mean(axis=0) + broad + fields + boats
    print(f"{'':24}{'gain':>6}{'fields':>8}{'boats kept':>12}")
    for name, method in FILTERS.items():
        errors = 10 * np.log10(method((10 ** ((truth + speckle) / 10)).astype("f4"))) - truth
        errors -= np.median(errors)  # the means of power and of decibels differ
        gains = (
            10 * np.log10(np.mean(speckle[where] ** 2) / np.mean(errors[where] ** 2))
            for where in (..., fields != 0)
        )
        kept = 1 + (errors - speckle)[boats > 0].mean() / BOAT
        print(f"{name:24}" + "{:6.1f}{:8.1f}".format(*gains) + f"{kept:12.2f}")


if __name__ == "__main__":
    main()
