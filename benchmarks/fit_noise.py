"""Fits the noise estimate's regressions to simulated deliveries, and rewrites their weights.

    python benchmarks/fit_noise.py FOLDER

It needs the `fit` extra, and about an hour of one core. The folder holds the real ground that
noise_fit/ground.tsv lists, whose sources and licences are in imagery.tsv.
"""

import argparse
import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from imagery import read_table
from noise_fit.delivery import Delivery, delivery, lookalike_delivery
from noise_fit.examples import LESSONS, Examples
from noise_fit.ground import read_ground

from nlb_cli.noise.estimate import regression
from nlb_cli.parallel.blas import one_thread

Simulation = Callable[[int, Sequence[np.ndarray]], Delivery]

GROUND = Path(__file__).parent / "noise_fit/ground.tsv"
LOOKALIKES = 5  # deliveries for each scene of ground that looks like noise
POOL: list[np.ndarray] = []  # the real ground, which forked workers inherit
EXAMPLES: list[Examples] = []  # likewise


@one_thread()
def examples_of(name: str, simulate: Simulation, seed: int) -> list[Examples]:
    """Returns the examples that one simulated scene gives to one regression."""
    cv2.setNumThreads(0)
    found = LESSONS[name].examples(simulate(seed, POOL))
    return [Examples(*(np.asarray(part, np.float32) for part in own)) for own in found]


def collected(name: str, simulate: Simulation, seeds: range) -> Examples:
    """Simulates a scene for each seed, on every core, and returns their examples."""
    with multiprocessing.get_context("fork").Pool() as workers:
        scenes = workers.starmap(
            examples_of, [(name, simulate, seed) for seed in seeds], chunksize=50
        )
    return joined(examples for scene in scenes for examples in scene)


def joined(every: Iterable[Examples]) -> Examples:
    """Returns all these examples as one set."""
    return Examples(*map(np.concatenate, zip(*every, strict=True)))


def member(name: str, seed: int) -> dict[str, np.ndarray]:
    """Fits one perceptron to the examples that were last collected."""
    from noise_fit.training import fitted

    return fitted(EXAMPLES[0], LESSONS[name], seed)


def ensemble(name: str, examples: Examples) -> dict[str, np.ndarray]:
    """Fits a regression's perceptrons, on every core, and stacks their weights."""
    EXAMPLES[:] = [examples]
    with multiprocessing.get_context("fork").Pool() as workers:
        seeds = range(LESSONS[name].members)
        members = workers.starmap(member, [(name, seed) for seed in seeds])
    stacked = {key: np.array([own[key] for own in members]) for key in members[0]}
    return stacked | {key: members[0][key] for key in ("least", "most")}


def store(name: str, weights: dict[str, np.ndarray]) -> None:
    """Replaces one regression's weights in the package."""
    kept: dict[str, Any] = dict(np.load(regression.WEIGHTS)) if regression.WEIGHTS.exists() else {}
    kept |= {f"{name}.{key}": own for key, own in weights.items()}
    np.savez(regression.WEIGHTS, **kept)
    regression.weights_of.cache_clear()


def listed_ground(folder: Path) -> list[np.ndarray]:
    """Reads the real ground of the table. What was decimated is also used as it is."""
    every, decimated = [], []
    for row in read_table(GROUND):
        if not (paths := list(folder.glob(row["file"]))):
            raise SystemExit(f"{folder} has no {row['file']}")
        every += paths
        if row["decimated"] == "yes":
            decimated += paths
    return read_ground(every) + read_ground(decimated, decimated=True)


def main() -> None:
    """Fits each regression in turn."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    POOL.extend(listed_ground(parser.parse_args().folder))
    first = 0
    for name, lesson in LESSONS.items():
        seeds = range(first, first + lesson.scenes)
        simulate = partial(lookalike_delivery, enlarged=lesson.enlarged)
        lookalikes = collected(name, simulate, seeds[::LOOKALIKES])
        lookalikes = lookalikes._replace(weights=lookalikes.weights * lesson.wariness)
        examples = joined([collected(name, delivery, seeds), lookalikes])
        store(name, ensemble(name, examples))
        print(f"{name}: fitted to {len(examples.truths):,} examples", flush=True)
        first += lesson.scenes


if __name__ == "__main__":
    main()
