"""PSNR, MSSIM, RMSE and bias, summed window by window."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from nlb_cli.errors import NlbError
from nlb_cli.pipeline.tiles import default_tile_size
from nlb_cli.scene.layout import Source
from nlb_cli.scene.pixels import whole_patches
from nlb_cli.scene.window import Window, grid

# Wang, Bovik, Sheikh and Simoncelli 2004: an 11 x 11 Gaussian window, and two constants.
RADIUS = 5
SIGMA = 1.5
K1 = 0.01
K2 = 0.03


@dataclass(frozen=True)
class Scores:
    """How close an image is to its reference.

    None where a figure does not exist: PSNR of equal images, MSSIM without one whole window.
    """

    psnr: float | None
    mssim: float | None
    rmse: float | None
    bias: float | None
    pixels: int

    @classmethod
    def of(cls, sums: np.ndarray, data_range: float) -> Scores:
        """Computes the scores from the sums that `compare` gathers."""
        pixels, total, squares, windows, similarity = sums.tolist()
        if not pixels:
            return cls(None, None, None, None, 0)
        rmse = math.sqrt(squares / pixels)
        psnr = 20 * math.log10(data_range / rmse) if rmse else None
        return cls(
            psnr, similarity / windows if windows else None, rmse, total / pixels, int(pixels)
        )


@dataclass(frozen=True)
class Comparison:
    """The scores of a whole raster and of each band."""

    overall: Scores
    bands: list[Scores]
    data_range: float


def natural_range(source: Source, bits: int | None = None) -> float:
    """The range of a source's integer type or, for floats, of its values."""
    layout = source.layout
    if np.dtype(layout.dtype).kind != "f":
        return 2.0 ** (bits or 8 * np.dtype(layout.dtype).itemsize) - 1
    low = math.inf
    high = -math.inf
    size = default_tile_size(layout)
    for window in grid(layout.height, layout.width, size, size):
        pixels = layout.pixels(window, source.read(window))
        if (values := pixels.values[pixels.valid]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return high - low if high > low else 1.0


def compare(
    reference: Source,
    test: Source,
    data_range: float,
    watch: Callable[[Window, np.ndarray], None] | None = None,
) -> Comparison:
    """Scores `test` against `reference`, over the pixels that are valid in both.

    `watch` sees each window of test minus reference, NaN elsewhere.
    """
    layout = reference.layout
    sums = np.zeros((len(layout.image_bands), 5))
    size = default_tile_size(layout)
    for core in grid(layout.height, layout.width, size, size):
        window = core.grown(RADIUS, layout.height, layout.width)
        first, second = (
            source.layout.pixels(window, source.read(window)) for source in (reference, test)
        )
        inside = core.within(window).slices
        differences = []
        for band, valid in enumerate(first.valid & second.valid):
            x, y = (
                np.where(valid, pixels.values[band], 0).astype(np.float64)
                for pixels in (first, second)
            )
            error = (y - x)[inside]
            centres = np.zeros(valid.shape, bool)
            centres[RADIUS:-RADIUS, RADIUS:-RADIUS] = whole_patches(valid, 2 * RADIUS + 1)
            similarity = _similarity(x, y, data_range)[inside][centres[inside]]
            sums[band] += (
                valid[inside].sum(),
                error.sum(),
                np.square(error).sum(),
                similarity.size,
                similarity.sum(),
            )
            differences.append(np.where(valid[inside], error, np.nan))
        if watch:
            watch(core, np.array(differences))
    if not sums[:, 0].any():
        raise NlbError("no pixel is valid in both rasters")
    return Comparison(
        Scores.of(sums.sum(axis=0), data_range),
        [Scores.of(band, data_range) for band in sums],
        data_range,
    )


def _similarity(x: np.ndarray, y: np.ndarray, data_range: float) -> np.ndarray:
    mean_x, mean_y, squares, product = (
        gaussian_filter(image, SIGMA, radius=RADIUS) for image in (x, y, x * x + y * y, x * y)
    )
    c1 = (K1 * data_range) ** 2
    c2 = (K2 * data_range) ** 2
    both = mean_x * mean_y
    each = mean_x**2 + mean_y**2
    return (2 * both + c1) * (2 * (product - both) + c2) / ((each + c1) * (squares - each + c2))
