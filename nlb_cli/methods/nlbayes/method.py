"""NL-Bayes as a method of the pipeline: bands together where they can be, or else one by one."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nlb_cli.kernels import blocks
from nlb_cli.limits import check_real
from nlb_cli.methods.base import Denoiser, SceneSample, Stabilised, stacked
from nlb_cli.methods.gaps import alone_share, related_bands, shared_bands
from nlb_cli.methods.nlbayes.features import FeatureNoise, keep_transients
from nlb_cli.methods.nlbayes.passes import Passes
from nlb_cli.methods.nlbayes.settings import NlBayesSettings
from nlb_cli.methods.pca import Rotation
from nlb_cli.noise.grids import quantile
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.spectrum import cosine_basis, fine_power, resolution_groups
from nlb_cli.scene.pixels import Pixels, whole_patches

SURVEY_BLOCK = 16
SURVEY_HOP = 12
STRENGTHS = 0.25, 4


@dataclass(frozen=True)
class Joint:
    """Bands that are denoised together, as their principal components."""

    bands: list[int]
    rotation: Rotation
    passes: Passes
    feature_noise: FeatureNoise  # of any one of the bands, whose spectra are alike
    alone: Passes  # for any one of the bands, where the others are missing

    def run(self, stabilised: Stabilised) -> np.ndarray:
        """The estimate of these bands."""
        own = stabilised.select(self.bands)
        if own.valid.all():
            return self._together(own)
        shares = alone_share(own.valid) * own.valid
        joint = (own.valid & (shares < 1)).any()
        estimate = self._together(own) if joint else own.values.copy()
        for band in np.flatnonzero(shares.any(axis=(1, 2))):
            alone = self.alone.run(own.values[band : band + 1], own.valid[band])[0]
            estimate[band] += shares[band] * (alone - estimate[band])
        return estimate

    def _together(self, own: Stabilised) -> np.ndarray:
        estimate = self.rotation.estimate(own, self.passes.run)
        if not own.valid.all():
            np.copyto(estimate, own.values, where=~own.valid)
        keep_transients(own.values, estimate, self.feature_noise)
        return estimate


@dataclass(frozen=True)
class NlBayes(NlBayesSettings):
    """The NL-Bayes method, with its settings."""

    separate_bands: bool = False
    strength: float | None = None  # the pipeline multiplies the noise by it

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strength is not None:
            check_real("strength", self.strength, *STRENGTHS)

    def prepare(self, scene: SceneSample) -> Denoiser:
        """Decides which bands go together, and fits a plan to each group."""
        sample = [Stabilised.of(pixels, scene.noise) for pixels in scene.sample]
        spectra = [band.spectrum for band in scene.noise.bands]
        groups = [] if self.separate_bands else resolution_groups(spectra)
        shared = (shared_bands(sample, group) for group in groups if len(group) > 1)
        related = (related_bands(sample, bands) for bands in shared if bands)
        joints = [self._joint(bands, sample, scene.noise) for bands in related if len(bands) > 1]
        taken = {band for joint in joints for band in joint.bands}
        single = {
            band: self._single(band, sample, scene.noise)
            for band in range(len(spectra))
            if band not in taken
        }
        return NlBayesDenoiser(self.preset, scene.noise, single, joints)

    def _single(self, band: int, sample: list[Stabilised], noise: NoiseModel) -> Passes:
        planes = [(part.values[band : band + 1], part.valid[band]) for part in sample]
        observed, contrast = survey(planes)
        power = fine_power(noise.bands[band].spectrum)
        return Passes.fit(self.plan(contrast), power[None], observed, bool(noise.bands[band].unit))

    def _joint(self, bands: list[int], sample: list[Stabilised], noise: NoiseModel) -> Joint:
        parts = [part.select(bands) for part in sample]
        own = noise.select(bands)
        rotation = Rotation.fit(parts, own)
        components = [(rotation.components(part), part.valid.max(axis=0)) for part in parts]
        observed, contrast = survey(components)
        plan = self.plan(contrast, len(rotation.axes))
        typical = bands[len(bands) // 2]
        alone = self._single(typical, sample[:8], noise)
        tests = alone.feature_noise or [FeatureNoise.of(fine_power(noise.bands[typical].spectrum))]
        return Joint(
            bands,
            rotation,
            Passes.fit(plan, rotation.powers(own), observed),
            tests[0],
            alone,
        )


def survey(sample: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray | None, float]:
    """Returns each channel's mean squared cosine coefficients, and the scene's contrast.

    The contrast is the upper quartile over the first channel's blocks.
    """
    wholes = [_whole_blocks(valid) for _, valid in sample]
    count = sum(map(np.count_nonzero, wholes))
    if not count:
        return None, np.inf
    basis = cosine_basis(SURVEY_BLOCK)
    observed = np.zeros((len(sample[0][0]), *basis.shape))
    energies = []
    for (planes, _), whole in zip(sample, wholes, strict=True):
        found = [blocks.survey(plane, whole, SURVEY_HOP, basis) for plane in planes]
        observed += [sums for sums, _ in found]
        energies.append(found[0][1])
    contrast = np.sqrt(max(quantile(np.concatenate(energies), 0.75) / basis.size - 1, 0))
    return observed / count, contrast


def _whole_blocks(valid: np.ndarray) -> np.ndarray:
    """Marks the survey's blocks in which every pixel is valid."""
    if valid.all():
        whole = valid[SURVEY_BLOCK - 1 :, SURVEY_BLOCK - 1 :]
    else:
        whole = whole_patches(valid, SURVEY_BLOCK)
    return whole[::SURVEY_HOP, ::SURVEY_HOP]


@dataclass(frozen=True)
class NlBayesDenoiser:
    """NL-Bayes fitted to one scene."""

    preset: str
    noise: NoiseModel
    single: dict[int, Passes]
    joints: list[Joint]

    @property
    def _passes(self) -> list[Passes]:
        return [*(joint.passes for joint in self.joints), *self.single.values()]

    @property
    def halo(self) -> int:
        """The margin that a tile needs."""
        spare = [joint.alone for joint in self.joints]
        return max(passes.plan.halo for passes in self._passes + spare)

    def correction(self, pixels: Pixels) -> np.ndarray:
        """What to add to each value."""
        stabilised = Stabilised.of(pixels, self.noise)
        if len(self.joints) == 1 and not self.single:  # the usual case, which needs no copy
            return stabilised.correction(self.joints[0].run(stabilised))
        planes = {
            k: passes.run(stabilised.values[k : k + 1], stabilised.valid[k])[0]
            for k, passes in self.single.items()
        }
        for joint in self.joints:
            planes |= zip(joint.bands, joint.run(stabilised), strict=True)
        return stabilised.correction(stacked([planes[band] for band in sorted(planes)]))

    def describe(self) -> dict[str, Any]:
        """The settings in force, for tags and reports."""
        plans = dict.fromkeys(passes.plan for passes in self._passes)
        return {
            "preset": self.preset,
            "joint_bands": sum(len(joint.bands) for joint in self.joints),
            "components": sum(len(joint.rotation.axes) for joint in self.joints),
            "plans": [asdict(plan) for plan in plans],
        }
