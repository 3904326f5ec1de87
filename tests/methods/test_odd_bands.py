"""A smooth, derived, nearly copied or gap-filled plane does not spoil the others."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from support import gain, noisy, town

from nlb_cli import denoise

pytestmark = pytest.mark.filterwarnings("error::nlb_cli.NlbWarning")
SIDE = 160


def dates(count):
    own = [town(SIDE, SIDE, seed + 1) / 10 for seed in range(count)]
    clean = np.array([town(SIDE, SIDE) * (1 + 0.03 * k) + own[k] for k in range(count)])
    return clean, noisy(clean, 30, dtype="float32")


def one_by_one(before):
    return np.array([denoise(plane) for plane in before])


@pytest.mark.parametrize(
    "extra",
    [
        lambda _: 38 + np.linspace(0, 1, SIDE) + np.linspace(0, 0.1, SIDE)[:, None],
        lambda _: 100 * ndimage.gaussian_filter(town(SIDE, SIDE, 9), 5),
        lambda before: before[0] - before[1],
        lambda before: before[0] / before[1],
    ],
    ids=["angle", "elevation", "difference", "ratio"],
)
def test_an_extra_plane_costs_the_measured_bands_little(extra):
    clean, before = dates(2)
    with warnings.catch_warnings(action="ignore"):  # the extra plane may be doubted
        after = denoise(np.float32([*before, extra(before)]))[:2]
    assert gain(clean, before, after) > gain(clean, before, one_by_one(before)) - 0.3


def test_a_layer_of_angles_beside_radar_does_not_decide_the_map():
    clean = np.array([town(256, 256) / 200 - k for k in (18, 25)])
    before = clean + 10 * np.log10(np.random.default_rng(0).gamma(4.4, 1 / 4.4, clean.shape))
    angles = np.linspace(38, 39, 256) + np.linspace(0, 0.1, 256)[:, None]
    with warnings.catch_warnings(action="ignore"):
        after = denoise(np.float32([*before, angles]))[:2]
    assert gain(clean - 0.51, before, after) > gain(clean - 0.51, before, denoise(before)) - 1


@pytest.mark.parametrize("count", [4, 20])
def test_a_date_that_was_processed_twice_is_denoised_too(count):
    clean, before = dates(count)
    clean[3], before[3] = 1.01 * clean[2], noisy(1.01 * before[2], 3, 7, "float32")
    twins = np.s_[2:4]
    together = gain(clean[twins], before[twins], denoise(before)[twins])
    assert together > gain(clean[twins], before[twins], one_by_one(before[twins])) - 0.3


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_dates_whose_clouds_were_filled_from_the_date_before(share):
    clean, before = dates(6)
    for date in range(1, 6):
        height = ndimage.gaussian_filter(np.random.default_rng(date).normal(size=(SIDE, SIDE)), 14)
        cloud = height < np.quantile(height, share)
        for values in clean, before:
            values[date][cloud] = values[date - 1][cloud]
    assert gain(clean, before, denoise(before)) > gain(clean, before, one_by_one(before)) - 0.3
