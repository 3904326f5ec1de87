import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlb_cli.noise.model import PLEIADES, BandNoise
from nlb_cli.noise.stabilise import Stabiliser


def correction(stabiliser, noisy, estimate):
    result = estimate.copy()
    stabiliser.to_correction(noisy, result)
    return result


def restored(stabiliser, values):
    """Every value replaced by the inverse of the transform's mean, as a perfect denoiser would."""
    stable = stabiliser.forward(values)
    return values + correction(stabiliser, stable, np.full_like(stable, stable.mean(dtype=float)))


@pytest.mark.parametrize("level", [30, 300, 4000])
@pytest.mark.parametrize("factor", [1, 4])
def test_sensor_noise_becomes_unit_and_returns_unbiased(level, factor):
    noise = BandNoise.sensor(PLEIADES[0] * factor, PLEIADES[1] * factor**2)
    values = level + np.sqrt(noise.variance(level)) * np.random.default_rng(0).standard_normal(200_000)
    stabiliser = Stabiliser(noise, 700)
    assert stabiliser.forward(values).std() == pytest.approx(1, abs=0.01)
    assert restored(stabiliser, values).mean() == pytest.approx(values.mean(), abs=0.01)


@pytest.mark.parametrize("photons", [0.5, 2, 10, 200])
def test_photon_counts_return_unbiased(photons):
    values = np.random.default_rng(0).poisson(photons, 400_000).astype(float)
    assert np.mean(restored(Stabiliser(BandNoise.sensor(0, 1), 3), values)) == pytest.approx(values.mean(), abs=0.025)


@pytest.mark.parametrize("slope", [0, 1e-30, 1e-12, 1e-7])
def test_a_vanishing_slope_is_plain_scaling(slope):
    values = np.linspace(-500, 500, 11)
    np.testing.assert_allclose(Stabiliser(BandNoise.sensor(2, slope), 0).forward(values), values / 2, rtol=1e-4)


@given(st.floats(0.1, 20), st.floats(0, 2), st.floats(-3000, 3000))
def test_the_transform_rises_everywhere_and_inverts(target, c1, c2, level):
    stabiliser, values = Stabiliser(BandNoise.sensor(c1, c2), level), np.linspace(-4000, 4000, 801)
    stable = stabiliser.forward(values)
    assert (np.diff(stable) > 0).all()
    assert not correction(stabiliser, stable, stable).any()
    np.testing.assert_allclose(correction(stabiliser, stable[:-1], stable[1:]), 10, atol=4.25 * c2 + 0.05)


def test_it_is_the_textbook_transform_less_a_constant(target):
    (c1, c2), values = PLEIADES, np.arange(0, 4096, dtype=np.uint16)
    textbook = 2 / c2 * np.sqrt(c2 * values + 3 / 8 * c2**2 + c1**2)
    np.testing.assert_allclose(
        Stabiliser(BandNoise.sensor(c1, c2), 700).forward(values), textbook - textbook[700], atol=1e-3
    )
