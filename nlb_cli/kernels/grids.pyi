from collections.abc import Sequence

import numpy as np

FEW_PLANES: int

def mix(matrix: np.ndarray, planes: Sequence[np.ndarray], mixes: np.ndarray) -> None: ...
def cell_sums(images: np.ndarray, top: int, left: int, side: int) -> np.ndarray: ...
def enlarge(grids: np.ndarray, images: np.ndarray, top: int, left: int, side: int) -> None: ...
def sum_neighbours(grids: np.ndarray, depth: int, times: int) -> None: ...
def scale_detail(
    image: np.ndarray,
    means: np.ndarray,
    factor: np.ndarray,
    out: np.ndarray,
    top: int,
    left: int,
    side: int,
) -> None: ...
