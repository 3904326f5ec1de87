"""Seeded pairs of clean and noisy images, on which the presets are tuned and scored."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from imagery import rasters_in

from nlb_cli.noise.model import PLEIADES, BandNoise, NoiseModel

SIDE = 400
PHOTOGRAPH_SIGMA = 25
GREY = ("camera", "coins", "moon", "brick", "grass", "text", "clock")
COLOUR = ("astronaut", "chelsea", "coffee", "rocket")


@dataclass(frozen=True)
class Case:
    """A clean image, a noisy copy of it, and the model of that noise."""

    name: str
    clean: np.ndarray  # bands, rows, columns
    noisy: np.ndarray
    noise: NoiseModel

    @classmethod
    def of(cls, name: str, clean: np.ndarray, band: BandNoise) -> Case:
        """Adds noise to a clean image, with a seed that comes from its name."""
        unit = np.random.default_rng(zlib.crc32(name.encode())).standard_normal(clean.shape)
        noisy = (clean + np.sqrt(band.variance(clean)) * unit).astype(np.float32)
        return cls(name, clean, noisy, NoiseModel((band,) * len(clean)))

    def gain(self, denoised: np.ndarray) -> float:
        """Returns the rise in PSNR from the noisy image to the denoised one, in dB."""
        return float(
            10
            * np.log10(
                np.mean((self.noisy - self.clean) ** 2) / np.mean((denoised - self.clean) ** 2)
            )
        )


def _middle(image: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(extent - side, 0) // 2 for extent in image.shape[1:])
    return image[:, top : top + side, left : left + side]


def _rasters(paths: list[Path]) -> Iterator[tuple[str, np.ndarray]]:
    """A folder stands for its GeoTIFFs."""
    for path in rasters_in(paths):
        with rasterio.open(path) as dataset:
            yield path.stem, dataset.read().astype(np.float64)


def one_band(paths: list[Path]) -> Iterator[Case]:
    """Makes cases of each scene's first band, as delivered and binned 2 x 2.

    Each gets Pléiades noise at 1 and 4 times its deviation.
    """
    for name, image in _rasters(paths):
        large = _middle(image[:1], 2 * SIDE)
        rows, columns = (extent // 2 for extent in large.shape[1:])
        binned = (
            large[:, : 2 * rows, : 2 * columns].reshape(1, rows, 2, columns, 2).mean(axis=(2, 4))
        )
        for form, clean in (("delivered", _middle(image[:1], SIDE)), ("binned", binned)):
            for level in (1, 4):
                noise = BandNoise.sensor(level * PLEIADES[0], level**2 * PLEIADES[1])
                yield Case.of(f"{name}-{form}-x{level}", clean, noise)


def several_bands(paths: list[Path]) -> Iterator[Case]:
    """Makes cases of each scene, with white noise of 10% and 40% of its bands' mean deviation."""
    for name, image in _rasters(paths):
        clean = _middle(image, 256)
        for percent in (10, 40):
            yield Case.of(
                f"{name}-{percent}pct",
                clean,
                BandNoise.white(clean.std(axis=(1, 2)).mean() * percent / 100),
            )


def photographs(names: tuple[str, ...]) -> Iterator[Case]:
    """Makes cases of scikit-image's 8-bit photographs, with strong white noise."""
    from skimage import data

    for name in names:
        clean = _middle(
            np.moveaxis(np.atleast_3d(getattr(data, name)()), -1, 0).astype(np.float64), 256
        )
        yield Case.of(name, clean, BandNoise.white(PHOTOGRAPH_SIGMA))
