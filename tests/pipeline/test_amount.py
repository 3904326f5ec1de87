"""--amount, --residual, and the account of what was removed."""

import json

import numpy as np
import pytest
import rasterio
from support import UTM, names, noisy, read, town, write

from nlb_cli import NlbError, UsageError, denoise, denoise_file


@pytest.mark.parametrize("method", ["nlbayes", "ovnlm", "median"])
def test_an_amount_removes_that_share(method):
    values = noisy([town(48, 48), town(48, 48) + 50], dtype="float32")
    whole, third, none = (
        denoise(values, sigma=20, method=method, amount=amount) for amount in (1, 1 / 3, 0)
    )
    assert np.std(values - whole) > 5
    assert np.allclose(values - third, (values - whole) / 3, atol=1e-3)
    assert np.array_equal(none, values)


@pytest.mark.parametrize(
    ("dtype", "form"), [("uint16", "GTiff"), ("float32", "COG"), ("float64", "GTiff")]
)
def test_the_residual_and_the_output_add_up_to_the_input(tmp_path, out, dtype, form):
    values = noisy([town(), town(seed=1)], dtype=dtype)
    values[:, :9] = 7

    def calibrate(dataset):
        dataset.scales = (2, 3)
        dataset.offsets = (5, 5)

    source = write(tmp_path / "in.tif", values, nodata=7, edit=calibrate, **UTM)
    residual = tmp_path / "removed.tif"
    options = {
        "sigma": 20,
        "amount": 0.8,
        "format": form,
        "tile_size": 64,
        "report": tmp_path / "run.json",
    }
    run = denoise_file(source, out, residual=residual, jobs=1, **options)
    with rasterio.open(residual) as result:
        assert (result.crs, result.transform, result.scales, result.offsets) == (
            UTM["crs"],
            UTM["transform"],
            (2, 3),
            (0, 0),
        )
        assert np.array_equal(result.read_masks() > 0, values != 7)
        assert result.tags()["NLB_CONTENT"] == "residual"
    assert np.array_equal(read(out) + read(residual), values)
    removed = np.sqrt(np.mean(read(residual)[:, 9:] ** 2, axis=(1, 2)))
    assert json.loads((tmp_path / "run.json").read_text())["bands"] == [
        {
            "band": band + 1,
            "noise_interval": None,
            "noise_rms": 20,
            "removed_rms": pytest.approx(removed[band], rel=2e-3),
            "verdict": "denoised",
            "reason": "",
            "unit": "",
        }
        for band in range(2)
    ]
    assert 10 < run.bands[0].removed_rms < 16


def test_a_residual_has_the_outputs_guarantees(scene, out, tmp_path):
    (taken := tmp_path / "taken.tif").write_text("earlier")
    refusals = [
        (taken, NlbError, "exists"),
        (scene, NlbError, "is the input"),
        (out, UsageError, "is the output"),
        (tmp_path / "r.jp2", UsageError, "cannot hold"),
        (tmp_path / "r.png", UsageError, "does not write"),
    ]
    for residual, kind, says in refusals:
        with pytest.raises(kind, match=says):
            denoise_file(scene, out, sigma=20, residual=residual, jobs=1)
    assert (names(tmp_path), taken.read_text()) == (["in.tif", "taken.tif"], "earlier")
