"""The whole command's CPU time on one core, beside bm3dcpu's on the same pixels in the same run."""

import argparse
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import rasterio
from measure import nlb
from scenes import textures, write_scene

from nlb_cli.noise.model import PLEIADES, BandNoise
from nlb_cli.noise.stabilise import Stabiliser

OPTIONS = ("-j", 1, "--noise", "pleiades", "--co", "COMPRESS=NONE", "--overwrite")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, help="a folder of one-band GeoTIFFs")
    parser.add_argument("--peer-python", default=".venv-peer/bin/python")
    parser.add_argument("--presets", nargs="+", default=["fast", "balanced", "quality", "paper-c"])
    parser.add_argument("--size", nargs=2, type=int, default=[4096, 8192])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene = write_scene(folder / "scene.tif", textures(arguments.textures), *arguments.size)
        with rasterio.open(scene) as dataset:
            np.save(folder / "stable.npy", Stabiliser(BandNoise.sensor(*PLEIADES), 0).forward(dataset.read(1)))
        peer = [arguments.peer_python, Path(__file__).with_name("bm3dcpu.py"), folder / "stable.npy"]
        times: dict[str, list[float]] = {name: [] for name in ("bm3dcpu", *arguments.presets)}
        for _ in range(arguments.rounds):  # interleaved, since the machine's speed drifts
            times["bm3dcpu"].append(float(subprocess.run(peer, check=True, stdout=subprocess.PIPE).stdout))
            for preset in arguments.presets:
                times[preset].append(nlb("denoise", scene, folder / "out.tif", "--preset", preset, *OPTIONS).cpu)
    print(f"{'':10}{'s/Mpx':>8}{'ratio':>8}   each round")
    for name, seconds in times.items():
        ratios = np.divide(seconds, times["bm3dcpu"])
        print(
            f"{name:10}{median(seconds) / np.prod(arguments.size) * 1e6:8.3f}{median(ratios):8.2f}   {ratios.round(2)}"
        )


if __name__ == "__main__":
    main()
