import numpy as np
import pytest

from nlb_cli.kernels.store import add_rounded, less_and_times, sum_of_squares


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
    less_and_times(values, 70.5, 0.25, scaled := np.empty(values.shape, np.float32))
    assert np.array_equal(scaled, (values - 70.5) / 4)
