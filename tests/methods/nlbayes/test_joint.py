import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import forked_nlb, gain, noisy, read, refused, tag, town, write

from nlb_cli import denoise
from nlb_cli.noise.estimate.mad import estimate_by_mad
from nlb_cli.noise.estimate.scene import estimate_noise
from nlb_cli.noise.model import BandNoise, NoiseModel, table
from nlb_cli.scene.array import ArraySource
from nlb_cli.scene.sampling import sample

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
SHARED_NOISE = np.full((4, 4), 0.7) + 0.3 * np.eye(4)


def cube(bands, side=96, grain=0):
    """Three materials with smooth spectra."""
    rng = np.random.default_rng(bands)
    spectra = 0.4 + gaussian_filter(rng.standard_normal((bands, 3)), (bands / 12, 0)) * [
        0.2,
        0.1,
        0.05,
    ]
    shares = np.array(
        [town(side, side, seed) + grain * rng.standard_normal((side, side)) for seed in range(3)]
    )
    return np.tensordot(spectra, shares, 1)


def with_shared_noise(clean):
    return clean + 20 * np.tensordot(
        np.linalg.cholesky(SHARED_NOISE), np.random.default_rng(1).standard_normal(clean.shape), 1
    )


def estimated(values):
    return estimate_noise(sample(ArraySource.of(values)), len(values))


@pytest.mark.parametrize(
    ("bands", "preset"),
    [
        (2, "balanced"),
        (4, "fast"),
        (4, "quality"),
        (4, "paper-c"),
        (7, "balanced"),
        (40, "balanced"),
    ],
)
def test_bands_together_beat_bands_apart(bands, preset):
    clean = cube(bands, 64, grain=25)
    before = noisy(clean, dtype="float32")
    together, apart = (
        gain(clean, before, denoise(before, sigma=20, preset=preset, separate_bands=flag))
        for flag in (False, True)
    )
    assert together > apart + 0.5


def test_the_command_takes_a_sigma_per_band_and_can_separate_them(tmp_path, out):
    clean = cube(3)
    source = write(tmp_path / "in.tif", noisy(clean, np.array([5, 20, 60])[:, None, None]))
    forked_nlb("denoise", source, out, "--sigma", "5,20,60")
    assert tag(out, "NLB_SETTINGS")["joint_bands"] == 3
    assert min(map(gain, clean, read(source), read(out), strict=True)) > 1.5
    forked_nlb("denoise", source, out, "--sigma", "5,20,60", "--separate-bands", "--overwrite")
    assert np.array_equal(read(out)[1], denoise(read(source)[1], sigma=20))
    refused(
        "denoise",
        source,
        out,
        "--sigma",
        "5,20",
        "--overwrite",
        code=1,
        says="2 band(s), but there are 3",
    )


@pytest.mark.parametrize("method", ["nlbayes", "ovnlm"])
@pytest.mark.parametrize(("side", "strength"), [(1, 3), (3, 0.8)])
@pytest.mark.parametrize("sampled", [True, False])
def test_a_rare_spectrum_survives_the_reduction(monkeypatch, method, side, strength, sampled):
    clean = cube(120, 128)
    odd = 20 * strength * np.random.default_rng(5).choice([-1, 1], 120)[:, None, None]
    spot = slice(None), slice(100, 100 + side), slice(100, 100 + side)
    before = noisy(clean, dtype="float32")
    before[spot] += odd
    if not sampled:  # as on a large scene
        monkeypatch.setattr(
            "nlb_cli.pipeline.fit.sample", lambda _: sample(ArraySource.of(before[:, :90, :90]))
        )
    after = denoise(before, sigma=20, method=method)
    assert np.mean((after - clean)[spot] / odd) > 0.7
    assert gain(clean, before, after) > 10


@pytest.mark.parametrize("method", ["nlbayes", "ovnlm"])
def test_bands_with_their_own_holes_and_a_constant_band(method):
    clean = cube(5)
    before = noisy(clean, dtype="float32")
    before[4] = 77
    valid = np.ones(before.shape, bool)
    valid[0, :40] = False
    valid[1, :, :30] = False
    after, refilled = (
        denoise(np.where(valid, before, fill), sigma=20, valid=valid, method=method)
        for fill in (1, 9e3)
    )
    assert np.array_equal(after[valid], refilled[valid])
    assert (after[4] == 77).all()
    assert gain(clean[2, :40], before[2, :40], after[2, :40]) > 4


def test_noise_shared_between_bands_is_found_and_worth_whitening():
    clean = cube(4, 200)
    before = with_shared_noise(clean)
    for model in (estimated(before), estimate_by_mad(sample(ArraySource.of(before)), 4)):
        np.testing.assert_allclose(model.band_correlation, SHARED_NOISE, atol=0.1)
        assert np.sqrt(model.bands[0].variance(900)) == pytest.approx(20, rel=0.15)
    known = NoiseModel((BandNoise.white(20),) * 4, table(SHARED_NOISE))
    assert (
        gain(clean, before, denoise(before, noise=known))
        > gain(clean, before, denoise(before, sigma=20)) + 1
    )


@pytest.mark.parametrize("neighbourly", [False, True])
def test_many_bands_show_their_noise_even_on_texture(neighbourly):
    clean = cube(60, 64, grain=300)
    sigmas = np.linspace(10, 30, 60)
    draws = np.random.default_rng(1).standard_normal((61, 64, 64))
    unit = (draws[1:] + 0.5 * draws[:-1]) / np.hypot(1, 0.5) if neighbourly else draws[1:]
    model = estimated(clean + sigmas[:, None, None] * unit)
    found = np.sqrt(
        [
            band.variance(level)
            for band, level in zip(model.bands, clean.mean(axis=(1, 2)), strict=True)
        ]
    )
    assert np.percentile(np.abs(found / sigmas - 1), 90) < 0.15
    assert (
        (model.band_correlation[30][31] == pytest.approx(0.4, abs=0.1))
        if neighbourly
        else model.band_correlation is None
    )


def test_workers_give_the_same_bits_for_many_bands():
    before = noisy(cube(30, 64), dtype="float32")
    assert np.array_equal(*(denoise(before, sigma=20, tile_size=32, jobs=jobs) for jobs in (1, 2)))


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_bands_that_were_interpolated_or_copied_lose_their_noise_too(dtype):
    clean = cube(40, 64)
    before = noisy(clean, dtype=dtype)
    plain = denoise(before, dtype="float32")
    for values in (clean, before):
        values[21:26] = np.linspace(values[20], values[26], 7)[1:-1].round(
            0 if values.dtype == "uint16" else 9
        )
        values[35] = values[3]
    after = denoise(before, dtype="float32")
    for band in (3, 10, 20, 23, 35):
        assert gain(clean[band], before[band], after[band]) > 0.7 * gain(
            clean[10], before[10], plain[10]
        )


def test_many_bands_follow_a_mosaic():
    clean = cube(24, 128, grain=25)
    before = noisy(clean, np.where(np.arange(128) < 40, 4, 30))
    quiet = np.s_[:, :, :28]
    loud = np.s_[:, :, 52:]
    after = denoise(before, dtype="float32")
    for part, sigma in ((quiet, 4), (loud, 30)):
        told = denoise(before, dtype="float32", sigma=sigma)
        assert gain(clean[part], before[part], after[part]) > 0.85 * gain(
            clean[part], before[part], told[part]
        )


@pytest.mark.parametrize("bands", [4, 20, 100])
@pytest.mark.parametrize(("long", "wide", "angle"), [(4, 4, 0), (6, 3, 0), (14, 1.2, 0.5)])
def test_a_faint_plume_keeps_most_of_its_spectrum(bands, long, wide, angle):
    rng = np.random.default_rng(bands)
    y, x = np.indices((96, 96)) - 47.3
    along = x * np.cos(angle) + y * np.sin(angle)
    across = y * np.cos(angle) - x * np.sin(angle)
    plume = 60 * np.exp(-((along / long) ** 2 + (across / wide) ** 2) / 2)
    gas = rng.standard_normal(bands)
    gas /= np.linalg.norm(gas)
    clean = cube(bands)
    before = noisy(clean + gas[:, None, None] * plume, dtype="float32")
    after = denoise(before, sigma=20)
    core = plume > 30
    assert np.tensordot(gas, after - clean, 1)[core].mean() > 0.65 * plume[core].mean()
    assert gain(clean[:, :24], before[:, :24], after[:, :24]) > 8
