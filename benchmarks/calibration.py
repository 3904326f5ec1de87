"""Measures how often the noise estimate's interval holds the truth, on simulated deliveries.

    python benchmarks/calibration.py GROUND.tif...

Give it real ground that the estimate was not fitted on. Its seeds are not those of the fit either.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from noise_fit.delivery import delivery
from noise_fit.ground import read_ground

from nlb_cli.noise.estimate.scene import estimate_noise

FIRST_SEED = 1_000_000


class Outcome(NamedTuple):
    """One band's true and estimated rms, and the estimate's interval."""

    truth: float
    used: float
    low: float
    high: float
    bands: int
    doubted: bool


def outcomes(pool: Sequence[np.ndarray], scenes: int) -> Iterator[Outcome]:
    """Yields the first band of each scene that has noise, and whose noise is even.

    The interval is that of a mosaic's usual part, which has no one true value.
    """
    for seed in range(FIRST_SEED, FIRST_SEED + scenes):
        scene = delivery(seed, pool)
        values, noise = (
            each[0][scene.pixels.valid[0]] for each in (scene.pixels.values, scene.noise)
        )
        if scene.uneven or not noise.any():
            continue
        band = estimate_noise([scene.pixels], len(scene.noise), scene.speckle).bands[0]
        if band.interval:
            truth = float(noise.std())
            yield Outcome(
                truth, band.rms(values), *band.interval, len(scene.noise), bool(band.doubt)
            )


def summary(found: Sequence[Outcome]) -> str:
    """Says where the truths lie, against the intervals and the estimates."""
    truth, used, low, high, _, doubted = np.transpose(found)
    return (
        f"{len(found)} scenes: {np.mean((low <= truth) & (truth <= high)):.0%} inside, "
        f"{np.mean(truth < low):.0%} below and {np.mean(truth > high):.0%} above; "
        f"the median estimate is {np.median(used / truth):.2f} of the truth, "
        f"{np.mean(used > 1.5 * truth):.1%} are over 1.5 times it, "
        f"and {doubted.mean():.0%} are doubted"
    )


def main() -> None:
    """Prints the summary for one band, for several, and for all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ground", nargs="+", type=Path)
    parser.add_argument("--scenes", type=int, default=2000)
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        found = list(outcomes(read_ground(arguments.ground), arguments.scenes))
    print("One band,", summary([each for each in found if each.bands == 1]))
    print("Several bands,", summary([each for each in found if each.bands > 1]))
    print("All,", summary(found))


if __name__ == "__main__":
    main()
