"""A scene's noise model, from a sample of it. docs/noise.md explains the method and its limits.

Band b at place x holds a signal u and the noise

    m(x) · √v_b(u) · e_b(x)

The curve v_b is in `curve`, and the map m is in `local`. The field e has a variance of 1. Its
spectrum, and its correlation between the bands, are in `components`.

The regressions give quantiles of the noise. A low one is used, since too much noise erases ground
and too little only leaves some noise. So the estimate is as cautious as its interval is wide.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nlb_cli.noise.estimate.band import Band, block_spacing, levelled, planes_of, shared_blocks
from nlb_cli.noise.estimate.components import Components, mixed, principal_axes
from nlb_cli.noise.estimate.groups import by_repeats, by_smoothness
from nlb_cli.noise.estimate.local import is_uneven
from nlb_cli.noise.estimate.parts import noise_map_of
from nlb_cli.noise.estimate.ranks import FEWEST_BLOCKS
from nlb_cli.noise.model import BandNoise, NoiseModel, correlation_table
from nlb_cli.noise.spectrum import spectrum_table
from nlb_cli.scene.pixels import Pixels, few_values

MOST_WINDOWS = 40  # more would add time and little else
UNCORRELATED = 0.1, 0.25  # so little shared noise is ignored; more in radar, whose ground mimics it
MATTERS = 0.22  # of the fine detail: so much noise left, well within the interval, is warned of

TOO_FEW = "too few valid pixels lie together to measure its noise"
LIKE_GROUND = "noise could not be told from ground"


def estimate_noise(sample: Sequence[Pixels], bands: int, speckle: bool = False) -> NoiseModel:
    """Returns the model of the sample's noise. With `speckle`, it is of radar's logarithms."""
    model = unmapped_noise(sample, bands, speckle)
    if not model.gauge:
        return model
    if is_uneven(sample[:MOST_WINDOWS], model, model.gauge):
        return replace(model, gauge=replace(model.gauge, uneven=True))
    # Only a tile with a quiet part is mapped then, so a map that rose would show the tiles.
    return replace(model, gauge=replace(model.gauge, loudness=0.0))


def unmapped_noise(sample: Sequence[Pixels], bands: int, speckle: bool) -> NoiseModel:
    """Returns the model, with the means to map the noise, before any map is made."""
    varying = [band for band in range(bands) if any(pixels.varies(band) for pixels in sample)]
    noises = [BandNoise(0, 0, 0, doubt=TOO_FEW if k in varying else "") for k in range(bands)]
    covariance = np.eye(bands)
    noise_map = None
    for group in groups_of(sample[:MOST_WINDOWS], varying, speckle):
        members = list(group)
        blocks, binned = shared_blocks(group.values())
        axes = principal_axes(blocks)
        blocks, binned = mixed(axes, blocks), mixed(axes, binned)
        components = Components.of(blocks, binned, speckle)
        # The map is read in the component that has much of the noise, and shows it plainly.
        # A smooth layer, whose only noise is its rounding, is known by its far greater range.
        ranges = 1e-5 * np.array([own.level.var() for own in blocks])
        best = int(np.argmax(components.spectra.mean(axis=1) ** 2 / (components.detail + ranges)))
        found = components.in_bands(axes)
        for index, band in enumerate(members):
            noises[band] = _band_noise(group[band], found, index, few_values(sample, band))
        variances = components.spectra.mean(axis=1)
        covariance[np.ix_(members, members)] = axes.T * variances @ axes
        weights = np.zeros(bands)
        weights[members] = axes[best] * np.sqrt(found.spectra.mean(axis=1) / variances[best])
        weights *= [noise.floor > 0 for noise in noises]
        if not noise_map and weights.any():
            whole = Components(*(each[[best]] for each in components))
            noise_map = noise_map_of(weights, (blocks[best], binned[best]), whole, speckle)
    correlation = correlation_table(covariance)
    correlated = np.abs(correlation - np.eye(bands)).max() > UNCORRELATED[speckle]
    return NoiseModel(tuple(noises), correlation if correlated else None, "estimated", noise_map)


def groups_of(
    sample: Sequence[Pixels], bands: Sequence[int], speckle: bool
) -> Iterator[dict[int, Band]]:
    """Yields the bands that can be measured together: those with one resolution and one ground."""
    for alike in by_repeats(sample, bands):
        spacing = block_spacing(sample, alike)
        cut = {k: band for k in alike if (band := Band.of(planes_of(sample, k), spacing, speckle))}
        if not cut:
            continue
        for members in by_smoothness({k: band.blocks for k, band in cut.items()}):
            usable = np.array([cut[k].blocks.usable for k in members])
            if usable.all(axis=0).sum() >= max(FEWEST_BLOCKS, usable.sum(axis=1).mean() / 4):
                yield levelled({k: cut[k] for k in members})
            else:
                yield from ({k: cut[k]} for k in members)


def _band_noise(band: Band, found: Components, index: int, signals: np.ndarray) -> BandNoise:
    """Returns one band's curve at its measured strength, with its spectrum, interval and doubt."""
    spectrum, low, high, detail = (each[index] for each in found)
    variance = spectrum.mean()
    noise = band.curve.as_noise(band.blocks.level[band.blocks.usable].max()).scaled(variance)
    noise = replace(noise, spectrum=spectrum_table(spectrum))
    noise = noise.within((low / variance) ** 0.5, (high / variance) ** 0.5, signals)
    left = max((high * variance) ** 0.5 - variance, (high - variance) / 3)
    if left < MATTERS * detail or high < 3 * variance:
        return noise
    if variance > high / 100:
        return replace(noise, doubt=LIKE_GROUND)
    return BandNoise(0, 0, 0, doubt=LIKE_GROUND, interval=noise.interval)
