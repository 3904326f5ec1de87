"""Decomposable non-local tensor dictionary learning (Peng, Meng, Xu, Gao, Yang and Zhang 2014)."""

import math
import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter

from nlb_cli.methods.baselines.base import Published, padded_to

SIDE = 8
STEP = 4
PATCHES_PER_CLUSTER = 100
GUIDE_BLUR = 2 / 3  # in pixels: patches are clustered on a smoothed copy
ITERATIONS = 5


class Tdl(Published):
    """The tensor dictionary baseline, which gives clusters of similar patches a low rank."""

    library = "sklearn.cluster"
    halo = SIDE

    def run(self, noisy: np.ndarray) -> np.ndarray:
        """Clusters the patches, approximates each cluster, and averages the overlaps."""
        image = padded_to(noisy, SIDE, STEP)
        patches = full_band_patches(image)
        labels = cluster(full_band_patches(gaussian_filter(image, (0, GUIDE_BLUR, GUIDE_BLUR))))
        for label in np.unique(labels):
            patches[labels == label] = tucker_approximation(patches[labels == label])
        total = np.zeros(image.shape)
        count = np.zeros(image.shape[1:])
        corners = np.ndindex(
            (image.shape[1] - SIDE) // STEP + 1, (image.shape[2] - SIDE) // STEP + 1
        )
        for (row, column), patch in zip(corners, patches, strict=True):
            place = np.s_[..., row * STEP : row * STEP + SIDE, column * STEP : column * STEP + SIDE]
            total[place] += patch.reshape(-1, SIDE, SIDE)
            count[place] += 1
        return (total / count)[:, : noisy.shape[1], : noisy.shape[2]]


def full_band_patches(image: np.ndarray) -> np.ndarray:
    """Cuts an image into overlapping patches, as (patches, bands, pixels)."""
    windows = sliding_window_view(image, (SIDE, SIDE), (1, 2))[:, ::STEP, ::STEP]
    return np.moveaxis(windows, 0, 2).copy().reshape(-1, len(image), SIDE**2)


def cluster(patches: np.ndarray) -> np.ndarray:
    """Returns the label of each patch's k-means cluster."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    means = KMeans(math.ceil(len(patches) / PATCHES_PER_CLUSTER), n_init=1, random_state=0)
    # Threads add in no fixed order. The warning is of equal patches, which leave some clusters
    # empty.
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        return means.fit_predict(patches.reshape(len(patches), -1).astype(np.float32))


def tucker_approximation(group: np.ndarray) -> np.ndarray:
    """Approximates a group by one of low rank across the patches and across the bands.

    It is found by higher-order orthogonal iteration. Space keeps its full rank.
    """
    by_patch = unfold(group, 0)
    by_band = unfold(group, 1)
    patch_rank = signal_rank(by_patch, penalty=1)  # Akaike's criterion
    # minimum description length
    band_rank = signal_rank(by_band, penalty=math.log(by_band.shape[1]) / 2)
    spectra = leading_vectors(by_band, band_rank)
    for _ in range(ITERATIONS):
        mixtures = leading_vectors(unfold(spectra.T @ group, 0), patch_rank)
        reduced = np.tensordot(mixtures.T, group, 1)
        spectra = leading_vectors(unfold(reduced, 1), band_rank)
    return np.tensordot(mixtures, spectra @ (spectra.T @ reduced), 1)


def unfold(tensor: np.ndarray, axis: int) -> np.ndarray:
    """Flattens a tensor into a matrix with a row for each index of one axis."""
    return np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)


def leading_vectors(matrix: np.ndarray, count: int) -> np.ndarray:
    """Returns a matrix's first left singular vectors, as columns."""
    return np.linalg.svd(matrix, full_matrices=False)[0][:, :count]


def signal_rank(matrix: np.ndarray, penalty: float) -> int:
    """Returns the rank past which the eigenvalues are alike (Wax and Kailath 1985).

    Each parameter costs `penalty`.
    """
    size, samples = sorted(matrix.shape)
    if size == 1:
        return 1
    eigenvalues = (np.linalg.svd(matrix, compute_uv=False)[::-1] ** 2).clip(1e-12)
    remaining = np.arange(1, size)
    ranks = size - remaining
    # The negative log likelihood that the remaining eigenvalues are equal, for each sample.
    misfit = (
        remaining * np.log(eigenvalues.cumsum()[:-1] / remaining)
        - np.log(eigenvalues).cumsum()[:-1]
    )
    return int(ranks[np.argmin(samples * misfit + penalty * ranks * (2 * size - ranks))])
