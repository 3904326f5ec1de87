from collections.abc import Sequence

import numpy as np

from nlb_cli.methods.nlbayes.features import LineFilter, SpotFilter

def residual(noisy: np.ndarray, estimate: np.ndarray) -> np.ndarray: ...
def restore(
    noisy: np.ndarray,
    estimate: np.ndarray,
    evidence: np.ndarray,
    levels: np.ndarray,
    spots: Sequence[SpotFilter],
    lines: LineFilter,
) -> None: ...
