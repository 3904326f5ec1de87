import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nlb_cli.methods.divider import BASE_CELL, MapDivider
from nlb_cli.noise.grids import enlarged
from nlb_cli.scene.window import Window

SIDES = st.integers(1, 70)


@given(SIDES, SIDES, SIDES, SIDES)
def test_the_detail_is_divided_as_in_numpy_and_comes_back(target, top, left, height, width):
    rng = np.random.default_rng(width)
    planes = 50 + rng.standard_normal((2, height, width), np.float32)
    factor = 0.5 + rng.random((height, width), np.float32)
    divider = MapDivider.of(planes, factor, Window(top, left, height, width))
    base = enlarged(divider.means, factor.shape, top % BASE_CELL, left % BASE_CELL, BASE_CELL)
    divider.apply(divided := planes.copy())
    np.testing.assert_allclose(base, 50, atol=4)
    np.testing.assert_allclose(divided, base + (planes - base) / factor, atol=1e-4)
    np.testing.assert_allclose(divider.undo(1, divided[1], divided[1]), planes[1], atol=1e-4)
