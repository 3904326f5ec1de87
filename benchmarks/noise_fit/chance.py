"""Seeded draws of numbers, random fields and regions, and the filters that shape them."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np
from scipy.fft import dctn, idctn


class Chance:
    """The source of every random choice in one simulated scene."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def sometimes(self, probability: float) -> bool:
        """Returns true with this probability."""
        return bool(self.rng.random() < probability)

    def within(self, low: float, high: float) -> float:
        """Draws a number evenly."""
        return float(self.rng.uniform(low, high))

    def between(self, low: float, high: float) -> float:
        """Draws a number whose logarithm is even."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def one_of[Option](
        self, options: Sequence[Option], odds: Sequence[float] | None = None
    ) -> Option:
        """Draws one of the options."""
        shares = None if odds is None else np.divide(odds, sum(odds))
        return options[self.rng.choice(len(options), p=shares)]

    def normal(self, *shape: int) -> np.ndarray:
        """Draws white Gaussian noise."""
        return self.rng.standard_normal(shape, np.float32)

    def field(self, side: int, blur: float) -> np.ndarray:
        """Draws a Gaussian field of unit variance, as white noise blurred by so many pixels."""
        step = max(int(blur / 2), 1)
        small = blurred(self.normal(side // step + 2, side // step + 2), blur / step)
        large = cv2.resize(small, None, fx=step, fy=step, interpolation=cv2.INTER_CUBIC)
        return standard(large[:side, :side])

    def region(self, side: int, share: float) -> np.ndarray:
        """Draws a mask of this share of a square: blobs, or one side of a straight line."""
        if self.sometimes(0.6):
            height = self.field(side, side * self.between(0.03, 0.25))
        else:
            angle = self.within(0, 2 * np.pi) if self.sometimes(0.5) else 0.0
            rows, columns = np.indices((side, side))
            height = np.cos(angle) * columns + np.sin(angle) * rows
        return height <= np.quantile(height[::3, ::3], share)


def single(values: np.ndarray) -> np.ndarray:
    """Returns the values in single precision."""
    return np.asarray(values, np.float32)


def each(change: Callable[[np.ndarray], np.ndarray], images: np.ndarray) -> np.ndarray:
    """Applies a change to each plane of an array."""
    planes = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    changed = np.array([change(plane) for plane in planes], np.float32)
    return changed.reshape(*images.shape[:-2], *changed.shape[1:])


def blurred(images: np.ndarray, width: float) -> np.ndarray:
    """Blurs each plane with a Gaussian."""
    return each(lambda plane: cv2.GaussianBlur(plane, (0, 0), max(width, 0.01)), images)


def standard(image: np.ndarray) -> np.ndarray:
    """Returns the image with a mean of 0 and a variance of 1."""
    return ((image - image.mean()) / (image.std() + 1e-20)).astype(np.float32)


def frequencies(side: int) -> np.ndarray:
    """Returns the frequency of each cosine coefficient of a square, in cycles a pixel."""
    steps = np.arange(side, dtype=np.float32) / (2 * side)
    return np.hypot(steps[:, None], steps)


def filtered(images: np.ndarray, gains: np.ndarray, side: int | None = None) -> np.ndarray:
    """Multiplies each cosine coefficient by its gain, and enlarges to `side` if that is given."""
    side = side or len(gains)
    coefficients = dctn(images, axes=(-2, -1), norm="ortho") * single(gains * side / len(gains))
    return idctn(coefficients, s=(side, side), axes=(-2, -1), norm="ortho")


def fine_detail(image: np.ndarray, share: float) -> float:
    """Returns a quantile of the local rms of the image less its 3 x 3 mean."""
    power = cv2.blur((image - cv2.blur(image, (3, 3))) ** 2, (8, 8))
    return float(np.quantile(power[::4, ::4], share).clip(0) ** 0.5)
