import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from oracle import cosine_shrink

from nlb_cli.kernels.cosine import shrink
from nlb_cli.noise.spectrum import cosine_basis


@given(
    st.sampled_from([(8, 2), (8, 4), (16, 4), (16, 8)]),
    st.integers(1, 30),
    st.integers(1, 330),
    st.integers(1, 2),
)
def test_matches_the_oracle(target, blocks, height, width, channels):
    size, hop = blocks
    rng = np.random.default_rng(width)
    image = 5 + 2 * rng.standard_normal((channels, height, width), np.float32)
    noise, more = rng.uniform(0.1, 3, (2, channels, size, size))
    expected = [
        cosine_shrink(plane, hop, *tables)
        for plane, *tables in zip(image, noise, noise + more, strict=True)
    ]
    np.testing.assert_allclose(
        shrink(image, cosine_basis(size), hop, noise, noise + more), expected, atol=1e-4
    )


def test_a_channel_from_which_nothing_is_taken_is_copied(target):
    image = np.random.default_rng(0).standard_normal((3, 20, 37), np.float32)
    noise = np.ones((3, 16, 16))
    expected = shrink(image, cosine_basis(16), 8, noise, noise + 1)
    expected[1], noise[1] = image[1], 0
    assert np.array_equal(shrink(image, cosine_basis(16), 8, noise, noise + 1), expected)
