"""The estimate must not take ground for noise, and must say so when it cannot tell."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.fft import idctn
from support import gain, noisy, town

from nlb_cli import NlbWarning, denoise, estimate_noise
from nlb_cli.noise.estimate.curve import POWERS, fit_curve
from nlb_cli.noise.model import BandNoise
from nlb_cli.noise.spectrum import FINE, fine_power

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")


def field(blur, shape=(256, 256), seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), blur)
    return values / values.std()


def share_removed(before):
    detail = before - ndimage.uniform_filter(before, 3, axes=(-2, -1))
    return (denoise(before, dtype="float32") - before).std() / detail.std()


def product_noise(clean, seed=0):
    band = BandNoise.pleiades_product()
    nearest = np.arange(len(clean)) * FINE // len(clean)
    gains = np.sqrt(fine_power(band.spectrum)[np.ix_(nearest, nearest)])
    unit = idctn(gains * np.random.default_rng(seed).standard_normal(clean.shape), norm="ortho")
    return clean + np.sqrt(band.variance(clean)) * unit


@pytest.mark.parametrize("water", [0.5, 1])
def test_the_noise_of_a_pleiades_product_is_found_on_water(water):
    land = ndimage.gaussian_filter(town(256, 256), 0.8) + 25 * field(1.2) * np.exp(field(6, seed=1))
    clean = np.where(np.arange(256) < 256 * water, 300 + 10 * field(40, seed=2), land)
    before = product_noise(clean)
    told = gain(clean, before, denoise(before, noise="pleiades-product"))
    assert gain(clean, before, denoise(before)) > 0.85 * told


def test_like_crops_of_one_scene_get_like_answers():
    clean = ndimage.gaussian_filter(town(512, 512), 0.8)
    before = product_noise(clean + 8 * field(1.2, clean.shape) * np.exp(field(6, clean.shape, 1)))
    crops = [before[y : y + 160, x : x + 160] for y in (0, 170, 340) for x in (0, 170, 340)]
    sigmas = [estimate_noise(crop).bands[0].variance(900) ** 0.5 for crop in crops]
    assert max(sigmas) < 2.2 * min(sigmas)


def test_a_town_that_was_thinned_out_in_colour_is_not_wiped():
    """Taking every nth pixel leaves ground as white as noise, and the same in every band."""
    grain = np.random.default_rng(3).standard_normal((256, 256)) * np.exp(0.4 * field(3))
    ground = 120 + 15 * field(4, seed=1) + 14 * grain
    before = np.array(
        [ground * tint + field(0, seed=9 + k) for k, tint in enumerate((1, 0.9, 0.8))]
    )
    assert share_removed(before) < 0.25


def test_bright_specks_everywhere_are_left():
    specks = np.random.default_rng(0).exponential(30, (256, 256))
    before = 5000 + 20 * field(5) + specks
    assert share_removed(before) < 0.05


def test_small_clouds_are_not_noise_that_grows_with_brightness():
    clouds = 220 * ndimage.gaussian_filter(1.0 * (field(0.8) + field(8, seed=1) > 1.6), 0.5)
    before = 20 + clouds + field(0, (3, 256, 256), seed=2)
    assert abs(denoise(before) - before).max() < 30  # of 220


@pytest.mark.parametrize(("share", "least"), [(0.005, 5), (0.02, 3), (0.08, -0.1)])
def test_dense_lights_keep_their_height(share, least):
    rng = np.random.default_rng(1)
    lights = (rng.random((256, 256)) < share) * rng.uniform(100, 1000, (256, 256))
    clean = 100 + 5 * field(12) + lights
    before = noisy(clean, 10, dtype="float32")
    after = denoise(before)
    assert (after - clean + lights)[lights > 0].mean() > 0.95 * lights[lights > 0].mean()
    assert gain(clean, before, after) > least


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("share", "heights"), [(0.01, (50, 300)), (0.02, (100, 1000))])
def test_lights_are_not_taken_for_patchy_noise(share, heights, seed):
    rng = np.random.default_rng(seed)
    lights = (rng.random((256, 256)) < share) * rng.uniform(*heights, (256, 256))
    clean = 100 + 5 * field(12) + lights
    before = noisy(clean, 10, dtype="float32", seed=seed)
    after = denoise(before)
    assert (after - clean + lights)[lights > 0].mean() > 0.88 * lights[lights > 0].mean()
    assert gain(clean, before, after) > 2


@pytest.mark.parametrize("seed", [0, 10, 20])
def test_one_band_of_ground_that_was_thinned_out_with_no_filter_is_kept(seed):
    white, fine, coarse, patches = (
        field(blur, seed=seed + k) for k, blur in enumerate((0, 1.2, 3, 6))
    )
    ground = 1000 + 30 * np.exp(0.35 * patches) * (white + 0.6 * fine + 0.6 * coarse)
    assert share_removed(ground) < 0.1


@pytest.mark.parametrize("pattern", ["scattered", "rows", "columns"])
def test_missing_pixels_everywhere_cost_little(pattern):
    clean = town(256, 256)
    rows, columns = np.indices(clean.shape)
    scattered = np.random.default_rng(1).random(clean.shape) > 0.06
    valid = {"scattered": scattered, "rows": rows % 8 > 0, "columns": columns % 9 > 0}[pattern]
    before = np.where(valid, noisy(clean, 30, dtype="float32"), np.nan)
    found, told = (
        gain(clean[valid], before[valid], denoise(before, sigma=s)[valid]) for s in (None, 30)
    )
    assert found > told - 1


def test_too_many_missing_pixels_are_named_as_the_cause():
    before = noisy(town(128, 128), 30, dtype="float32")
    before[np.random.default_rng(0).random(before.shape) < 0.6] = np.nan
    with pytest.warns(NlbWarning, match="too few valid pixels"):
        denoise(before)


@pytest.mark.parametrize("axis", [0, 1])
def test_stripes_do_not_raise_the_estimate(axis):
    stripes = np.expand_dims(40 * np.random.default_rng(5).standard_normal(256), axis)
    found = estimate_noise(noisy(town(256, 256) + stripes, 10, dtype="float32")).bands[0]
    assert found.variance(900) ** 0.5 == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize(
    "unit", [lambda p: p, np.sqrt, lambda p: 10 * np.log10(p)], ids=["power", "amplitude", "dB"]
)
def test_correlated_speckle_among_bright_targets_is_found_in_every_unit(unit):
    rng = np.random.default_rng(0)
    clean = (
        0.1 * np.exp(0.6 * field(3, (160, 160))) * np.where(rng.random((160, 160)) < 0.01, 30, 1)
    )
    looks = rng.gamma(4, 1 / 4, (161, 160))
    power = clean * (looks[1:] + looks[:-1]) / 2
    with warnings.catch_warnings(action="error"):
        after = denoise(np.float32(unit(power)))
    measured = (lambda values: values) if unit(0.1) < 0 else np.log
    assert gain(*map(measured, (unit(clean), unit(power), after))) > 2.5


@given(st.sampled_from(list(POWERS)), st.floats(-5000, 5000), st.floats(0.01, 100))
def test_every_kind_of_curve_is_recovered(power, offset, scale):
    black = 0 if power == 2 else offset
    levels = black + np.geomspace(100, 2000, 9)
    variances = scale * 2000 * ((levels - black) / 100) ** power
    curve = fit_curve(levels, np.log(variances), np.ones(9))
    np.testing.assert_allclose(curve.variance(levels), variances, rtol=0.35)


@settings(max_examples=30)
@given(
    st.integers(0, 2**16), st.integers(1, 3), st.integers(5, 70), st.floats(0, 3), st.floats(0, 4)
)
def test_no_estimate_exceeds_what_the_image_varies_by(seed, bands, side, blur, tails):
    rng = np.random.default_rng(seed)
    values = np.exp(
        tails
        * ndimage.gaussian_filter(rng.standard_normal((bands, side, side + 9)), (0, blur, blur))
    )
    values = (100 * values).round(int(rng.integers(-1, 3)))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        model = estimate_noise(values)
    for band, plane in zip(model.bands, values, strict=True):
        assert band.variance(np.median(plane)) <= 2 * plane.var()
