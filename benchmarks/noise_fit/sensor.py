"""Optical sensors and radars. Each sees the same ground twice, with independent noise.

The two exposures are arrays of (2, bands, side, side).
"""

import numpy as np
from scipy.fft import ifft2

from noise_fit.chance import Chance, blurred, filtered, fine_detail, frequencies, single, standard


def optical(
    chance: Chance, scene: np.ndarray, noise_map: np.ndarray | float
) -> tuple[np.ndarray, float]:
    """Returns two exposures through some optics, and the noise's typical deviation."""
    bands, side, _ = scene.shape
    if chance.sometimes(0.55):
        scene = filtered(scene, optics(side, chance.within(0.25, 0.8))).clip(0)
    sigma = _noise_level(chance, scene[0])
    scene = scene + scene.mean() * chance.between(0.01, 2)  # haze
    if chance.sometimes(0.08):
        return np.array([scene, scene]), sigma
    if chance.sometimes(0.07):  # a few photons, and part of the scene black
        light = (scene - np.quantile(scene, chance.within(0, 0.4))).clip(0) + 1e-9
        gain = (np.quantile(light, 0.98) + sigma) / chance.between(4, 100)
        photons = chance.rng.poisson(light / gain + chance.between(0.01, 1), (2, *light.shape))
        read_noise = chance.between(0.03, 1) * chance.normal(*photons.shape)
        return single(gain * (photons + read_noise)), gain
    photon_share = chance.one_of((0, chance.within(0, 1), chance.within(0.9, 1)), (4, 3, 3))
    light = scene - np.quantile(scene[:, ::4, ::4], 0.005) * chance.sometimes(0.15)
    light = light.clip(0) / (light.clip(0).mean(axis=(1, 2), keepdims=True) + 1e-9)
    deviation = sigma * np.sqrt(1 - photon_share + photon_share * light)
    deviation *= np.exp(chance.one_of((0, 0.2, 0.6)) * chance.normal(bands, 1, 1))
    noise = _unit_noise(chance, bands, side) * deviation * noise_map
    if chance.sometimes(0.06):  # stripes, which are not noise to this estimate
        scene = scene + sigma * chance.between(0.3, 6) * chance.normal(bands, 1, side)
    return single(scene + noise), sigma


def radar(chance: Chance, scene: np.ndarray) -> np.ndarray:
    """Returns two exposures of speckled power, which may be oversampled."""
    bands, side, _ = scene.shape
    looks = chance.one_of((1, chance.between(1, 40), chance.between(3, 12)), (1, 3, 5))
    logs = np.log(scene + scene.mean() * chance.between(0.01, 1) + 1e-9)
    roughness = chance.between(0.05, 1.3) / looks**0.5 / (fine_detail(logs[0], 0.5) + 1e-9)
    logs = (logs - logs.mean()) * min(roughness, chance.between(0.4, 2) / (logs.std() + 1e-9))
    if chance.sometimes(0.35):  # scatterers that stay from date to date, as a town's do
        patches = np.exp(chance.within(0.1, 0.6) * chance.field(side, chance.between(1.5, 8)))
        grain = chance.field(side, chance.between(0.35, 1)) * patches
        logs += chance.between(0.3, 1.5) / looks**0.5 * (grain + chance.within(0, 0.25) * grain**2)
    targets = chance.rng.random((side, side)) < chance.between(1e-4, 0.02)
    power = np.exp(logs.clip(-10, 10)) * (1 + chance.between(1, 100) * targets)
    if chance.sometimes(0.25):
        return single(power * chance.rng.gamma(looks, 1 / looks, (2, *scene.shape)))
    if bands <= 2 and looks < 9 and chance.sometimes(0.5):
        return _focused(chance, power, round(looks))
    width = chance.between(0.3, 1.1)
    normal = blurred(chance.normal(2, bands, side, side), width)
    if chance.sometimes(0.5):  # the processor's window leaves a floor
        normal += chance.between(0.01, 0.2) * normal.std() * chance.normal(*normal.shape)
    # Wilson and Hilferty's cube makes a gamma distribution of a normal one.
    root = 1 - 1 / (9 * looks) + normal / normal.std() / (3 * looks**0.5)
    if chance.sometimes(0.3):  # terrain, and resampling, change the looks from place to place
        root = 1 + (root - 1) * np.exp(
            chance.within(0.1, 0.3) * chance.field(side, chance.between(1, 5))
        )
    return single(blurred(power, width * chance.within(0.5, 1)) * root.clip(0.05) ** 3)


def _focused(chance: Chance, power: np.ndarray, looks: int) -> np.ndarray:
    """Sums looks of complex speckle, which fill part of the band under a processor's window."""
    side = power.shape[-1]
    steps = np.fft.fftfreq(side).astype(np.float32)
    reach, pedestal = chance.within(0.18, 0.5), chance.within(0.55, 1)
    down, across = (
        (pedestal + (1 - pedestal) * np.cos(np.pi * steps / edge)) * (abs(steps) < edge)
        for edge in (reach, reach * chance.one_of((1, chance.within(0.7, 1.3))))
    )
    real, imaginary = chance.normal(2, looks, 2, *power.shape)
    speckle = (abs(ifft2((real + 1j * imaginary) * np.outer(down, across))) ** 2).sum(axis=0)
    return single(blurred(power, 0.15 / reach * chance.within(0.7, 1.5)) * speckle / speckle.mean())


def optics(side: int, width: float) -> np.ndarray:
    """Returns the gains of a Gaussian blur."""
    return np.exp(-2 * (np.pi * width * frequencies(side)) ** 2)


def _noise_level(chance: Chance, band: np.ndarray) -> float:
    """A deviation that is comparable to the calm ground, the typical ground or the contrast."""
    contrast = float(band.std()) + 1e-4
    typical = max(fine_detail(band, 0.5), contrast / 200)
    calm = max(fine_detail(band, 0.05), typical / 50)
    levels = (
        calm * chance.between(0.2, 12),
        typical * chance.between(0.05, 5),
        contrast * chance.between(0.02, 1),
    )
    return chance.one_of(levels, (5, 4, 1))


def _unit_noise(chance: Chance, bands: int, side: int) -> np.ndarray:
    noise = chance.normal(2, bands, side, side)
    if bands > 1 and chance.sometimes(0.12):  # electronics that the bands share
        shared = chance.normal(2, 1, side, side) if chance.sometimes(0.5) else np.roll(noise, 1, 1)
        noise += chance.between(0.3, 2) * shared
    if chance.sometimes(0.06):  # a scanner smears it along its lines
        noise += chance.within(0.2, 1) * np.roll(noise, 1, chance.one_of((-1, -2)))
    if chance.sometimes(0.05):
        noise = blurred(noise, chance.within(0.3, 0.6))
    if chance.sometimes(0.09):
        noise += chance.between(0.5, 3) * _interleaved_scans(chance, bands, side)
    if chance.sometimes(0.05):
        noise *= np.exp(chance.within(0.1, 0.4) * chance.field(side, chance.between(1.5, 6)))
    return noise / noise.std()


def _interleaved_scans(chance: Chance, bands: int, side: int) -> np.ndarray:
    """Gridding by nearest neighbour takes pixels by turns from overlapping scans that disagree."""
    rows, columns = np.indices((side, side))
    down, across = chance.within(0.3, 0.5), chance.within(0.15, 0.5) * chance.one_of((-1, 1))
    drift = chance.between(1, 4) * chance.field(side, chance.between(0.8, 4))
    turns = np.sign(np.sin(2 * np.pi * (down * rows + across * columns) + drift))
    disagreement = blurred(chance.normal(2, bands, side, side), chance.between(0.5, 2))
    patches = np.exp(chance.within(0.2, 0.7) * chance.field(side, chance.between(3, 15)))
    return standard(turns * disagreement * patches)


def drawn_map(chance: Chance, side: int) -> np.ndarray | float:
    """Draws the factor on the deviation: mostly 1, or that of a mosaic or of vignetting."""
    if chance.sometimes(0.14):
        part = chance.region(side, chance.within(0.05, 0.45))
        return np.where(part, chance.between(1.5, 10) ** chance.one_of((-1, 1), (2, 3)), 1)
    if chance.sometimes(0.07):
        places = np.linspace(-1, 1, side) + chance.one_of((0, chance.within(0, 1)))
        factors = 1 + chance.between(0.5, 4) * places**2
        return factors / np.median(factors)
    return 1.0
