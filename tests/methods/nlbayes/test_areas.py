"""Where artefacts and lost features are sought."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nlb_cli import denoise
from nlb_cli.methods.nlbayes.areas import flat_parts

VARIANCE = 1 / 16  # of the 4 x 4 means of white noise


def cover(shape, parts):
    counts = np.zeros(shape, int)
    for part in parts:
        counts[part] += 1
    return counts


@given(st.integers(0, 2**32 - 1), st.integers(1, 500), st.integers(1, 500))
def test_every_lake_is_covered_once_though_it_slopes(seed, height, width):
    rng = np.random.default_rng(seed)
    lakes = (rng.random((8, 8)) < 0.2).repeat(64, 0).repeat(64, 1)
    ground = 30 * rng.standard_normal(lakes.shape) * ~lakes + 0.5 * np.arange(512)
    counts = cover((height, width), flat_parts(np.float32(ground[:height, :width]), VARIANCE))
    whole = np.s_[: height // 64 * 64, : width // 64 * 64]
    assert counts.max() <= 1 and counts[whole][lakes[whole]].all()


def test_rough_ground_is_passed_over_and_boats_do_not_make_water_rough():
    ground = 3 * np.random.default_rng(0).standard_normal((256, 512), np.float32)
    ground[:, :128] = 0
    ground[::32, :128:50] = 1000
    counts = cover(ground.shape, flat_parts(ground, VARIANCE))
    assert counts[:, :128].all() and not counts[:, 160:].any()


def test_fast_smooths_a_lake_up_to_its_shore_wherever_that_lies():
    rng = np.random.default_rng(0)
    radius = np.hypot(*(np.indices((400, 400)) - 187))
    before = 40 * rng.standard_normal(radius.shape) * (radius > 110) + rng.normal(size=radius.shape)
    after = denoise(before, sigma=1, preset="fast")
    assert after[(radius > 85) & (radius < 98)].std() < 0.15
