"""Chooses the places that a preview shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlb_cli.noise.model import NoiseModel
from nlb_cli.scene.layout import Source
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.sampling import sample
from nlb_cli.scene.window import Window

SIDE = 80
STEP = 24


@dataclass(frozen=True)
class Crop:
    """One window of a band, before and after denoising."""

    window: Window
    before: np.ndarray  # NaN where there is no data
    after: np.ndarray
    low: float  # the values that are drawn black and white
    high: float
    removed: float  # rms

    @classmethod
    def of(cls, window: Window, before: np.ndarray, after: np.ndarray) -> Crop:
        """Measures a crop's range of values, and how much was removed from it."""
        known = np.isfinite(before - after)
        if not known.any():
            return cls(window, before, after, 0, 1, 0)
        low, high = np.percentile(before[known], (1, 99))
        return cls(
            window, before, after, low, high, float(np.sqrt(np.mean((before - after)[known] ** 2)))
        )

    @property
    def visibility(self) -> float:
        """The rms that was removed, as a share of the range shown."""
        return self.removed / (self.high - self.low) if self.high > self.low else 0.0


def _fullest_crops(sample: Sequence[Pixels], after: Source, band: int, position: int) -> list[Crop]:
    crops = []
    for pixels in sample:
        whole = pixels.window
        old, new = (
            np.where(pixels.valid[band], values.astype(float), np.nan)
            for values in (pixels.values[band], after.read(whole).values[position])
        )
        for top in range(0, max(whole.height - SIDE, 0) + 1, STEP):
            for left in range(0, max(whole.width - SIDE, 0) + 1, STEP):
                place = Window(top, left, SIDE, SIDE).slices
                crops.append(
                    Crop.of(
                        Window(whole.top + top, whole.left + left, *old[place].shape),
                        old[place],
                        new[place],
                    )
                )
    counts = [np.isfinite(crop.before).sum() for crop in crops]
    enough = 0.9 * max(counts, default=0)
    return [crop for crop, count in zip(crops, counts, strict=True) if count >= enough]


def shown_band(noise: NoiseModel) -> int:
    """The middle one of the bands of imagery that have noise."""
    bands = [index for index, band in enumerate(noise.bands) if band.floor] or [0]
    return bands[(len(bands) - 1) // 2]


def chosen_crops(before: Source, after: Source, noise: NoiseModel) -> dict[str, Crop]:
    """Four crops of the shown band, by title."""
    layout = before.layout
    band = shown_band(noise)
    corner = Window(0, 0, min(SIDE, layout.height), min(SIDE, layout.width))
    windows = sample(before) or [layout.pixels(corner, before.read(corner))]
    crops = _fullest_crops(windows, after, band, layout.image_bands[band])
    crops.sort(key=lambda crop: crop.visibility)
    by_contrast = sorted(crops, key=lambda crop: crop.high - crop.low)
    return {
        "Where the change shows most": crops[-1],
        "A typical place": crops[len(crops) // 2],
        "Strong detail, which should not change": by_contrast[len(crops) * 49 // 50],
        "The darkest place": min(crops, key=lambda crop: crop.high),
    }
