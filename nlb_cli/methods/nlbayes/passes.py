"""Runs a plan on stabilised channels."""

from dataclasses import dataclass

import numpy as np

from nlb_cli.kernels.cosine import shrink
from nlb_cli.kernels.nlbayes import run_step
from nlb_cli.methods.nlbayes.stages import Cosine, Plan, Step
from nlb_cli.noise.spectrum import block_variances, cosine_basis, patch_covariance
from nlb_cli.pixels import spread, whole_patches

# A little white noise keeps the matrices invertible where resampling has emptied part of the spectrum.
WHITE_SHARE = 0.01
# Above this share of the noise's power a frequency clearly holds signal, and the finish soon leaves it alone.
CLEAR_SIGNAL = 0.4


@dataclass(frozen=True)
class Passes:
    """A plan, with what it needs to know of the scene. Its channels share one patch search."""

    plan: Plan
    patch_noise: dict[int, np.ndarray]  # by patch size, each channel's noise covariance; empty if it is white
    block_noise: dict[int, np.ndarray]  # by block size, each channel's variance of each coefficient
    block_signal: np.ndarray | None  # each channel's mean signal power in the finish's coefficients

    @classmethod
    def fit(cls, plan: Plan, powers: np.ndarray, observed: np.ndarray | None) -> "Passes":
        """`powers` are the channels' noise spectra, and `observed` their mean squared coefficients."""
        patch_noise = {}
        if np.ptp(powers) > 1e-9:
            floored = (1 - WHITE_SHARE) * powers + WHITE_SHARE
            for patch in {step.patch for step in plan.steps}:
                patch_noise[patch] = np.array([patch_covariance(power, patch) for power in floored], np.float32)
        sizes = {stage.size for stage in (plan.first, plan.finish) if isinstance(stage, Cosine)}
        block_noise = {size: block_variances(powers, size) for size in sizes}
        for variances in block_noise.values():
            variances[:, 0, 0] = 0  # a block's mean is never shrunk
        signal = None
        if plan.finish and observed is not None:
            signal = np.maximum(observed - block_noise[plan.finish.size], 0)
        return cls(plan, patch_noise, block_noise, signal)

    def run(self, noisy: np.ndarray, valid: np.ndarray) -> np.ndarray:
        plan = self.plan
        if not valid.any() or min(valid.shape) < max(step.patch for step in plan.steps):
            return noisy.copy()
        if isinstance(plan.first, Cosine):
            pilot = self._cosine(plan.first, noisy, None)
        else:
            pilot = self._step(plan.first, noisy, None, valid)
        estimate = self._step(plan.second, noisy, pilot, valid)
        if plan.companions:
            for companion in plan.companions:
                estimate += self._step(companion, noisy, pilot, valid)
            estimate /= 1 + len(plan.companions)
        if plan.finish and self.block_signal is not None:
            estimate = self._cosine(plan.finish, noisy, estimate)
        return estimate

    def _step(self, step: Step, noisy: np.ndarray, pilot: np.ndarray | None, valid: np.ndarray) -> np.ndarray:
        guide = noisy if pilot is None else pilot
        usable = usable_patches(valid, step.patch)
        return run_step(noisy, pilot, guide, usable, step, 1, self.patch_noise.get(step.patch))[0]

    def _cosine(self, stage: Cosine, noisy: np.ndarray, pilot: np.ndarray | None) -> np.ndarray:
        result = np.empty_like(noisy)
        for channel, variances in enumerate(self.block_noise[stage.size]):
            signal = np.zeros_like(variances)
            if pilot is not None and self.block_signal is not None:
                signal = self.block_signal[channel]
                signal = stage.prior * signal * (1 + signal / np.maximum(CLEAR_SIGNAL * variances, 1e-6))
            tables = signal, stage.cut * variances, stage.noise * variances
            given = None if pilot is None else pilot[channel]
            shrink(noisy[channel], given, result[channel], cosine_basis(stage.size), stage.hop, *tables, stage.share)
        return result


def usable_patches(valid: np.ndarray, patch: int) -> np.ndarray:
    """The wholly valid patches, and around valid pixels that lie in none, those with reflected pixels too."""
    if valid.all():
        return np.ones((valid.shape[0] - patch + 1, valid.shape[1] - patch + 1), bool)
    whole = whole_patches(valid, patch)
    stranded = valid & ~spread(whole, patch, valid.shape)
    return whole | ~whole_patches(~stranded, patch)
