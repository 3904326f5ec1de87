"""The orientation of stripes, and projections along it."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nlb_cli.scene.window import Window

SLANTED_PHASES = 4  # a slanted stripe's place is known to this part of a pixel
MIN_DISTINCT_ANGLE = 2.0  # degrees, between the orientations of two sets of stripes


@dataclass(frozen=True)
class Orientation:
    """The orientation of straight, parallel stripes.

    They cross the scene's lines, which are its rows, or its columns if `transposed`. From each line
    to the next they move back by `slope` pixels. A place counts across them, in parts of a pixel.
    """

    transposed: bool
    slope: float = 0.0

    @property
    def phases(self) -> int:
        """How many places there are to a pixel."""
        return SLANTED_PHASES if self.slope else 1

    @property
    def degrees(self) -> float:
        """The angle from the columns, clockwise as the image is shown, between -90 and 90."""
        angle = math.degrees(math.atan(self.slope))
        return (math.copysign(90, angle) - angle if self.transposed else angle) + 0.0

    def __str__(self) -> str:
        if self.slope:
            return f"at {self.degrees:.1f}° to the columns"
        return "along the rows" if self.transposed else "along the columns"

    def differs(self, other: Orientation) -> bool:
        """Whether the two are too far apart to be of the same stripes."""
        angle = (self.degrees - other.degrees) % 180
        return MIN_DISTINCT_ANGLE < angle < 180 - MIN_DISTINCT_ANGLE

    def turned(self, window: Window) -> Window:
        """Transposes a window if need be, so that its rows are lines. It is its own inverse."""
        if self.transposed:
            return Window(window.left, window.top, window.width, window.height)
        return window

    def lines(self, planes: np.ndarray) -> np.ndarray:
        """Transposes planes if need be, so that their rows are lines. It is its own inverse."""
        return planes.swapaxes(-1, -2) if self.transposed else planes

    def starts(self, turned: Window, parts: int = 1) -> np.ndarray:
        """The place of the first pixel in each line of a window, counted in parts of a place."""
        lines = np.arange(turned.top, turned.top + turned.height)
        unit = parts * self.phases
        return np.rint(unit * self.slope * lines).astype(int) + unit * turned.left

    def span(self, turned: Window) -> range:
        """The places of a window's pixels."""
        starts = self.starts(turned)
        return range(starts.min(), starts.max() + self.phases * (turned.width - 1) + 1)

    def sums(self, plane: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Projects a plane along the stripes, given the place at which each line starts."""
        width = plane.shape[1]
        found = np.zeros(starts.max() + self.phases * width, np.float32)
        breaks = np.flatnonzero(np.diff(starts)) + 1
        for first, last in pairwise([0, *breaks.tolist(), len(plane)]):
            found[starts[first] :: self.phases][:width] += plane[first:last].sum(axis=0)
        return found
