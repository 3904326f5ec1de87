"""The measures by which radar's units are told apart, and what keeping its power and targets costs.

    python benchmarks/speckle.py [POWER.tif...]

Each raster holds real backscatter as power, and is measured as that and as amplitude.
"""

import sys
from collections.abc import Iterator

import numpy as np
import rasterio
from scipy.ndimage import binary_dilation, gaussian_filter

from nlb_cli import denoise
from nlb_cli.methods import power
from nlb_cli.methods import targets as keeping
from nlb_cli.noise.estimate.units import Grain
from nlb_cli.noise.looks import log_deviation
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window

RNG = np.random.default_rng(0)
FIELD = gaussian_filter(RNG.normal(size=(384, 384)), 6)
GROUND = 0.05 * np.exp(np.round(FIELD / FIELD.std()) / 2)


def scenes(paths: list[str]) -> Iterator[tuple[str, float, np.ndarray]]:
    """Yields each radar scene's name, its looks if they are known, and its power."""
    for looks in (1, 4.4, 20):
        yield f"generated, {looks} looks", looks, GROUND * RNG.gamma(looks, 1 / looks, GROUND.shape)
    for path in paths:
        with rasterio.open(path) as dataset:
            yield path, np.nan, dataset.read(1, masked=True).filled(0)


def main() -> None:
    """Prints the measures of each unit, and the gain and mean power after denoising."""
    print("unit       deviation  over power's  -skew/deviation  median")
    for name, looks, values in scenes(sys.argv[1:]):
        for unit, plane in (("power", values), ("amplitude", np.sqrt(values))):
            deviation, skew, _ = Grain.of(
                [Pixels(Window(0, 0, *plane.shape), plane[None], plane[None] > 0)], 0, 0.0
            )
            figures = (
                deviation,
                deviation / log_deviation(looks),
                -skew / deviation,
                np.nanmedian(plane),
            )
            print(f"{unit:10}", *(f"{figure:11.2f}" for figure in figures), name)
    targets = np.zeros(GROUND.shape, bool)
    targets[16::32, 16::32] = True
    around = binary_dilation(targets, iterations=8) & ~targets
    clean = np.where(targets, 1000 * GROUND, GROUND)
    noisy = clean * RNG.gamma(20, 1 / 20, clean.shape)
    step = power.LEVEL_STEP
    print("level step  gain, dB  power kept by targets  and around them")
    for power.LEVEL_STEP in (4.0, 10.0, 30.0, 100.0, 1000.0):
        result = denoise(noisy, noise="speckle:20")
        gain = 10 * np.log10(
            np.mean(np.log(noisy / clean) ** 2) / np.mean(np.log(result / clean) ** 2)
        )
        kept = (result[where].sum() / noisy[where].sum() for where in (targets, around))
        print(f"{power.LEVEL_STEP:10.0f}{gain:10.2f}", *(f"{share:18.3f}" for share in kept))
    power.LEVEL_STEP = step
    clean = np.tile(GROUND * np.exp(0.4 * RNG.normal(size=GROUND.shape)), (6, 1, 1))
    clean[0, targets] *= 16
    noisy = clean * RNG.gamma(4.4, 1 / 4.4, clean.shape)
    print("ramp      gain, dB  power kept by targets of 12 dB on one date of six")
    for keeping.Z_SCORE_RAMP in (3, 6), (4.5, 7.5), (7, 10), (9, 12), (99, 100):
        result = denoise(noisy, noise="speckle:4.4")
        gain = 10 * np.log10(np.var(np.log(noisy / clean)) / np.var(np.log(result / clean)))
        share = result[0, targets].sum() / noisy[0, targets].sum()
        print(f"{keeping.Z_SCORE_RAMP!s:10}{gain:8.2f}{share:10.2f}")


if __name__ == "__main__":
    main()
