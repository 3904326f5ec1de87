"""Texture, mosaics and fills, where the noise of one place says little about another's."""

import numpy as np
import pytest
from scipy import ndimage
from support import gain, noisy, town

from nlb_cli import denoise, estimate_noise
from nlb_cli.noise.estimate.local import factor_image, spacing_for
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
SHAPE = 288, 288
ROWS, COLUMNS = np.indices(SHAPE)


def field(blur, seed):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), blur)
    return values / values.std()


@pytest.mark.parametrize("blur", [0.55, 0.7, 1])
@pytest.mark.parametrize("sunlit", [ROWS + COLUMNS > 288, COLUMNS > 220], ids=["half", "quarter"])
def test_sunlit_texture_beside_a_calm_shadow_is_not_taken_for_more_noise(blur, sunlit):
    clean = np.where(sunlit, 1400 + 40 * field(blur, 0), 480 + 10 * field(6, 1))
    before = clean + field(0.5, 2) * np.sqrt(60 + 0.06 * clean)
    assert gain(clean[sunlit], before[sunlit], denoise(before)[sunlit]) > -0.1


@pytest.mark.parametrize("quiet", [COLUMNS < 40, abs(ROWS - 130) < 32], ids=["edge", "middle"])
def test_the_quiet_textured_part_of_a_mosaic_is_not_damaged(quiet):
    clean = town(*SHAPE) + np.where(quiet, 40 * field(0.7, 0), 0)
    before = noisy(clean, np.where(quiet, 5, 30), dtype="float32")
    after = denoise(before)
    assert gain(clean[quiet], before[quiet], after[quiet]) > -0.5
    assert gain(clean[~quiet], before[~quiet], after[~quiet]) > 3


def test_a_nearly_white_texture_in_the_quiet_part_of_a_mosaic_is_not_damaged():
    quiet = COLUMNS < 40
    clean = town(*SHAPE) + np.where(quiet, 25 * field(0.5, 0), 0)
    before = noisy(clean, np.where(quiet, 5, 30), dtype="float32")
    assert gain(clean[quiet], before[quiet], denoise(before)[quiet]) > -0.5


@pytest.mark.parametrize("blur", [0, 0.6, 1.2])
def test_even_noise_gets_no_blotches_from_the_map(blur):
    before = np.float32([town(*SHAPE) + 30 * field(blur, 0)])
    model = estimate_noise(before)
    pixels = Pixels(Window(0, 0, *SHAPE), before, np.ones(before.shape, bool))
    factor = factor_image(pixels, model, model.gauge, spacing_for(SHAPE))
    assert np.mean(abs(factor - 1) > 0.2) < 0.01


@pytest.mark.parametrize("fill", [-9999, 65535])
def test_a_fill_that_was_blended_into_the_rims_of_holes_spoils_no_other_pixel(fill):
    clean = town(*SHAPE)
    share = ndimage.shift(1.0 * (field(4, 0) < 1.3), (0.4, 0.3), order=1, mode="nearest")
    before = np.where(share > 0, noisy(clean, 30) * share + fill * (1 - share), np.nan)
    sound = share > 0.9999
    blended, masked = (
        gain(clean[sound], before[sound], denoise(values)[sound])
        for values in (before, np.where(sound, before, np.nan))
    )
    assert blended > masked - 2.5
