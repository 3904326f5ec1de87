"""Measures how much of faint features the presets keep, and how often noise is taken for one.

Heights are in noise deviations. --limits shows the trade that FALSE_ALARMS and LINE_TRIALS, in
nlb_cli/methods/nlbayes/features.py, make. --roughness shows what MAX_FLAT_ROUGHNESS, in areas.py,
has to tell apart, and what `fast` loses on ground that is not flat.
"""

import argparse
from collections.abc import Iterator
from unittest import mock

import numpy as np
from scipy.ndimage import gaussian_filter, label, maximum_filter

from nlb_cli import denoise
from nlb_cli.evaluate.simulate.noise import draw_noise
from nlb_cli.evaluate.tables import Row, aligned
from nlb_cli.methods.nlbayes import areas, features
from nlb_cli.noise.model import BandNoise, NoiseModel, table

SIDE = 512
WHITE = NoiseModel((BandNoise.white(1),))
# As in a Pléiades product, which is deconvolved and zoomed: cycles a pixel, and the power there.
_PRODUCT = (
    (0, 0.1, 0.17, 0.25, 0.31, 0.375, 0.44, 0.5, 0.6),
    (3.5, 6.5, 9.5, 9, 5.6, 2.3, 0.8, 0.45, 0.15),
)
CORRELATED = NoiseModel(
    (BandNoise(1, 0, 1, table(np.interp(np.hypot(*np.indices((16, 16))) / 32, *_PRODUCT))),)
)
MARK = 0.5  # how far something must stand out of flat ground to count as a false mark


def shapes() -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yields each kind of faint feature, as its name and images of it."""
    y, x = np.indices((SIDE, SIDE))

    def lines(across: np.ndarray) -> np.ndarray:
        return np.clip(1 - abs(across % 64 - 32), 0, 1)

    for side, height in ((1, 4), (1, 6), (3, 1.5), (3, 2.5), (5, 1.5)):
        yield (
            f"{side} x {side}, {height}",
            [height * ((y + 20) % 37 < side) * ((x + 20) % 37 < side)],
        )
    straight = [
        lines(x * np.cos(angle) + y * np.sin(angle))
        for angle in np.radians([0, 20, 45, 70, 90, 125])
    ]
    for height in (0.5, 1, 2, -2):
        yield f"line, {height}", [height * line for line in straight]
    for height in (1, 2):
        yield (
            f"curve of radius 150 to 500, {height}",
            [height * lines(np.hypot(x + 100, y + 100)) * (x + y < 600)],
        )
    down, across = y % 64 - 32.3, x % 64 - 31.6
    radius = np.hypot(down, across)
    yield "round spot, 2", [2 * np.exp(-(radius**2) / 8)]
    yield "crescent, 2", [2 * np.exp(-((radius - 7) ** 2) / 3) * np.clip(across / 7, 0, 1)]
    yield "thin ring, 3", [3 * np.clip(1 - abs(radius - 7), 0, 1)]
    yield "broad ring, 1.2", [1.2 * np.exp(-((radius - 12) ** 2) / 3)]
    behind = y % 128 - 14
    astern = (behind > 0) * (behind < 100)
    yield "fork, 1.5", [1.5 * np.exp(-((abs(across) - 0.2 * behind) ** 2)) * astern]
    yield (
        "fading wake, 3",
        [3 * np.exp(-((across - 0.3 * (behind - 50)) ** 2) - behind / 35) * astern],
    )


def denoised(
    ground: np.ndarray, noise: NoiseModel, preset: str, seed: int = 0, level: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Returns a noisy image of a shape, before and after denoising.

    Rough land lies beside the ground, so that the scene is an ordinary one.
    """
    rng = np.random.default_rng(seed)
    clean = np.hstack(
        [
            ground,
            60 * gaussian_filter(rng.standard_normal((len(ground), ground.shape[1] // 2)), 0.8),
        ]
    )
    noisy = (clean + level * draw_noise(clean[None], noise, rng)[0]).astype(np.float32)
    inside = np.s_[:, : ground.shape[1] - 16]
    return noisy[inside], denoise(noisy, noise=noise, preset=preset)[inside]


def measure(noise: NoiseModel, preset: str, megapixels: int) -> dict[str, float]:
    """Returns how much of each feature a preset keeps, and how many false marks it makes."""
    found = {}
    for name, images in shapes():
        pairs = [(shape[:, :-16], *denoised(shape, noise, preset)) for shape in images]
        found[name] = np.mean(
            [np.sum(after * shape) / np.sum(before * shape) for shape, before, after in pairs]
        )
    for level in (0.8, 1, 1.2):
        results = [
            denoised(np.zeros((1000, 1000)), noise, preset, seed, level)[1]
            for seed in range(megapixels)
        ]
        found[f"rms left, noise x {level}"] = np.mean([result.std() for result in results])
        found[f"false marks per Mpx, noise x {level}"] = np.mean(
            [marks(result / level) for result in results]
        )
    return found


def marks(flat: np.ndarray) -> int:
    """Counts the separate things that stand out of ground that should be flat."""
    return int(label(maximum_filter(abs(flat - gaussian_filter(flat, 4)) > MARK, 9))[1])


def roughness_rows() -> Iterator[Row]:
    """Yields the roughness that `fast` finds on some grounds, and how much points keep there."""
    y, x = np.indices((SIDE, SIDE))
    points = ((y + 20) % 37 == 0) & ((x + 20) % 37 == 0)
    texture = gaussian_filter(np.random.default_rng(1).standard_normal(points.shape), 2)
    for relief, level in (0, 1), (0, 1.15), (0, 1.3), (0, 1.5), (0.3, 1), (0.6, 1), (1, 1), (3, 1):
        ground = relief * texture / texture.std()
        with mock.patch.object(features, "flat_parts", return_value=[]):
            bare = denoised(ground, WHITE, "fast", level=level)[1]
        found = areas.roughness(np.ascontiguousarray(bare), 1 / 16)
        row = {"texture": float(relief), "noise": float(level)}
        row["roughness"] = float(np.median(found))
        for preset in "fast", "balanced":
            for height in 6, 15:
                pair = denoised(ground + height * points, WHITE, preset, level=level)
                before, after = ((each - ground[:, :-16])[points[:, :-16]].sum() for each in pair)
                row[f"{preset}, point of {height}"] = float(after / before)
        yield row


def main() -> None:
    """Prints the measurements for each preset, or for each limit that is tried."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", default=["fast", "balanced", "quality", "paper-a"])
    parser.add_argument("--megapixels", type=int, default=4, help="of pure noise")
    parser.add_argument("--limits", action="store_true", help="try each ten times lower and higher")
    parser.add_argument("--roughness", action="store_true", help="show where ground counts as flat")
    arguments = parser.parse_args()
    if arguments.roughness:
        print(aligned([*roughness_rows()]))
        return
    columns = {preset: measure(WHITE, preset, arguments.megapixels) for preset in arguments.presets}
    columns["balanced, correlated"] = measure(CORRELATED, "balanced", arguments.megapixels)
    for name in ("FALSE_ALARMS", "LINE_TRIALS") if arguments.limits else ():
        for factor in 0.1, 10:
            with mock.patch.object(features, name, factor * getattr(features, name)):
                columns[f"{name} x {factor}"] = measure(WHITE, "balanced", arguments.megapixels)
    rows: list[Row] = [
        {"feature": name, **{title: float(column[name]) for title, column in columns.items()}}
        for name in next(iter(columns.values()))
    ]
    print(aligned(rows))


if __name__ == "__main__":
    main()
