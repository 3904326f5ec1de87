"""WNLB against NL-Bayes, on JPEG 2000 and on simulated CCSDS."""

import argparse
import itertools
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import public
import rasterio.shutil
from measure import Cost, nlb
from scenes import textures, write_scene

from nlb_cli.evaluate.tables import aligned
from nlb_cli.io.read.open import open_input
from nlb_cli.io.write.plain import write_plain
from nlb_cli.methods.wnlb.method import ESTIMATORS
from nlb_cli.noise.model import PLEIADES, BandNoise
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.window import Window
from nlb_cli.wavelets.transform import BLOCK

RATES = (2.0, 2.77)  # bits per pixel
TIMED_SIDE = 2048
EDGES = (0, 1.5, 3, 6, np.inf)


def read(path: Path) -> np.ndarray:
    """Reads a whole raster as floats."""
    source = open_input(str(path), ReadOptions(), print).source
    return source.read(Window(0, 0, source.layout.height, source.layout.width)).values.astype(float)


def denoised(coded: Path, *options: object) -> tuple[Path, Cost]:
    """Denoises a file, told that it has Pléiades noise, and returns the output and its cost."""
    out = coded.with_name("out.tif")
    noise = "--noise", "pleiades"
    return out, nlb("denoise", coded, out, *noise, "-t", "float32", "--overwrite", "-j1", *options)


def as_jp2(source: Path, rate: float) -> Path:
    """Compresses a raster to JPEG 2000 at `rate` bits a pixel, and returns the new file."""
    options = {
        "nbits": 12,
        "reversible": "NO",
        "quality": 100 * rate / 12,
        "blockxsize": 2048,
        "blockysize": 2048,
    }
    rasterio.shutil.copy(source, coded := source.with_suffix(".jp2"), "JP2OpenJPEG", **options)
    return coded


def jpeg2000(folder: Path, cells: list[np.ndarray]) -> None:
    """Prints the gains of NL-Bayes and of each WNLB estimator on JPEG 2000 files."""
    methods: dict[str, tuple[str, ...]] = {
        "nlbayes": (),
        **{name: ("--method", "wnlb", "--estimator", name) for name in ESTIMATORS},
    }
    gains = defaultdict(list)
    source = folder / "clean.tif"
    noisy = folder / "noisy.tif"
    for rate, clean in itertools.product(RATES, cells):
        write_plain(str(source), clean[None])
        nlb("simulate", source, noisy, "--noise", "pleiades", "--overwrite")
        before = np.mean((read(coded := as_jp2(noisy, rate)) - clean) ** 2)
        for method, options in methods.items():
            gains[method].append(
                10 * np.log10(before / np.mean((read(denoised(coded, *options)[0]) - clean) ** 2))
            )
    coded = as_jp2(write_scene(noisy, cells, TIMED_SIDE, TIMED_SIDE), RATES[0])
    seconds = {method: denoised(coded, *options)[1].cpu for method, options in methods.items()}
    rows = [
        {
            "JPEG 2000": method,
            "gain, dB": np.mean(found),
            "least lead, dB": np.min(np.subtract(found, gains["nlbayes"])),
            "time": seconds[method] / seconds["nlbayes"],
        }
        for method, found in gains.items()
    ]
    print(aligned(rows))


def ccsds(folder: Path, cells: list[np.ndarray]) -> None:
    """Prints the gains on simulated CCSDS, by quantisation step over noise deviation."""
    sums: dict[tuple[float, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    source, coded, intervals = (folder / f"{stem}.tif" for stem in ("clean", "coded", "intervals"))
    methods = {
        "nlbayes": (),
        "wnlb": ("--method", "wnlb", "--intervals", intervals),
        "wnlb, lattice": ("--method", "wnlb", "--ccsds", "float"),
        "wnlb, paper": ("--method", "wnlb", "--intervals", intervals, "--estimator", "paper"),
    }
    for rate, clean in itertools.product(RATES, cells):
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
            errors[method] = (read(denoised(coded, *options)[0])[0] - clean) ** 2
        # A block's step is that of its first finest coefficient. An interval around zero spans two
        # steps.
        lower, upper = read(intervals)[:, 1::BLOCK, 1::BLOCK]
        steps = (
            np.where(lower * upper < 0, upper + 0.5, upper - lower)
            .repeat(BLOCK, 0)
            .repeat(BLOCK, 1)
        )
        ratios = steps / np.sqrt(BandNoise.sensor(*PLEIADES).variance(clean))
        for low, high in [*itertools.pairwise(EDGES), (0, np.inf)]:
            chosen = (low <= ratios) & (ratios < high)
            entry = sums[rate, f"{low:g} to {high:g}"]
            entry["pixels"] += chosen.mean() / len(cells)
            for method, squares in errors.items():
                entry[method] += squares[chosen].sum()
    rows = [
        {"bits": rate, "step / sigma": group, "share": entry["pixels"]}
        | {method: 10 * np.log10(entry["decoded"] / entry[method]) for method in methods}
        for (rate, group), entry in sums.items()
        if entry["pixels"]
    ]
    print("CCSDS: gain over the decoded pixels, dB\n" + aligned(rows))


def main() -> None:
    """Runs each comparison on a folder of textures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, nargs="?", help="a folder of one-band GeoTIFFs")
    cells = textures(parser.parse_args().textures or public.ground_folder())
    for part in (jpeg2000, ccsds):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder), cells)


if __name__ == "__main__":
    main()
