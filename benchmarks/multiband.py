"""Compares joint methods with band-by-band ones, and OVNLM's tuning by SURE with the best.

The best tuning is found with the clean image.
"""

import argparse
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import public

from nlb_cli import denoise
from nlb_cli.evaluate.bench.datasets import Item, find_items
from nlb_cli.evaluate.bench.denoisers import Builtin
from nlb_cli.evaluate.bench.protocol import Benchmark, NoiseLevel
from nlb_cli.evaluate.bench.summary import tables
from nlb_cli.evaluate.simulate.noise import draw_noise
from nlb_cli.evaluate.tables import aligned
from nlb_cli.methods.base import SceneSample, Stabilised
from nlb_cli.methods.ovnlm import NonLocalMeans, Ovnlm, SureTerms
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.noise.request import NoiseRequest
from nlb_cli.scene.pixels import Pixels

CROP = 256
SHARES = (0.1, 0.4)  # of the bands' mean deviation


def sure_shortfall(frame: Pixels, noise: NoiseModel) -> float:
    """Returns the dB that OVNLM loses when it is tuned by SURE and not with the clean image."""
    draw = draw_noise(frame.values, noise, np.random.default_rng(0))
    noisy = Pixels(frame.window, frame.values + draw, frame.valid)
    _, rotation, chosen = (
        Ovnlm().prepare(SceneSample([noisy], noise, print, frame.values.shape[1:])).parts[0]
    )
    stabilised = Stabilised.of(noisy, noise)
    sigma = np.sqrt(noise.bands[0].floor)
    components = rotation.components(stabilised)
    unit = np.tensordot(rotation.axes, draw / sigma, 1)

    def true_terms(trial: NonLocalMeans) -> SureTerms:
        removed = components - trial.apply(components, frame.valid[0])[0]
        return (removed**2).mean(axis=(1, 2)), (removed * unit).mean(axis=(1, 2))

    blind, best = (
        np.mean(
            (
                noisy.values
                + stabilised.correction(rotation.estimate(stabilised, means.denoise))
                - frame.values
            )
            ** 2
        )
        for means in (chosen, chosen.tuned(true_terms, tolerance=1e-3))
    )
    return float(10 * np.log10(blind / best))


def blind_share(frame: Pixels, noise: NoiseModel) -> float:
    """Returns the share of NL-Bayes's gain that is left when the noise is estimated."""
    noisy = frame.values + draw_noise(frame.values, noise, np.random.default_rng(0))
    before, known, blind = (
        np.mean((image - frame.values) ** 2)
        for image in (noisy, denoise(noisy, noise=noise), denoise(noisy))
    )
    return float(np.log(before / blind) / np.log(before / known))


def cases(item: Item) -> list[dict[str, Any]]:
    """Returns a row of scores for each noise that is added to one image."""
    entrants = [
        Builtin("one by one", {"separate_bands": True}),
        *map(Builtin.named, ("nlbayes", "ovnlm", "nlm")),
    ]
    frame = item.load(CROP, 1).frames[0]
    rows = []
    for share in SHARES:
        sigma = share * float(frame.values.std(axis=(1, 2)).mean())
        benchmark = Benchmark(
            [NoiseLevel("", NoiseRequest.parse(sigma=sigma))], entrants, repeats=1, crop=CROP
        )
        row: dict[str, Any] = {"image": Path(item.path).stem, "noise": share}
        for result in tables(benchmark.run([item]))["results"]:
            row |= {
                f"{result['method']}, dB": result["gain"],
                f"{result['method']}, s": result["seconds"],
            }
        noise = NoiseModel((BandNoise.white(sigma),) * len(frame.values))
        rows.append(
            row
            | {"SURE's loss": sure_shortfall(frame, noise), "auto keeps": blind_share(frame, noise)}
        )
    return rows


def main() -> None:
    """Prints the scores of every image in a folder, and their means."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="?", help="a folder of clean rasters with several bands")
    folder = parser.parse_args().images or str(public.folder("multi"))
    rows = [row for item in find_items([folder]) for row in cases(item)]
    means = {key: fmean(row[key] for row in rows) for key in list(rows[0])[2:]}
    print(aligned([*rows, {"image": "mean", "noise": None, **means}]))


if __name__ == "__main__":
    main()
