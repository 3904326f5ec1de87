"""The pyramid's steps against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import idctn
from scipy.ndimage import map_coordinates

from nlb_cli.kernels.pyramid import even, merged, split
from nlb_cli.methods.nlbayes.scales import FOR_SPECKLE, TUNED, Gains, Pyramid, level_variances
from nlb_cli.noise import grids

SIZES = st.integers(1, 30), st.integers(1, 150), st.sampled_from([1, 2, 4])


def enlarged(grid, shape, cell):
    return map_coordinates(grid, (np.indices(shape) + 0.5) / cell - 0.5, order=1, mode="nearest")


@given(*SIZES)
def test_each_step_matches_plain_numpy(target, height, width, cell):
    rng = np.random.default_rng(width)
    image = rng.standard_normal((height, width), np.float32)
    squares = np.lib.stride_tricks.sliding_window_view(np.pad(image, (1, 2), "edge"), (4, 4))
    taps = np.array([1, 3, 3, 1]) / 8
    half, detail, energy = split(image, cell, 1)
    np.testing.assert_allclose(half, squares[::2, ::2] @ taps @ taps, atol=1e-5)

    np.testing.assert_allclose(detail, image - enlarged(half, image.shape, 2), atol=1e-5)
    padded = np.pad(detail, ((0, -height % cell), (0, -width % cell)))
    expected = np.square(padded).reshape(len(energy), cell, -1, cell).mean(axis=(1, 3))
    np.testing.assert_allclose(energy, expected, atol=1e-5)
    np.testing.assert_array_equal(2 * split(image, cell, 2, False)[2], energy)

    gains = rng.random(energy.shape, np.float32)
    expected = image - detail * (1 - enlarged(gains, image.shape, cell))
    np.testing.assert_allclose(merged(half, 2, detail, gains, cell), expected, atol=1e-5)
    np.testing.assert_allclose(merged(image, 1, detail, gains - 1, cell), expected, atol=1e-5)


@pytest.mark.parametrize("fall", [0, 3, 30])
def test_noise_has_unit_energy_at_each_level_and_the_image_comes_back(fall):
    steps = (np.arange(512) + 0.5) / 512
    power = np.exp(-fall * np.add.outer(steps**2, steps**2 / 2))
    image = np.float32(
        idctn(power**0.5 * np.random.default_rng(0).normal(size=power.shape), norm="ortho")
    )
    pyramid = Pyramid.of(image, level_variances(power))
    np.testing.assert_allclose(pyramid.energies.mean(axis=(1, 2)), 1, atol=0.04)
    whole, _ = pyramid.coarser(np.ones_like(pyramid.energies))
    np.testing.assert_allclose(whole, split(image, 1, 1)[0], atol=1e-5)


@given(*SIZES[:2])
def test_the_finest_level_is_merged_in_place_within_a_larger_image(target, height, width):
    rng = np.random.default_rng(width)
    noisy, image = rng.standard_normal((2, height, width + 3), np.float32)
    before = image.copy()
    half, detail, energy = split(image[:, 3:], 4, 1)
    ways = [(rng.random(half.shape, "f"), rng.random(energy.shape, "f")) for _ in range(2)]
    evened, bare = (merged(coarse, 2, detail, gains, 4) for coarse, gains in ways)
    evidence = even(noisy[:, 3:], image[:, 3:], half, *ways)
    np.testing.assert_allclose(image, np.hstack([before[:, :3], evened]), atol=1e-5)
    np.testing.assert_allclose(evidence, 32 * (noisy[:, 3:] - bare).clip(-8, 8), atol=0.51)


def falling(ratio):
    return 1 / (1 + np.square(ratio))


def plain_gains(own, noisy, numbers):
    tuned = {name: np.float32(each)[:, None, None] for name, each in numbers.items()}
    calm = np.square(falling((tuned["activity_weight"] * own).sum(axis=0)))
    share, around, usual = (
        grids.neighbourhood_sum(grids.cell_sums(each, side=4), 2) / (81 * 16)
        for each in (calm[None], calm * np.minimum(noisy, tuned["max_energy"]), calm * own)
    )
    share += 1e-6
    around, usual = around / share, usual / share
    # Texture adds to the finest level too, though less than to the next.
    finest = around[:1] - tuned["texture_leak"] * (around[1:2] - around[:1]).clip(0)
    level = (tuned["level_margin"] * grids.smoothed(finest.clip(0.4, 2), share, 3)).clip(0.5, 1.9)
    snr = (around / level - 1 - tuned["snr_by_chance"] / np.sqrt(share + 0.01)).clip(0)
    texture = tuned["texture_weight"] * snr
    texture[:-1] += tuned["parent_texture_weight"] * snr[1:]
    returned = tuned["residual_weight"] * (1 - level / tuned["residual_max_level"]).clip(0)
    returned = (returned * snr[1:] / (snr[1:] + tuned["half_snr"])).clip(0, 1)
    untextured = falling(tuned["half_calm_share"] / share) * falling(
        snr.sum(axis=0) / tuned["half_snr"]
    )
    on_flat = tuned["artefact_slope"] * usual + tuned["artefact_floor"]
    artefacts = untextured * on_flat + (1 - untextured) * tuned["artefact_on_texture"] * level**3
    edges = grids.neighbourhood_sum(grids.cell_sums(own[-1:], side=4)) / (9 * 16)
    flatness = untextured * falling(edges / tuned["half_edge_energy"])
    deviations = tuned["threshold_factor"] * np.sqrt((level / tuned["level_margin"]).clip(1))
    texture, returned, artefacts, (flatness,), (deviations,) = (
        grids.enlarged(each, own.shape[1:], side=4)
        for each in (texture, returned, artefacts, flatness, deviations)
    )
    strength = np.minimum(own, tuned["max_share"] * grids.neighbourhood_sum(own)) / artefacts
    strength[:-1] += tuned["parent_weight"] * flatness * strength[1:]
    odds = np.minimum(strength, 1e3) ** 4 + (texture * own / (own + tuned["half_energy"])) ** 2
    return odds / (1 + odds), returned, flatness, deviations


@given(st.integers(1, 40), st.integers(1, 70), st.sampled_from([0.6, 1, 2, 1e5]), st.booleans())
def test_the_gains_match_plain_numpy(target, height, width, level, speckle):
    rng = np.random.default_rng(width)
    own = np.float32(level * rng.exponential(0.2, (3, height, width)) ** 2)
    noisy = np.float32(own + level * rng.gamma(8, 1 / 8, own.shape) * [[[1]], [[1.3]], [[1.5]]])
    expected = plain_gains(own, noisy, TUNED | FOR_SPECKLE if speckle else TUNED)
    for found, right in zip(Gains.of(own, noisy, speckle), expected, strict=True):
        np.testing.assert_allclose(found, right, atol=1e-3)
