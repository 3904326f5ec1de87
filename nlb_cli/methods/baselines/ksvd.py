"""Sparse coding of patches over a dictionary that K-SVD learns from the noisy image.

The method is that of Elad and Aharon (2006).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nlb_cli.methods.baselines.base import Published, padded_to

SIDE = 8
ATOMS_PER_AXIS = 16
ITERATIONS = 10
TRAINING_PATCHES = 40_000
TOLERANCE = SIDE**2 * 1.15**2  # a patch is coded until no more than this energy is left
MAX_ATOMS = SIDE**2 // 2
# The paper's λ, the noisy pixel's weight beside each patch's 1, is this over sigma in 8-bit levels.
NOISY_WEIGHT = 30
BATCH = 1024  # patches that are coded at once


class Ksvd(Published):
    """The K-SVD baseline, which learns a dictionary for each band."""

    joint = False
    halo = SIDE

    def run(self, noisy: np.ndarray) -> np.ndarray:
        """Learns a dictionary, and removes from each patch what its sparse code leaves."""
        image = padded_to(noisy, SIDE)
        windows = sliding_window_view(image, (SIDE, SIDE))
        rows, columns = windows.shape[:2]
        chosen = np.random.default_rng(0).permutation(rows * columns)[:TRAINING_PATCHES]
        dictionary = learn(centred(windows[np.divmod(chosen, columns)]))
        # The image's range stands for the paper's 255 levels, down to a sigma of one level.
        sigma = max(255 / max(float(np.ptp(np.percentile(noisy, (0.1, 99.9)))), 1), 1)
        removed = np.zeros(image.shape)
        weights = np.full(image.shape, NOISY_WEIGHT / sigma)
        step = max(BATCH // columns, 1)
        for top in range(0, rows, step):
            residuals = pursue(dictionary, centred(windows[top : top + step]))[1].reshape(
                -1, columns, SIDE, SIDE
            )
            for down, across in np.ndindex(SIDE, SIDE):
                place = np.s_[top + down : top + down + len(residuals), across : across + columns]
                removed[place] += residuals[:, :, down, across]
                weights[place] += 1
        return noisy - (removed / weights)[: len(noisy), : noisy.shape[1]]


def centred(windows: np.ndarray) -> np.ndarray:
    """Returns the patches as rows, each less its own mean."""
    patches = windows.reshape(-1, SIDE**2)
    return (patches - patches.mean(axis=1, keepdims=True)).astype(np.float32)


def cosine_dictionary() -> np.ndarray:
    """The overcomplete DCT, with an atom in each row."""
    waves = np.cos(np.outer(np.arange(ATOMS_PER_AXIS), np.arange(SIDE)) * np.pi / ATOMS_PER_AXIS)
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.kron(waves, waves).astype(np.float32)


def learn(patches: np.ndarray) -> np.ndarray:
    """Learns a dictionary from patches by K-SVD.

    Each atom in turn becomes the first singular vector of its patches' errors without it.
    """
    dictionary = cosine_dictionary()
    for _ in range(ITERATIONS):
        batches = [
            pursue(dictionary, patches[start : start + BATCH])
            for start in range(0, len(patches), BATCH)
        ]
        codes, residuals = (np.concatenate(parts) for parts in zip(*batches, strict=True))
        for atom, code in zip(dictionary, codes.T.copy(), strict=True):
            if len(using := np.flatnonzero(code)):
                errors = residuals[using] + np.outer(code[using], atom)
                atom[:] = np.linalg.eigh(errors.T @ errors)[1][:, -1]
                residuals[using] = errors - np.outer(errors @ atom, atom)
    return dictionary


def pursue(dictionary: np.ndarray, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthogonal matching pursuit: the codes, and what they leave of each patch.

    All patches advance together. scikit-learn's pursuit gives the same codes, but loops over
    patches in Python.
    """
    codes = np.zeros((len(patches), len(dictionary)), np.float32)
    residuals = patches.copy()
    active = np.arange(len(patches))
    picks = np.zeros((len(patches), 0), int)
    # The picked atoms made orthonormal, and each of those as a combination of the picked atoms.
    basis, combinations = (
        np.zeros((len(patches), 0, size), np.float32) for size in (patches.shape[1], MAX_ATOMS)
    )
    for count in range(MAX_ATOMS):
        unfinished = np.square(residuals[active]).sum(axis=1) > TOLERANCE
        if not unfinished.any():
            break
        active, picks, basis, combinations = (
            array[unfinished] for array in (active, picks, basis, combinations)
        )
        left = residuals[active]
        pick = np.abs(left @ dictionary.T).argmax(axis=1)
        overlaps = dictionary[pick, None] @ basis.mT
        direction = dictionary[pick, None] - overlaps @ basis
        combination = -overlaps @ combinations
        combination[:, 0, count] = 1
        length = np.linalg.norm(direction, axis=2, keepdims=True).clip(1e-4)
        direction = direction / length
        combination = combination / length
        picks = np.c_[picks, pick]
        basis = np.hstack([basis, direction])
        combinations = np.hstack([combinations, combination])
        amounts = np.vecdot(left, direction[:, 0])[:, None]
        residuals[active] = left - amounts * direction[:, 0]
        codes[active[:, None], picks] += amounts * combination[:, 0, : count + 1]
    return codes, residuals
