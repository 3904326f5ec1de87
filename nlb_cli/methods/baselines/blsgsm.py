"""Bayes least squares under a Gaussian scale mixture.

The method is that of Portilla, Strela, Wainwright and Simoncelli (2003). A neighbourhood of
pyramid coefficients is modelled as y = √z u + n, with Gaussian signal u and noise n, and a hidden
multiplier z. The estimate is the Wiener estimate at each z, averaged over z's posterior:

    E[x | y] = Σ p(z | y) · z Cᵤ (z Cᵤ + Cₙ)⁻¹ y
"""

import math
from typing import Any

import numpy as np
from scipy.signal import resample
from scipy.special import softmax

from nlb_cli.methods.baselines.base import Published, padded_to

ORIENTATIONS = 8
SCALES = 4  # below the high-pass residual, which makes a fifth
MARGIN = 16  # the pyramid wraps around, so the image is mirrored first
# Jeffreys's prior on the hidden multiplier is uniform in its logarithm, so these samples weigh the
# same.
MULTIPLIERS = np.exp(np.arange(-20.5, 4, 2))
HIGH_PASS = -1

Subbands = dict[tuple[int, int], np.ndarray]  # by scale and orientation


class Blsgsm(Published):
    """The BLS-GSM baseline, which denoises each band in a steerable pyramid."""

    library = "pyrtools"
    joint = False

    def run(self, noisy: np.ndarray) -> np.ndarray:
        """Subtracts the noise that is estimated in each subband of the pyramid."""
        image = padded_to(np.pad(noisy, MARGIN, "symmetric"), 4 << SCALES, 2 << SCALES)
        impulse = np.zeros(image.shape)
        impulse[0, 0] = math.sqrt(image.size)  # it has the power spectrum of the noise
        pyramid, subbands = decompose(image)
        noise = decompose(impulse)[1]
        removed = {
            key: removed_noise(neighbourhoods(subbands, *key), neighbourhoods(noise, *key)).reshape(
                subband.shape
            )
            for key, subband in subbands.items()
        }
        # Only what is removed passes through the pyramid's inverse, which is not exact.
        return (
            noisy - reconstruct(pyramid, removed)[MARGIN:, MARGIN:][: len(noisy), : noisy.shape[1]]
        )


def angular_filters(shape: tuple[int, ...]) -> np.ndarray:
    """Returns a frequency response for each orientation. Their squares sum to 1.

    They split the high-pass residual, as the paper does and pyrtools does not.
    """
    angles = np.arctan2(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))
    lobes = np.cos(angles - np.pi / ORIENTATIONS * np.arange(ORIENTATIONS)[:, None, None]) ** (
        ORIENTATIONS - 1
    )
    # odd at the Nyquist frequency too, so that subbands are real
    lobes -= np.roll(lobes[:, ::-1, ::-1], 1, (1, 2))
    return (-1j) ** (ORIENTATIONS - 1) * lobes / np.linalg.norm(lobes, axis=0).clip(1e-9)


def decompose(image: np.ndarray) -> tuple[Any, Subbands]:
    """Returns an image's steerable pyramid and its oriented subbands."""
    from pyrtools.pyramids import SteerablePyramidFreq

    pyramid = SteerablePyramidFreq(image, SCALES, ORIENTATIONS - 1)
    subbands = {
        key: subband for key, subband in pyramid.pyr_coeffs.items() if isinstance(key, tuple)
    }
    spectrum = np.fft.fft2(pyramid.pyr_coeffs["residual_highpass"])
    for orientation, lobe in enumerate(angular_filters(image.shape)):
        subbands[HIGH_PASS, orientation] = np.fft.ifft2(spectrum * lobe).real
    return pyramid, subbands


def reconstruct(pyramid: Any, subbands: Subbands) -> np.ndarray:
    """Inverts the pyramid, without the low-pass residual, from which nothing is removed."""
    lobes = enumerate(angular_filters(pyramid.image.shape))
    spectrum = sum(
        np.fft.fft2(subbands[HIGH_PASS, orientation]) * lobe.conj() for orientation, lobe in lobes
    )
    pyramid.pyr_coeffs.update(
        {key: subband for key, subband in subbands.items() if key[0] != HIGH_PASS}
    )
    pyramid.pyr_coeffs["residual_highpass"] = np.fft.ifft2(spectrum).real
    pyramid.pyr_coeffs["residual_lowpass"] *= 0
    return pyramid.recon_pyr()


def neighbourhoods(subbands: Subbands, scale: int, orientation: int) -> np.ndarray:
    """Returns a column for each coefficient: itself, its eight neighbours and its parent."""
    subband = subbands[scale, orientation]
    members = [
        np.roll(subband, (down, across), (0, 1)) for down in (0, -1, 1) for across in (0, -1, 1)
    ]
    if (parent := subbands.get((scale + 1, orientation))) is not None:
        members.append(resample(resample(parent, len(subband), axis=0), subband.shape[1], axis=1))
    return np.reshape(members, (len(members), -1))


def removed_noise(observed: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Estimates the noise in the first member of each neighbourhood.

    The Wiener estimates at every multiplier are weighted by their posterior.
    """
    noise_covariance, covariance = (
        members @ members.T / members.shape[1] for members in (noise, observed)
    )
    variances, axes = np.linalg.eigh(covariance - noise_covariance)
    signal_covariance = axes * variances.clip(0) @ axes.T
    variances, axes = np.linalg.eigh(noise_covariance)
    root = axes * np.sqrt(variances.clip(1e-12 * variances[-1]))
    whiten = np.linalg.inv(root)
    signal, axes = np.linalg.eigh(whiten @ signal_covariance @ whiten.T)
    coordinates = axes.T @ whiten @ observed  # in which both covariances are diagonal
    totals = MULTIPLIERS[:, None] * signal.clip(0) + 1
    posterior = softmax(
        -(1 / totals @ coordinates**2 + np.log(totals).sum(axis=1, keepdims=True)) / 2, axis=0
    )
    return np.einsum("zn,zn->n", posterior, (root @ axes)[0] / totals @ coordinates)
