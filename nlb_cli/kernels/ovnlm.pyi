import numpy as np

def filter_means(
    values: np.ndarray,
    valid: np.ndarray,
    metric: np.ndarray,
    taps: np.ndarray,
    radius: int,
    offset: float,
    gate: float,
    with_divergence: bool,
) -> tuple[np.ndarray, np.ndarray]: ...
