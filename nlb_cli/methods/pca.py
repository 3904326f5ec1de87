"""Turns bands into principal components with independent unit noise, and back.

Of many bands, only the strong components are kept. What they leave is removed as noise, except
where it holds a rare spectrum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nlb_cli.methods.base import Stabilised
from nlb_cli.methods.gaps import band_covariance, filled
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.spectrum import fine_power

ALL_KEPT = 16  # up to this many bands, no component is set aside
# A mix of bands with less of their noise than this, as pansharpening and copied bands leave, is not
# touched.
NOISELESS = 0.04


def mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Returns a weighted sum of the planes for each row of the matrix."""
    return (matrix.astype(np.float32) @ planes.reshape(len(planes), -1)).reshape(
        -1, *planes.shape[1:]
    )


@dataclass(frozen=True)
class Rotation:
    """The change of basis between stabilised bands and their principal components."""

    covariance: np.ndarray  # of the stabilised bands
    whiten: np.ndarray | None  # None where the bands' noise is independent already
    colour: np.ndarray | None
    axes: np.ndarray  # components by whitened bands, strongest first
    strengths: np.ndarray  # each component's variance, in which the noise counts 1

    @classmethod
    def fit(cls, sample: Sequence[Stabilised], noise: NoiseModel) -> Rotation:
        """Finds the sample's principal components, once its noise is whitened across bands."""
        covariance, count = band_covariance(sample)
        whiten = colour = None
        if noise.band_correlation is not None:
            variances, directions = np.linalg.eigh(noise.band_correlation)
            directions = directions[:, variances > NOISELESS]
            roots = np.sqrt(variances[variances > NOISELESS])
            whiten = (directions / roots).T
            colour = directions * roots
        strengths, axes = np.linalg.eigh(
            covariance if whiten is None else whiten @ covariance @ whiten.T
        )
        kept = bands = len(axes)
        # pure noise spreads its eigenvalues up to this edge (Marchenko and Pastur)
        if bands > ALL_KEPT:
            kept = max(int(np.sum(strengths > 1.05 * (1 + np.sqrt(bands / count)) ** 2)), 1)
            kept = bands if kept > bands - 4 else kept
        return cls(
            covariance, whiten, colour, axes.T[::-1][:kept].copy(), strengths[::-1][:kept].copy()
        )

    def powers(self, noise: NoiseModel) -> np.ndarray:
        """Returns each component's noise spectrum, as the weighted mean of its bands'."""
        shares = (self.axes if self.whiten is None else self.axes @ self.whiten) ** 2
        spectra = np.array([fine_power(band.spectrum) for band in noise.bands])
        return np.tensordot(shares / shares.sum(axis=1, keepdims=True), spectra, 1)

    def components(self, stabilised: Stabilised) -> np.ndarray:
        """Returns the principal components of the stabilised bands."""
        return mix(self.axes, self._whitened(stabilised))

    def estimate(
        self, stabilised: Stabilised, denoise: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The bands, with `denoise(components, valid)` applied to their components.

        That must return a new array.
        """
        whitened = self._whitened(stabilised)
        valid = np.logical_or.reduce(stabilised.valid)
        components = mix(self.axes, whitened)
        change = denoise(components, valid)
        change -= components
        change = mix(self.axes.T, change)
        if len(components) < len(whitened) and valid.any():
            change -= noise_in(
                whitened - mix(self.axes.T, components), len(whitened) - len(components), valid
            )
        estimate = change if self.colour is None else mix(self.colour, change)
        estimate += stabilised.values
        return estimate

    def _whitened(self, stabilised: Stabilised) -> np.ndarray:
        values = stabilised.values if stabilised.valid.all() else self._completed(stabilised)
        return values if self.whiten is None else mix(self.whiten, values)

    def _completed(self, stabilised: Stabilised) -> np.ndarray:
        """The values, with a band that a pixel misses predicted from the bands that it has."""
        some = stabilised.valid.any(axis=0)
        values = stabilised.values.copy()
        values[:, some] = filled(values[:, some], stabilised.valid[:, some], self.covariance)
        return values


# What the principal components leave of many bands is noise, except where it holds a rare
# spectrum.

SIGNIFICANT = 4.0  # deviations above the noise's energy, from which a remainder is something real
BIN = 2
# Where a faint spectrum is sought, in bins: three squares, and lines in eight directions.
SHAPES = (
    *(
        [(y - side // 2, x - side // 2) for y in range(side) for x in range(side)]
        for side in (2, 3, 5)
    ),
    *([(round(k * slope), k) for k in range(-4, 5)] for slope in (-1, -0.45, 0, 0.45)),
    *([(k, round(k * slope)) for k in range(-4, 5)] for slope in (-0.45, 0, 0.45, 1)),
)
MARGIN = 4


def noise_in(remainder: np.ndarray, dimensions: int, valid: np.ndarray) -> np.ndarray:
    """Reduces what the components leave to its noise, in place, and returns it.

    The remainder is (bands, rows, columns), and its unit noise spans `dimensions` dimensions.
    """
    remainder -= remainder.mean(axis=(1, 2), where=valid, keepdims=True)
    remainder *= valid
    # The quantile of chi squared over its mean, after Wilson and Hilferty
    threshold = (1 - 2 / (9 * dimensions) + SIGNIFICANT * np.sqrt(2 / (9 * dimensions))) ** 3
    alone = np.einsum("bij,bij->ij", remainder, remainder) / dimensions
    spectra = _faint_spectra(remainder, threshold * dimensions, threshold)
    lengths = np.linalg.norm(spectra, axis=-1)
    rows, columns = np.nonzero(
        (lengths > 0).repeat(BIN, 0).repeat(BIN, 1)[: len(valid), : valid.shape[1]]
    )
    directions = (
        spectra[rows // BIN, columns // BIN] / lengths[rows // BIN, columns // BIN, None]
    ).T
    # Each pixel keeps its own share of the spectrum found around it, so a feature keeps its
    # outline.
    found = remainder[:, rows, columns]
    remainder[:, rows, columns] = found - directions * np.einsum("bk,bk->k", directions, found)
    # A pixel that stands out by itself keeps the share of its remainder that noise cannot explain,
    # or more.
    bright = alone > threshold
    remainder[:, bright] /= alone[bright]
    return remainder


def _faint_spectra(remainder: np.ndarray, least: float, over_median: float) -> np.ndarray:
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
        # correlated noise adds up to more
        limit = max(least, over_median * float(np.median(energy)))
        down, across = np.nonzero(energy > limit)
        found = sums[down, across] * ((energy[down, across] - limit) / pixels**1.5)[:, None]
        for y, x in shape:
            spectra[MARGIN + y + down, MARGIN + x + across] += found
    return spectra[MARGIN:-MARGIN, MARGIN:-MARGIN]
