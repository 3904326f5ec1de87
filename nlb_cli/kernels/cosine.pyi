import numpy as np

def shrink(
    noisy: np.ndarray,
    pilot: np.ndarray | None,
    out: np.ndarray,
    basis: np.ndarray,
    hop: int,
    signal: np.ndarray,
    cut: np.ndarray,
    noise: np.ndarray,
    share: float,
) -> None: ...
