import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from nlb_cli.kernels import cells


def plain_means(image):
    rows, columns = (range(0, side, 4) for side in image.shape)
    return np.array([[image[y : y + 4, x : x + 4].mean() for x in columns] for y in rows])


def enlarged(grid, shape):
    return map_coordinates(grid, (np.indices(shape) - 1.5) / 4, order=1, mode="nearest")


@given(st.integers(1, 21), st.integers(1, 21))
def test_the_cell_routines_match_plain_numpy(height, width):
    rng = np.random.default_rng(width)
    image = rng.standard_normal((height, width), np.float32)
    np.testing.assert_allclose(cells.means(image), plain_means(image), atol=1e-5)
    target, shares = rng.random((2, *plain_means(image).shape), np.float32)
    gap = enlarged(target, image.shape) - image
    np.testing.assert_allclose(cells.means(image, target), plain_means(gap**2), atol=1e-4)
    blended = image + gap * enlarged(shares, image.shape)
    cells.blend(image, target, shares)
    np.testing.assert_allclose(image, blended, atol=1e-5)
