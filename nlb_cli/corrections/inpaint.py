"""Replaces bad pixels by edge-directed interpolation from their sound neighbours."""

import numpy as np

from nlb_cli.corrections.plane import Scale
from nlb_cli.kernels.defects import interpolate

REACH = 3  # pixels


def inpaint(
    values: np.ndarray, levels: np.ndarray, valid: np.ndarray, bad: np.ndarray, scale: Scale
) -> np.ndarray:
    """Replaces the values at some flat indices, and returns those with a sound pixel in reach."""
    sound = valid.astype(np.uint8)
    sound.put(bad, 0)
    found = scale.median + scale.step * interpolate(levels, sound, bad, REACH)
    reached = np.isfinite(found)
    values.put(
        bad[reached], found[reached] if values.dtype.kind == "f" else np.rint(found[reached])
    )
    return bad[reached]
