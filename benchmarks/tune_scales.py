"""Tunes the numbers in nlb_cli/methods/nlbayes/scales.py, by trying each lower and higher.

    python benchmarks/tune_scales.py GROUND.tif...

The scenes are land, sea, shores and faint features, under white or coloured noise whose level is
off by up to a quarter. The loss is the mean logarithm of the error in small and large squares,
so that calm water counts as much as a town. Rough errors count more.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from features import CORRELATED, WHITE, shapes
from noise_fit.chance import Chance, blurred, filtered, single
from noise_fit.ground import ground, read_ground
from noise_fit.sensor import optics

from nlb_cli import denoise
from nlb_cli.evaluate.simulate.noise import draw_noise
from nlb_cli.methods.nlbayes import passes
from nlb_cli.methods.nlbayes.features import FeatureNoise, keep_features
from nlb_cli.methods.nlbayes.scales import TUNED
from nlb_cli.noise.grids import cell_sums
from nlb_cli.noise.model import BandNoise, NoiseModel, table

SIDE = 192
SCENES = 160
UNSEEN = 0.007  # of the noise's variance: an error that nobody would notice
ROUGH = 1  # the weight of errors between neighbours, which show as worms
FACTORS = 1.6, 1.6, 1.3, 1.12
ZOOMED = NoiseModel((BandNoise(1, 0, 1, table(0.01 + optics(16, 0.6) ** 2)),))
FEATURES = [image for _, images in shapes() for image in images[:1]]


class Case(NamedTuple):
    """What the last stages are given, and the truth."""

    noisy: np.ndarray
    estimate: np.ndarray
    noises: list[FeatureNoise]
    clean: np.ndarray


def scene(chance: Chance, pool: Sequence[np.ndarray]) -> np.ndarray:
    """Draws some ground, in deviations of the noise."""
    land = ground(chance, pool, 1, SIDE)[0]
    if chance.sometimes(0.7):
        zoomed = int(SIDE * chance.within(1, 1.6))
        land = filtered(land, optics(SIDE, chance.within(0.2, 0.6)), zoomed)[:SIDE, :SIDE]
    land = (land - land.mean()) / ((land - blurred(land, 4)).std() + 1e-6)
    sea = chance.field(SIDE, chance.between(15, 60)) * chance.between(0.3, 2)
    water = blurred(chance.region(SIDE, chance.within(0.3, 0.8)), chance.within(0.5, 1.5))
    shore = water * sea + (1 - water) * (land * chance.between(1, 8) + chance.within(-10, 10))
    things = sea + chance.one_of(FEATURES)[:SIDE, :SIDE] * chance.within(0.8, 1.3)
    return chance.one_of((land * chance.between(0.3, 5), sea, shore, things), (14, 2, 3, 4))


def case(seed: int, pool: Sequence[np.ndarray]) -> Case:
    """Adds noise to a scene, and runs the default on it up to its last stages."""
    chance = Chance(seed)
    clean = scene(chance, pool)
    model = chance.one_of((WHITE, CORRELATED, ZOOMED), (2, 1, 1))
    level = chance.one_of((1, chance.within(0.72, 1.28)), (1, 2))
    noisy = single(clean + level * draw_noise(clean[None], model, chance.rng)[0])
    given: list[Case] = []

    def keep(
        values: np.ndarray, estimate: np.ndarray, noises: list[FeatureNoise], _: float
    ) -> None:
        given.append(Case(values.copy(), estimate.copy(), noises, clean + (values - noisy).mean()))

    with mock.patch.object(passes, "keep_features", keep):
        denoise(noisy, noise=model, jobs=1)
    return given[0]


def loss(cases: Sequence[Case]) -> float:
    """Returns the loss with the present numbers, in dB."""
    total = 0.0
    for noisy, estimate, noises, clean in cases:
        result = estimate.copy()
        keep_features(noisy, result, noises)
        error = single(result[0] - clean)
        squares = error**2 + ROUGH * np.diff(error, axis=0, prepend=error[:1]) ** 2
        for side in 12, 64:
            total += 5 * np.log10(cell_sums(squares, side=side) / side**2 + UNSEEN).mean()
    return total / len(cases)


def main() -> None:
    """Prints the numbers after each round."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ground", nargs="+", type=Path)
    pool = read_ground(parser.parse_args().ground)
    cases = [case(seed, pool) for seed in range(SCENES)]
    best = loss(cases)
    print(f"{best:.3f} dB at the start")
    numbers = [(key, k) for key in TUNED for k in range(len(TUNED[key]))]
    for factor in FACTORS:
        for name, index in numbers:
            kept = TUNED[name]
            step = factor**0.15 if name == "margin" else factor
            for value in kept[index] * step, kept[index] / step:
                TUNED[name] = *kept[:index], float(f"{value:.3g}"), *kept[index + 1 :]
                if (tried := loss(cases)) < best - 3e-4:
                    best = tried
                    break
                TUNED[name] = kept
        print(f"{best:.3f} dB with {TUNED}", flush=True)


if __name__ == "__main__":
    main()
