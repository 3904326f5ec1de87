"""What blocks look like at each rank of calmness, which is the evidence for the regressions.

The power of the calmest blocks is the most that the noise can be (Ponomarenko et al. 2007; Colom
and Buades, IPOL 2013). Blocks are ranked on one half of their coefficients and measured on the
other, so that being chosen does not make them seem calmer than they are. Noise looks alike at
every rank, has no direction and is Gaussian. Ground seldom has all three properties.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.blocks import describe, ordered, run_means
from nlb_cli.noise.estimate.blocks import (
    ACROSS,
    DOWN,
    HALVES,
    OCTAVES,
    OFF_AXES,
    RING,
    RINGS,
    Blocks,
    averaging,
)
from nlb_cli.noise.grids import CELL, quantile
from nlb_cli.noise.spectrum import cosine_basis

FEWEST_BLOCKS = 6  # in a rank, and in a band whose noise is measured
TINY = 1e-9  # a power that stands for none, so that it has a logarithm

_HALVES = averaging(HALVES)
_AXES = averaging(np.array([(DOWN == 0) & (ACROSS > 1), (ACROSS == 0) & (DOWN > 1)]))


class Ranks(NamedTuple):
    """The mean properties of the blocks in each rank, calmest first."""

    spectra: np.ndarray  # (ranks, 64): the power of each coefficient
    shapes: np.ndarray  # (ranks, 6): numbers that no gain, flip or quarter turn changes

    @classmethod
    def of(cls, blocks: Blocks, edges: tuple[float, ...], *groups: np.ndarray) -> list[Ranks]:
        """Averages usable blocks between quantiles of calmness, in each group of indices apart."""
        groups = groups or (np.arange(len(blocks.level)),)
        # The moments are the structure tensor's, and the skew and kurtosis of the Laplacian.
        powers, moments = describe(blocks.detail, cosine_basis(CELL), True)
        moments[:, 5] = np.log(np.maximum(moments[:, 5], 1))
        busyness = _busyness(powers)
        members = np.concatenate(groups)
        firsts = np.cumsum([0, *map(len, groups)])
        bounds = np.vstack([firsts[k] + runs(edges, len(own)) for k, own in enumerate(groups)])
        spectra = np.full((len(bounds), CELL**2), TINY)
        shapes = np.zeros((len(bounds), 6))
        for half, other in (0, 1), (1, 0):
            order = ordered(busyness[half], members, firsts)
            spectra += run_means(powers, order, bounds) * HALVES[other]
            moments[:, 6], moments[:, 7] = busyness[other], busyness[other] ** 2
            means = run_means(moments, order, bounds).T
            cosine, sine, coherence, skew, skew2, kurtosis, busy, busy2 = means
            spreads = np.log(np.maximum([skew2, busy2 - busy**2], 0) + 0.01)
            shapes += np.array([np.hypot(cosine, sine), coherence, skew, *spreads, kurtosis]).T / 2
        by_group = len(groups), len(edges) - 1, -1
        return [*map(cls, spectra.reshape(by_group), shapes.reshape(by_group), strict=True)]

    def rings(self) -> np.ndarray:
        """Returns the logarithm of the power in each ring of frequency, as (ranks, rings)."""
        return np.log(self.spectra @ RINGS)

    def octaves(self) -> np.ndarray:
        """Returns the same for low, middle and high frequencies, as (ranks, 3)."""
        return np.log(self.spectra @ OCTAVES)

    def anisotropy(self) -> np.ndarray:
        """Returns how far each spectrum is from round: on each axis, and between the axes."""
        ratios = self.spectra / (self.spectra @ RINGS)[:, RING]
        axes = np.sort(np.log(ratios @ _AXES), axis=1)
        return np.column_stack([axes, np.log(ratios[:, OFF_AXES]).std(axis=1)])


def classes_by(measure: np.ndarray, edges: tuple[float, ...]) -> list[np.ndarray]:
    """Returns the indices of the blocks between these quantiles of a measure, lowest first."""
    keys = (measure - quantile(measure, 0.5)).clip(-1e38, 1e38)  # which single precision can hold
    order = ordered(keys.astype(np.float32), np.arange(len(keys)), np.array([0, len(keys)]))
    return [order[start:end] for start, end in runs(edges, len(measure))]


def squashed(logs: np.ndarray) -> np.ndarray:
    """Returns ratios' logarithms as features, in which small differences count for the most."""
    return np.arcsinh(4 * logs)


@lru_cache
def runs(edges: tuple[float, ...], count: int) -> np.ndarray:
    """Returns the start and end of each run between quantiles. Short runs grow, and overlap."""
    starts, ends = (count * np.array(list(pairwise(edges)))).astype(np.intp).T
    ends = np.minimum(np.maximum(ends, starts + FEWEST_BLOCKS), count)
    return np.column_stack([np.minimum(starts, (ends - FEWEST_BLOCKS).clip(0)), ends])


def _busyness(powers: np.ndarray) -> np.ndarray:
    """The logarithm of each half's power, with each frequency weighed against its median."""
    few = powers[:: len(powers) // 256 + 1].T.copy()
    few.partition(few.shape[1] // 2)
    medians = few[:, few.shape[1] // 2] + TINY
    medians = np.maximum(medians, 1e-4 * medians[OFF_AXES].mean())
    return np.log([powers @ (half / medians) + TINY for half in _HALVES.T])
