"""Turns bands into principal components with independent unit noise, and back.

The bands' noise is whitened before the rotation, as in the minimum noise fraction transform (Green
et al. 1988). Of many bands, only the components that stand above the noise are kept. Unit noise in
p bands of n pixels has eigenvalues up to (1 + √(p / n))² (Marchenko and Pastur 1967). What the kept
components leave is removed, except for the anomalies that nlb_cli.methods.anomalies finds in it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nlb_cli.methods.anomalies import noise_in
from nlb_cli.methods.base import Stabilised
from nlb_cli.methods.gaps import band_covariance, filled
from nlb_cli.noise.grids import mix
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.spectrum import fine_power

MAX_BANDS_KEPT_WHOLE = 16  # up to this many bands, no component is dropped
MIN_COMPONENTS_DROPPED = 4
NOISE_EDGE_MARGIN = 1.05  # the factor by which a component must pass the Marchenko-Pastur edge
# A mix of bands with a smaller share of their noise's variance is left alone. Pansharpening and
# copied bands leave such mixes.
MIN_NOISE_EIGENVALUE = 0.04


@dataclass(frozen=True)
class Rotation:
    """The change of basis between stabilised bands and their principal components."""

    covariance: np.ndarray  # of the stabilised bands
    whiten: np.ndarray | None  # None where the bands' noise is independent already
    colour: np.ndarray | None  # its inverse
    axes: np.ndarray  # components by whitened bands, strongest first
    strengths: np.ndarray  # each component's variance, of which the noise is 1

    @classmethod
    def fit(cls, sample: Sequence[Stabilised], noise: NoiseModel) -> Rotation:
        """Finds the sample's principal components, once its noise is whitened across bands."""
        covariance, count = band_covariance(sample)
        whiten = colour = None
        if noise.band_correlation is not None:
            variances, directions = np.linalg.eigh(noise.band_correlation)
            directions = directions[:, variances > MIN_NOISE_EIGENVALUE]
            roots = np.sqrt(variances[variances > MIN_NOISE_EIGENVALUE])
            whiten = (directions / roots).T
            colour = directions * roots
        strengths, axes = np.linalg.eigh(
            covariance if whiten is None else whiten @ covariance @ whiten.T
        )
        kept = bands = len(axes)
        if bands > MAX_BANDS_KEPT_WHOLE:
            noise_edge = NOISE_EDGE_MARGIN * (1 + np.sqrt(bands / count)) ** 2
            strong = max(int(np.sum(strengths > noise_edge)), 1)
            if bands - strong >= MIN_COMPONENTS_DROPPED:
                kept = strong
        return cls(
            covariance, whiten, colour, axes.T[::-1][:kept].copy(), strengths[::-1][:kept].copy()
        )

    def powers(self, noise: NoiseModel) -> np.ndarray:
        """Returns each component's noise spectrum, as the weighted mean of its bands'."""
        shares = self._forward**2
        spectra = np.array([fine_power(band.spectrum) for band in noise.bands])
        return np.tensordot(shares / shares.sum(axis=1, keepdims=True), spectra, 1)

    def components(self, stabilised: Stabilised) -> np.ndarray:
        """Returns the principal components of the stabilised bands."""
        return mix(self._forward, self._completed(stabilised))

    def estimate(
        self, stabilised: Stabilised, denoise: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Returns the bands after `denoise(components, valid)` is applied to their components.

        That function must return a new array.
        """
        values = self._completed(stabilised)
        valid = np.logical_or.reduce(stabilised.valid)
        components = mix(self._forward, values)
        change = denoise(components, valid)
        change -= components
        estimate = mix(self.backward, change)
        kept, whitened_bands = self.axes.shape
        if kept < whitened_bands and valid.any():
            whitened = values if self.whiten is None else mix(self.whiten, values)
            noise = noise_in(whitened - mix(self.axes.T, components), whitened_bands - kept, valid)
            estimate -= noise if self.colour is None else mix(self.colour, noise)
        estimate += stabilised.values
        return estimate

    @property
    def backward(self) -> np.ndarray:
        """The matrix that takes components to stabilised bands."""
        return self.axes.T if self.colour is None else self.colour @ self.axes.T

    @property
    def _forward(self) -> np.ndarray:
        return self.axes if self.whiten is None else self.axes @ self.whiten

    def _completed(self, stabilised: Stabilised) -> np.ndarray:
        """The values, with a band that a pixel misses predicted from the bands that it has."""
        if stabilised.valid.all():
            return stabilised.values
        some = stabilised.valid.any(axis=0)
        values = stabilised.values.copy()
        values[:, some] = filled(values[:, some], stabilised.valid[:, some], self.covariance)
        return values
