"""Multispectral non-local means: OVNLM's filter, with nothing tuned.

The method follows Manjón, Robles and Thacker (2007).
"""

from dataclasses import dataclass

import numpy as np

from nlb_cli.kernels.ovnlm import filter_means
from nlb_cli.limits import check_real
from nlb_cli.methods.baselines.base import Published

RADIUS = 5
TAPS = np.array([1, 4, 6, 4, 1]) / 16  # a Gaussian with a deviation of one pixel


@dataclass(frozen=True)
class Mnlm(Published):
    """The baseline that runs non-local means on all bands together."""

    strength: float = 1.0  # h, in noise deviations

    halo = RADIUS + len(TAPS) // 2

    def __post_init__(self) -> None:
        check_real("strength", self.strength, 0.2, 100)

    def run(self, noisy: np.ndarray) -> np.ndarray:
        """Filters all bands with the same weights, from the mean of their patch distances."""
        metric = np.eye(len(noisy)) / np.sqrt(len(noisy)) / self.strength
        # A pixel weighs as much as another noisy copy of its patch would, which lies 2 / h² away.
        offset = 2 / self.strength**2
        valid = np.ones(noisy.shape[1:], bool)
        return filter_means(
            noisy, valid, metric, TAPS, RADIUS, offset, gate=0.0, with_divergence=False
        )[0]
