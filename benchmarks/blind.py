"""What `--noise auto` keeps of the gain with the noise known, and what it and correlated noise cost in time."""

import argparse
import json
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from measure import nlb
from scenes import textures, write_scene
from scipy.fft import dctn, idctn

from nlb_cli import NlbWarning, denoise
from nlb_cli.evaluate.simulation import draw_noise
from nlb_cli.evaluate.tables import Row, aligned
from nlb_cli.noise import storage
from nlb_cli.noise.model import PLEIADES, BandNoise, NoiseModel, table
from nlb_cli.noise.spectrum import FINE

SIDE = 288


def band_limited(zoom: float) -> np.ndarray:
    passed = np.arange(FINE) < FINE / zoom
    return np.outer(passed, passed) + 1e-3


def gains(cells: list[np.ndarray]) -> Iterator[Row]:
    """On random crops, halved in size to weaken their own noise, and zoomed after noise is added."""
    rng = np.random.default_rng(0)
    for zoom, level in ((1, 1), (1, 2), (1, 4), (1, 8), (1.25, 3), (1.6, 6)):
        band, pairs = BandNoise.sensor(PLEIADES[0] * level, PLEIADES[1] * level**2), []
        known = NoiseModel((band if zoom == 1 else replace(band, spectrum=table(band_limited(zoom))),))
        for cell in cells * 3:
            top, left = rng.integers(0, len(cell) - 2 * SIDE, 2)
            clean = cell[top : top + 2 * SIDE, left : left + 2 * SIDE].reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3))
            noisy = clean + draw_noise(clean[None], NoiseModel((band,)), rng)[0]
            clean, noisy = (
                zoom * idctn(dctn(image, norm="ortho"), s=[round(SIDE * zoom)] * 2, norm="ortho")
                for image in (clean, noisy)
            )
            errors = [np.mean((image - clean) ** 2) for image in (noisy, denoise(noisy, noise=known), denoise(noisy))]
            pairs.append(10 * np.log10(errors[0] / np.array(errors[1:])))
        with_model, blind = np.transpose(pairs)
        yield {
            "zoom": zoom,
            "sigma factor": level,
            "known, dB": with_model.mean(),
            "auto, dB": blind.mean(),
            "worst auto, dB": blind.min(),
        }


def costs(folder: Path, cells: list[np.ndarray]) -> None:
    scene, out, report = write_scene(folder / "in.tif", cells, 8192, 8192), folder / "out.tif", folder / "run.json"
    nlb("denoise", scene, out, "-q", "-j1", "--report", report)
    timings = json.loads(report.read_text())["timings"]
    print(f"Estimating takes {timings['noise'] / timings['total']:.1%} of a run on 67 Mpx")
    scene, white = write_scene(scene, cells, 2048, 2048), BandNoise.sensor(*PLEIADES)
    for name, band in (("white", white), ("correlated", replace(white, spectrum=table(band_limited(1.4))))):
        (folder / f"{name}.json").write_text(storage.to_text(NoiseModel((band,))))
    for preset in ("fast", "balanced", "paper-c"):
        command = "denoise", scene, out, "--overwrite", "-j1", "--preset", preset, "--noise"
        ratios = [
            nlb(*command, folder / "correlated.json").cpu / nlb(*command, folder / "white.json").cpu for _ in range(3)
        ]
        print(f"{preset}: correlated noise takes {median(ratios):.2f} times as long as white")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, help="a folder of one-band GeoTIFFs")
    cells = textures(parser.parse_args().textures)
    warnings.simplefilter("ignore", NlbWarning)
    print(aligned(list(gains(cells))))
    with tempfile.TemporaryDirectory() as folder:
        costs(Path(folder), cells)


if __name__ == "__main__":
    main()
