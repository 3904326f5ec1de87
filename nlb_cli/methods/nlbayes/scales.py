"""Shrinks the estimate's detail at each level of a Laplacian pyramid (Burt and Adelson 1983).

A patch filter leaves worm-like artefacts on flat ground, more so if the noise is stronger than its
model. If the noise is weaker, the filter removes faint texture. So the estimate E and the noisy
image Y are each split into levels. At each level and place, the result is

    a · (E + b · (Y - E))

with the gains a and b from 0 to 1. All energies are in multiples of the noise's:

    e   the local energy of E
    u   the mean of e on the calm ground around
    λ   the noise's variance on that ground, over its model's
    s   the signal-to-noise ratio there, which is the share by which Y's energy exceeds λ
    p   how surely that ground has no texture, from 0 to 1

Detail stays where it is too strong for an artefact, or where the ground around has texture:

    a = z / (1 + z),  z = (e / artefacts)⁴ + (texture_weight · s · e / (e + half_energy))²
    artefacts = p · (artefact_slope · u + artefact_floor) + (1 - p) · artefact_on_texture · λ³

Where the model overstates the noise, some of the residual Y - E comes back:

    b = residual_weight · (1 - λ / residual_max_level) · s / (s + half_snr)
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.pyramid import calm_sums, cell_gains, ground_around, merged, split
from nlb_cli.noise.grids import neighbourhood_sum, smoothed

CELLS = 4, 2, 1  # at each level, the side of the cells of 4 x 4 pixels that have a gain
MAX_ENERGY = 1e6  # so that the gains' powers of it cannot overflow
NOISE_LEVEL_RANGE = 0.5, 1.9  # of λ

# By level, finest first. `benchmarks/tune_scales.py` tries each lower and higher.
TUNED: dict[str, tuple[float, ...]] = {
    "activity_weight": (0.96, 0.33, 0.0265),  # of e, in the sum by which ground ceases to be calm
    "max_energy": (5, 12, 12),  # of one cell, so that a lone feature does not count as texture
    "texture_leak": (0.29,),  # the share of the second level's surplus that is taken off λ
    "level_margin": (1.11,),  # λ over the finest level's energy
    "snr_by_chance": (0.3, 0.09, 0.024),  # the s that noise alone may show
    "half_snr": (0.24,),  # the s at which p is halved
    "half_calm_share": (0.075,),  # the share of calm ground at which p is halved
    "half_edge_energy": (12,),  # the coarsest e, nearby, at which the flatness is halved
    "artefact_slope": (11, 7, 4),
    "artefact_floor": (0.08, 0.2, 0.8),
    "artefact_on_texture": (0.08, 0.025, 0.4),
    "max_share": (0.11, 0.15, 0.12),  # the most that e is, as a share of its sum over 3 x 3 cells
    "parent_weight": (0.6, 0.3),  # of the next coarser level's e / artefacts, on flat ground
    "texture_weight": (2.5, 1200, 24),
    "parent_texture_weight": (16, 11),  # the same for the next coarser level's s
    "half_energy": (0.018, 1.6, 2.9),
    "residual_weight": (2, 0.1),  # at the two coarser levels
    "residual_max_level": (1.25,),
    "threshold_factor": (1,),  # on the detection thresholds of the matched filters
}
# Radar's ground can be nearly as fine as its speckle, and real speckle has heavy tails.
FOR_SPECKLE = {"texture_leak": (0.85,), "threshold_factor": (1.25,)}


class Pyramid(NamedTuple):
    """An image as its detail at each level, finest first, and what is left above them."""

    details: list[np.ndarray]  # the finest is not kept, since it is quicker to make again
    energies: np.ndarray  # of the details over the noise's, as (levels, rows, columns) of cells
    images: list[np.ndarray]  # the image, and each halving of it

    @classmethod
    def of(cls, image: np.ndarray, variances: np.ndarray) -> Pyramid:
        """Splits an image whose noise has these variances."""
        details, energies, images = list[np.ndarray](), [], [image]
        for cell, variance in zip(CELLS, variances.tolist(), strict=True):
            half, detail, energy = split(images[-1], cell, variance, bool(details))
            images.append(half)
            details.append(detail)
            energies.append(energy)
        return cls(details, np.minimum(energies, MAX_ENERGY), images)

    def coarser(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the halved image, with its levels' detail times their gains, and the rest."""
        image = self.images[-1]
        for level in range(len(CELLS) - 1, 0, -1):
            image = merged(image, 2, self.details[level], gains[level], CELLS[level])
        return image, gains[0]


class Gains(NamedTuple):
    """What is decided for each cell."""

    kept: np.ndarray  # a, at each level
    returned: np.ndarray  # b, at the two coarser levels
    flatness: np.ndarray  # from 0 to 1, how surely the ground around has no texture and no edge
    deviations: np.ndarray  # of the noise over its model's, and at least 1

    @classmethod
    def of(cls, own: np.ndarray, noisy: np.ndarray, speckle: bool) -> Gains:
        """Decides from the energies of the estimate and of the image."""
        tuned = TUNED | FOR_SPECKLE if speckle else TUNED
        means = _means_around(calm_sums(own, noisy, tuned))
        ground = ground_around(means, _noise_level(means, tuned), tuned)
        gains = cell_gains(own, neighbourhood_sum(own), ground, tuned)
        return cls(gains[:3], gains[4:6], gains[3], gains[6])


def _means_around(sums: np.ndarray) -> np.ndarray:
    """The calm share and its mean energies over 5 x 5 wide squares, and the edges' over 3 x 3."""
    means = neighbourhood_sum(sums) / 9
    means[:-1] = neighbourhood_sum(means[:-1]) / 9
    means[0] += 1e-6
    means[1:-1] /= means[0]
    return means


def _noise_level(means: np.ndarray, tuned: dict[str, tuple[float, ...]]) -> np.ndarray:
    """λ, which is read over 11 x 11 wide squares."""
    (leak,), (margin,) = tuned["texture_leak"], tuned["level_margin"]
    share, finest, second = means[:3, None]
    # Texture adds to the finest level too, though less than to the next.
    finest = finest - leak * np.maximum(second - finest, 0)
    return (margin * smoothed(finest.clip(0.4, 2), share, 3)[0]).clip(*NOISE_LEVEL_RANGE)


def with_residual(estimate: Pyramid, noisy: Pyramid, gains: Gains) -> Pyramid:
    """Returns the estimate's pyramid with its share of what the filter removed."""
    details = [*estimate.details]
    for level, shares in enumerate(gains.returned, 1):
        removed = noisy.details[level] - details[level]
        details[level] = merged(details[level], 1, removed, shares, CELLS[level])
    return estimate._replace(details=details)


def level_variances(power: np.ndarray) -> np.ndarray:
    """Returns the variance of each level's detail, in noise with this spectrum."""
    terms = _level_terms(len(power))
    whole, shared, enlarged_again = ((terms @ power) * terms).sum(axis=-1).T
    return (whole - 2 * shared + enlarged_again) / power.size


@cache
def _level_terms(size: int) -> np.ndarray:
    """By level and frequency: the power that reaches it, is halved, and is enlarged again."""
    angles = np.pi * (np.arange(size) + 0.5) / (2 * size)
    passed = np.ones(size)
    terms = []
    for level in range(len(CELLS)):
        blur, alias = np.cos(angles * 2**level) ** 6, np.sin(angles * 2**level) ** 6
        terms.append([passed, passed * blur, passed * blur * (blur + alias)])
        passed = passed * blur
    return np.array(terms)
