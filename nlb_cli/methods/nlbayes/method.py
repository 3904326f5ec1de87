"""NL-Bayes as a method of the pipeline."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nlb_cli.methods.base import Scene, Stable, stacked
from nlb_cli.methods.nlbayes.passes import Passes
from nlb_cli.methods.nlbayes.settings import NlBayesSettings
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.spectrum import block_coefficients, fine_power
from nlb_cli.pixels import Pixels, whole_patches

SURVEY_BLOCK = 16


@dataclass(frozen=True)
class NlBayes(NlBayesSettings):
    def prepare(self, scene: Scene) -> "BandByBand":
        sample = [Stable.of(pixels, scene.noise) for pixels in scene.sample]
        passes = []
        for index, band in enumerate(scene.noise.bands):
            observed, contrast = survey([(stable.values[index], stable.valid[index]) for stable in sample])
            power = fine_power(band.spectrum)
            passes.append(Passes.fit(self.plan(contrast), power[None], None if observed is None else observed[None]))
        return BandByBand(self.preset, scene.noise, tuple(passes))


def survey(sample: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray | None, float]:
    """A stabilised channel's mean squared cosine coefficients, and the upper quartile of its blocks' contrast."""
    size = SURVEY_BLOCK
    blocks = [block_coefficients(image, whole_patches(valid, size), size, 3 * size // 4) for image, valid in sample]
    if not sum(map(len, blocks)):
        return None, np.inf
    squares = np.concatenate(blocks) ** 2
    squares[:, 0, 0] = 0
    contrast = np.sqrt(max(float(np.percentile(squares.mean(axis=(1, 2)), 75)) - 1, 0))
    return squares.mean(axis=0, dtype=np.float64), contrast


@dataclass(frozen=True)
class BandByBand:
    preset: str
    noise: NoiseModel
    passes: tuple[Passes, ...]

    @property
    def halo(self) -> int:
        return max(passes.plan.halo for passes in self.passes)

    def correction(self, pixels: Pixels) -> np.ndarray:
        stable = Stable.of(pixels, self.noise)
        bands = [passes.run(stable.values[k : k + 1], stable.valid[k])[0] for k, passes in enumerate(self.passes)]
        return stable.correction(stacked(bands))

    def describe(self) -> dict[str, Any]:
        return {"preset": self.preset, "plans": [asdict(plan) for plan in dict.fromkeys(p.plan for p in self.passes)]}
