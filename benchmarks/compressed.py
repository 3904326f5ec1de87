"""WNLB against NL-Bayes on simulated CCSDS, broken down by quantisation step over noise deviation."""

import argparse
import itertools
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from measure import nlb
from scenes import textures

from nlb_cli.evaluate.tables import aligned
from nlb_cli.noise.model import PLEIADES, BandNoise
from nlb_cli.pixels import Window
from nlb_cli.raster.opening import Reading, open_input
from nlb_cli.raster.sink import write_plain
from nlb_cli.wavelets.transform import BLOCK

EDGES = (0, 1.5, 3, 6, np.inf)


def read(path: Path) -> np.ndarray:
    source = open_input(str(path), Reading(), print).source
    return source.read(Window(0, 0, source.layout.height, source.layout.width)).values.astype(float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, help="a folder of one-band GeoTIFFs")
    cells = textures(parser.parse_args().textures)
    sums: dict[tuple[float, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    with tempfile.TemporaryDirectory() as name:
        source, coded, intervals, out = (Path(name, f"{stem}.tif") for stem in ("clean", "coded", "intervals", "out"))
        methods = {
            "nlbayes": (),
            "wnlb": ("--method", "wnlb", "--intervals", intervals),
            "wnlb, lattice": ("--method", "wnlb", "--ccsds", "float"),
            "wnlb, paper": ("--method", "wnlb", "--intervals", intervals, "--estimator", "paper"),
        }
        for rate, clean in itertools.product((2.0, 2.77), cells):
            write_plain(str(source), clean[None])
            nlb(
                "simulate",
                source,
                coded,
                "--noise",
                "pleiades",
                "--ccsds",
                rate,
                "--intervals",
                intervals,
                "--overwrite",
            )
            errors = {"decoded": (read(coded)[0] - clean) ** 2}
            for method, options in methods.items():
                nlb("denoise", coded, out, "--noise", "pleiades", "-t", "float32", "--overwrite", *options)
                errors[method] = (read(out)[0] - clean) ** 2
            # A block's step is that of its first finest coefficient. An interval around zero spans two steps.
            lower, upper = read(intervals)[:, 1::BLOCK, 1::BLOCK]
            steps = np.where(lower * upper < 0, upper + 0.5, upper - lower).repeat(BLOCK, 0).repeat(BLOCK, 1)
            ratios = steps / np.sqrt(BandNoise.sensor(*PLEIADES).variance(clean))
            for low, high in [*itertools.pairwise(EDGES), (0, np.inf)]:
                chosen, entry = (low <= ratios) & (ratios < high), sums[rate, f"{low:g} to {high:g}"]
                entry["pixels"] += chosen.mean() / len(cells)
                for method, squares in errors.items():
                    entry[method] += squares[chosen].sum()
    rows = [
        {"bits": rate, "step / sigma": group, "share": entry["pixels"]}
        | {method: 10 * np.log10(entry["decoded"] / entry[method]) for method in methods}
        for (rate, group), entry in sums.items()
        if entry["pixels"]
    ]
    print("Gain over the decoded pixels, dB\n" + aligned(rows))


if __name__ == "__main__":
    main()
