import numpy as np

def halved(image: np.ndarray) -> np.ndarray: ...
def split(
    image: np.ndarray, half: np.ndarray, cell: int, wanted: bool = True
) -> tuple[np.ndarray, np.ndarray]: ...
def merged(half: np.ndarray, detail: np.ndarray, gains: np.ndarray, cell: int) -> np.ndarray: ...
def even(
    noisy: np.ndarray,
    estimate: np.ndarray,
    half: np.ndarray,
    evened: tuple[np.ndarray, np.ndarray],
    bare: tuple[np.ndarray, np.ndarray],
) -> np.ndarray: ...
