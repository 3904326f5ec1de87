"""The presets on scikit-image's photographs, with strong white noise rounded and clipped to 8 bits."""

import tempfile
from pathlib import Path

import numpy as np
from measure import nlb
from skimage import color, data, io

from nlb_cli.evaluate.tables import Row, aligned
from nlb_cli.raster.sink import write_plain

SIGMA = 25
GREY = ("camera", "coins", "moon", "brick", "grass", "gravel")
COLOUR = ("astronaut", "chelsea", "coffee", "rocket")
PRESETS = ("paper-c", "fast", "balanced", "quality")


def gains(clean: np.ndarray, folder: Path) -> list[float]:
    noisy = np.random.default_rng(0).normal(clean, SIGMA).round().clip(0, 255).astype("uint8")
    source, target, found = folder / "in.tif", folder / "out.tif", []
    write_plain(str(source), noisy)
    for preset in PRESETS:
        nlb("denoise", source, target, "--overwrite", "--sigma", SIGMA, "--preset", preset)
        after = np.moveaxis(np.atleast_3d(io.imread(target)), -1, 0)
        found.append(10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((after - clean) ** 2)))
    return found


def main() -> None:
    grey = {name: getattr(data, name)()[None] for name in GREY}
    grey |= {name: (255 * color.rgb2gray(getattr(data, name)())).round()[None] for name in COLOUR}
    colour = {name: np.moveaxis(getattr(data, name)(), -1, 0) for name in COLOUR}
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, photographs in (("grey", grey), ("colour", colour)):
            table = {name: gains(clean.astype(float), Path(folder)) for name, clean in photographs.items()}
            table["mean"] = np.mean(list(table.values()), axis=0).tolist()
            rows += [
                {"kind": kind, "name": name, **dict(zip(PRESETS, row, strict=True))} for name, row in table.items()
            ]
    print(aligned(rows))


if __name__ == "__main__":
    main()
