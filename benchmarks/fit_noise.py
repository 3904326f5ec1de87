"""Fits the noise estimate's regressions to simulated deliveries, and rewrites their weights.

    python benchmarks/fit_noise.py GROUND.tif...

It needs the `fit` extra. docs/noise.md says which real ground the shipped weights were fitted on.
"""

import argparse
import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from noise_fit.delivery import Delivery, delivery, lookalike_delivery
from noise_fit.examples import LESSONS, Examples
from noise_fit.ground import read_ground

from nlb_cli.noise.estimate import regression
from nlb_cli.parallel.blas import one_thread

Simulation = Callable[[int, Sequence[np.ndarray]], Delivery]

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


def main() -> None:
    """Fits each regression in turn."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ground", nargs="+", type=Path)
    parser.add_argument(
        "--thinned", nargs="*", type=Path, default=[], help="ground to use as it is"
    )
    arguments = parser.parse_args()
    POOL.extend(read_ground(arguments.ground) + read_ground(arguments.thinned, thinned=True))
    first = 0
    for name, lesson in LESSONS.items():
        seeds = range(first, first + lesson.scenes)
        lookalikes = collected(name, lookalike_delivery, seeds[::LOOKALIKES])
        lookalikes = lookalikes._replace(weights=lookalikes.weights * lesson.wariness)
        examples = joined([collected(name, delivery, seeds), lookalikes])
        store(name, ensemble(name, examples))
        print(f"{name}: fitted to {len(examples.truths):,} examples", flush=True)
        first += lesson.scenes


if __name__ == "__main__":
    main()
