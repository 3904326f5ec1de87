"""The bank of matched filters against plain NumPy versions of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import correlate, correlate1d, label

from nlb_cli.kernels.features import residual, restore
from nlb_cli.methods.nlbayes import features

NOISE = features.FeatureNoise.of(np.ones((64, 64)))
SPOTS, LINES = NOISE.bank(0)
NO_LINES = LINES._replace(limits=100 * LINES.limits)


def restored(image, spots, lines):
    image = np.float32(image)
    estimate = np.zeros_like(image)
    restore(image, estimate, residual(image, estimate), np.ones((1, 1), np.float32), spots, lines)
    return estimate


def blurred(image, taps):
    return correlate(image, np.outer(taps, taps), mode="constant")


def screened(evidence, spot):
    """The centres of the squares with the highest sum in each short run that passes the screen."""
    sums = abs(blurred(evidence, np.ones(spot.side)))
    limit, half = int(32 * 0.85 * spot.limits.min() * spot.summed) / 32, spot.side // 2
    for y in range(half, len(sums) - half):
        run = []
        for x in range(half, sums.shape[1] - half + 1):
            passes = x < sums.shape[1] - half and sums[y, x] > limit
            if run and (not passes or len(run) > half):
                yield y, max(run, key=lambda column: sums[y, column])
                run = []
            run += [x] * bool(passes)


def plain_spots(image):
    evidence = np.rint(32 * image.clip(-8, 8)) / 32
    scores = [blurred(evidence, spot.taps) / spot.deviation for spot in SPOTS]
    masks = np.zeros((len(SPOTS), *np.add(image.shape, 20)))

    def widen(scale, y, x, share):
        surround = np.pad(SPOTS[scale].surround, 10 - len(SPOTS[scale].surround) // 2)
        place = masks[scale, y : y + 21, x : x + 21]
        np.maximum(place, share * surround, out=place)

    for scale, spot in enumerate(SPOTS):
        for y, x in screened(evidence, spot):
            score = abs(scores[scale][y, x])
            share = np.interp(score, spot.limits[0], (0, 1))
            if scale:
                wider = SPOTS[scale - 1].deviation
                around = np.sign(scores[scale][y, x]) * scores[scale - 1][y, x]
                overlap = 2 * wider * spot.deviation / (wider**2 + spot.deviation**2)
                widen(
                    scale - 1, y, x, share * np.interp(around - overlap * score, (1, 2.5), (0, 1))
                )
                share *= np.interp(score - around, (-0.9, 0.1), (0, 1))
            widen(scale, y, x, share)
    estimate = np.zeros_like(image)
    for spot, mask in zip(SPOTS, masks, strict=True):
        estimate += mask[10:-10, 10:-10] * blurred(image - estimate, spot.returned)
    return estimate


@given(st.integers(6, 40), st.integers(6, 150))
def test_spots_match_plain_numpy(target, height, width):
    rng = np.random.default_rng(width)
    image = rng.normal(size=(height, width))
    rows, columns = np.indices(image.shape)
    for blur, peak in (0.1, 7), (1, -4), (2, 2.5):
        y, x = rng.integers(image.shape)
        image += peak * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * blur**2))
    expected = plain_spots(image)
    assert abs(expected).max() > 0.5
    np.testing.assert_allclose(restored(image, SPOTS, NO_LINES), expected, atol=0.04)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("height", [0.3, 1.2, -2])
def test_a_line_matches_plain_numpy(target, turn, height):
    image = np.random.default_rng(0).normal(size=(128, 64))
    image[:, 30] += height
    score = abs(image[:, 30].sum()) / np.sqrt(128 * LINES.covariances[0, 0, 0])
    reach = int(np.clip(0.75 * 128 * (5 / score) ** 2, 3, 24))
    taps = reach + 1 - abs(np.arange(-reach, reach + 1))
    expected = np.zeros_like(image)
    expected[:, 29:32] = correlate1d(image[:, 29:32], taps / taps.sum(), axis=0)
    expected *= np.interp(score, LINES.limits[0], (0, 1))
    found = turn(restored(np.ascontiguousarray(turn(image)), [], LINES))
    np.testing.assert_allclose(found[32:96], expected[32:96], atol=0.15)


def test_noise_alone_passes_each_limit_at_about_the_rate_of_false_alarms(monkeypatch):
    monkeypatch.setattr(features, "FALSE_ALARMS", 1e-4)
    noise = np.random.default_rng(0).normal(size=(1000, 1000))
    for spot in NOISE.bank(0)[0]:
        scores = abs(blurred(noise, spot.taps))
        passed = scores > spot.limits[0, 0] * np.square(spot.taps).sum()
        assert 50 < label(passed)[1] < 150
