"""Prints the measures that tell colour mosaics and wrapped angles from imagery, and their limits.

    python benchmarks/unsuitable.py RASTER...

Each raster is measured as it is and with its pixels repeated. One with three bands or more is also
made into mosaics.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
import rasterio
from scipy.ndimage import gaussian_filter

from nlb_cli.noise.estimate import unsuitable
from nlb_cli.scene.array import ArraySource
from nlb_cli.scene.classify import classify
from nlb_cli.scene.sampling import sample


def cases(paths: list[str]) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yields each case's kind, name and values."""
    rng = np.random.default_rng(0)
    for path in paths:
        with rasterio.open(path) as dataset:
            values = dataset.read(masked=True)[:, :1024, :1024]
        yield "imagery", path, values
        yield "repeated", path, values.repeat(2, 1).repeat(2, 2)
        if len(values) >= 3:
            y, x = np.indices(values.shape[1:])
            colours = values[:3].filled(0) * np.array([0.5, 1, 0.6])[:, None, None]
            yield "mosaic", path, np.choose(y % 2 + x % 2, colours)
    for spread, noise in product((2, 8, 40), (0, 0.1, 0.7, 1.3)):
        field = gaussian_filter(rng.normal(size=(320, 320)), 30)
        phase = spread * field / field.std() + rng.normal(0, noise, field.shape)
        yield "angle", f"a spread of {spread} and noise of {noise} radians", phase % (2 * np.pi)


def main() -> None:
    """Prints the scores that lie nearest to each limit."""
    found: dict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
    for kind, name, values in cases(sys.argv[1:]):
        windows = sample(classify(ArraySource.of(values), lambda _: None))
        for band in range(len(windows[0].values) if windows else 0):
            found["pattern", kind].append((unsuitable.mosaic_pattern(windows, band), name))
            found["continuity", kind].append((unsuitable.continuity(windows, band), name))
    print(f"limits: pattern {unsuitable.LEAST_PATTERN}, continuity {unsuitable.LEAST_CONTINUITY}")
    for (measure, kind), scores in sorted(found.items()):
        own = (measure, kind) in (("pattern", "mosaic"), ("continuity", "angle"))
        nearest = sorted(scores, reverse=not own)[:3]
        print(f"{measure} of {kind}, {len(scores)} bands, the {'lowest' if own else 'highest'}:")
        print(*(f"  {score:7.2f}  {name}" for score, name in nearest), sep="\n")


if __name__ == "__main__":
    main()
