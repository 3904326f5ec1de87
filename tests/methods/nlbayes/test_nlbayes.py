import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import gain, noisy, town

from nlb_cli import denoise
from nlb_cli.methods.nlbayes.presets import NAMES

FLAGS = {
    "mask": (1, "cross", 3, 5),
    "shape": (1, 2, "inf"),
    "patch": (3, 6),
    "search": (9, 19),
    "group": (35, 50),
    "beta": (0.8, 1.5),
}


# Gains on generated scenes, which any instruction set reaches. They are floors: a loss of more
# than MARGIN dB fails, and a rise passes.
GAINS = {
    ("fast", 1, 20): 3.28,
    ("fast", 1, 150): 9.99,
    ("fast", 3, 20): 4.93,
    ("fast", 3, 150): 10.41,
    ("balanced", 1, 20): 3.35,
    ("balanced", 1, 150): 10.12,
    ("balanced", 3, 20): 5.21,
    ("balanced", 3, 150): 11.2,
    ("quality", 1, 20): 3.46,
    ("quality", 1, 150): 10.43,
    ("quality", 3, 20): 5.48,
    ("quality", 3, 150): 11.3,
    ("paper-a", 1, 20): 3.32,
    ("paper-b", 1, 20): 3.32,
    ("paper-c", 1, 20): 3.25,
    ("paper-d", 1, 20): 3.14,
}
MARGIN = 0.05


@pytest.mark.parametrize(("preset", "bands", "sigma"), GAINS)
def test_no_preset_loses_gain(preset, bands, sigma):
    clean = np.array([town(128, 128) + 0.4 * town(128, 128, band) for band in range(1, bands + 1)])
    clean += gaussian_filter(np.random.default_rng(2).normal(0, 90, (128, 128)), 0.8)
    before = noisy(clean, sigma, dtype="float32")
    found = gain(clean, before, denoise(before, sigma=sigma, preset=preset))
    assert found >= GAINS[preset, bands, sigma] - MARGIN


@pytest.mark.parametrize("preset", NAMES)
def test_every_preset_denoises_and_keeps_the_mean(preset, target):
    clean = town(128, 128)
    before = noisy(clean, 4 * np.sqrt(1.9224**2 + 0.0339 * clean))
    after = denoise(before, noise=(4 * 1.9224, 16 * 0.0339), preset=preset, dtype="float32")
    assert gain(clean, before, after) > 5
    assert abs(after.mean(dtype=float) - before.mean()) < 0.1


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_the_mean_is_kept_on_texture(preset):
    clean = town(256, 256) + np.random.default_rng(3).normal(0, 40, (256, 256))
    before = noisy(clean, 4 * np.sqrt(1.9224**2 + 0.0339 * clean))
    after = denoise(before, noise=(4 * 1.9224, 16 * 0.0339), preset=preset, dtype="float32")
    assert abs(after.mean(dtype=float) - before.mean()) < 0.05


@pytest.mark.parametrize("name", ["camera", "astronaut"])
def test_strong_noise_gets_settings_of_its_own(name):
    from skimage import data

    clean = np.atleast_3d(getattr(data, name)())[60:260, 160:360].transpose(2, 0, 1).astype(float)
    before = noisy(clean, 25, dtype="float32")
    tuned, paper = (
        gain(clean, before, denoise(before, sigma=25, preset=p)) for p in ("quality", "paper-c")
    )
    assert tuned > paper + 0.1


@pytest.mark.parametrize("preset", ["fast", "balanced", "quality", "paper-c"])
def test_every_flag_has_its_effect_on_every_preset(preset):
    before = noisy(town(48, 48), dtype="float32")
    for name, values in [(f"{name}{step}", FLAGS[name]) for name in FLAGS for step in (1, 2)] + [
        ("tau2", (0, 4))
    ]:
        results = {
            denoise(before, sigma=20, preset=preset, **{name: value}).tobytes() for value in values
        }
        assert len(results) == len(values), name


@pytest.mark.parametrize("preset", ["fast", "balanced", "paper-c"])
def test_tile_borders_leave_no_seam(preset):
    clean = town(768, 768)
    before = noisy(clean)
    near = np.isin(np.arange(768), [256 * k + shift for k in (1, 2) for shift in range(-4, 4)])
    border = near[:, None] | near
    tiled, whole = (
        np.mean(
            (denoise(before, sigma=20, preset=preset, tile_size=size, dtype="float32") - clean)[
                border
            ]
            ** 2
        )
        for size in (256, 1024)
    )
    assert tiled / whole < 1.02


@pytest.mark.parametrize("preset", ["fast", "balanced", "quality"])
def test_small_bright_targets_on_smooth_ground_survive(preset):
    rows, columns = np.indices((200, 200))
    ground = 180 * np.sin(rows / 40) * np.cos(columns / 50)
    targets = (rows % 60 == 30) & (columns % 60 == 30)
    after = denoise(noisy(ground + 15 * targets, 1, dtype="float64"), sigma=1, preset=preset)
    assert (after - ground)[targets].mean() > 11


@pytest.mark.parametrize("options", [{}, {"preset": "fast"}, {"preset": "fast", "mask1": 5}])
def test_water_beside_a_town_has_no_ripples_or_squares_but_keeps_a_wake(options):
    clean = town(256, 200) + np.random.default_rng(3).normal(0, 60, (256, 200))
    clean[:150] = 300
    clean[120] += 45
    error = (denoise(noisy(clean, dtype="float32"), sigma=20, **options) - clean) / 20
    assert np.abs(np.diff(error[:100])).mean() < 0.035
    assert 20 * error[120].mean() > -45 / 2
