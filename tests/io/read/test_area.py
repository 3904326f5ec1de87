"""`--window` and `--bounds`: a part of the whole run, in its right place."""

import numpy as np
import pytest
import rasterio
import xarray
from hypothesis import given
from hypothesis import strategies as st
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.transform import rowcol, xy
from rasterio.warp import transform_bounds
from support import UTM, forked_nlb, names, nlb, noisy, read, refused, town, write

from nlb_cli import NlbError, denoise, denoise_file

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
VALUES = noisy(town(200, 230), np.linspace(10, 50, 230))
WINDOW = 70, 50, 101, 90
PART = np.s_[..., 50:140, 70:171]
TILES = "--tile-size", 64
ONE, ACROSS, UP = np.eye(20)[:3].tolist()
RPCS = RPC(0, 100, 43, 0.01, ONE, [-n for n in UP], 100, 100, 5, 0.01, ONE, ACROSS, 115, 115)
POINTS = [GroundControlPoint(y, x, 5 + x / 1e4, 43 - y / 1e4) for y in (0, 200) for x in (0, 230)]


@pytest.fixture(scope="module")
def whole():
    return denoise(VALUES, tile_size=64)


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.tif", VALUES, **UTM)


@given(st.integers(0, 229), st.integers(0, 199), st.integers(1, 300), st.integers(1, 300))
def test_any_window_has_the_pixels_of_the_whole_run(whole, left, top, width, height):
    part = denoise(VALUES, window=(left, top, width, height), tile_size=64)
    assert np.array_equal(part, whole[top : top + height, left : left + width])


@pytest.mark.parametrize("options", [(), ("-f", "COG"), ("-j", 2)], ids=str)
def test_a_file_gets_those_pixels_in_their_place(source, out, whole, options):
    forked_nlb("denoise", source, out, "--window", *WINDOW, *TILES, *options)
    assert np.array_equal(read(out), whole[PART])
    with rasterio.open(out) as part:
        assert part.xy(0, 0) == xy(UTM["transform"], 50, 70) and part.crs == UTM["crs"]


def test_jpeg_2000_and_a_url_give_the_same(tmp_path, whole, server, out):
    coding = {"reversible": "YES", "quality": 100, "blockxsize": 64, "blockysize": 64}
    write(tmp_path / "in.jp2", VALUES, "JP2OpenJPEG", **coding, **UTM)
    write(tmp_path / "in.tif", VALUES, compress="deflate", **UTM)
    for source in (tmp_path / "in.jp2", f"{server.url}/in.jp2", f"{server.url}/in.tif"):
        nlb("denoise", source, out, "--window", *WINDOW, *TILES, "--overwrite")
        assert np.array_equal(read(out), whole[PART])


@pytest.mark.parametrize(
    "options",
    [{"destripe": True, "despike": True}, {"method": "ovnlm"}, {"nodata": int(VALUES[60, 80])}],
    ids=str,
)
def test_other_settings_and_layers_give_the_whole_runs_too(source, tmp_path, options):
    def layers(name, **area):
        paths = [tmp_path / f"{name}{k}.tif" for k in range(3)]
        extra = {"residual": paths[1], "uncertainty": paths[2], "tile_size": 64, "jobs": 1}
        denoise_file(source, paths[0], **extra, **options, **area)
        return np.array([read(path) for path in paths], float)

    np.testing.assert_array_equal(layers("part", window=WINDOW), layers("whole")[PART])


def test_a_mask_is_cut_too(tmp_path, out):
    mask = np.random.default_rng(0).random(VALUES.shape) > 0.02
    source = write(tmp_path / "in.tif", VALUES, edit=lambda file: file.write_mask(mask), **UTM)
    denoise_file(source, out, window=WINDOW, tile_size=64, jobs=1)
    with rasterio.open(out) as part:
        assert np.array_equal(part.read_masks(1) > 0, mask[PART])


def test_bounds_in_the_crs_and_in_degrees(source, out, whole):
    bounds = 360035, 4829930, 360085.5, 4829975
    forked_nlb("denoise", source, out, "--bounds", *bounds, *TILES)
    assert np.array_equal(read(out), whole[PART])
    degrees = transform_bounds(UTM["crs"], "EPSG:4326", *bounds)
    forked_nlb("denoise", source, out, "--bounds", *degrees, "--geographic", "--overwrite")
    with rasterio.open(out) as part:
        margins = np.subtract(part.bounds, bounds) * (-1, -1, 1, 1)
    assert margins.min() >= 0 and margins.max() < 4


@pytest.mark.parametrize("place", [{"rpcs": RPCS}, {"gcps": POINTS, "crs": "EPSG:4326"}])
def test_rpcs_and_control_points_find_the_area_and_are_moved_with_it(tmp_path, out, whole, place):
    source = write(tmp_path / "in.tif", VALUES, **place)
    model = place.get("rpcs") or place["gcps"]
    (west, east), (north, south) = xy(model, [50, 139], [70, 170])
    bounds = west, south, east, north
    forked_nlb("denoise", source, out, "--bounds", *bounds, "--geographic", *TILES)
    assert np.array_equal(read(out), whole[PART])
    with rasterio.open(out) as part:
        found = rowcol(part.rpcs or part.gcps[0], west, north, op=float)
    assert np.ravel(found) == pytest.approx([0.5, 0.5], abs=0.01)


def test_negative_bounds_are_not_taken_for_options(tmp_path, out, whole):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.01, 0, -70, 0, -0.01, -10)}
    source = write(tmp_path / "in.tif", VALUES, **place)
    forked_nlb("denoise", source, out, "--bounds", -69.3, -11.4, -68.29, -10.5, *TILES)
    assert np.array_equal(read(out), whole[PART])


@pytest.mark.parametrize(
    ("options", "code", "says"),
    [
        (("--window", 230, 0, 5, 5), 1, "outside the scene, which is 230 x 200"),
        (("--bounds", 1, 43, 2, 44), 1, "add --geographic"),
        (("--bounds", 100, -50, 101, -49, "--geographic"), 1, "outside the scene"),
        (("--window", 0, 0, 0, 5), 2, "at least 1"),
        (("--bounds", 2, 43, 1, 44), 2, "west, south, east, north"),
        (("--bounds", 1, 2, 3, "nan"), 2, "four numbers"),
        (("--geographic",), 2, "only with"),
        (("--window", 0, 0, 5, 5, "--bounds", 1, 2, 3, 4), 2, "only one"),
    ],
)
def test_a_wrong_area_is_one_line(source, out, options, code, says):
    refused("denoise", source, out, *options, code=code, says=says)
    assert names(out.parent) == ["in.tif"]


def test_a_series_gives_each_date_its_part(tmp_path):
    (dates := tmp_path / "dates").mkdir()
    for date in range(3):
        write(dates / f"{date}.tif", noisy(town(200, 230), 30, date), **UTM)
    forked_nlb("series", dates, "--out-dir", tmp_path / "whole", *TILES)
    forked_nlb("series", dates, "--out-dir", tmp_path / "part", *TILES, "--window", *WINDOW)
    for name in names(dates):
        assert np.array_equal(read(tmp_path / "part" / name), read(tmp_path / "whole" / name)[PART])
        with rasterio.open(tmp_path / "part" / name) as part:
            assert part.xy(0, 0) == xy(UTM["transform"], 50, 70)


def test_a_batch_does_not_take_another_area_for_finished(source, tmp_path):
    batch = "batch", source, "--out-dir", tmp_path / "done", "--window"
    forked_nlb(*batch, *WINDOW)
    forked_nlb(*batch, 0, 0, 9, 9)
    assert read(tmp_path / "done/in.tif").shape == (9, 9)


def test_labelled_and_masked_arrays_are_cut_with_their_labels(whole):
    labelled = xarray.DataArray(VALUES, {"y": np.arange(200), "x": np.arange(230)}, ("y", "x"))
    for array in (labelled, labelled.chunk(64)):
        part = denoise(array, window=WINDOW, tile_size=64)
        assert np.array_equal(part, whole[PART]) and (part.x[0], part.y[0]) == (70, 50)
    masked = np.ma.masked_greater(VALUES, 1500)
    assert np.array_equal(denoise(masked, window=WINDOW).mask, masked.mask[PART])
    with pytest.raises(NlbError, match="give window"):
        denoise(VALUES, bounds=(1, 2, 3, 4))
