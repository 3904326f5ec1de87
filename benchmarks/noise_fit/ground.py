"""Ground with no noise: real rasters that were cleaned and halved, and generated ground.

Real ground has too little of the even, fine texture that passes for noise, so much is added.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
from scipy.fft import irfft2

from nlb_cli import denoise
from noise_fit.chance import Chance, blurred, fine_detail, standard


def read_ground(paths: Sequence[Path], decimated: bool = False) -> list[np.ndarray]:
    """Returns the rasters' ground. A large raster is listed more often, so it is drawn more."""
    with warnings.catch_warnings(action="ignore"):
        found = [
            ground
            for path in sorted(paths, key=lambda p: p.name)
            for ground in real_ground(path, decimated)
        ]
    return [ground for ground in found for _ in range(max(min(ground.shape[1:]) // 100, 1))]


def real_ground(path: Path, decimated: bool = False) -> list[np.ndarray]:
    """Returns a raster's ground in several forms, or in none if it has holes.

    A raster's own noise would be labelled as ground, and teach the estimate to neglect noise. So
    it is halved, and in most forms first denoised as if its calmest part were all noise. But a
    raster that was `decimated` with no filter has far more fine ground than noise, and is kept.
    """
    with rasterio.open(path) as dataset:
        bands = dataset.read(masked=True).astype(np.float32).filled(np.nan)[:8]
    if np.isnan(bands).mean() > 0.01 or min(bands.shape[1:]) < 180:
        return []
    bands = np.where(np.isnan(bands), np.nanmedian(bands, (1, 2), keepdims=True), bands)
    bands = bands[[fine_detail(band, 0.5) > 0 for band in bands]]
    if not len(bands):
        return []
    low, high = np.quantile(bands, (0.001, 0.98), axis=(1, 2), keepdims=True)
    bands = ((bands - low) / (high - low)).astype(np.float32)
    if decimated:
        return [bands.clip(0)] * 2
    sigmas = [max(fine_detail(band, 0.01), fine_detail(band, 0.5) / 20) for band in bands]
    clean = denoise(bands, sigma=sigmas, jobs=1)
    thinning = max(min(bands.shape[1:]) // 250, 2)
    forms = [_halved(clean)] * 3 + [_halved(bands), clean[:, ::thinning, ::thinning]]
    return [form.clip(0) for form in forms]


def _halved(bands: np.ndarray) -> np.ndarray:
    rows, columns = np.array(bands.shape[1:]) // 2
    return bands[:, : 2 * rows, : 2 * columns].reshape(-1, rows, 2, columns, 2).mean(axis=(2, 4))


def ground(chance: Chance, pool: Sequence[np.ndarray], bands: int, side: int) -> np.ndarray:
    """Draws the light from some ground, as (bands, side, side), mostly from 0 to 1."""
    scene = _land(chance, pool, bands, side)
    if chance.sometimes(0.25):
        other = _land(chance, pool, bands, side) * chance.between(0.3, 2)
        scene += _soft_region(chance, side, 0.1, 0.6) * (other - scene)
    for _ in range(chance.one_of((0, 1, 2), (5, 4, 1))):
        scene = _textured(chance, scene)
    if chance.sometimes(0.35):  # water or shadow: the same ground, far darker and fainter
        dark = scene * chance.between(0.003, 0.3) + chance.between(0.01, 0.3)
        dark += chance.between(0.001, 0.03) * chance.field(side, chance.between(6, 40))
        scene += _soft_region(chance, side, 0.03, 0.9) * (dark - scene)
    if chance.sometimes(0.06):  # small clouds
        height = chance.field(side, chance.between(0.7, 4)) + chance.field(side, 8)
        scene += chance.between(0.5, 5) * blurred(height > chance.within(1, 2.5), 0.5)
    if chance.sometimes(0.1):  # lights, or hot pixels
        lit = chance.rng.random((side, side)) < chance.between(0.001, 0.1)
        heights = chance.rng.uniform(0.1, 1, lit.shape) * scene.std() * chance.between(1, 100)
        scene += colour(chance, bands) * lit * heights
    return scene.clip(0).astype(np.float32)


def _land(chance: Chance, pool: Sequence[np.ndarray], bands: int, side: int) -> np.ndarray:
    kind = chance.one_of((_real, town, _plain), (6, 2, 2))
    scene = kind(chance, pool, bands, side)
    if bands > 1 and chance.sometimes(0.4):  # each band or date has some ground of its own
        kind = chance.one_of((_real, town, _plain), (6, 2, 2))
        own = np.concatenate([kind(chance, pool, 1, side) for _ in range(bands)])
        scene += own * chance.between(0.02, 1)
    return scene


def _real(chance: Chance, pool: Sequence[np.ndarray], bands: int, side: int) -> np.ndarray:
    source = chance.one_of(pool)
    top, left = (chance.rng.integers(max(extent - side, 0) + 1) for extent in source.shape[1:])
    part = np.rot90(
        source[:, top : top + side, left : left + side], int(chance.rng.integers(4)), (1, 2)
    )
    part = np.pad(part, [(0, 0), *((0, side - extent) for extent in part.shape[1:])], "symmetric")
    if bands <= len(part):
        return part[np.sort(chance.rng.choice(len(part), bands, replace=False))]
    mixes = chance.rng.dirichlet(np.full(len(part), 0.5), bands).astype(np.float32)
    return np.tensordot(mixes, part, 1)


def town(chance: Chance, pool: Sequence[np.ndarray], bands: int, side: int) -> np.ndarray:
    """Draws rectangles of level ground."""
    scene = _plain(chance, pool, bands, side)
    largest = int(chance.between(10, 60))
    for _ in range(int(side**2 / largest**2 * chance.between(0.3, 5))):
        top, left, height, width = chance.rng.integers((0, 0, 3, 3), (side, side, largest, largest))
        scene[:, top : top + height, left : left + width] = chance.within(0, 1) * colour(
            chance, bands
        )
    return blurred(scene, chance.within(0.2, 1))


def _plain(chance: Chance, pool: Sequence[np.ndarray], bands: int, side: int) -> np.ndarray:
    swell = chance.between(0.003, 0.2) * chance.field(side, chance.between(4, 50))
    return colour(chance, bands) * (0.4 + swell * chance.sometimes(0.8))


def colour(chance: Chance, bands: int) -> np.ndarray:
    """Draws a factor for each band."""
    return np.exp(chance.between(0.03, 0.5) * chance.normal(bands, 1, 1))


def _soft_region(chance: Chance, side: int, least: float, most: float) -> np.ndarray:
    return blurred(chance.region(side, chance.within(least, most)), chance.between(0.3, 2))


def _textured(chance: Chance, scene: np.ndarray) -> np.ndarray:
    """Adds a texture to all the scene, or to a part that may be brighter."""
    bands, side, _ = scene.shape
    kind = chance.one_of((_grain, _fractal, _rows, _scrub, aliased), (3, 3, 2, 2, 1))
    texture = standard(kind(chance, side))
    if chance.sometimes(0.55):
        texture *= np.exp(chance.between(0.1, 1) * chance.field(side, chance.between(2, 20)))
    texture *= chance.between(0.004, 0.2) / texture.std()
    if chance.sometimes(0.5):
        texture += chance.within(-0.1, 0.8)
        texture *= _soft_region(chance, side, 0.1, 0.9)
    return scene + colour(chance, bands) * texture


def _grain(chance: Chance, side: int) -> np.ndarray:
    return chance.field(
        side, chance.between(0.48, 1.2) if chance.sometimes(0.6) else chance.between(1, 5)
    )


def _fractal(chance: Chance, side: int) -> np.ndarray:
    """A power law, or the shading of terrain that follows one."""
    along, across = _turned_frequencies(chance, side)
    stretch = chance.between(1, 2) if chance.sometimes(0.5) else 1
    gains = (np.hypot(along * stretch, across) + chance.between(0.004, 0.1)) ** -chance.within(
        0.8, 2
    )
    if chance.sometimes(0.3):
        gains *= (abs(along) + 0.3 * abs(across)) / (np.hypot(along, across) + 1e-9)
    return _with_gains(chance, side, gains)


def _rows(chance: Chance, side: int) -> np.ndarray:
    """Masonry, furrows or waves, which favour one direction and one frequency."""
    along, across = _turned_frequencies(chance, side)
    peak = chance.within(0.05, 0.38)
    lengthwise, sideways = chance.between(0.03, 0.25), chance.between(0.03, 0.25)
    gains = np.exp(-(((abs(along) - peak) / lengthwise) ** 2 + (across / sideways) ** 2) / 2)
    rows = standard(_with_gains(chance, side, gains))
    return rows + chance.between(0.1, 1.5) * chance.field(side, chance.between(0.5, 2))


def _scrub(chance: Chance, side: int) -> np.ndarray:
    """Bushes or stones with their shadows, dark or bright."""
    present = chance.rng.random((side, side)) < chance.between(0.02, 1)
    sizes = present * chance.rng.exponential(size=present.shape)
    things = blurred(sizes, chance.between(0.25, 1.3))
    shadows = chance.within(0, 0.8) * chance.sometimes(0.5) * np.roll(things, (1, 1), (0, 1))
    return (things - shadows) * chance.one_of((-1, 1))


def aliased(chance: Chance, side: int) -> np.ndarray:
    """Ground that was decimated with no filter, and is nearly as white as noise."""
    coarser = chance.field(side, chance.within(0.9, 1.5)) + chance.field(side, 3)
    patches = np.exp(chance.within(0.25, 0.6) * chance.field(side, chance.between(2, 10)))
    return patches * (chance.normal(side, side) + chance.within(0.3, 1) * coarser)


def _turned_frequencies(chance: Chance, side: int) -> tuple[np.ndarray, np.ndarray]:
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    angle = chance.within(0, np.pi)
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * across + sine * down, cosine * down - sine * across


def _with_gains(chance: Chance, side: int, gains: np.ndarray) -> np.ndarray:
    real, imaginary = chance.normal(2, *gains.shape)
    return irfft2(gains * (real + 1j * imaginary), (side, side))
