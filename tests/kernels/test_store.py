import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlb_cli.kernels.store import add_rounded, deflate, less_and_times, sum_of_squares

RUNS = st.lists(st.tuples(st.binary(min_size=1, max_size=9), st.integers(1, 700)), max_size=12)


@given(RUNS)
def test_zlib_reads_what_deflate_writes(runs):
    data = b"".join(part * times for part, times in runs)
    assert zlib.decompress(deflate(data), -15) == data


def test_every_length_of_run_and_the_most_uneven_counts_survive():
    rng = np.random.default_rng(0)
    counts = [1, 2]
    while counts[-1] < 100_000:  # Fibonacci's numbers make the deepest Huffman tree
        counts.append(counts[-1] + counts[-2])
    uneven = rng.permutation(np.repeat(np.arange(len(counts), dtype="u1"), counts)).tobytes()
    for data in (uneven, rng.bytes(70_001), b"".join(rng.bytes(8) * words for words in range(80))):
        assert zlib.decompress(deflate(data), -15) == data


def test_deflate_is_near_the_entropy_of_noise_and_shrinks_fill():
    noise = np.random.default_rng(0).normal(128, 6, 1 << 16).round().astype("u1")
    assert len(deflate(noise)) < 1.02 * noise.size * np.log2(6 * np.sqrt(2 * np.pi * np.e)) / 8
    assert len(deflate(np.full(1 << 16, 513, "u2"))) < 1000


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16"])
def test_rounding_and_sums_agree_with_numpy(dtype):
    rng = np.random.default_rng(0)
    limits = np.iinfo(dtype)
    values = rng.integers(limits.min, limits.max, (9, 50), dtype, endpoint=True)[1:, 2:39]
    correction = (
        rng.integers(-90, 90, values.shape) * rng.choice([0.5, 0.3, 1e30], values.shape)
    ).astype("f4")
    valid = rng.random(values.shape) < 0.8
    stored = np.empty_like(values)
    correction[~valid] = np.nan
    add_rounded(values, correction, valid, stored, limits.min + 1, limits.max - 2)
    assert np.array_equal(
        stored,
        np.where(valid, np.rint(values + correction).clip(limits.min + 1, limits.max - 2), values),
    )
    assert sum_of_squares(correction, valid) == pytest.approx(
        np.sum(correction[valid].astype(float) ** 2)
    )
    with pytest.raises(ValueError, match="contiguous"):
        sum_of_squares(correction[:, ::2], valid[:, ::2])


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16"])
def test_scaling_agrees_with_numpy(dtype):
    limits = np.iinfo(dtype)
    values = np.random.default_rng(0).integers(limits.min, limits.max, (9, 50), dtype)[1:, 2:39]
    assert np.array_equal(less_and_times(values, 70.5, 0.25), (values - 70.5) / 4)
