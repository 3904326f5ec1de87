"""Gains on radar whose truth is known, beside the classic filters.

    python benchmarks/radar_dates.py POWER.tif

The raster holds one date of backscattered power in each band. The ground is their mean, with each
date's broad changes and some planted ones. The speckle is real: a date's fine departure from the
mean, shifted so that it belongs to other ground. A filter that erases change is charged for it, as
the plain mean over the dates shows. Everything is measured in decibels, where there is data.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from imagery import read_with_gaps
from scipy import ndimage

from nlb_cli import denoise
from nlb_cli.evaluate.tables import Row, aligned

BROAD = 6  # pixels: the blur that separates a change of the ground from speckle
SHIFT = 23  # pixels, down and across, by which the speckle is moved
BOAT = 12  # decibels
Filter = Callable[[np.ndarray], np.ndarray]


def around_gaps(blur: Filter, values: np.ndarray) -> np.ndarray:
    """Applies a linear blur to the values that are not NaN (normalised convolution)."""
    valid = np.isfinite(values)
    weights = blur(valid.astype(np.float64))
    total = blur(np.where(valid, values, 0).astype(np.float64))
    return np.divide(total, weights, out=np.full(values.shape, np.nan), where=valid)


def local_mean(dates: np.ndarray, side: int) -> np.ndarray:
    """Returns each date's mean over the square around each pixel."""
    return around_gaps(partial(ndimage.uniform_filter, size=side, axes=(1, 2)), dates)


def lee(dates: np.ndarray) -> np.ndarray:
    """The filter of Lee (1980) over 5 x 5 pixels, at the looks of OPERA's Sentinel-1 products."""
    speckle = 1 / 8
    means, squares = (local_mean(dates**k, 5) for k in (1, 2))
    ground = (squares / (1 + speckle) - means**2).clip(0)
    return means + ground / (squares - means**2 + 1e-30) * (dates - means)


def quegan(dates: np.ndarray) -> np.ndarray:
    """Each date's mean over 9 x 9 pixels, times the mean over all dates of the ratio to theirs.

    This is the filter of Quegan and Yu (2001), doi:10.1109/36.964973.
    """
    means = local_mean(dates, 9)
    return means * np.nanmean(dates / means, axis=0)


FILTERS: dict[str, Filter] = {
    "nlb, each date alone": lambda dates: np.array([denoise(date, jobs=1) for date in dates]),
    "Lee, each date alone": lee,
    "nlb, together": lambda dates: denoise(dates, jobs=1),
    "Quegan": quegan,
    "the mean of the dates": lambda dates: np.broadcast_to(np.nanmean(dates, axis=0), dates.shape),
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


def scores(power: np.ndarray, filters: dict[str, Filter]) -> Iterator[Row]:
    """Yields each filter's gain, its gain on the fields that change, and what it keeps of boats."""
    real = 10 * np.log10(np.where(power > 0, power, np.nan))
    mean = np.nanmean(real, axis=0)
    departures = (real - mean)[::2]
    broad = around_gaps(partial(ndimage.gaussian_filter, sigma=BROAD, axes=(1, 2)), departures)
    speckle = np.roll(departures - broad, SHIFT, axis=(1, 2))
    fields, boats = planted(speckle.shape)
    truth = mean + broad + fields + boats
    noisy = (10 ** ((truth + speckle) / 10)).astype(np.float32)
    valid = np.isfinite(noisy)
    for name, method in filters.items():
        errors = 10 * np.log10(method(noisy)) - truth
        errors -= np.median(errors[valid])  # the means of power and of decibels differ
        overall, on_fields = (
            float(10 * np.log10(np.mean(speckle[where] ** 2) / np.mean(errors[where] ** 2)))
            for where in (valid, valid & (fields != 0))
        )
        kept = 1 + float((errors - speckle)[valid & (boats > 0)].mean()) / BOAT
        yield {"filter": name, "gain": overall, "on the fields": on_fields, "boats kept": kept}


def main() -> None:
    """Prints the filters' scores on a series."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("power", type=Path)
    warnings.simplefilter("ignore")
    print(aligned(list(scores(read_with_gaps(parser.parse_args().power), FILTERS))))


if __name__ == "__main__":
    main()
