from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import cell_step, lattice_step, nlbayes_step
from support import town

from nlb_cli.kernels.cells import run_cells
from nlb_cli.kernels.lattice import run_lattice
from nlb_cli.kernels.nlbayes import run_step
from nlb_cli.methods.nlbayes.passes import usable_patches
from nlb_cli.methods.nlbayes.presets import LATTICE, PAPER_FIRST, PAPER_SECOND
from nlb_cli.methods.nlbayes.stages import CellStep, Step
from nlb_cli.noise.spectrum import fine_power, patch_covariance


def images(channels, height, width, seed=0):
    """Noisy and pilot.

    Quarters make every distance exact, so that the kernel and the oracle pick the same groups.
    """
    rng = np.random.default_rng(seed)
    clean = np.array([town(48, 48, seed + k)[:height, :width] / 60 - 10 for k in range(channels)])
    return [
        np.float32(np.round(4 * (clean + sigma * rng.standard_normal(clean.shape))) / 4)
        for sigma in (1, 0.3)
    ]


def check(noisy, pilot, step, valid=None, joint=1, noise=None, tolerance=2e-3):
    usable = usable_patches(np.ones(noisy.shape[1:], bool) if valid is None else valid, step.patch)
    guide = (noisy if pilot is None else pilot)[:2]
    result, groups = run_step(noisy, pilot, guide, usable, step, joint, noise)
    expected, expected_groups = nlbayes_step(noisy, pilot, guide, usable, step, joint, noise)
    assert groups == expected_groups
    np.testing.assert_allclose(result, expected, atol=tolerance)
    return result


@pytest.mark.parametrize(("mask", "shape"), [(1, "inf"), (3, "2"), (5, "1"), ("cross", "inf")])
def test_both_steps_match_the_oracle(target, mask, shape):
    noisy, pilot = images(1, 29, 36)
    check(noisy, None, replace(PAPER_FIRST, mask=mask, shape=shape), tolerance=1e-2)
    check(noisy, pilot, replace(PAPER_SECOND, mask=mask, shape=shape))


@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize(("patch", "joint"), [(4, 1), (3, 4)])
def test_the_default_sizes_match_the_oracle_in_correlated_noise(target, patch, joint, once):
    noisy, pilot = images(joint, 29, 36)
    power = fine_power(((1, 0.8, 0.2), (1, 0.6, 0.1), (0.4, 0.3, 0.1)))
    noise = np.kron(patch_covariance(power, patch), np.diag(np.linspace(1, 0.5, joint)))
    step = Step(patch=patch, search=9, group=40, mask=3, beta=0.8, taper=0.3, once=once)
    check(noisy, pilot, step, joint=joint, noise=np.float32([noise]))


@pytest.mark.parametrize("joint", [1, 2])
def test_ground_is_left_alone_only_where_the_pilot_removed_next_to_nothing(target, joint):
    noisy, pilot = images(joint, 45, 48)
    pilot[:, 8:, 12:] = noisy[:, 8:, 12:]
    step = Step(patch=4, search=7, group=24, mask=3, beta=0.8, once=True, least_removed=0.04)
    changed = check(noisy, pilot, step, joint=joint) != noisy
    assert changed[:, :8].all()
    assert changed[:, :, :12].all()
    assert not changed[:, 16:, 24:].any()


@st.composite
def steps(draw):
    patch = draw(st.integers(2, 8))
    mask = draw(st.sampled_from([*range(1, patch + 1, 2), "full", *["cross"] * (patch > 2)]))
    return Step(
        patch=patch,
        search=draw(st.sampled_from([3, 7, 9, 17, 35])),
        group=draw(st.integers(2, 90)),
        beta=draw(st.sampled_from([0.5, 1.3])),
        mask=mask,
        shape=draw(st.sampled_from(["1", "2", "inf"])),
        tau=draw(st.sampled_from([0, 0.5, 3])),
        strength=draw(st.sampled_from([1, 1.2])),
        beta_growth=draw(st.sampled_from([0, 0.7])),
        busy=draw(st.sampled_from([0, 0, 2.01])) * (mask != "cross"),
        taper=draw(st.sampled_from([0, 0.6])),
        once=draw(st.booleans()),
    )


@given(
    steps(),
    st.integers(0, 38),
    st.integers(0, 19),
    st.integers(1, 3),
    st.integers(1, 2),
    st.integers(0, 7),
)
def test_any_settings_and_sizes_match_the_oracle(
    target, step, more_rows, more_columns, joint, blocks, kind
):
    noisy, pilot = images(joint * blocks, step.patch + more_rows, step.patch + more_columns, kind)
    valid = np.random.default_rng(kind).random(noisy.shape[1:]) > 0.03 * (kind & 1)
    noise = None
    if kind & 2:
        power = fine_power(((1, 0.8, 0.2), (1, 0.6, 0.1), (0.4, 0.3, 0.1)))
        noise = np.float32([np.kron(patch_covariance(power, step.patch), np.eye(joint))] * blocks)
    check(
        noisy,
        pilot if kind & 4 else None,
        step,
        valid,
        joint,
        noise,
        tolerance=5e-3,
    )


@given(
    st.integers(2, 5),
    st.integers(2, 9),
    st.integers(1, 20),
    st.integers(1, 150),
    st.integers(1, 3),
    st.integers(0, 3),
)
def test_cells_match_the_oracle(target, patch, cell, height, width, joint, kind):
    noisy, pilot = (
        np.tile(image, 4)[..., :width].copy()
        for image in images(joint * (1 + kind % 2), height, 48)
    )
    step = CellStep(patch=patch, cell=cell, beta=0.8, ridge=0.9, beta_growth=0.5, taper=0.4)
    noise = None
    if kind & 2:
        power = fine_power(((1, 0.8, 0.2), (1, 0.6, 0.1), (0.4, 0.3, 0.1)))
        noise = np.float32(
            [np.kron(patch_covariance(power, patch), np.eye(joint))] * (len(noisy) // joint)
        )
    expected = cell_step(noisy, pilot, step, joint, noise)
    np.testing.assert_allclose(run_cells(noisy, pilot, step, joint, noise), expected, atol=5e-3)


@given(
    st.sampled_from([3, 5]),
    st.integers(1, 14),
    st.integers(1, 150),
    st.booleans(),
    st.sampled_from([0, 1.003]),
)
def test_the_lattice_matches_the_oracle(target, cell, height, width, correlated, least_removed):
    noisy, pilot = (np.tile(image, 4)[..., :width].copy() for image in images(1, height, 48))
    step = replace(LATTICE, cell=cell, least_removed=least_removed)
    power = fine_power(((1, 0.8, 0.2), (1, 0.6, 0.1), (0.4, 0.3, 0.1)))
    noise = np.float32([patch_covariance(power, 3)]) if correlated else None
    expected = lattice_step(noisy, pilot, step, noise)
    np.testing.assert_allclose(run_lattice(noisy, pilot, step, noise), expected, atol=5e-3)


@pytest.mark.parametrize(("patch", "mask"), [(5, 5), (4, "full"), (7, 7), (3, "cross")])
def test_every_valid_pixel_gets_an_estimate(patch, mask):
    rng = np.random.default_rng(patch)
    noisy = rng.standard_normal((1, 70, 83), np.float32)
    valid = rng.random((70, 83)) > 0.02
    valid[20:40, 30:60] = False
    valid[30, 30:60] = True
    result, _ = run_step(
        noisy,
        None,
        noisy,
        usable_patches(valid, patch),
        replace(PAPER_FIRST, patch=patch, mask=mask),
        1,
        None,
    )
    assert (result != noisy)[0][valid].all()


@pytest.mark.parametrize("contrast", [0, 1e-3, 0.1, 1e3, 1e5])
def test_singular_groups_stay_within_the_noise(target, contrast):
    image = np.float32(contrast * town(40, 40)[None] / 1000)
    result, _ = run_step(image, None, image, np.ones((36, 36), bool), PAPER_FIRST, 1, None)
    assert np.abs(result - image).max() <= (5 if contrast else 0)
    result = run_cells(image + 7, image + 7, CellStep(patch=4, cell=5, beta=1), 1, None)
    assert np.abs(result - 7 - image).max() <= (5 if contrast else 0)
    result = run_lattice(image + 7, image + 7, replace(LATTICE, least_removed=0), None)
    assert np.abs(result - 7 - image).max() <= (5 if contrast else 0)


def test_an_even_search_window_is_refused():
    image = np.zeros((1, 20, 20), np.float32)
    step = replace(PAPER_FIRST, search=8)
    with pytest.raises(ValueError, match="odd"):
        run_step(image, None, image, np.ones((16, 16), bool), step, 1, None)
