"""Runs a plan on stabilised channels."""

from dataclasses import dataclass

import numpy as np

from nlb_cli.kernels.cells import run_cells
from nlb_cli.kernels.cosine import shrink
from nlb_cli.kernels.lattice import run_lattice
from nlb_cli.kernels.nlbayes import run_step
from nlb_cli.methods.nlbayes.features import FeatureNoise, keep_features
from nlb_cli.methods.nlbayes.stages import AnyStep, CellStep, Cosine, LatticeStep, Plan, Step
from nlb_cli.noise.spectrum import block_variances, cosine_basis, patch_covariance
from nlb_cli.scene.pixels import dilate, whole_patches

# A little white noise keeps the matrices invertible where resampling has emptied part of the
# spectrum.
WHITE_SHARE = 0.01
# A finish that takes less than this share of a small coefficient at every frequency of a channel
# is not worth its time there. `benchmarks/tune_presets.py --sizes` shows the trade.
LEAST_SHRINKAGE = 0.35


@dataclass(frozen=True)
class Passes:
    """A plan, with what it needs to know of the scene. Its channels share one patch search."""

    plan: Plan
    # by patch size, each channel's noise covariance; empty if it is white
    patch_noise: dict[int, np.ndarray]
    tables: dict[Cosine, np.ndarray]  # what `shrink` takes, for the stages that are run
    feature_noise: list[FeatureNoise]

    @classmethod
    def fit(
        cls, plan: Plan, powers: np.ndarray, observed: np.ndarray | None, speckle: bool = False
    ) -> Passes:
        """Prepares a plan's covariances and tables for a scene.

        `powers` are the channels' noise spectra, and `observed` their mean squared cosine
        coefficients.
        """
        patch_noise = {}
        if np.ptp(powers) > 1e-9:
            floored = (1 - WHITE_SHARE) * powers + WHITE_SHARE
            # transposed, since the kernels list a patch by rows
            for patch in {step.patch for step in plan.steps}:
                patch_noise[patch] = np.array(
                    [patch_covariance(power.T, patch) for power in floored], np.float32
                )
        tables = (
            {plan.first: _tables(plan.first, powers, observed)}
            if isinstance(plan.first, Cosine)
            else {}
        )
        if plan.finish and observed is not None:
            taken, total = finish = _tables(plan.finish, powers, observed)
            taken *= (taken > LEAST_SHRINKAGE * total).any(axis=(1, 2), keepdims=True)
            if taken.any():
                tables[plan.finish] = finish
        return cls(
            plan,
            patch_noise,
            tables,
            [FeatureNoise.of(power, speckle) for power in powers if plan.keeps_features],
        )

    def run(self, noisy: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Denoises stabilised channels by running each stage of the plan."""
        plan = self.plan
        if not valid.any() or min(valid.shape) < max(step.patch for step in plan.steps):
            return noisy.copy()
        if isinstance(plan.first, Cosine):
            estimate = self._cosine(plan.first, noisy)
        else:
            estimate = self._step(plan.first, noisy, None, valid)
        # Each stage's estimate is the next one's pilot, and is freed with it.
        estimate = self._step(plan.second, noisy, estimate, valid)
        if plan.third:
            estimate += self._step(plan.third, noisy, estimate, valid)
            estimate /= 2
        if plan.finish and plan.finish in self.tables:
            estimate = self._cosine(plan.finish, estimate)
        if plan.keeps_features:
            keep_features(noisy, estimate, self.feature_noise, plan.flat_only)
        return estimate

    def _step(
        self, step: AnyStep, noisy: np.ndarray, pilot: np.ndarray | None, valid: np.ndarray
    ) -> np.ndarray:
        spatial = self.patch_noise.get(step.patch)
        model = noisy if pilot is None else pilot
        if isinstance(step, LatticeStep):
            return run_lattice(noisy, model, step, spatial)
        usable = usable_patches(valid, step.patch) if isinstance(step, Step) else valid
        parts = []
        for channels, joint in channel_blocks(len(noisy), step.joint):
            noise = None if spatial is None else _interleaved(spatial[channels], joint)
            if isinstance(step, CellStep):
                parts.append(run_cells(noisy[channels], model[channels], step, joint, noise))
            else:
                given = None if pilot is None else pilot[channels]
                parts.append(
                    run_step(
                        noisy[channels], given, model[: step.guides], usable, step, joint, noise
                    )[0]
                )
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _cosine(self, stage: Cosine, image: np.ndarray) -> np.ndarray:
        return shrink(image, cosine_basis(stage.size), stage.hop, *self.tables[stage])


def _tables(stage: Cosine, powers: np.ndarray, observed: np.ndarray | None) -> np.ndarray:
    variances = block_variances(powers, stage.size)
    threshold = stage.floor * variances
    signal = np.zeros_like(variances)
    if observed is not None:
        side = observed.shape[-1]
        pooled = observed.shape[-1] // stage.size
        signal = np.maximum(observed - block_variances(powers, side), 0)
        signal = signal.reshape(-1, stage.size, pooled, stage.size, pooled).mean(axis=(2, 4))
        ranked = np.sort(signal.reshape(len(signal), -1))
        signal /= (1 + ranked[:, ranked.shape[1] // 2, None, None]) ** stage.relative
        threshold += (
            stage.peak
            * variances
            / (1 + (signal / (stage.knee * variances + 1e-12)) ** stage.steepness)
        )
    threshold[:, 0, 0] = 0  # a block's mean is never shrunk
    return np.array([stage.strength * threshold, threshold + stage.prior * signal])


def channel_blocks(count: int, most: int) -> list[tuple[slice, int]]:
    """Splits the channels into as few blocks as `most` allows, of nearly equal size.

    Returns runs of channels, each with the size of its blocks.
    """
    blocks = -(-count // most)
    size, larger = divmod(count, blocks)
    split = larger * (size + 1)
    smaller = slice(split, count), size
    return [(slice(0, split), size + 1), smaller] if larger else [smaller]


def _interleaved(covariances: np.ndarray, joint: int) -> np.ndarray:
    """Each block's noise covariance, with the channels innermost as they are in a patch."""
    dims = covariances.shape[1] * joint
    blocks = covariances.reshape(-1, joint, *covariances.shape[1:])
    return np.einsum("bcij,cd->bicjd", blocks, np.eye(joint, dtype=np.float32)).reshape(
        -1, dims, dims
    )


def usable_patches(valid: np.ndarray, patch: int) -> np.ndarray:
    """Marks the patches that a step may use.

    They are the wholly valid ones and, around valid pixels that lie in none, those with reflected
    pixels too.
    """
    if valid.all():
        return np.ones((valid.shape[0] - patch + 1, valid.shape[1] - patch + 1), bool)
    whole = whole_patches(valid, patch)
    stranded = valid & ~dilate(whole, patch, valid.shape)
    return whole | ~whole_patches(~stranded, patch)
