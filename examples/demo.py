"""Generates a noisy scene, denoises it with the `nlb` command, and prints the PSNR before and after."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import rasterio

SIDE = 1024
SIGMA = 20
PEAK = 4095


def town(rng: np.random.Generator) -> np.ndarray:
    """Ploughed ground, with roofs and their shadows."""
    rows, columns = np.indices((SIDE, SIDE))
    image = 700 + 150 * np.sin(rows / 90) * np.cos(columns / 130) + 25 * np.sin((rows + 2 * columns) / 3)
    for _ in range(900):
        (top, left), (height, width) = rng.integers(0, SIDE, 2), rng.integers(8, 36, 2)
        image[top + 5 : top + height + 5, left + 5 : left + width + 5] = 220
        image[top : top + height, left : left + width] = rng.uniform(500, 1800)
    return (image + np.roll(image, 1, 0) + np.roll(image, 1, 1) + np.roll(image, (1, 1), (0, 1))) / 4


def psnr(clean: np.ndarray, path: Path) -> float:
    with rasterio.open(path) as dataset:
        return float(10 * np.log10(PEAK**2 / np.mean((dataset.read(1) - clean) ** 2)))


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    clean, source, target = town(rng), folder / "noisy.tif", folder / "denoised.tif"
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(0.5, 0, 360000, 0, -0.5, 4830000)}
    with rasterio.open(source, "w", "GTiff", SIDE, SIDE, 1, dtype="uint16", **place) as dataset:
        dataset.write(rng.normal(clean, SIGMA).round().astype("uint16"), 1)
    print(f"nlb denoise {source} {target}", flush=True)
    subprocess.run([Path(sys.executable).with_name("nlb"), "denoise", source, target, "--overwrite"], check=True)
    print(f"PSNR before: {psnr(clean, source):.2f} dB\nPSNR after:  {psnr(clean, target):.2f} dB")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo"))
