"""Faint features on flat ground, with heights in noise deviations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import binary_dilation, gaussian_filter, label, median_filter

from nlb_cli import denoise
from nlb_cli.evaluate.simulate.noise import draw_noise
from nlb_cli.methods.nlbayes.features import FeatureNoise, keep_features
from nlb_cli.noise.model import BandNoise, NoiseModel, table
from nlb_cli.noise.spectrum import fine_power

SIDE = 256
Y, X = np.indices((SIDE, SIDE))
WHITE = NoiseModel((BandNoise.white(1),))
ROLL_OFF = (1, 1, 1, 0.9, 0.6, 0.25, 0.06, 0.02)
CORRELATED = NoiseModel(
    (BandNoise(1, 0, 1, tuple(tuple(a * b for a in ROLL_OFF) for b in ROLL_OFF)),)
)
# Deconvolved and then zoomed, as in a Pléiades product: most of the power lies between 0.1 and 0.3
# cycles a pixel.
RADII = np.hypot(*np.indices((16, 16))) / 32
BAND_PASS = NoiseModel(
    (BandNoise(1, 0, 1, table(0.1 + 9 * np.exp(-(((RADII - 0.19) / 0.17) ** 2)))),)
)
PRESETS = "fast", "balanced", "quality"


def lines(across):
    return np.clip(1 - abs(across % 64 - 32), 0, 1)


def squares(side):
    return 1.0 * (np.maximum((Y + 20) % 37, (X + 20) % 37) < side)


def beside_land(ground, noise=WHITE, level=1, **options):
    rng = np.random.default_rng(0)
    clean = np.hstack([ground, 60 * gaussian_filter(rng.standard_normal((SIDE, SIDE // 2)), 0.8)])
    before = np.float32(clean + level * draw_noise(clean[None], noise, rng)[0])
    return before[:, : SIDE - 16], denoise(before, noise=noise, **options)[:, : SIDE - 16]


def roughness(image, where=True):
    squares = np.diff(image, 2, 0)[:, 1:-1] ** 2 + np.diff(image, 2, 1)[1:-1] ** 2
    return np.sqrt(squares.mean(where=np.broadcast_to(where, image.shape)[1:-1, 1:-1]))


def marked(image):
    """How many pixels lie in marks: ten or more together that stand out of their surroundings."""
    sizes = np.bincount(
        label(abs(image - median_filter(image, 11)) > 0.3, np.ones((3, 3)))[0].ravel()
    )[1:]
    return sizes[sizes >= 10].sum()


def kept(shape, noise=WHITE, **options):
    before, after = beside_land(shape, noise, **options)
    return np.sum(after * shape[:, :-16]) / np.sum(before * shape[:, :-16])


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_keeps_points_blobs_and_lines_and_smooths_the_rest(preset):
    slanting = lines(X - 0.37 * Y)
    goals = [
        (6 * squares(1), 0.7),
        (2.5 * squares(3), 0.65),
        (1.5 * squares(5), 0.65),
        (2 * slanting, 0.75),
        (slanting, 0.6),
    ]
    for shape, least in goals:
        assert least < kept(shape, preset=preset) < 1.05
    assert beside_land(0 * X, preset=preset)[1].std() < 0.1


@settings(max_examples=12)
@given(st.floats(0, np.pi), st.sampled_from([2, -2]), st.sampled_from([WHITE, CORRELATED]))
def test_lines_are_kept_at_any_angle_bright_or_dark_and_in_correlated_noise(angle, height, noise):
    assert kept(height * lines(X * np.cos(angle) + Y * np.sin(angle)), noise) > 0.7


def test_a_curve_is_kept_across_tiles():
    assert kept(2 * lines(np.hypot(X + 100, Y + 100)), tile_size=128) > 0.6


def test_a_line_is_not_drawn_beyond_its_ends_nor_out_of_a_boat():
    wake = 2.0 * (X == 60) * (abs(Y - 100) < 35)
    boat = 20.0 * (abs(X - 170) < 3) * (abs(Y - 130) < 8)
    after = beside_land(wake + boat)[1]
    assert after[70:130, 60].mean() > 1.6
    assert abs(after[:55, 60]).max() < 0.6 and abs(after[145:, 60]).max() < 0.6
    assert after[70:115, 150:190].std() < 0.15


@pytest.mark.parametrize("preset", PRESETS)
def test_round_spots_stay_round_and_get_no_wakes(preset):
    spots = (
        2 * np.exp(-((Y % 64 - 32) ** 2 + (X % 64 - 32) ** 2) / (2 * 2.2**2)) * np.sign(X - 127.5)
    )
    after = denoise(
        spots + np.random.default_rng(2).standard_normal(spots.shape), sigma=1, preset=preset
    )
    near = binary_dilation(abs(spots) > 0.2, iterations=2)
    assert np.sum(after * spots) / np.sum(spots**2) > 0.75
    assert roughness(after, near) < 1.3 * roughness(spots, near)
    assert abs(after[~binary_dilation(near, iterations=5)]).max() < 0.4


def test_a_wake_that_fades_comes_back_fading():
    wake = 3.0 * (X % 64 == 32) * (Y >= 20) * np.exp(-(Y - 20) / 60)
    along = beside_land(wake)[1][:, 32::64].mean(axis=1)
    assert along[25:45].mean() > 1.9 and 0.7 < along[65:95].mean() < 1.4
    assert abs(along[:14]).max() < 0.3 and abs(along[210:]).max() < 0.3


ACROSS = X % 64 - 31.6
DOWN = Y % 64 - 32.3
RADIUS = np.hypot(ACROSS, DOWN)


@pytest.mark.parametrize(
    "shape",
    [
        3 * np.clip(1 - abs(RADIUS - 7), 0, 1),
        2 * np.exp(-((RADIUS - 7) ** 2) / 3) * np.clip(ACROSS / 7, 0, 1),
        1.5 * np.exp(-((abs(ACROSS) - 0.1 * (Y - 20)) ** 2)) * (Y > 20),
        np.sin(0.9 * X + 0.4 * Y) * 1.5,
    ],
    ids=["ring", "crescent", "fork", "ripples"],
)
def test_smoothing_does_not_erase_what_the_papers_preset_keeps(shape):
    assert kept(shape) > 0.9 * kept(shape, preset="paper-a")


def test_a_soft_blob_with_a_bright_centre_comes_back_whole():
    blobs = 1.2 * np.exp(-(RADIUS**2) / 5) + 5 * (RADIUS < 0.6)
    after = beside_land(blobs)[1]
    centres = after[32::64, 32::64]
    slopes = np.mean([after[32 + y :: 64, 32 + x :: 64] for y, x in np.ndindex(2, 2) if y or x], 0)
    assert np.mean(centres > 3) > 0.5
    assert slopes[centres > 3].mean() > 0.5


def test_water_beside_a_shore_is_as_smooth_as_open_water_nearly():
    before = np.float32(
        20 * (128 + 20 * np.sin(Y / 30) < X)
        + 1.25 * draw_noise(0.0 * X[None], WHITE, np.random.default_rng(0))[0]
    )
    distances = 128 + 20 * np.sin(Y / 30) - X
    assert denoise(before, sigma=1)[(distances > 5) & (distances < 11)].std() < 0.2


def test_the_result_changes_gradually_with_the_noise_level():
    rng = np.random.default_rng(0)
    clean = 3 * gaussian_filter(rng.standard_normal(X.shape), 1.5)
    before = np.float32(clean + rng.standard_normal(X.shape))
    shares = [
        np.sum(denoise(before, sigma=s) * clean) / np.sum(clean**2)
        for s in np.arange(0.8, 1.35, 0.1)
    ]
    assert min(shares) > 0.35
    assert abs(np.diff(shares)).max() < 0.12


def test_a_faint_edge_stays_sharp_and_gets_no_rim():
    profile = beside_land(2.0 * (X >= 101))[1].mean(axis=0)
    assert profile[103] - profile[98] > 1.7
    assert profile[101:130].max() < 2.2 and profile[70:101].min() > -0.2


@pytest.mark.parametrize("options", [{}, {"mask1": 5, "shape2": "inf"}], ids=["default", "flags"])
@pytest.mark.parametrize(
    "noise", [WHITE, CORRELATED, BAND_PASS], ids=["white", "zoomed", "band-pass"]
)
@pytest.mark.parametrize("level", [0.8, 1, 1.2])
def test_flat_ground_has_no_worms_though_the_level_is_wrong(noise, level, options):
    before, after = beside_land(0 * X, noise, level, **options)
    assert after.std() < 0.16 * level
    assert roughness(after) < 0.03 * roughness(before)


@pytest.mark.parametrize(
    ("noise", "level"), [(WHITE, 1), (CORRELATED, 1), (BAND_PASS, 1), (WHITE, 1.2)]
)
def test_pure_noise_yields_at_most_one_small_mark(noise, level):
    before = level * draw_noise(np.zeros((1, 600, 600)), noise, np.random.default_rng(1))[0]
    assert marked(denoise(before, noise=noise)) < 30


def test_the_long_tail_of_speckle_is_not_taken_for_dark_points():
    logarithms = np.log(np.random.default_rng(3).exponential(size=(512, 512))) / (np.pi / 6**0.5)
    after = denoise(logarithms, sigma=1)
    assert np.sum(logarithms < -6) > 50
    assert np.sum(after < after.mean() - 1) <= 2


@given(st.integers(1, 90), st.integers(1, 150), st.sampled_from([1, 3, 1e4]))
def test_any_size_and_any_residual_is_safe(target, height, width, scale):
    noisy = scale * np.random.default_rng(width).standard_normal((1, height, width), np.float32)
    estimate = np.zeros_like(noisy)
    keep_features(noisy, estimate, [FeatureNoise.of(fine_power(None))])
    assert np.sum((noisy - estimate).astype(float) ** 2) <= 1.001 * np.sum(noisy.astype(float) ** 2)
