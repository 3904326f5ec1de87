import numpy as np

type Numbers = dict[str, tuple[float, ...]]

def split(
    image: np.ndarray, cell: int, variance: float, wanted: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def merged(
    base: np.ndarray, base_cell: int, detail: np.ndarray, gains: np.ndarray, cell: int
) -> np.ndarray: ...
def even(
    noisy: np.ndarray,
    estimate: np.ndarray,
    half: np.ndarray,
    evened: tuple[np.ndarray, np.ndarray],
    bare: tuple[np.ndarray, np.ndarray],
) -> np.ndarray: ...
def calm_sums(own: np.ndarray, noisy: np.ndarray, tuned: Numbers) -> np.ndarray: ...
def ground_around(means: np.ndarray, noise_levels: np.ndarray, tuned: Numbers) -> np.ndarray: ...
def cell_gains(
    own: np.ndarray, nearby: np.ndarray, ground: np.ndarray, tuned: Numbers
) -> np.ndarray: ...
