import numpy as np

REACH: int
TYPES: tuple[np.dtype, ...]

def strays(
    values: np.ndarray, valid: np.ndarray, correction: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
