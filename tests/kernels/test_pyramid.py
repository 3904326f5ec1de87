"""The pyramid's steps against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import idctn
from scipy.ndimage import map_coordinates

from nlb_cli.kernels.pyramid import even, halved, merged, split
from nlb_cli.methods.nlbayes.scales import Pyramid, level_variances

SIZES = st.integers(1, 30), st.integers(1, 150), st.sampled_from([1, 2, 4])


def enlarged(grid, shape, cell):
    return map_coordinates(grid, (np.indices(shape) + 0.5) / cell - 0.5, order=1, mode="nearest")


@given(*SIZES)
def test_each_step_matches_plain_numpy(target, height, width, cell):
    rng = np.random.default_rng(width)
    image = rng.standard_normal((height, width), np.float32)
    squares = np.lib.stride_tricks.sliding_window_view(np.pad(image, (1, 2), "edge"), (4, 4))
    taps = np.array([1, 3, 3, 1]) / 8
    half = halved(image)
    np.testing.assert_allclose(half, squares[::2, ::2] @ taps @ taps, atol=1e-5)

    detail, energy = split(image, half, cell)
    np.testing.assert_allclose(detail, image - enlarged(half, image.shape, 2), atol=1e-5)
    padded = np.pad(detail, ((0, -height % cell), (0, -width % cell)))
    expected = np.square(padded).reshape(len(energy), cell, -1, cell).mean(axis=(1, 3))
    np.testing.assert_allclose(energy, expected, atol=1e-5)
    np.testing.assert_array_equal(split(image, half, cell, False)[1], energy)

    gains = rng.random(energy.shape, np.float32)
    expected = image - detail * (1 - enlarged(gains, image.shape, cell))
    np.testing.assert_allclose(merged(half, detail, gains, cell), expected, atol=1e-5)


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
    np.testing.assert_allclose(whole, halved(image), atol=1e-5)


@given(*SIZES[:2])
def test_the_finest_level_is_merged_in_place_within_a_larger_image(target, height, width):
    rng = np.random.default_rng(width)
    noisy, image = rng.standard_normal((2, height, width + 3), np.float32)
    before = image.copy()
    half = halved(image[:, 3:])
    detail, energy = split(image[:, 3:], half, 4)
    ways = [(rng.random(half.shape, "f"), rng.random(energy.shape, "f")) for _ in range(2)]
    evened, bare = (merged(coarse, detail, gains, 4) for coarse, gains in ways)
    evidence = even(noisy[:, 3:], image[:, 3:], half, *ways)
    np.testing.assert_allclose(image, np.hstack([before[:, :3], evened]), atol=1e-5)
    np.testing.assert_allclose(evidence, 32 * (noisy[:, 3:] - bare).clip(-8, 8), atol=0.51)
