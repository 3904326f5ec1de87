"""Checks an installed nlb where it depends most on its Python, NumPy, rasterio and GDAL."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import rasterio

import nlb_cli

ROOT = Path(__file__).resolve().parent.parent
PLACE = {"crs": "EPSG:32631", "transform": rasterio.Affine(0.5, 0, 360000, 0, -0.5, 4830000)}


def nlb(*words: object, says: str = "") -> None:
    """Runs the command, which must succeed and print `says`, or else nothing, on stderr."""
    done = subprocess.run(
        [Path(sys.executable).with_name("nlb"), *map(str, words)], capture_output=True, text=True
    )
    assert done.returncode == 0 and (says in done.stderr if says else not done.stderr), (
        words,
        done.stderr,
    )


def write(name: str, values: np.ndarray) -> None:
    """Writes an array as a georeferenced GeoTIFF."""
    with rasterio.open(
        name, "w", "GTiff", *values.shape[:0:-1], len(values), dtype=values.dtype, **PLACE
    ) as dataset:
        dataset.write(values)


def read(name: str) -> np.ndarray:
    """Reads a raster, and checks that it has kept its georeferencing."""
    with rasterio.open(name) as dataset:
        assert (dataset.crs, dataset.transform) == (PLACE["crs"], PLACE["transform"]), name
        return dataset.read()


def main() -> None:
    """Runs every check on the installation."""
    print(f"Python {sys.version.split()[0]}, NumPy {np.__version__}, ", end="")
    print(f"rasterio {rasterio.__version__}, GDAL {rasterio.__gdal_version__}", flush=True)
    assert ROOT not in Path(nlb_cli.__file__).parents, "this is the checkout, not an installation"
    shown = subprocess.check_output([sys.executable, ROOT / "examples/demo.py"], text=True)
    before, after = (
        float(line.split()[2]) for line in shown.splitlines() if line.startswith("PSNR")
    )
    assert after > before + 3 and Path("demo/comparison.png").is_file(), shown

    values = read("demo/noisy.tif")[:, :200, :230]
    expected = nlb_cli.denoise(values, tile_size=128)
    os.mkdir("in")
    write("in/pan.tif", values)
    nlb(
        "denoise",
        "in/pan.tif",
        "a.tif",
        "-j2",
        "--tile-size",
        128,
        "--report",
        "a.json",
        "--preview",
        "a.png",
    )
    nlb(
        "denoise",
        "in/pan.tif",
        "b.tif",
        "--tile-size",
        128,
        "-f",
        "COG",
        "--residual",
        "removed.tif",
    )
    nlb("denoise", "in/pan.tif", "c.jp2", "--tile-size", 128)
    nlb("batch", "in", "--out-dir", "batch", "--tile-size", 128)
    nlb("denoise", "in", "product", "-f", "product", "--tile-size", 128)
    for name in ("a.tif", "b.tif", "c.jp2", "batch/pan.tif", "product/pan.tif"):
        assert np.array_equal(read(name), expected), name
    assert json.loads(Path("a.json").read_text())["status"] == "done"
    assert read("removed.tif").std() > 30
    nlb("denoise", "c.jp2", "d.tif", "--sigma", 5, "-t", "Float32", says="denoised it before")

    stack = np.concatenate([values, values > 800]).astype("int32")
    stack[0, :40] = -9999
    write("stack.tif", stack)
    nlb("denoise", "stack.tif", "e.tif", says="class map")
    assert np.array_equal(read("e.tif")[1], stack[1]) and np.array_equal(
        read("e.tif")[0] == -9999, stack[0] == -9999
    )
    nlb("noise", "in/pan.tif", "-o", "model.json", "--plot", "noise.png")
    nlb("simulate", "a.tif", "f.tif", "--noise", "model.json")
    nlb("compare", "a.tif", "f.tif")


if __name__ == "__main__":
    warnings.simplefilter("error", nlb_cli.NlbWarning)
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    main()
