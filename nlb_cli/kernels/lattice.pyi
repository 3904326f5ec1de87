from typing import Any

import numpy as np

def run_lattice(
    noisy: np.ndarray, pilot: np.ndarray, step: Any, noise: np.ndarray | None
) -> np.ndarray: ...
