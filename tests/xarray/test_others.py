"""Zarr 3, flag values on imagery, and trees."""

import warnings

import numpy as np
import pytest
import xarray
from support import noisy, town, write

from nlb_cli import NlbWarning, UsageError, denoise, denoise_file, estimate_noise

PLANE = "y", "x"
NOISY = noisy(town())
CODES = {"flag_values": np.array([65532, 65533], "uint16"), "flag_meanings": "missing deleted"}


def test_the_fill_value_of_zarr_3_is_a_valid_value(tmp_path):
    stored = noisy(np.zeros((96, 96)), 10, dtype="int16")
    stored[0, 0] = -9999
    attrs = {"_FillValue": np.int16(-9999), "scale_factor": 1e-4}
    xarray.Dataset({"nir": (PLANE, stored, attrs)}).to_zarr(tmp_path, mode="w", consolidated=False)
    scene = xarray.open_zarr(tmp_path, consolidated=False).nir.load()
    assert scene.encoding["fill_value"] == 0
    result = denoise(scene, sigma=1e-3)
    assert np.array_equal(result.isnull(), stored == -9999)
    assert np.mean(result.values[stored == 0] != 0) > 0.9


@pytest.mark.parametrize("more", [{"valid_max": 65527}, {"long_name": "earth view reflectance"}])
def test_flag_values_that_are_only_codes_do_not_stop_the_denoising(tmp_path, out, more):
    values = NOISY.copy()
    values[::16, :20] = 65533
    expected = denoise(values, sigma=20, nodata=65533)
    result = denoise(xarray.Dataset({"I01": (PLANE, values, CODES | more)}), sigma=20)
    assert np.array_equal(result.I01, expected)
    tags = more | {"flag_values": "{65532,65533}"}
    source = write(tmp_path / "in.tif", values, edit=lambda file: file.update_tags(1, **tags))
    assert denoise_file(source, out, sigma=20).bands[0].verdict == "denoised"


@pytest.mark.parametrize(
    ("name", "dimensions", "cause"),
    [("quality", PLANE, "holds flags"), ("B8", ("first", "second"), "dimensions")],
)
def test_a_variable_that_looks_like_imagery_is_not_left_in_silence(name, dimensions, cause):
    scene = xarray.Dataset({"red": (PLANE, NOISY), name: (dimensions, NOISY)})
    with pytest.warns(NlbWarning, match=f"{name} looks like imagery, .*{cause}"):
        assert np.array_equal(denoise(scene, sigma=20)[name], NOISY)
    with warnings.catch_warnings(action="error"):
        denoise(scene.assign({name: (dimensions, NOISY // 500)}), sigma=20)


def test_each_node_of_a_tree_is_denoised():
    nodes = {
        "/": xarray.Dataset({"orbit": 7}, attrs={"title": "a product"}),
        "/fine": xarray.Dataset({"red": (PLANE, NOISY)}),
        "/coarse/swir": xarray.Dataset({"b11": (PLANE, NOISY[::2, ::2])}).chunk(),
    }
    tree = xarray.DataTree.from_dict(nodes)
    result = denoise(tree, sigma=20)
    expected = {path: denoise(node, sigma=20) for path, node in nodes.items() if path != "/"}
    assert result.identical(xarray.DataTree.from_dict(nodes | expected))
    assert np.array_equal(tree["fine"].red, NOISY)
    with pytest.raises(UsageError, match="DataTree"):
        estimate_noise(tree)
