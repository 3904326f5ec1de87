"""A cautious estimate of white noise, from the highest frequencies of the flattest blocks."""

from collections.abc import Callable, Sequence

import numpy as np

from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.noise.spectrum import block_coefficients
from nlb_cli.pixels import Pixels, whole_patches


def estimate_noise(sample: Sequence[Pixels], bands: int, warn: Callable[[str], None]) -> NoiseModel:
    high = np.add.outer(np.arange(8), np.arange(8)) >= 10
    found = []
    for band in range(bands):
        blocks = [
            block_coefficients(p.values[band].astype(float), whole_patches(p.valid[band], 8), 8, 4) for p in sample
        ]
        squares = np.concatenate([np.zeros((0, 8, 8)), *blocks]) ** 2
        flattest = squares[np.argsort(squares[:, ~high][:, 1:].sum(axis=1))[: len(squares) // 50]]
        found.append(BandNoise.white(0.8 * float(np.sqrt(flattest[:, high].mean())) if len(flattest) else 0))
    return NoiseModel(tuple(found), origin="estimated")
