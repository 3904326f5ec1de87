"""Keeps or drops the detail at each scale, gradually, as the evidence for it grows.

A patch filter leaves worms on flat ground, more so if the noise is stronger than it was told, and
takes faint texture away if it is weaker. So its estimate E and the image Y are each split into the
levels of a Laplacian pyramid. At each level and place, the result is

    a · (E + b · (Y - E))

with a and b from 0 to 1. All energies are over the noise's. Let e be the local energy of E, and u
its mean on the calm ground around. There, λ is the noise's variance over its model's, s the share
by which Y's energy exceeds the noise, and p how surely that ground is plain. Then

    a = z / (1 + z),  z = (e / worms)⁴ + (textured · s · e / (e + knee))²
    worms = p · (wary · u + floor) + (1 - p) · least · λ³
    b = returned · (1 - λ / overrated) · s / (s + faint)

So detail stays where it is too strong for a worm, or where the ground around has texture.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.pyramid import halved, merged, split
from nlb_cli.noise.grids import cell_sums, enlarged, neighbourhood_sum, smoothed

CELLS = 4, 2, 1  # at each level, the side of the cells of 4 x 4 pixels that have a gain
WIDE = 4  # cells. The ground around is read over 5 x 5 such squares, and λ over 11 x 11.
LEVELS = 0.5, 1.9  # the range of λ

# By level, finest first. `benchmarks/tune_scales.py` tries each lower and higher.
TUNED: dict[str, tuple[float, ...]] = {
    "busy": (0.96, 0.33, 0.0265),  # the weights of e by which ground ceases to be calm
    "most": (5, 12, 12),  # that one cell counts for, so that a feature leaves its ground plain
    "leak": (0.29,),  # the share of the second level's surplus that is taken off λ
    "margin": (1.11,),  # λ over the finest level's energy
    "chance": (0.3, 0.09, 0.024),  # the excess that noise alone may have
    "faint": (0.24,),  # the excess at which ground ceases to be plain
    "few": (0.075,),  # the share of calm ground under which it is not known to be
    "edge": (12,),  # the coarsest e, nearby, at which plain ground ceases to be flat
    "wary": (11, 7, 4),
    "floor": (0.08, 0.2, 0.8),
    "least": (0.08, 0.025, 0.4),
    "together": (0.11, 0.15, 0.12),  # the most that e is, as a share of its sum over 3 x 3 cells
    "outline": (0.6, 0.3),  # the weight of the next coarser level's strength, on flat ground
    "textured": (2.5, 1200, 24),
    "coarser": (16, 11),  # the same for the next coarser level's excess
    "knee": (0.018, 1.6, 2.9),
    "returned": (2, 0.1),  # at the two coarser levels
    "overrated": (1.25,),
    "tails": (1,),  # the factor on the limits of the filters for features
}
# Radar's ground can be nearly as fine as its speckle, and real speckle has heavy tails.
FOR_SPECKLE = {"leak": (0.85,), "tails": (1.25,)}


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
        texture, returned, worms, (flatness,), (deviations,) = (
            enlarged(grids, own.shape[1:], side=WIDE) for grids in _ground_around(own, noisy, tuned)
        )
        # A worm is seldom strong in several cells together, or at two levels, as an outline is.
        strength = np.minimum(own, tuned["together"] * neighbourhood_sum(own)) / worms
        strength[:-1] += tuned["outline"] * flatness * strength[1:]
        odds = np.square(np.square(np.minimum(strength, 1e3)))
        odds += np.square(texture * own / (own + tuned["knee"]))
        return cls(odds / (1 + odds), returned, flatness, deviations)


@cache
def _by_level(*numbers: tuple[str, tuple[float, ...]]) -> dict[str, np.ndarray]:
    return {name: np.array(each, np.float32)[:, None, None] for name, each in numbers}


def _ground_around(own: np.ndarray, noisy: np.ndarray, tuned: dict) -> tuple[np.ndarray, ...]:
    """By wide squares: textured · s, b, the worms' energy, the flatness, and the noise's level."""
    calm = np.square(_falling((tuned["busy"] * own).sum(axis=0)))
    share, around, usual = (
        neighbourhood_sum(cell_sums(grids, side=WIDE), 2) / (81 * WIDE**2)
        for grids in (calm[None], calm * np.minimum(noisy, tuned["most"]), calm * own)
    )
    share += 1e-6
    around, usual = around / share, usual / share
    # Texture adds to the finest level too, though less than to the next.
    finest = around[:1] - tuned["leak"] * (around[1:2] - around[:1]).clip(0)
    level = (tuned["margin"] * smoothed(finest.clip(0.4, 2), share, 3)).clip(*LEVELS)
    excess = (around / level - 1 - tuned["chance"] / np.sqrt(share + 0.01)).clip(0)
    texture = tuned["textured"] * excess
    texture[:-1] += tuned["coarser"] * excess[1:]
    returned = tuned["returned"] * (1 - level / tuned["overrated"]).clip(0)
    returned = (returned * excess[1:] / (excess[1:] + tuned["faint"])).clip(0, 1)
    plain = _falling(tuned["few"] / share) * _falling(excess.sum(axis=0) / tuned["faint"])
    worms = (
        plain * (tuned["wary"] * usual + tuned["floor"]) + (1 - plain) * tuned["least"] * level**3
    )
    edges = neighbourhood_sum(cell_sums(own[-1:], side=WIDE)) / (9 * WIDE**2)
    flatness = plain * _falling(edges / tuned["edge"])
    deviations = tuned["tails"] * np.sqrt((level / tuned["margin"]).clip(1))
    return texture, returned, worms, flatness, deviations


def _falling(ratio: np.ndarray) -> np.ndarray:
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
