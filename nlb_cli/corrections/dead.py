"""Finds dead lines and columns: long, thin runs that are nearly black, or constant.

A road or a canal has a brightness of its own, and noise, so it is neither.
"""

import numpy as np

from nlb_cli.kernels.defects import mark_dead

MIN_LENGTH = 32  # pixels
MAX_THICKNESS = 3  # lines side by side
MIN_CONTRAST = 3.0  # typical steps, by which a dark line lies under both of its sides

# How far away a pixel can affect whether another is dead.
REACH = MIN_LENGTH + MIN_LENGTH // 4 + 1


def find_dead(levels: np.ndarray, present: np.ndarray, dark: float) -> np.ndarray:
    """The mask of dead runs in rows and columns. Levels under `dark` count as black."""
    found = np.zeros(levels.shape, bool)
    planes = found.view(np.uint8), levels, present.view(np.uint8)
    for marks, lines, flags in (planes, [plane.T for plane in planes]):
        mark_dead(marks, lines, flags, dark, MIN_LENGTH, MAX_THICKNESS, MIN_CONTRAST)
    return found
