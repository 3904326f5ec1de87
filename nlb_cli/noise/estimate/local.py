"""Noise that varies over the scene: a map m(x) of the factor on the model's deviation.

Ground can pass for more noise, but never for less. So the map falls wherever the measured power
is under the model's. It rises only to a low quantile of a regression, and only as far as some
part of the scene proves when it is measured alone. Both are read in one mix of the bands.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlb_cli.noise.estimate.blocks import HALVES, OCTAVES, Blocks, averaging, block_starts
from nlb_cli.noise.estimate.components import mixed
from nlb_cli.noise.estimate.ranks import TINY, squashed
from nlb_cli.noise.estimate.regression import Evidence, answers
from nlb_cli.noise.grids import CELL, enlarged, highest_around, smoothed
from nlb_cli.noise.model import NoiseMap, NoiseModel
from nlb_cli.noise.spectrum import autocorrelation, block_variances, fine_power
from nlb_cli.noise.vst.stabilise import stabilise
from nlb_cli.scene.pixels import Pixels

REACH = 48  # pixels farther away than this, and a method's own halo, hardly move the map
QUIET = 0.4  # less than this share of the model's variance proves the model wrong there
CHANCE = 0.55  # the most by which chance lowers the logarithm of the power of 3 x 3 blocks
UNEVEN = 0.03  # the share of the sample that must depart so far, either way, for a map to be made

_HALF_OCTAVES = averaging((HALVES[:, None] * OCTAVES.T).reshape(-1, CELL**2)).T


class LocalPower(NamedTuple):
    """The power of a grid of blocks, over the model's."""

    halves: np.ndarray  # (halves of the coefficients, octaves, rows, columns)
    usable: np.ndarray  # (rows, columns)

    @classmethod
    def of(cls, pixels: Pixels, model: NoiseModel, noise_map: NoiseMap, spacing: int) -> LocalPower:
        """Measures the map's mix of bands, on the one grid that all tiles share."""
        corner = _corner(pixels, spacing)
        bands = []
        for band in np.flatnonzero(noise_map.weights):
            noise = model.bands[band]
            unit = noise.floor**0.5
            blocks = Blocks.grid((pixels.values[band], pixels.valid[band]), unit, spacing, corner)
            bands.append(blocks.over(np.sqrt(noise.variance(blocks.level)) / unit))
        (mix,) = mixed(np.array([[weight for weight in noise_map.weights if weight]]), bands)
        variances = block_variances(fine_power(noise_map.spectrum), CELL).ravel()
        # A frequency that holds next to none of the noise says nothing of it.
        padding = np.float32(0.1 - variances).clip(0)
        ratios = (mix.powers() + padding) / np.float32(variances + padding)
        halves = _HALF_OCTAVES @ ratios.T * mix.usable + TINY
        rows = len(block_starts(pixels.valid.shape[1], corner[0], spacing))
        return cls(halves.reshape(len(HALVES), 3, rows, -1), mix.usable.reshape(rows, -1))

    def calm(self, reach: int) -> np.ndarray:
        """Returns the logarithm of each octave's power, in the calmer blocks within reach."""
        # Each half is weighted by the other's calmness, which does not bias it.
        other = self.halves[::-1, 1:].mean(axis=1, keepdims=True).clip(1e-6, 1e6)
        halves = zip(self.halves, self.usable / other**2, strict=True)
        first, second = (smoothed(half, weights, reach) for half, weights in halves)
        return np.log((first + second) / 2 + TINY)


def spacing_for(shape: tuple[int, int]) -> int:
    """Returns the distance between the blocks that the map reads, in pixels.

    A large scene's parts are wide, and its time counts. Odd steps cross a codec's own grid.
    """
    return CELL + 1 if shape[0] * shape[1] <= 1 << 21 else 2 * CELL + 1


def is_uneven(sample: Sequence[Pixels], model: NoiseModel, noise_map: NoiseMap) -> bool:
    """Whether enough of the sample departs from the model."""
    spacing = spacing_for(sample[0].valid.shape[1:])
    powers = (LocalPower.of(pixels, model, noise_map, spacing) for pixels in sample)
    logs = np.concatenate([log_factors(power, noise_map).ravel() for power in powers])
    return bool(np.mean(abs(logs) > -np.log(QUIET)) > UNEVEN)


def factor_image(
    pixels: Pixels, model: NoiseModel, noise_map: NoiseMap, spacing: int
) -> np.ndarray:
    """Returns each pixel's local deviation over the model's."""
    logs = log_factors(LocalPower.of(pixels, model, noise_map, spacing), noise_map)
    image = enlarged(logs / 2, pixels.valid.shape[1:], *_corner(pixels, spacing), spacing)
    return np.exp(image, out=image)


def log_factors(power: LocalPower, noise_map: NoiseMap) -> np.ndarray:
    """Returns the logarithm of the factor on the model's variance, at each block."""
    _, middle, high = power.calm(1)
    bound = np.minimum(middle, high)
    # A few blocks can be somewhat calmer by chance, but a wide area cannot.
    surely = np.minimum(bound + CHANCE, power.calm(3)[1:].min(axis=0) + CHANCE / 3)
    proof = (1 - (surely - np.log(QUIET)) / np.log(2)).clip(0, 1) * power.usable
    # Power that still falls with frequency is mostly ground, so the noise lies well under it.
    logs = proof * (bound - 1.5 * (middle - bound))
    if noise_map.loudness:
        louder = answers("map", map_evidence(power, noise_map))[:, 0]
        most = bound[power.usable].clip(0, noise_map.loudness)
        logs[power.usable] += louder.clip(0, most)
    if not logs.any():
        return logs
    # A quiet part reaches into the blocks that straddle its border.
    lowest = -highest_around(-logs[None], 1)[0]
    logs += (lowest - logs) * (2 * np.log(QUIET) - lowest).clip(0, 1)
    # A block that cannot be read takes its neighbours' factor.
    around = smoothed(logs[None], np.float32(power.usable[None]), 2)[0]
    return np.where(power.usable, logs, around).clip(-10, 10)


def map_evidence(power: LocalPower, noise_map: NoiseMap) -> Evidence:
    """Returns the question of the noise at each usable block."""
    counted = np.float32(power.usable[None])
    own = np.log(power.halves.mean(axis=0))
    least = -highest_around(np.where(power.usable, -own, -np.inf), 1)
    wide = [power.calm(1), smoothed(own, counted, 1), power.calm(3), smoothed(own, counted, 3)]
    # (scales, octaves, blocks)
    scales = np.array([own, least, *wide])[:, :, power.usable]
    count = scales.shape[-1]
    measured = scales.reshape(3 * len(scales), count)
    # How the spectrum's shape departs from the model's, and its level from the loudest part's.
    contrasts = [*np.diff(scales[2:], axis=1), scales[2:, 1] - noise_map.loudness]
    scene = np.broadcast_to(np.float32(noise_map.parts)[:, None], (len(noise_map.parts), count))
    features = np.vstack([np.arcsinh(measured), squashed(np.vstack(contrasts)), scene])
    anchors = np.vstack([measured, np.zeros(count, np.float32)])
    return Evidence(features.T, anchors.T[..., None])


def has_quiet_part(pixels: Pixels, model: NoiseModel, noise_map: NoiseMap) -> bool:
    """Whether some square of 32 pixels varies less than its noise should, on every eighth row."""
    rows = np.zeros(pixels.valid[0, ::CELL].shape, np.float32)
    for band in np.flatnonzero(noise_map.weights):
        values, valid = pixels.values[band, ::CELL], pixels.valid[band, ::CELL]
        _, stabilised, usable = stabilise(values, valid, model.bands[band])
        if not usable.all():
            stabilised[~usable] = np.nan
        rows += stabilised * np.float32(noise_map.weights[band])
    steps = np.square(np.diff(rows))
    down, across = len(steps) // 4, steps.shape[1] // 32
    tall = steps[: 4 * down, : 32 * across].reshape(down, 4, 32 * across).sum(axis=1)
    means = tall.reshape(down * across, 32) @ np.full(32, 1 / (4 * 32), np.float32)
    expected = 2 * (1 - autocorrelation(fine_power(noise_map.spectrum), 2)[0, 1])
    return bool(np.any((means > 0) & (means < QUIET * expected)))


def _corner(pixels: Pixels, spacing: int) -> tuple[int, int]:
    return pixels.window.top % spacing, pixels.window.left % spacing
