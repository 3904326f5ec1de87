import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.ndimage import binary_opening

from nlb_cli.kernels.masks import long_runs, mirror_fill

masks = arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=45))


@given(masks, st.integers(2, 6))
def test_long_runs_are_openings_by_lines(flags, length):
    expected = binary_opening(flags, np.ones((1, length))) | binary_opening(flags, np.ones((length, 1)))
    assert np.array_equal(long_runs(flags, length, length), expected)


@given(masks)
def test_a_fill_holds_only_valid_values(valid):
    original = np.arange(1, valid.size + 1, dtype=np.float32).reshape(valid.shape)
    image = np.where(valid, original, np.float32(np.nan))
    mirror_fill(image, valid)
    assert np.array_equal(image[valid], original[valid])
    assert np.isin(image, original[valid] if valid.any() else 0).all()


def test_a_fill_reflects():
    image = np.float32([[1, 2, 3, 0, 0, 0]])
    mirror_fill(image, image > 0)
    assert image.tolist() == [[1, 2, 3, 3, 2, 1]]
