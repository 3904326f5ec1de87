"""--despike."""

import json

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import forked_nlb, noisy, read, town, write

from nlb_cli import denoise, estimate_noise

CLEAN = town(200, 240)
NOISY = noisy(CLEAN)
CHANCE = np.random.default_rng(2).random(CLEAN.shape)


def despiked(values, **options):
    return denoise(values, despike=True, amount=0, sigma=20, **options)


def assert_repaired(result, bad):
    errors = np.abs(result - CLEAN)[bad]
    assert np.median(errors) < 20
    assert np.mean(errors > 200) < 0.05
    assert np.mean((result != NOISY)[~bad]) < 1e-3


@pytest.mark.parametrize(
    ("value", "dtype"), [(6000, "uint16"), (0, "uint16"), (1, "int32"), (-3e38, "float32")]
)
def test_bad_pixels_are_repaired_and_counted(value, dtype, tmp_path):
    bad = CHANCE < 0.005
    source = write(tmp_path / "in.tif", np.where(bad, value, NOISY.astype(float)).astype(dtype))
    report = tmp_path / "run.json"
    forked_nlb(
        "denoise", source, tmp_path / "out.tif", "--despike", "--amount", "0", "--report", report
    )
    result = read(tmp_path / "out.tif")
    assert_repaired(result, bad)
    found = json.loads(report.read_text())["bands"][0]["defects"]
    assert found["bad_pixels"] == np.count_nonzero(result != read(source))


@pytest.mark.parametrize("value", [0, 4095, noisy(np.full(CLEAN.shape, 10), 3)])
def test_dead_lines_are_repaired(value):
    bad = np.zeros(CLEAN.shape, bool)
    bad[:, 50] = bad[:, 120:122] = bad[77, 130:] = bad[150] = True
    assert_repaired(despiked(np.where(bad, value, NOISY).astype("uint16")), bad)


def test_clusters_of_dropped_pixels_are_repaired_alike_in_any_tiles():
    bad = (CHANCE < 0.2) & (np.arange(240) // 30 == 3)
    values = np.where(bad, 1, NOISY).astype("uint16")
    result = despiked(values)
    assert np.mean(result[bad] == 1) < 0.1
    assert np.array_equal(despiked(values, tile_size=50), result)


def test_a_sound_pixel_in_a_patch_of_dropped_ones_stays():
    values = np.where(CHANCE < 0.05, 1, noisy(np.full(CLEAN.shape, 800))).astype("uint16")
    values[96:105, 96:105] = 1
    values[100, 100] = 800
    assert despiked(values)[100, 100] == 800


def test_nodata_and_collars_stay():
    values = NOISY.copy()
    values[np.add(*np.indices(values.shape)) < 90] = values[-1] = 0
    assert np.array_equal(despiked(values) == 0, values == 0)
    values[CHANCE < 0.005] = values[:, 100] = 0
    assert np.array_equal(despiked(values, nodata=0) == 0, values == 0)


def test_boats_and_roads_stay_among_hot_pixels():
    things = np.zeros(CLEAN.shape)
    things[30, 30::40] = 4000
    things = gaussian_filter(things, 0.8)
    things[60:62, 50:53] = things[90:92, 90:92] = things[:, 200] = 900
    things[120] = -300
    sea = noisy(600 + things)
    hot = (CHANCE < 0.004) & (gaussian_filter(np.abs(things), 1) < 1)
    result = despiked(np.where(hot, 5000, sea).astype("uint16"))
    assert np.array_equal(result[~hot], sea[~hot])
    assert np.mean(result[hot] < 700) > 0.97


def test_a_point_in_every_band_is_real():
    values = noisy(np.full((3, 64, 64), 500))
    values[:, 20, 20] = values[1, 40, 40] = 3000
    assert np.argwhere(despiked(values) != values).tolist() == [[1, 40, 40]]


@pytest.mark.parametrize("share", [0.005, 0.02])
def test_hot_pixels_do_not_mislead_the_estimate(share):
    model = estimate_noise(np.where(share > CHANCE, 4000, NOISY).astype("uint16"))
    assert np.sqrt(model.bands[0].variance(CLEAN).mean()) == pytest.approx(20, rel=0.1)


def test_a_point_that_is_fainter_in_other_bands_is_real():
    values = noisy(np.full((4, 64, 64), 500))
    values[:, 20, 20] = 630, 630, 630, 800
    values[:, 40, 40] = 500, 500, 500, 800
    assert np.argwhere(despiked(values) != values).tolist() == [[3, 40, 40]]


def test_ground_that_is_full_of_points_keeps_most_of_them():
    values = (300 + 100 * np.random.default_rng(3).lognormal(0, 1, CLEAN.shape)).astype("uint16")
    assert np.mean(despiked(values) != values) < 0.015


def test_a_short_run_of_dropped_pixels_is_repaired():
    bad = np.zeros(CLEAN.shape, bool)
    bad[40, 30:36] = bad[100:120, 200] = True
    assert_repaired(despiked(np.where(bad, 1, NOISY).astype("uint16")), bad)


@pytest.mark.parametrize(("bands", "blur"), [(1, 0.5), (4, 0.5), (4, 0)])
@pytest.mark.parametrize("length", [12, 190])
def test_a_canal_or_a_thin_shadow_stays(bands, blur, length):
    water = np.zeros(CLEAN.shape)
    water[100:102, 20 : 20 + length] = 1
    water = gaussian_filter(water, blur)
    land, wet = np.array([[3000, 900, 700, 2000], [150, 500, 450, 100]])[:, :bands, None, None]
    values = noisy(land + (wet - land) * water)
    assert np.array_equal(despiked(values), values)


@pytest.mark.parametrize("length", [12, 190])
def test_a_sharp_shadow_that_is_nearly_black_in_every_band_stays(length):
    ground = np.full((3, *CLEAN.shape), 2000.0)
    ground[:, 100:102, 20 : 20 + length] = ground[:, 120 : 120 + length, 50] = 150
    values = noisy(ground)
    assert np.array_equal(despiked(values), values)
    values[1, :, 25] = 0  # a dead column that crosses it
    assert np.delete(despiked(values)[1, :, 25], [100, 101]).min() > 1000


def test_a_line_that_is_dead_in_one_band_or_in_all_is_repaired():
    values = np.array([NOISY, noisy(CLEAN, seed=2), noisy(CLEAN, seed=3)])
    bad = np.zeros(CLEAN.shape, bool)
    values[0, :, 50] = values[:, 150] = 0
    bad[:, 50] = bad[150] = True
    assert_repaired(despiked(values)[0], bad)


def test_the_rim_of_a_cloud_that_saturates_one_band_keeps_its_colour():
    clouds = gaussian_filter(np.random.default_rng(5).normal(size=CLEAN.shape), 1.2) > 0.2
    light = 40 + 200 * clouds * (0.6 + 0.4 * CHANCE)
    values = noisy([light, light, 1.7 * light], 1, dtype="uint8")
    assert np.count_nonzero(denoise(values, despike=True, amount=0, sigma=1) != values) < 5
