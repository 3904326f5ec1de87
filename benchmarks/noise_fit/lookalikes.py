"""Ground that passes for noise more easily than real ground does, under a plain sensor.

An even texture that fills the frame has all the statistics of resampled noise on flat ground.
Erasing it is the worse mistake, so these scenes make the estimate doubt such grain.
"""

from collections.abc import Sequence

import numpy as np

from noise_fit.chance import Chance, blurred, filtered, frequencies, single, standard
from noise_fit.ground import aliased, colour, ground, town


def lookalike(
    chance: Chance, pool: Sequence[np.ndarray], bands: int, side: int, enlarged: bool
) -> tuple[np.ndarray, bool]:
    """Returns two exposures, in deviations of their noise, and whether that is a mosaic's.

    With `enlarged`, the texture may be white grain that was enlarged.
    """
    texture = colour(chance, bands) * _texture(chance, side, enlarged)
    if bands > 1 and chance.sometimes(0.5):
        texture += (
            chance.between(0.1, 1) * chance.normal(bands, 1, 1) * _texture(chance, side, enlarged)
        )
    land = (town if chance.sometimes(0.6) else ground)(chance, pool, bands, side)
    land = standard(land) * chance.between(3, 40)
    noise = chance.normal(2, bands, side, side) * np.exp(0.2 * chance.normal(bands, 1, 1))
    part = chance.region(side, chance.within(0.08, 0.45))
    kind = chance.one_of(("filling", "sunlit", "mosaic", "lights"), (9, 4.5, 5, 2))
    if kind == "filling":
        strength = chance.between(1.5, 100) if chance.sometimes(0.7) else 3000
        swell = chance.field(side, chance.between(4, 30)) * chance.between(0.02, 1)
        scene = strength * (texture + swell * chance.sometimes(0.4))
        if chance.sometimes(0.35):
            scene = scene + standard(land) * strength * chance.between(1, 15)
    elif kind == "sunlit":
        noise = standard(blurred(noise, chance.within(0.1, 0.55)))
        lit = part ^ chance.sometimes(0.5)
        scene = chance.field(side, 6) + lit * chance.between(2, 8) * (
            texture + chance.between(5, 60)
        )
        noise *= np.where(lit, chance.within(1, 1.7), 1)
        if chance.sometimes(0.35):  # the shadow shows the same texture, in proportion to its light
            light = np.where(lit, chance.between(3, 15), 1) * chance.between(1, 30)
            scene = light * (texture + chance.between(5, 60))
    elif kind == "mosaic":  # whose quiet part may have a texture, or be a hole that was filled
        quiet = chance.one_of((0.003, chance.between(0.08, 0.5)), (1, 3))
        part ^= chance.sometimes(0.25)
        scene = land + part * texture * chance.between(0.3, 3) * chance.sometimes(0.5)
        scene = np.where(part, blurred(land, 6), scene) if quiet < 0.01 else scene
        noise *= np.where(part, quiet, 1)
    else:
        lit = chance.rng.random((side, side)) < chance.between(0.002, 0.1)
        heights = chance.rng.uniform(0.1, 1, lit.shape) * chance.between(10, 200)
        scene = chance.field(side, 12) * chance.between(0.2, 3) + lit * heights
    return single(scene + noise + chance.between(10, 300)), kind == "mosaic"


def _texture(chance: Chance, side: int, enlarged: bool) -> np.ndarray:
    odds = 5, 3, 2, 1 if enlarged else 0, 0.7
    kind = chance.one_of(("grain", "fractal", "aliased", "enlarged", "specks"), odds)
    if kind == "enlarged":
        small = int(side / chance.within(1.5, 2.5))
        return standard(filtered(chance.normal(small, small), np.ones((small, small)), side))
    if kind == "grain":
        return chance.field(side, chance.between(0.47, 1.8))
    if kind == "fractal":
        gains = (frequencies(side) + 1 / (2 * side)) ** -chance.within(0.7, 2)
        return standard(filtered(chance.normal(side, side), gains))
    if kind == "aliased":
        return standard(aliased(chance, side))
    return standard(chance.rng.exponential(size=(side, side)) ** chance.within(1, 1.5))
