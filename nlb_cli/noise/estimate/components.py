"""The noise's spectrum, its interval, and how the bands share it.

The bands are divided by their curves, and turned into principal components. The ground gathers in
the first few, so the others show the noise plainly. A regression reads the spectrum n_j(k) of each
component j. With V the components' axes, the covariance between the bands' noise at frequency k is

    N(k) = Vᵀ diag(n(k)) V

One band is one component. A band that was copied or derived from others adds one with no noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlb_cli.noise.estimate.blocks import ACROSS, COSINES, DOWN, OFF_AXES, RING, Blocks, averaging
from nlb_cli.noise.estimate.ranks import FEWEST_BLOCKS, TINY, Ranks, squashed
from nlb_cli.noise.estimate.regression import Evidence, answers
from nlb_cli.noise.grids import CELL, mix

RANKS = 0, 0.015, 0.05, 0.15, 0.35, 0.6, 0.82, 0.96  # quantiles of calmness
CALM = 2  # the rank against which the others are described
FEW_BANDS = 8  # may have been sharpened with one band, and so share its noise
# The most noise that a component has over the one a quarter down: of more bands, and of radar.
SHARED = 2.5, 1.3

# Averages each frequency with its neighbours. Those on the axes hold stripes, so they do not count.
_BLUR = averaging(
    OFF_AXES * np.exp(-2 * ((DOWN - DOWN[:, None]) ** 2 + (ACROSS - ACROSS[:, None]) ** 2))
)
_OFF_AXES_COSINES = np.ascontiguousarray(COSINES[:, OFF_AXES])


class Components(NamedTuple):
    """The noise of principal components, strongest first."""

    spectra: np.ndarray  # (components, 64): its variance in each cosine coefficient
    low: np.ndarray  # the ends of the interval of its mean variance
    high: np.ndarray
    detail: np.ndarray  # the typical block's mean power off the axes, which is noise and ground

    @classmethod
    def of(
        cls, components: Sequence[Blocks], binned: Sequence[Blocks], speckle: bool
    ) -> Components:
        """Measures the noise from each component's usable blocks, at two scales."""
        evidence, detail = spectrum_evidence(components, binned, speckle)
        found = np.exp(answers("spectrum", evidence).astype(float))
        # What many bands share is ground, however fine it is. So is what dates of radar share.
        if len(found) > FEW_BANDS or speckle:
            usual = found[len(found) // 4]
            # A derived band leaves one component with no noise, and adds its share to another.
            derived = np.sum(found[:, -1] < usual[-1] / 100)
            found = np.minimum(found, (SHARED[speckle] + derived) * usual)
        spectra, (low, high) = found[:, : CELL**2], found[:, CELL**2 :].T
        variances = spectra.mean(axis=1)
        return cls(spectra, np.minimum(low, variances), np.maximum(high, variances), detail)

    def in_bands(self, axes: np.ndarray) -> Components:
        """Returns the same for each band."""
        return Components(*(axes.T**2 @ each for each in self))


def detail_covariance(bands: Sequence[Blocks]) -> np.ndarray:
    """Returns the bands' covariance. Each block counts alike, so a cloud sways nothing."""
    step = len(bands[0].level) // 1024 + 1
    detail = np.array([band.detail[::step] @ _OFF_AXES_COSINES for band in bands])
    detail /= np.sqrt(np.einsum("bnk,bnk->n", detail, detail) + TINY)[:, None]
    rows = detail.reshape(len(bands), -1).astype(float)
    return rows @ rows.T


def principal_axes(bands: Sequence[Blocks]) -> np.ndarray:
    """Returns the axes of the bands' detail, strongest first."""
    if len(bands) == 1:
        return np.ones((1, 1))
    axes = np.linalg.eigh(detail_covariance(bands))[1].T[::-1]
    return np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes)  # so bright stays bright


def mixed(axes: np.ndarray, bands: Sequence[Blocks]) -> list[Blocks]:
    """Returns the blocks of each mix of the bands."""
    detail = mix(axes, [band.detail for band in bands])
    levels = axes @ np.array([band.level for band in bands])
    missing = np.mean([band.missing for band in bands], axis=0)
    usable = np.logical_and.reduce([band.usable for band in bands])
    return [
        Blocks(*own, missing, usable, bands[0].district) for own in zip(detail, levels, strict=True)
    ]


def spectrum_evidence(
    components: Sequence[Blocks], binned: Sequence[Blocks], speckle: bool
) -> tuple[Evidence, np.ndarray]:
    """Returns the question of each component's noise, and each one's typical fine power."""
    count = len(components)
    ranked = [Ranks.of(blocks, RANKS)[0] for blocks in components]
    octaves = np.array([ranks.octaves()[CALM] for ranks in ranked])
    features = []
    for index, (blocks, ranks) in enumerate(zip(components, ranked, strict=True)):
        calm = octaves[index, 1]
        few = blocks.detail[:: len(blocks.detail) // 512 + 1]
        scene = [
            squashed(calm),  # over the curves' own answer
            np.log(len(blocks.level)),
            np.log(blocks.level.std() / np.exp(calm / 2) + 0.01),
            np.sqrt(blocks.missing.mean()),
            np.mean(few[:, 1:] == few[:, :-1]),  # as coarse rounding and repeated pixels leave
            speckle,
        ]
        place = np.log(count), index / count, index == 0
        others = squashed(octaves[[0, count // 2, -1]] - octaves[index])
        enough = len(binned[index].level) >= FEWEST_BLOCKS
        coarse = Ranks.of(binned[index], RANKS)[0] if enough else ranks
        gain = squashed(coarse.rings()[CALM] - ranks.rings()[CALM])
        features.append(np.r_[scene, place, *others, gain, _described(ranks), _described(coarse)])
    anchors = np.array([_anchors(ranks, ranked[count // 2], ranked[-1]) for ranks in ranked])
    detail = np.array([ranks.spectra[-3, OFF_AXES].mean() for ranks in ranked])
    return Evidence(np.array(features), anchors), detail


def _described(ranks: Ranks) -> np.ndarray:
    """The shape of the calm spectrum, the steps from rank to rank, and each rank's looks."""
    rings = ranks.rings()
    ratios = np.diff(rings[CALM]), *np.diff(rings, axis=0), *ranks.anisotropy()
    return np.hstack([squashed(np.hstack(ratios)), *ranks.shapes])


def _anchors(ranks: Ranks, *weaker: Ranks) -> np.ndarray:
    """The spectra that may be the noise's, each followed by its mean for the interval's ends.

    They are those of each rank, made round or only smoothed, and those of weaker components.
    """
    borrowed = [np.minimum(other.spectra[CALM + 1], ranks.spectra[-1]) for other in weaker]
    logs = np.vstack([ranks.rings()[:, RING], np.log([*ranks.spectra, *borrowed]) @ _BLUR])
    means = np.log(np.exp(logs).mean(axis=1, keepdims=True))
    return np.hstack([logs, means, means])
