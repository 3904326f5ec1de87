"""Finds rare spectra, such as a gas plume's, in what the kept principal components leave.

That remainder is unit noise in k dimensions, so its energy at a pixel follows a chi-squared
distribution with k degrees of freedom. A pixel, square or line with significantly more energy is an
anomaly, and is kept. This is the test of the RX detector (Reed and Yu 1990).
"""

import numpy as np

MIN_Z_SCORE = 4.0  # of an anomaly's energy
BIN = 2  # pixels across, of the bins in which shapes are summed
# Where a faint spectrum is sought, in bins: three squares, and lines in eight directions.
SHAPES = (
    *(
        [(y - side // 2, x - side // 2) for y in range(side) for x in range(side)]
        for side in (2, 3, 5)
    ),
    *([(round(k * slope), k) for k in range(-4, 5)] for slope in (-1, -0.45, 0, 0.45)),
    *([(k, round(k * slope)) for k in range(-4, 5)] for slope in (-0.45, 0, 0.45, 1)),
)
MARGIN = 4  # bins: the reach of the longest shape


def noise_in(remainder: np.ndarray, dimensions: int, valid: np.ndarray) -> np.ndarray:
    """Reduces what the components leave to its noise, in place, and returns it.

    The remainder is (bands, rows, columns), and its unit noise spans `dimensions` dimensions.
    """
    remainder -= remainder.mean(axis=(1, 2), where=valid, keepdims=True)
    remainder *= valid
    # The quantile of chi squared over its mean, by the approximation of Wilson and Hilferty (1931).
    threshold = (1 - 2 / (9 * dimensions) + MIN_Z_SCORE * np.sqrt(2 / (9 * dimensions))) ** 3
    pixel_energy = np.einsum("bij,bij->ij", remainder, remainder) / dimensions
    spectra = _faint_spectra(remainder, threshold * dimensions, threshold)
    lengths = np.linalg.norm(spectra, axis=-1)
    rows, columns = np.nonzero(
        (lengths > 0).repeat(BIN, 0).repeat(BIN, 1)[: len(valid), : valid.shape[1]]
    )
    directions = (
        spectra[rows // BIN, columns // BIN] / lengths[rows // BIN, columns // BIN, None]
    ).T
    # Each pixel keeps its projection on the spectrum found around it, so outlines stay sharp.
    found = remainder[:, rows, columns]
    remainder[:, rows, columns] = found - directions * np.einsum("bk,bk->k", directions, found)
    # A pixel that is an anomaly by itself gets the Wiener gain, 1 - 1 / energy.
    bright = pixel_energy > threshold
    remainder[:, bright] /= pixel_energy[bright]
    return remainder


def _faint_spectra(
    remainder: np.ndarray, min_energy: float, min_ratio_to_median: float
) -> np.ndarray:
    """Sums, for each bin, the shapes around it that hold more than noise can.

    The result is (rows, columns, bands).
    """
    bands, height, width = remainder.shape
    rows, columns = -(-height // BIN), -(-width // BIN)
    bins = np.zeros((rows + 2 * MARGIN, columns + 2 * MARGIN, bands), np.float32)
    for y, x in np.ndindex(BIN, BIN):
        part = remainder[:, y::BIN, x::BIN].transpose(1, 2, 0)
        bins[MARGIN : MARGIN + len(part), MARGIN : MARGIN + part.shape[1]] += part
    spectra = np.zeros_like(bins)
    for shape in SHAPES:
        sums = np.zeros((rows, columns, bands), np.float32)
        for y, x in shape:
            sums += bins[MARGIN + y : MARGIN + y + rows, MARGIN + x : MARGIN + x + columns]
        pixels = len(shape) * BIN**2
        energy = np.einsum("ijb,ijb->ij", sums, sums) / pixels
        # Correlated noise sums to more than white noise does, which the median shows.
        limit = max(min_energy, min_ratio_to_median * float(np.median(energy)))
        down, across = np.nonzero(energy > limit)
        found = sums[down, across] * ((energy[down, across] - limit) / pixels**1.5)[:, None]
        for y, x in shape:
            spectra[MARGIN + y + down, MARGIN + x + across] += found
    return spectra[MARGIN:-MARGIN, MARGIN:-MARGIN]
