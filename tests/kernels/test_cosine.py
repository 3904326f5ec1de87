import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from oracle import cosine_shrink

from nlb_cli.kernels.cosine import shrink
from nlb_cli.noise.spectrum import cosine_basis


@given(st.sampled_from([(8, 2), (8, 4), (16, 4), (16, 8)]), st.integers(1, 40), st.integers(1, 140), st.booleans())
def test_matches_the_oracle(target, blocks, height, width, guided):
    (size, hop), rng = blocks, np.random.default_rng(width)
    noisy, pilot = 5 + 2 * rng.standard_normal((2, height, width), np.float32)
    tables = rng.uniform(0.1, 3, (3, size, size))
    result = np.empty_like(noisy)
    shrink(noisy, pilot if guided else None, result, cosine_basis(size), hop, *tables, 0.3)
    np.testing.assert_allclose(result, cosine_shrink(noisy, pilot if guided else noisy, hop, *tables, 0.3), atol=1e-4)
