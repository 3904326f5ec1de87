import zlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nlb_cli.kernels.deflate import deflate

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


@given(st.integers(0, 2**32 - 1), st.integers(33_000, 70_000))
def test_bytes_and_runs_that_the_sample_misses_survive(seed, size):
    rng = np.random.default_rng(seed)
    data = rng.integers(3, size=size, dtype="u1")
    for start in rng.integers(size - 300, size=6):
        data[start : start + rng.integers(300)] = rng.integers(256)
        data[start : start + 16] = rng.integers(256, size=16)
    assert zlib.decompress(deflate(data), -15) == data.tobytes()
