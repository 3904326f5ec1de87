"""Noise that varies over the scene: a map m(x) of the factor on the model's deviation.

A regression reads the noise around each block, in the mix of bands that shows it best. Ground can
pass for more noise, but never for less. So the map falls to a cautious quantile, and rises only to
a far lower one, and only as far as some part of the scene has proven itself.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from nlb_cli.noise.estimate.blocks import HALVES, OCTAVES, Blocks, averaging, block_starts
from nlb_cli.noise.estimate.components import Components, mixed
from nlb_cli.noise.estimate.curve import curve_evidence
from nlb_cli.noise.estimate.ranks import TINY, classes_by, squashed
from nlb_cli.noise.estimate.regression import Evidence, answers
from nlb_cli.noise.grids import CELL, enlarged, highest_around, smoothed
from nlb_cli.noise.model import NoiseMap, NoiseModel
from nlb_cli.noise.spectrum import autocorrelation, block_variances, fine_power, spectrum_table
from nlb_cli.noise.vst.stabilise import stabilise
from nlb_cli.scene.pixels import Pixels

REACH = 48  # pixels farther away than this, and a method's own halo, hardly move the map
SLIGHT = 0.3  # the logarithm of the departures of variance that the map fades out
QUIET = 0.4  # less than this share of the model's variance proves the model wrong there
PARTS = 0, 0.35, 0.7, 0.85, 1  # quantiles of districts. The second run is usual, and the last loud.

_PARTS = averaging((HALVES[:, None] * OCTAVES.T).reshape(-1, CELL**2)).T


def spacing_for(shape: tuple[int, int]) -> int:
    """Returns the distance between the blocks that the map reads, in pixels.

    A large scene's parts are wide, and its time counts. Odd steps cross a codec's own grid.
    """
    return CELL + 1 if shape[0] * shape[1] <= 1 << 21 else 2 * CELL + 1


def measured_parts(
    scales: tuple[Blocks, Blocks], spectrum: np.ndarray, speckle: bool
) -> Iterator[Components]:
    """Measures a component's usual districts, and then its loudest, as scenes of their own."""
    blocks = scales[0]
    # A harmonic mean goes by a district's calmest blocks, and the finest detail has least ground.
    calmness = 1 / (blocks.powers() @ (OCTAVES[:, -1] / spectrum).astype(np.float32) + TINY)
    counts, sums = (
        np.bincount(blocks.district, each)[blocks.district] for each in (None, calmness)
    )
    for chosen in classes_by(counts / sums, PARTS)[1::2]:
        districts = np.bincount(blocks.district[chosen]).nonzero()[0]
        fine, coarse = (own.among(np.isin(own.district, districts)) for own in scales)
        # As in a scene, the blocks are first divided by what the curve's regression finds there.
        unit = np.exp(np.median(answers("curve", curve_evidence(fine, 1)[1]), keepdims=True)[0] / 2)
        fine = fine.over(unit)._replace(level=fine.level / unit)
        found = Components.of([fine], [coarse.over(unit)], speckle)
        yield Components(*(unit**2 * each for each in found))


def gauge_of(
    weights: np.ndarray, found: Components, index: int, measured: Iterable[Components]
) -> NoiseMap:
    """Returns how to map the noise in one component, given what its parts have proven."""
    spectrum = found.spectra[index]
    powers = [found.low[index], found.high[index]]
    for part in measured:
        octaves = (part.spectra[0] / spectrum * spectrum.mean()) @ OCTAVES
        powers += *part.low, *part.high, *part.detail, *octaves
    parts = np.log(powers / spectrum.mean()).tolist()
    loudness = max(parts[2], parts[8], 0)
    return NoiseMap(tuple(weights.tolist()), spectrum_table(spectrum), loudness, False, (*parts,))


def factor_image(pixels: Pixels, model: NoiseModel, gauge: NoiseMap, spacing: int) -> np.ndarray:
    """Returns each pixel's local deviation over the model's. All tiles share one grid."""
    logs = log_factors(gauged(pixels, model, gauge, spacing), gauge)
    image = enlarged(logs / 2, pixels.valid.shape[1:], *_corner(pixels, spacing), spacing)
    return np.exp(image, out=image)


def gauged(pixels: Pixels, model: NoiseModel, gauge: NoiseMap, spacing: int) -> np.ndarray:
    """Returns the power in the gauge's mix of bands, over the model's, as (rows, columns, 64).

    It is zero where a block is not usable.
    """
    corner = _corner(pixels, spacing)
    bands = []
    for band in np.flatnonzero(gauge.weights):
        noise = model.bands[band]
        unit = noise.floor**0.5
        blocks = Blocks.grid((pixels.values[band], pixels.valid[band]), unit, spacing, corner)
        bands.append(blocks.over(np.sqrt(noise.variance(blocks.level)) / unit))
    (mix,) = mixed(np.array([[weight for weight in gauge.weights if weight]]), bands)
    powers = mix.powers()
    powers /= _variances(gauge)
    powers[~mix.usable] = 0
    rows = len(block_starts(pixels.valid.shape[1], corner[0], spacing))
    return powers.reshape(rows, -1, CELL**2)


def log_factors(powers: np.ndarray, gauge: NoiseMap) -> np.ndarray:
    """Returns the logarithm of the factor on the model's variance, at each block."""
    usable, evidence = map_evidence(powers, gauge)
    surely, cautious = answers("map", evidence).T
    logs = np.zeros(usable.shape, np.float32)
    # Where the model plainly fails, power that still falls with frequency is mostly ground.
    _, middle, high = evidence.anchors[:, 3:6, 0].T
    lowered = cautious - (middle - high).clip(0) * (cautious / np.log(QUIET) * 4 - 3).clip(0, 1)
    logs[usable] = np.where(cautious < 0, lowered, surely.clip(0, gauge.loudness))
    # A quiet part reaches into the blocks that straddle its border.
    lowest = -highest_around(-logs[None], 1)[0]
    logs += (lowest - logs) * (2 * np.log(QUIET) - lowest).clip(0, 1)
    # A block that cannot be read takes its neighbours' factor.
    logs = np.where(usable, logs, smoothed(logs[None], usable[None].astype(np.float32), 2)[0])
    return (logs * -np.expm1(-np.square(logs / SLIGHT))).clip(-10, 10)


def map_evidence(powers: np.ndarray, gauge: NoiseMap) -> tuple[np.ndarray, Evidence]:
    """Returns which blocks are usable, and the question of the noise at each of those."""
    variances = _variances(gauge)
    # (halves x octaves, rows, columns), and then the same with an axis for each
    own = (_PARTS @ powers.reshape(-1, CELL**2).T).reshape(-1, *powers.shape[:2])
    usable = own.any(axis=0)
    own += TINY
    halves = own.reshape(2, -1, *usable.shape)
    counted = usable[None].astype(np.float32)
    logs = np.log(halves.mean(axis=0))
    # Each half is weighted by the other's calmness, which does not bias it.
    calmness = counted / halves[::-1, 1:].mean(axis=1, keepdims=True).clip(1e-6, 1e6) ** 2
    scales = [logs]
    for reach in (1, 3):
        means = (smoothed(*half, reach) for half in zip(halves, calmness, strict=True))
        scales += np.log(sum(means) / 2 + TINY), smoothed(logs, counted, reach)
    scales += -highest_around(np.where(usable, -logs, -np.inf), 1), np.zeros_like(counted)
    anchors = np.concatenate(scales).reshape(-1, usable.size).compress(usable.ravel(), axis=1)
    widths = np.log(np.diff(np.take(gauge.parts, [[2, 3], [8, 9]])) + 0.05).ravel()
    scene = [*np.log(variances @ OCTAVES), *np.arcsinh(gauge.parts), *widths]
    # How the spectrum's shape departs from the model's, and its level from the loudest part's.
    wide = anchors[3:15].reshape(4, 3, -1)
    contrasts = np.hstack([np.diff(wide, axis=1), wide[:, 1:2] - gauge.loudness]).reshape(12, -1)
    everywhere = np.broadcast_to(
        np.array(scene, np.float32)[:, None], (len(scene), anchors.shape[1])
    )
    features = np.vstack([np.arcsinh(anchors[:-1]), squashed(contrasts), everywhere])
    return usable, Evidence(features.T, anchors.T[..., None])


def has_quiet_part(pixels: Pixels, model: NoiseModel, gauge: NoiseMap) -> bool:
    """Whether some square of 32 pixels varies less than its noise should, on every eighth row."""
    rows = np.zeros(pixels.valid[0, ::CELL].shape, np.float32)
    for band in np.flatnonzero(gauge.weights):
        values, valid = pixels.values[band, ::CELL], pixels.valid[band, ::CELL]
        _, stabilised, usable = stabilise(values, valid, model.bands[band])
        rows += np.where(usable, stabilised, np.nan) * np.float32(gauge.weights[band])
    steps = np.square(np.diff(rows))
    down, across = len(steps) // 4, steps.shape[1] // 32
    means = steps[: 4 * down, : 32 * across].reshape(down, 4, across, 32).mean(axis=(1, 3))
    expected = 2 * (1 - autocorrelation(fine_power(gauge.spectrum), 2)[0, 1])
    return bool(np.any((means > 0) & (means < QUIET * expected)))


def _variances(gauge: NoiseMap) -> np.ndarray:
    return block_variances(fine_power(gauge.spectrum), CELL).ravel().astype(np.float32)


def _corner(pixels: Pixels, spacing: int) -> tuple[int, int]:
    return pixels.window.top % spacing, pixels.window.left % spacing
