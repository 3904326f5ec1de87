"""Plain NumPy versions of the kernels, in float64."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn


def patches(image, side):
    """By position, every channel's patch, column by column and with the channels innermost."""
    return sliding_window_view(image.astype(float), (side, side), axis=(1, 2)).transpose(1, 2, 4, 3, 0)


def group_of(guide, usable, y, x, step):
    rows, columns = np.indices(usable.shape)
    order = {"1": 1, "2": 2, "inf": np.inf}[step.shape]
    near = np.linalg.norm([rows - y, columns - x], order, axis=0) <= step.search // 2
    rows, columns = np.nonzero(near & usable)
    distances = ((guide[rows, columns] - guide[y, x]) ** 2).mean(axis=(1, 2, 3))
    distances[(rows == y) & (columns == x)] = -1
    size = np.clip(np.sum(distances <= step.tau), step.group, step.group_cap)
    chosen = np.lexsort((-np.arange(len(rows)), distances))[:size]
    return rows[chosen], columns[chosen]


def removed_noise(noisy, pilot, noise, step):
    count, dims = noisy.shape
    covariance = np.cov(pilot.T) if count > 1 else np.zeros((dims, dims))
    guard = 1e-6 * np.trace(covariance) * np.eye(dims)
    beta = step.beta * (1 + step.rise * np.trace(covariance) / np.trace(covariance + step.knee * noise))
    base = np.linalg.solve(covariance + step.ridge * beta * noise + guard, beta * noise)
    matrix = sum(term * np.linalg.matrix_power(base, power) for power, term in enumerate(step.terms, 1))
    return (noisy - noisy.mean(axis=0)) @ matrix


def nlbayes_step(noisy, pilot, guide, usable, step, joint=1, noise=None):
    side = step.patch
    noisy_patches, guide_patches = patches(noisy, side), patches(guide, side)
    pilot_patches = noisy_patches if pilot is None else patches(pilot, side)
    window = np.outer(step.window(), step.window())
    removed, weights, masked = np.zeros(noisy.shape), np.zeros(noisy.shape[1:]), np.zeros(usable.shape, bool)
    rows, columns = np.indices(usable.shape)
    framed, groups = np.pad(usable, 1), 0
    for y, x in zip(*np.nonzero(usable), strict=True):
        cell = (rows // step.search == y // step.search) & (columns // step.search == x // step.search) & usable
        inner = framed[y : y + 3, x + 1].all() and framed[y + 1, x : x + 3].all()
        if masked[y, x] and (step.cells or inner or weights[y : y + side, x : x + side].all()):
            continue
        groups += 1
        members = np.nonzero(cell) if step.cells else group_of(guide_patches, usable, y, x, step)
        for block, first in enumerate(range(0, len(noisy), joint)):
            channels = slice(first, first + joint)
            given, model = (
                p[members][..., channels].reshape(-1, side * side * joint) for p in (noisy_patches, pilot_patches)
            )
            found = removed_noise(given, model, np.eye(given.shape[1]) if noise is None else noise[block], step)
            for row, column, patch in zip(*members, found.reshape(-1, side, side, joint), strict=True):
                removed[channels, row : row + side, column : column + side] += patch.T * window
        for row, column in zip(*members, strict=True):
            weights[row : row + side, column : column + side] += window
            if step.cells:
                masked[row, column] = True
            elif step.mask == "cross":
                masked |= abs(rows - row) + abs(columns - column) <= 1
            else:
                behind, ahead = (step.mask_side - 1) // 2, step.mask_side // 2
                masked[max(row - behind, 0) : row + ahead + 1, max(column - behind, 0) : column + ahead + 1] = True
    return noisy - removed / np.where(weights > 0, weights, 1), groups


def cosine_shrink(noisy, pilot, hop, signal, cut, noise, share):
    size = len(noise)
    margin = size - hop
    noisy, pilot = (np.pad(image.astype(float), (margin, size), "symmetric") for image in (noisy, pilot))
    window = np.outer(*2 * [np.sin(np.pi * (np.arange(size) + 0.5) / size)])
    total, weights = np.zeros(noisy.shape), np.zeros(noisy.shape)
    for top in range(0, noisy.shape[0] - size + 1, hop):
        for left in range(0, noisy.shape[1] - size + 1, hop):
            block = slice(top, top + size), slice(left, left + size)
            y, x = dctn(noisy[block], norm="ortho"), dctn(pilot[block], norm="ortho")
            kept = x * (x**2 + signal) / (x**2 + signal + cut)
            total[block] += window * idctn((1 - share) * kept + share * y * kept**2 / (kept**2 + noise), norm="ortho")
            weights[block] += window
    inside = slice(margin, -size), slice(margin, -size)
    return total[inside] / weights[inside]
