"""The questions that the estimate asks of a simulated delivery, each with its true answers."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from nlb_cli.noise.estimate.band import block_spacing, planes_of, shared_blocks
from nlb_cli.noise.estimate.blocks import RING, Blocks, typical_step
from nlb_cli.noise.estimate.components import (
    CALM,
    mixed,
    principal_axes,
    spectrum_evidence,
)
from nlb_cli.noise.estimate.curve import CLASSES, curve_evidence
from nlb_cli.noise.estimate.local import LocalPower, map_evidence
from nlb_cli.noise.estimate.ranks import FEWEST_BLOCKS, TINY, classes_by
from nlb_cli.noise.estimate.scene import groups_of, unmapped_noise
from noise_fit.chance import single
from noise_fit.delivery import Delivery

CAUTIOUS = 0.3  # the quantile of the noise that is used
INTERVAL = 0.04, 0.965  # on ground that was not fitted, 5% of the truths lie beyond each
SURELY = 0.1  # the quantile to which the map may raise the noise
CELLS = 150  # that are asked of each map


class Examples(NamedTuple):
    """Questions with their answers, one to a row."""

    features: np.ndarray
    anchors: np.ndarray
    truths: np.ndarray  # variances
    negligible: np.ndarray  # the variance below which errors count for less and less
    weights: np.ndarray


class Lesson(NamedTuple):
    """What one regression is fitted to."""

    examples: Callable[[Delivery], Iterator[Examples]]
    quantiles: tuple[float, ...]  # that its answers stand for
    importance: tuple[float, ...]  # of each answer
    scenes: int
    widths: tuple[int, int]  # of its hidden layers
    steps: int  # of the optimiser
    decay: float  # of the weights, against learning the scenes by heart
    jitter: float  # of each feature, in its deviations, so that small changes sway no answer
    dropout: float = 0.0  # the share of the first layer that each step leaves out
    wariness: float = 1.0  # the weight of the scenes whose ground looks like noise
    # Whether that ground may be enlarged grain. On water, a delivered image's noise is just that.
    enlarged: bool = False
    members: int = 2  # perceptrons, whose answers are averaged


def curve_examples(scene: Delivery) -> Iterator[Examples]:
    """Yields the noise of each class of brightness, in the first and the last band."""
    sample = [scene.pixels]
    spacing = block_spacing(sample, range(len(scene.noise)))
    for band in {0, len(scene.noise) - 1}:
        planes = planes_of(sample, band)
        unit = typical_step(planes) or 1.0
        blocks = Blocks.of(planes, unit, spacing)
        if blocks.usable.sum() < FEWEST_BLOCKS:
            continue
        usable = blocks.among(blocks.usable)
        powers = _noise_of(blocks, scene, band, unit, spacing).among(blocks.usable).detail.var(1)
        classes = [powers[among] for among in classes_by(usable.level, CLASSES)]
        truths = np.array([[own[_typical(own)].mean()] for own in classes])
        evidence = curve_evidence(usable, unit)[1]
        # A band with no noise gets a level curve, somewhat under its calmest power.
        floor = np.full(truths.shape, 0.03 * np.exp(evidence.anchors[0, -2, 0]))
        yield Examples(*evidence, truths + floor, floor, np.ones(len(truths)))


def spectrum_examples(scene: Delivery) -> Iterator[Examples]:
    """Yields the noise of each principal component."""
    sample = [scene.pixels]
    varying = [band for band in range(len(scene.noise)) if scene.pixels.varies(band)]
    for group in groups_of(sample, varying, scene.speckle):
        bands, binned = shared_blocks(group.values())
        axes = principal_axes(bands)
        evidence, _ = spectrum_evidence(mixed(axes, bands), mixed(axes, binned), scene.speckle)
        noises = [
            band._replace(blocks=_noise_of(band.blocks, scene, index, band.unit, band.spacing))
            for index, band in group.items()
        ]
        truths = np.array([_spectrum(own) for own in mixed(axes, shared_blocks(noises)[0])])
        calm = np.exp(evidence.anchors[:, CALM])
        middle = calm[:, : len(RING)][:, RING == 3].mean(axis=1, keepdims=True)
        weights = np.full(len(axes), len(axes) ** -0.5)
        yield Examples(*evidence, truths, 0.06 * np.minimum(calm, middle), weights)


def map_examples(scene: Delivery) -> Iterator[Examples]:
    """Yields the noise around some blocks, over the model's."""
    model = unmapped_noise([scene.pixels], len(scene.noise), scene.speckle)
    if not model.gauge or not model.gauge.loudness:  # no other scene asks
        return
    rng = np.random.default_rng(scene.noise.size)
    spacing = int(rng.choice((9, 9, 17)))
    power = LocalPower.of(scene.pixels, model, model.gauge, spacing)
    usable, evidence = power.usable, map_evidence(power, model.gauge)
    noises = []
    for band in np.flatnonzero(model.gauge.weights).tolist():
        noise = model.bands[band]
        blocks = Blocks.of(planes_of([scene.pixels], band), noise.floor**0.5, spacing)
        blocks = _noise_of(blocks, scene, band, noise.floor**0.5, spacing)
        noises.append(blocks.over(np.sqrt(noise.variance(blocks.level) / noise.floor)))
    (mix,) = mixed(np.array([[weight for weight in model.gauge.weights if weight]]), noises)
    # The map is linear between blocks, so a quiet neighbour must pull a block's answer down.
    inverse = (mix.detail.var(axis=1).reshape(usable.shape) + 0.01) ** -0.5
    sums, counts = (cv2.GaussianBlur(single(z * usable), (3, 3), 0) for z in (inverse, 1))
    truths = ((counts[usable] / sums[usable]) ** 2 - 0.01).clip(TINY)[:, None]
    asked = rng.permutation(len(truths))[:CELLS]
    every = Examples(*evidence, truths, np.full(truths.shape, 0.02), np.ones(len(truths)))
    yield Examples(*(part[asked] for part in every))


def _noise_of(blocks: Blocks, scene: Delivery, band: int, unit: float, spacing: int) -> Blocks:
    """The same blocks, holding only the noise."""
    plane = scene.noise[band], scene.pixels.valid[band]
    return blocks._replace(detail=Blocks.of([plane], unit, spacing).detail)


def _typical(powers: np.ndarray) -> np.ndarray:
    """Which blocks have the noise of the scene's usual part, and not of a far other one."""
    median = np.sort(powers)[len(powers) // 2]
    return (powers >= median / 4) & (powers <= median * 4)


def _spectrum(noise: Blocks) -> np.ndarray:
    """The usual part's spectrum, and its variance for each end of the interval."""
    powers = noise.powers()
    totals = powers.mean(axis=1)
    spectrum = powers[_typical(totals)].mean(axis=0)
    spectrum[0] = (spectrum[1] + spectrum[8]) / 2  # a block's mean was removed
    return np.r_[spectrum, spectrum.mean(), spectrum.mean()] + TINY


# In the order of fitting, since each asks its questions with the answers of those before.
LESSONS = {
    "curve": Lesson(
        curve_examples,
        (CAUTIOUS,),
        (1,),
        10_000,
        (64, 32),
        20_000,
        0.1,
        0.05,
        wariness=0.18,
        enlarged=True,
    ),
    "spectrum": Lesson(
        spectrum_examples,
        quantiles=(*[CAUTIOUS] * 64, *INTERVAL),
        importance=(*[1 / 64] * 64, 0.7, 0.7),
        scenes=70_000,
        widths=(256, 96),
        steps=36_000,
        decay=0.2,
        jitter=0.1,
        dropout=0.3,
        wariness=0.18,
        members=4,
    ),
    "map": Lesson(map_examples, (SURELY,), (1,), 14_000, (32, 16), 24_000, 0.1, 0.05),
}
