import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dctn
from scipy.ndimage import convolve, maximum_filter

from nlb_cli.kernels.blocks import describe, ordered, run_means
from nlb_cli.methods.nlbayes.method import survey
from nlb_cli.noise.estimate.blocks import COSINES, Blocks
from nlb_cli.noise.grids import cell_sums, enlarged, highest_around, mix, neighbourhood_sum
from nlb_cli.noise.spectrum import cosine_basis

SIDES = st.integers(1, 40)
PHASES = st.integers(0, 7)


@given(st.integers(8, 40), st.integers(8, 40), PHASES, PHASES, st.sampled_from([3, 8, 16, 17]))
def test_blocks_are_the_cosine_transforms_of_the_grids_squares(height, width, top, left, spacing):
    image = 500 + 20 * np.random.default_rng(height).standard_normal((height, width))
    blocks = Blocks.grid((image, np.ones(image.shape, bool)), 20, spacing, (top, left))
    places = list(np.ndindex(-(-(height + top) // spacing), -(-(width + left) // spacing)))
    found = zip(places, blocks.detail @ COSINES, blocks.powers(), blocks.level, strict=True)
    for (row, column), coefficients, powers, level in found:
        y = np.clip(spacing * row + spacing // 2 - 4 - top, 0, height - 8)
        x = np.clip(spacing * column + spacing // 2 - 4 - left, 0, width - 8)
        square = image[y : y + 8, x : x + 8]
        expected = dctn(square - square.mean(), norm="ortho").ravel() / 20
        np.testing.assert_allclose(coefficients, expected, atol=1e-4)
        np.testing.assert_allclose(powers, expected**2, atol=1e-3)
        assert level == pytest.approx(square.mean())


@given(st.integers(1, 40))
def test_a_blocks_moments_are_those_of_its_gradients_and_its_laplacian(target, count):
    blocks = np.random.default_rng(count).gamma(2, 1, (count, 8, 8)).astype(np.float32)
    up, down = blocks[:, :-2, 1:-1], blocks[:, 2:, 1:-1]
    left, right = blocks[:, 1:-1, :-2], blocks[:, 1:-1, 2:]
    gradient = right - left + 1j * (down - up)
    tensor = (gradient**2).mean(axis=(1, 2)) / (abs(gradient) ** 2).mean(axis=(1, 2))
    laplacian = 4 * blocks[:, 1:-1, 1:-1] - up - down - left - right
    second, third, fourth = ((laplacian**k).mean(axis=(1, 2)) for k in (2, 3, 4))
    skew = third / second**1.5
    expected = tensor.real, tensor.imag, abs(tensor) ** 2, skew, skew**2, fourth / second**2
    powers, moments = describe(blocks.reshape(-1, 64), cosine_basis(8), True)
    np.testing.assert_allclose(moments[:, :6].T, expected, atol=1e-4)
    np.testing.assert_allclose(powers, (blocks.reshape(-1, 64) @ COSINES) ** 2, 1e-4, 1e-4)


@given(SIDES, SIDES, st.integers(1, 3), st.integers(1, 3))
def test_neighbours_are_summed_as_scipy_does(target, height, width, depth, times):
    expected = grids = np.random.default_rng(0).random((2, height, width, depth), np.float32)
    for _ in range(times):
        expected = convolve(expected, np.ones((1, 3, 3, 1)), mode="constant")
    np.testing.assert_allclose(neighbourhood_sum(grids, times), expected, rtol=1e-5)


def test_constant_and_mostly_missing_blocks_are_not_usable():
    image = np.random.default_rng(0).standard_normal((8, 32))
    valid = np.ones(image.shape, bool)
    image[:, :8] = 3
    valid[:4, 8:16] = valid[3, 20] = False
    assert Blocks.of([(image, valid)], 1, 8).usable.tolist() == [False, False, True, True]


@given(SIDES, SIDES, st.integers(0, 3))
def test_the_highest_around_equals_scipys(height, width, reach):
    grid = np.random.default_rng(0).random((2, height, width))
    assert np.array_equal(
        highest_around(grid, reach), maximum_filter(grid, (1, 2 * reach + 1, 2 * reach + 1))
    )


@given(SIDES, SIDES, st.integers(0, 7), st.integers(0, 7))
def test_cells_are_summed_and_enlarged_where_they_lie(height, width, top, left):
    image = np.random.default_rng(0).random((height, width), np.float32)
    whole = np.pad(image, [(top, -(height + top) % 8), (left, -(width + left) % 8)])
    sums = whole.reshape(len(whole) // 8, 8, -1, 8).sum((1, 3))
    np.testing.assert_allclose(cell_sums(image, top, left), sums, rtol=1e-5)
    down, across = np.indices(sums.shape)
    y, x = (
        ((np.indices(image.shape).T + np.array([top, left]) - 3.5) / 8)
        .clip(0, np.array(sums.shape) - 1)
        .T
    )
    np.testing.assert_allclose(
        enlarged(3 * down + across, image.shape, top, left), 3 * y + x, atol=1e-5
    )


@given(st.integers(3, 40), st.sampled_from([8, 24, 64]), st.integers(0, 99))
def test_runs_of_rows_are_averaged_as_numpy_does(target, count, width, seed):
    rng = np.random.default_rng(seed)
    rows = rng.random((count, width), np.float32)
    order = rng.permutation(count)
    edges = np.sort([rng.choice(count + 1, 2, replace=False) for _ in range(4)])
    expected = [rows[order[start:end]].mean(axis=0) for start, end in edges]
    np.testing.assert_allclose(run_means(rows, order, edges), expected, rtol=1e-5)


@pytest.mark.parametrize(("order", "edges"), [([0, 1], [1, 1]), ([0, 1], [0, 3]), ([0, 2], [0, 2])])
def test_a_run_outside_the_rows_is_refused(order, edges):
    with pytest.raises(ValueError, match=r"run|row"):
        run_means(np.ones((2, 8), np.float32), np.array(order), np.array([edges]))


@given(st.integers(16, 50), st.integers(16, 50))
def test_blocks_at_half_scale_are_those_of_the_binned_image(height, width):
    image = np.random.default_rng(height).standard_normal((height, width))
    binned = image[: height & -2, : width & -2].reshape(height // 2, 2, -1, 2).mean(axis=(1, 3))
    found, expected = (
        Blocks.of([(each, np.ones(each.shape, bool))], 1, 3, scale)
        for each, scale in ((image, 2), (binned, 1))
    )
    np.testing.assert_allclose(found.detail, expected.detail, atol=1e-5)
    np.testing.assert_allclose(found.level, expected.level, atol=1e-5)


@given(st.lists(st.floats(width=32, allow_nan=False), min_size=1, max_size=300), st.integers(0, 99))
def test_each_group_is_ordered_as_a_stable_sort_would(keys, seed):
    rng = np.random.default_rng(seed)
    keys = np.float32(keys) + 0  # which leaves one kind of zero
    members = rng.integers(len(keys), size=200)
    firsts = np.sort([0, *rng.integers(201, size=3), 200])
    groups = np.split(members, firsts[1:-1])
    expected = np.concatenate([own[keys[own].argsort(kind="stable")] for own in groups])
    assert np.array_equal(ordered(keys, members, firsts), expected)


@given(st.integers(1, 14), st.integers(1, 5), st.integers(0, 1200))
def test_planes_are_mixed_as_by_a_product(target, planes, mixes, size):
    rng = np.random.default_rng(size)
    matrix, values = rng.normal(size=(mixes, planes)), rng.random((planes, 2, size), np.float32)
    np.testing.assert_allclose(mix(matrix, values), np.tensordot(matrix, values, 1), atol=1e-5)


@given(st.integers(10, 70), st.integers(10, 130), st.sampled_from([0, 0.002]))
def test_the_survey_is_the_mean_power_of_the_whole_blocks(target, height, width, missing):
    rng = np.random.default_rng(width)
    planes = 5 + 3 * rng.standard_normal((2, height, width), np.float32)
    valid = rng.random((height, width)) >= missing
    corners = [(y, x) for y in range(0, height - 15, 12) for x in range(0, width - 15, 12)]
    places = [np.s_[y : y + 16, x : x + 16] for y, x in corners]
    blocks = np.array([planes[:, *place] for place in places if valid[place].all()])
    observed, contrast = survey([(planes, valid)] * 2)
    if not len(blocks):
        assert (observed, contrast) == (None, np.inf)
        return
    blocks -= blocks.mean(axis=(2, 3), keepdims=True)
    powers = dctn(blocks, axes=(2, 3), norm="ortho") ** 2
    np.testing.assert_allclose(observed, powers.mean(axis=0), 1e-3, 1e-3)
    energies = np.sort(np.tile(powers[:, 0].mean(axis=(1, 2)), 2))
    assert contrast**2 + 1 == pytest.approx(energies[int(0.75 * len(energies) - 0.25)], 1e-4)
