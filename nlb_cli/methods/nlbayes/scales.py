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

from nlb_cli.kernels.pyramid import halved, merged, split
from nlb_cli.noise.grids import cell_sums, enlarged, neighbourhood_sum, smoothed

CELLS = 4, 2, 1  # at each level, the side of the cells of 4 x 4 pixels that have a gain
WIDE = 4  # cells. The ground around is read over 5 x 5 such squares, and λ over 11 x 11.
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
            images.append(halved(images[-1]))
            detail, energy = split(images[-2], images[-1], cell, bool(details))
            details.append(detail)
            energies.append(energy / variance)
        return cls(details, np.minimum(energies, 1e6), images)

    def coarser(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the halved image, with its levels' detail times their gains, and the rest."""
        image = self.images[-1]
        for level in range(len(CELLS) - 1, 0, -1):
            image = merged(image, self.details[level], gains[level], CELLS[level])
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
        tuned = _by_level(*(TUNED | FOR_SPECKLE if speckle else TUNED).items())
        texture, returned, artefacts, (flatness,), (deviations,) = (
            enlarged(grids, own.shape[1:], side=WIDE) for grids in _ground_around(own, noisy, tuned)
        )
        # Unlike an outline, an artefact is seldom strong in several cells or at two levels.
        strength = np.minimum(own, tuned["max_share"] * neighbourhood_sum(own)) / artefacts
        strength[:-1] += tuned["parent_weight"] * flatness * strength[1:]
        odds = np.square(np.square(np.minimum(strength, 1e3)))
        odds += np.square(texture * own / (own + tuned["half_energy"]))
        return cls(odds / (1 + odds), returned, flatness, deviations)


@cache
def _by_level(*numbers: tuple[str, tuple[float, ...]]) -> dict[str, np.ndarray]:
    return {name: np.array(each, np.float32)[:, None, None] for name, each in numbers}


def _ground_around(own: np.ndarray, noisy: np.ndarray, tuned: dict) -> tuple[np.ndarray, ...]:
    """By wide squares: the weighted s, b, the artefacts' energy, the flatness, and √λ."""
    calm = np.square(_falling((tuned["activity_weight"] * own).sum(axis=0)))
    share, around, usual = (
        neighbourhood_sum(cell_sums(grids, side=WIDE), 2) / (81 * WIDE**2)
        for grids in (calm[None], calm * np.minimum(noisy, tuned["max_energy"]), calm * own)
    )
    share += 1e-6
    around, usual = around / share, usual / share
    # Texture adds to the finest level too, though less than to the next.
    finest = around[:1] - tuned["texture_leak"] * (around[1:2] - around[:1]).clip(0)
    level = (tuned["level_margin"] * smoothed(finest.clip(0.4, 2), share, 3)).clip(
        *NOISE_LEVEL_RANGE
    )
    snr = (around / level - 1 - tuned["snr_by_chance"] / np.sqrt(share + 0.01)).clip(0)
    texture = tuned["texture_weight"] * snr
    texture[:-1] += tuned["parent_texture_weight"] * snr[1:]
    returned = tuned["residual_weight"] * (1 - level / tuned["residual_max_level"]).clip(0)
    returned = (returned * snr[1:] / (snr[1:] + tuned["half_snr"])).clip(0, 1)
    untextured = _falling(tuned["half_calm_share"] / share) * _falling(
        snr.sum(axis=0) / tuned["half_snr"]
    )
    on_flat = tuned["artefact_slope"] * usual + tuned["artefact_floor"]
    artefacts = untextured * on_flat + (1 - untextured) * tuned["artefact_on_texture"] * level**3
    edges = neighbourhood_sum(cell_sums(own[-1:], side=WIDE)) / (9 * WIDE**2)
    flatness = untextured * _falling(edges / tuned["half_edge_energy"])
    deviations = tuned["threshold_factor"] * np.sqrt((level / tuned["level_margin"]).clip(1))
    return texture, returned, artefacts, flatness, deviations


def _falling(ratio: np.ndarray) -> np.ndarray:
    """A weight that is 1 at a ratio of 0, and a half at a ratio of 1."""
    return 1 / (1 + np.square(ratio))


def with_residual(estimate: Pyramid, noisy: Pyramid, gains: Gains) -> Pyramid:
    """Returns the estimate's pyramid with its share of what the filter removed."""
    details = [*estimate.details]
    for level, shares in enumerate(gains.returned, 1):
        shares = enlarged(shares, details[level].shape, side=CELLS[level])
        details[level] = details[level] + shares * (noisy.details[level] - details[level])
    return estimate._replace(details=details)


def level_variances(power: np.ndarray) -> np.ndarray:
    """Returns the variance of each level's detail, in noise with this spectrum."""
    angles = np.pi * (np.arange(len(power)) + 0.5) / (2 * len(power))
    passed = np.ones(len(power))
    variances = []
    for level in range(len(CELLS)):
        blur, alias = np.cos(angles * 2**level) ** 6, np.sin(angles * 2**level) ** 6
        terms = passed, passed * blur, passed * blur * (blur + alias)
        whole, shared, enlarged_again = (term @ power @ term for term in terms)
        variances.append((whole - 2 * shared + enlarged_again) / power.size)
        passed = passed * blur
    return np.array(variances)
