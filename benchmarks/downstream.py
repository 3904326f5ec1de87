"""Measures what denoising does to stereo matching, small targets and lossless file size."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import public
import rasterio
from imagery import rasters_in
from matching import Pair
from rasterio.io import MemoryFile
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

from nlb_cli import denoise, estimate_noise
from nlb_cli.evaluate.bench.datasets import Item
from nlb_cli.evaluate.tables import Row, aligned

NOISE_FACTORS = (1, 2, 4)  # the noise's deviation, as a multiple of the scene's own
AMOUNTS = (0.5, 0.8, 1.0)
SIDE = 1024
CODECS: dict[str, dict[str, Any]] = {
    "deflate": {"driver": "GTiff", "compress": "deflate", "predictor": 2},
    "jpeg 2000": {"driver": "JP2OpenJPEG", "reversible": "yes", "quality": 100},
}
# Each kind of target is a Gaussian spot: its deviation in pixels, and its peak in noise deviations.
TARGETS = {"point": (0.6, 4.0), "blob": (1.5, 2.0)}
TARGET_SPACING = 20
TARGET_REACH = 7
# targets lie on the calmest ground, since clutter hides them elsewhere whatever the noise
CALM_SHARE = 0.1
FALSE_ALARMS = 0.01  # the share of the empty calm pixels that pass the threshold


class View:
    """A band of whole numbers, with its own noise. `seed` is that of the noise added to it."""

    def __init__(self, values: np.ndarray, seed: int) -> None:
        self.values = values
        self.seed = seed
        self.deviation = np.sqrt(
            estimate_noise(self.values).bands[0].variance(gaussian_filter(self.values, 1))
        )

    @classmethod
    def read(cls, path: Path, seed: int) -> View:
        """Reads a crop of a raster's first band."""
        return cls(Item("", str(path)).load(SIDE, 1).frames[0].values[0], seed)

    def versions(
        self, factor: float, preset: str, targets: np.ndarray | float = 0
    ) -> Iterator[tuple[float, np.ndarray]]:
        """Returns the noisy band as denoised by each amount, starting from 0.

        `targets` is in noise deviations. nlb is not told the noise.
        """
        added = np.sqrt(factor**2 - 1) * np.random.default_rng(self.seed).standard_normal(
            self.values.shape
        )
        noisy = (
            (self.values + self.deviation * (added + factor * targets))
            .round()
            .clip(1, 65535)
            .astype(np.uint16)
        )
        yield 0.0, noisy
        noise = estimate_noise(noisy)
        for amount in AMOUNTS:
            yield amount, denoise(noisy, noise=noise, preset=preset, amount=amount)


def bits_per_pixel(image: np.ndarray, profile: dict[str, Any]) -> float:
    """Returns an image's size in the given format, in bits a pixel."""
    with MemoryFile(ext="jp2" if "JP2" in profile["driver"] else "tif") as file:
        place = {
            "transform": rasterio.Affine.scale(2),
            "width": image.shape[1],
            "height": len(image),
        }
        with file.open(count=1, dtype=image.dtype, **place, **profile) as dataset:
            dataset.write(image, 1)
        return 8 * len(file) / image.size


def stereo_and_size(views: tuple[View, View], preset: str) -> Iterator[Row]:
    """Yields the matching error and the file size for each noise level and amount."""
    pair = Pair.of(views[0].values, views[1].values)
    for factor in NOISE_FACTORS:
        for (amount, first), (_, second) in zip(
            *(view.versions(factor, preset) for view in views), strict=True
        ):
            sizes = {
                f"{codec}, bits": bits_per_pixel(first, profile)
                for codec, profile in CODECS.items()
            }
            errors = {
                f"{matcher}, px": error for matcher, error in pair.errors(first, second).items()
            }
            yield {"noise": factor, "amount": amount, "points": len(pair.points), **errors, **sizes}


def spot_filter(image: np.ndarray, width: float) -> np.ndarray:
    """Applies a matched filter for spots, and subtracts the local background."""
    return gaussian_filter(image, width) - gaussian_filter(image, 3 * width)


def calm_ground(view: View) -> np.ndarray:
    """Returns a mask of the parts of a view with the least clutter."""
    clutter = uniform_filter((spot_filter(view.values.astype(float), 1) / view.deviation) ** 2, 31)
    return clutter < np.quantile(clutter, CALM_SHARE)


def detection(
    view: View, smooth_ground: np.ndarray, factors: Sequence[float], preset: str
) -> Iterator[Row]:
    """Measures the share of planted targets that pass a threshold.

    The threshold is set on each version for the same number of false alarms.
    """
    sites = {}
    targets = np.zeros(smooth_ground.shape)
    for number, (kind, (width, peak)) in enumerate(TARGETS.items()):
        sites[kind] = np.zeros_like(smooth_ground)
        start = TARGET_SPACING * (number + 1)
        sites[kind][TARGET_SPACING::TARGET_SPACING, start :: len(TARGETS) * TARGET_SPACING] = True
        sites[kind] &= smooth_ground
        spots = gaussian_filter(sites[kind].astype(float), width, mode="constant")
        targets += peak * spots / spots.max()
    empty = smooth_ground & ~maximum_filter(np.any([*sites.values()], axis=0), 2 * TARGET_REACH + 1)
    for factor in factors:
        for amount, image in view.versions(factor, preset, targets):
            row: dict[str, object] = {"noise": factor, "amount": amount}
            for kind, (width, _) in TARGETS.items():
                plain = (image - gaussian_filter(image.astype(float), 5)) / view.deviation
                matched = spot_filter(image.astype(float), width) / view.deviation
                for detector, score in (("threshold", plain), ("matched", matched)):
                    found = score[sites[kind]] > np.quantile(score[empty], 1 - FALSE_ALARMS)
                    row[f"{len(found)} {kind}s, {detector}"] = float(found.mean())
            yield row


def main() -> None:
    """Prints the tables for pairs of views from two folders."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "first", type=Path, nargs="?", help="a folder of single-band 16-bit scenes, without nodata"
    )
    parser.add_argument(
        "second",
        type=Path,
        nargs="?",
        help="a folder of second views, under the same names",
    )
    parser.add_argument("--preset", default="balanced")
    arguments = parser.parse_args()
    paths = rasters_in([arguments.first or public.folder("pan")])
    flat = View(
        np.random.default_rng(2).normal(500, 10, (768, 768)).round().astype(np.uint16), seed=0
    )
    rows = [*detection(flat, np.ones(flat.values.shape, bool), [1], arguments.preset)]
    print(f"flat ground: targets found\n{aligned(rows)}", flush=True)
    for path in paths:
        view = View.read(path, seed=0)
        rows = [*detection(view, calm_ground(view), NOISE_FACTORS, arguments.preset)]
        print(f"{path.stem}: targets found\n{aligned(rows)}", flush=True)
        if arguments.second and (other := arguments.second / path.name).exists():
            rows = [*stereo_and_size((view, View.read(other, seed=1)), arguments.preset)]
            print(f"{path.stem}: matching error and file size\n{aligned(rows)}", flush=True)


if __name__ == "__main__":
    main()
