import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter

from nlb_cli.kernels.guards import restore_outliers, spare_features


@given(st.integers(1, 20), st.integers(1, 20))
def test_the_guards_match_plain_numpy(height, width):
    noisy, before, after = 2 * np.random.default_rng(width).standard_normal((3, height, width), np.float32)
    added = 9 * uniform_filter((noisy - after) ** 2 - (noisy - before) ** 2, 3, mode="constant")
    spared = after + (before - after) * np.interp(added, (13, 22), (0, 1))
    spare_features(noisy, before, after, 1)
    np.testing.assert_allclose(after, spared, atol=1e-4)
    restored = after + (noisy - after) * np.interp(abs(noisy - after), (4, 5), (0, 1))
    restore_outliers(noisy[None], after[None])
    np.testing.assert_allclose(after, restored, atol=1e-4)
