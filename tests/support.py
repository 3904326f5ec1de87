"""Generated scenes, and the real command."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import forked
import numpy as np
import pytest
import rasterio
from scipy.ndimage import gaussian_filter

ROOT = Path(__file__).resolve().parent.parent
# The folder of real rasters. Without the variable, this is a path that holds nothing.
SHARED = Path(os.environ.get("NLB_TEST_DATA") or os.devnull).absolute()
BIN = Path(sys.executable).parent
NLB = str(BIN / "nlb")
UTM = {"crs": "EPSG:32631", "transform": rasterio.Affine(0.5, 0, 360000, 0, -0.5, 4830000)}

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="NLB_TEST_DATA does not name a folder of real rasters"
)
needs_gdalinfo = pytest.mark.skipif(
    not shutil.which("gdalinfo"), reason="GDAL's own tools are not installed"
)


def town(height=96, width=112, seed=0):
    """Flat roofs on rolling ground, from about 200 to 2000 counts."""
    rng = np.random.default_rng(seed)
    ground = 700 + 2500 * gaussian_filter(
        rng.standard_normal((height, width)), 10, mode="wrap"
    ).clip(-0.15, 0.15)
    for _ in range(height * width // 900):
        y, x, tall, wide = rng.integers(height), rng.integers(width), *rng.integers(5, 24, 2)
        ground[y : y + tall, x : x + wide] = rng.uniform(200, 2000)
    return gaussian_filter(ground, 0.6)


def noisy(clean, sigma=20, seed=1, dtype="uint16"):
    values = clean + sigma * np.random.default_rng(seed).standard_normal(np.shape(clean))
    if np.dtype(dtype).kind != "f":
        values = values.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def gain(clean, before, after):
    return 10 * np.log10(np.mean((before - clean) ** 2) / np.mean((after - clean) ** 2))


def write(path, values, driver="GTiff", edit=None, **profile):
    values = values.reshape(-1, *values.shape[-2:])
    count, height, width = values.shape
    with rasterio.open(
        path, "w", driver, width, height, count, dtype=values.dtype, **profile
    ) as dataset:
        dataset.write(values)
        if edit:
            edit(dataset)
    return path


def read(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1) if dataset.count == 1 else dataset.read()


def tag(path, name):
    with rasterio.open(path) as dataset:
        return json.loads(dataset.tags()[name])


def gdalinfo(path):
    return json.loads(
        subprocess.run(
            ["gdalinfo", "-json", "-mdd", "all", path], capture_output=True, check=True
        ).stdout
    )


def nlb(*arguments, code=0, env=None, **keywords):
    command = [NLB, *map(str, arguments)]
    result = subprocess.run(
        command,
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ | (env or {}),
        **keywords,
    )
    assert result.returncode == code, result.stderr
    return result


def forked_nlb(*arguments, code=0, cwd=None):
    """For tests that run the command many times, and that are not about how it starts."""
    result = forked.run([NLB, *map(str, arguments)], cwd, timeout=120)
    assert result.returncode == code, result.stderr
    return result


def refused(*arguments, code, says, **keywords):
    result = (forked_nlb if set(keywords) <= {"cwd"} else nlb)(*arguments, code=code, **keywords)
    assert result.stderr.count("\n") == 1, result.stderr
    assert says in result.stderr
    assert "unexpected" not in result.stderr.partition("error: ")[2][:12]
    return result.stderr


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def use_only_s3_at(address, monkeypatch):
    """With dummy credentials and no search for others, so that nothing else is contacted."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "no_proxy": "127.0.0.1",
        "AWS_S3_ENDPOINT": address,
        "AWS_HTTPS": "NO",
        "AWS_VIRTUAL_HOSTING": "FALSE",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
        "CPL_AWS_AUTODETECT_EC2": "NO",
    }.items():
        monkeypatch.setenv(name, value)
