"""Compares the whole command's CPU time on one core, and its gain, with bm3dcpu's.

Both get the same pixels in the same run. So does a plain copy, in GeoTIFF and in JPEG 2000.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import rasterio
import suites
from gains import mean_gain
from measure import nlb, plain_copy
from scenes import as_delivered, textures, write_scene

from nlb_cli.methods.nlbayes.presets import NAMES, TUNED
from nlb_cli.noise.model import PLEIADES, BandNoise
from nlb_cli.plots.tradeoff import Point, trade_off_plot

TOLD = ("--noise", "pleiades", "--co", "COMPRESS=NONE")
ENTRANTS: dict[str, dict[str, Any]] = {name: {"preset": name} for name in NAMES}
ENTRANTS |= {"example": {"mask1": 5, "shape2": "inf"}, "no-options": {}}


def run_peer(
    python: str, image: np.ndarray, noise: BandNoise, folder: Path, keep: bool
) -> tuple[float, np.ndarray]:
    """Runs bm3dcpu, and returns its seconds, and with `keep` its result.

    It is given the image after the Anscombe transform.
    """
    np.save(
        folder / "peer.npy", (2 / noise.slope * np.sqrt(noise.variance(image))).astype(np.float32)
    )
    command = [
        python,
        str(Path(__file__).with_name("bm3dcpu.py")),
        str(folder / "peer.npy"),
        *["--save"] * keep,
    ]
    seconds = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    if keep:
        variance = (np.load(folder / "peer.npy").astype(np.float64) * noise.slope / 2) ** 2
        image = (variance - noise.intercept) / noise.slope + noise.slope / 4
    return seconds, image


def timed(arguments: argparse.Namespace, folder: Path) -> dict[str, list[float]]:
    """Returns the CPU seconds of each run of the peer and of each form of the command."""
    scene = write_scene(folder / "scene.tif", textures(arguments.textures), *arguments.size)
    with rasterio.open(scene) as dataset:
        image = dataset.read(1)
    coded = as_delivered(scene, folder / "scene.jp2")
    names = "bm3dcpu", *arguments.entrants, "copy", "jpeg2000", "its copy"
    times: dict[str, list[float]] = {name: [] for name in names}
    for _ in range(arguments.rounds):  # interleaved, since the machine's speed drifts
        times["bm3dcpu"].append(
            run_peer(arguments.peer_python, image, BandNoise.sensor(*PLEIADES), folder, False)[0]
        )
        for name in arguments.entrants:
            flags = [f"--{key}={value}" for key, value in ENTRANTS[name].items()]
            (folder / "out.tif").unlink(missing_ok=True)
            times[name].append(
                nlb("denoise", scene, folder / "out.tif", "-j", 1, *flags, *TOLD * bool(flags)).cpu
            )
        times["copy"].append(plain_copy(scene))
        run = nlb("denoise", coded, folder / "out.jp2", "-j", 1, "--overwrite")
        times["jpeg2000"].append(run.cpu)
        times["its copy"].append(plain_copy(coded))
    return times


def gains(arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    """Returns the mean rise in PSNR of the peer and of each form of the command."""
    cases = list(suites.one_band([arguments.textures]))
    peer = (
        case.gain(
            run_peer(arguments.peer_python, case.noisy[0], case.noise.bands[0], folder, True)[1]
        )
        for case in cases
    )
    ours = {
        name: mean_gain(cases, **ENTRANTS[name]) for name in arguments.entrants if ENTRANTS[name]
    }
    return {"bm3dcpu": float(np.mean(list(peer))), **ours}


def main() -> None:
    """Prints the times and the gains, and plots them if asked."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, help="a folder of one-band GeoTIFFs")
    parser.add_argument("--peer-python", default=".venv-peer/bin/python")
    parser.add_argument(
        "--entrants", nargs="+", choices=ENTRANTS, default=[*TUNED, "example", "no-options"]
    )
    parser.add_argument("--size", nargs=2, type=int, default=[4096, 8192])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-gains", action="store_true")
    parser.add_argument("--plot", type=Path, help="draw gain against time into this PNG")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        times = timed(arguments, Path(folder))
        gained = {} if arguments.no_gains else gains(arguments, Path(folder))
    print(f"{'':12}{'s/Mpx':>8}{'ratio':>8}{'gain':>8}   each round")
    points = []
    for name, seconds in times.items():
        ratios = np.divide(seconds, times["bm3dcpu"])
        gain = f"{gained[name]:.3f}" if name in gained else ""
        pace = median(seconds) / np.prod(arguments.size) * 1e6
        print(f"{name:12}{pace:8.3f}{median(ratios):8.2f}{gain:>8}   {ratios.round(2)}")
        points += (
            [Point(name, median(ratios), gained[name], name in TUNED)] if name in gained else []
        )
    if arguments.plot:
        titles = "Gain against time, on one core", "time, as a multiple of bm3dcpu's"
        arguments.plot.write_bytes(trade_off_plot(points, *titles))


if __name__ == "__main__":
    main()
