"""The evidence that the regressions read, and the examples that they are fitted to."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from noise_fit.delivery import delivery
from noise_fit.examples import LESSONS
from support import noisy, town

from nlb_cli.noise.estimate.blocks import Blocks
from nlb_cli.noise.estimate.ranks import FEWEST_BLOCKS, Ranks, runs
from nlb_cli.noise.estimate.regression import Evidence, answers

EDGES = 0, 0.05, 0.5, 1
POOL = [np.float32(town(128, 128) / 2000)[None]]


def ranks_of(image):
    return Ranks.of(Blocks.of([(image, np.ones(image.shape, bool))], 1, 8), EDGES)[0]


def test_the_calmest_blocks_of_pure_noise_seem_no_calmer_than_the_rest():
    ranks = ranks_of(np.random.default_rng(0).standard_normal((512, 512)))
    assert ranks.spectra[:, 1:].mean(axis=1) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, np.transpose])
def test_no_flip_changes_the_evidence(turn):
    image = noisy(town(96, 96), dtype="float32")
    first, second = ranks_of(image), ranks_of(turn(image))
    for measure in Ranks.rings, Ranks.anisotropy, lambda ranks: ranks.shapes:
        np.testing.assert_allclose(measure(first), measure(second), atol=1e-3)


@given(st.integers(FEWEST_BLOCKS, 5000))
def test_every_rank_has_blocks_enough(count):
    bounds = runs(EDGES, count)
    assert bounds[0, 0] == 0 and bounds.max() == count
    assert np.diff(bounds).min() >= FEWEST_BLOCKS


@pytest.mark.parametrize("name", LESSONS)
def test_the_shipped_weights_answer_the_questions_that_the_fit_asks(name):
    """It fails if the evidence was changed, and the weights were not fitted again."""
    lesson = LESSONS[name]
    seeds = range(200 if name == "map" else 40)  # only a scene with a louder part asks the map
    examples = [each for seed in seeds for each in lesson.examples(delivery(seed, POOL))]
    features, anchors, truths, negligible, _ = map(np.concatenate, zip(*examples, strict=True))
    found = np.exp(answers(name, Evidence(features, anchors)))
    if name == "map":  # whose answers only raise the noise
        found, truths = found.clip(1), truths.clip(1)
    errors = np.log((found + negligible) / (truths + negligible))
    assert np.mean(errors > 0.7) < 0.15  # twice the variance, or more
    assert np.mean(abs(errors) < 0.7) > 0.55
