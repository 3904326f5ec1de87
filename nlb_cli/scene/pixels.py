"""A window's pixels with their validity, and small operations on samples and masks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlb_cli.scene.window import Window


@dataclass(frozen=True)
class Pixels:
    """A window's values and their validity, as arrays of (bands, rows, columns).

    Only `valid` values may be read or changed by a denoiser.
    """

    window: Window
    values: np.ndarray
    valid: np.ndarray

    def cropped(self, window: Window) -> Pixels:
        """Returns the part that lies in a smaller window, given in the image's coordinates."""
        if window == self.window:
            return self
        inside = (slice(None), *window.within(self.window).slices)
        return Pixels(
            window,
            np.ascontiguousarray(self.values[inside]),
            np.ascontiguousarray(self.valid[inside]),
        )

    def varies(self, band: int) -> bool:
        """Whether a band has at least two different valid values."""
        return varies(self.values[band], self.valid[band])


def varies(values: np.ndarray, valid: np.ndarray) -> bool:
    """Whether a plane has at least two different valid values."""
    for rows in np.s_[:1], np.s_[:]:  # the first row mostly settles it
        found = values[rows][valid[rows]]
        if found.size and found.min() < found.max():
            return True
    return False


def few_values(sample: Sequence[Pixels], band: int) -> np.ndarray:
    """Returns a sixteenth of a band's valid values, as float64.

    In a window where that finds none, it takes them all.
    """
    found = [np.zeros(0)]
    for pixels in sample:
        values = pixels.values[band]
        valid = pixels.valid[band]
        some = valid[::4, ::4]
        few = values[::4, ::4].ravel() if valid.all() else values[::4, ::4][some]
        found.append(few if few.size else values[valid])
    return np.concatenate(found)


def few_half_steps(sample: Sequence[Pixels], band: int) -> np.ndarray:
    """Returns half the absolute differences between valid neighbours in some rows."""
    found = (half_steps(part.values[band, ::16], part.valid[band, ::16]) for part in sample)
    return np.concatenate([np.zeros(0), *found])


def half_steps(rows: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Returns half the absolute difference of each valid pair. Whole ones could overflow."""
    halves = rows.astype(np.result_type(rows, np.float32))  # which keeps a column's own order
    with np.errstate(invalid="ignore"):
        halves *= 0.5
        steps = halves[:, 1:] - halves[:, :-1]
    np.abs(steps, out=steps)
    return steps.ravel("K") if valid.all() else steps[valid[:, 1:] & valid[:, :-1]]


def whole_patches(flags: np.ndarray, side: int) -> np.ndarray:
    """Marks the top left corner of each square in which every flag is set."""
    rows, columns = (max(extent - side + 1, 0) for extent in flags.shape)
    tall = np.logical_and.reduce([flags[k : k + rows] for k in range(side)])
    return np.logical_and.reduce([tall[:, k : k + columns] for k in range(side)])


def dilate(corners: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Marks every pixel of the squares whose top left corners are set."""
    if not corners.size:
        return np.zeros(shape, bool)
    return ~whole_patches(np.pad(~corners, side - 1, constant_values=True), side)
