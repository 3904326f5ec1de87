import numpy as np
import pytest
from support import forked_nlb, gain, noisy, read, refused, tag, town, write

from nlb_cli import denoise
from nlb_cli.kernels import simd
from nlb_cli.kernels.ovnlm import filter_means
from nlb_cli.methods.ovnlm import NonLocalMeans

TAPS = np.array([0.25, 0.5, 0.25])


def small(seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((3, 11, 21)) + 2 * (np.arange(21) > 9), 0.5 * rng.standard_normal(
        (2, 3)
    )


def plain(values, valid, metric, radius, offset, gate):
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), "symmetric")
    result = np.empty_like(values)
    for y, x in np.ndindex(valid.shape):
        total = values[:, y, x].copy()
        weights = 1.0
        for v, u in np.argwhere(valid).tolist():
            if 0 < max(abs(v - y), abs(u - x)) <= radius:
                gap = np.tensordot(
                    metric, padded[:, y : y + 3, x : x + 3] - padded[:, v : v + 3, u : u + 3], 1
                )
                weight = np.exp(offset - np.sum(gap**2 * np.outer(TAPS, TAPS)))
                if gate:
                    passed = np.clip(
                        np.sum((values[:, y, x] - values[:, v, u]) ** 2) / 2 / gate - 0.5, 0, 1
                    )
                    weight *= 1 - 3 * passed**2 + 2 * passed**3
                total = total + weight * values[:, v, u]
                weights = weights + weight
        result[:, y, x] = total / weights
    return result


@pytest.mark.parametrize("gate", [0, 4])
def test_the_kernel_matches_plain_numpy(gate, monkeypatch):
    values, metric = small()
    valid = np.random.default_rng(1).random((11, 21)) > 0.1
    expected = plain(values, valid, metric, 3, 1.5, gate)
    for target in simd.targets():
        monkeypatch.setenv("NLB_SIMD", target)
        result = filter_means(values, valid, metric, TAPS, 3, 1.5, gate, False)[0]
        np.testing.assert_allclose(result, expected, atol=1e-4, err_msg=target)


@pytest.mark.parametrize("gate", [0, 4])
def test_the_divergence_matches_finite_differences(target, gate):
    values, metric = small()
    valid = np.ones((11, 21), bool)
    divergence = filter_means(values, valid, metric, TAPS, 3, 1.5, gate, True)[1]
    for place in [(0, 2, 2), (1, 5, 9), (2, 8, 10), (1, 4, 18)]:
        step = np.zeros_like(values)
        step[place] = 0.01
        up, down = (
            filter_means(values + sign * step, valid, metric, TAPS, 3, 1.5, gate, False)[0]
            for sign in (1, -1)
        )
        assert divergence[place] == pytest.approx((up - down)[place] / 0.02, abs=2e-3)


def components(side):
    return np.array(
        [town(side, side, seed) / scale for seed, scale in enumerate((30, 150, 900))]
    ), np.ones((side, side), bool)


@pytest.mark.parametrize("gate", [0, 6])
def test_mean_sure_is_the_true_error(gate):
    clean, valid = components(32)
    means = NonLocalMeans(np.eye(3), None, 4, gate)
    sure = []
    true = []
    for seed in range(60):
        before = noisy(clean, 1, seed, "float32")
        removed, aligned = means.sure_terms(before, valid)
        sure.append(np.mean(1 + removed - 2 * aligned))
        true.append(np.mean((means.denoise(before, valid) - clean)[:, 2:-2, 2:-2] ** 2))
    assert np.mean(sure) == pytest.approx(np.mean(true), abs=0.012)


def test_sure_chooses_nearly_as_well_as_the_truth():
    clean, valid = components(128)
    before = noisy(clean, 1, dtype="float32")
    means = NonLocalMeans(np.eye(3), clean.var(axis=(1, 2)) + 1, 4, 0)

    def true_terms(trial):
        removed = before - trial.apply(before, valid)[0]
        return (removed**2).mean(axis=(1, 2)), (removed * (before - clean)).mean(axis=(1, 2))

    blind, best = (
        gain(clean, before, means.tuned(terms).denoise(before, valid))
        for terms in (lambda trial: trial.sure_terms(before, valid), true_terms)
    )
    assert blind > best - 0.1 > 3


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--distance", "euclidean", "--noise", "mad"],
        ["--preselect", "--sigma", "20"],
        ["--strength", "1.5"],
    ],
)
def test_it_runs_through_the_command(tmp_path, out, options):
    clean = np.array([town(), 0.5 * town() + 300, town(seed=2)])
    source = write(tmp_path / "in.tif", noisy(clean))
    forked_nlb(
        "denoise",
        source,
        out,
        "--method",
        "ovnlm",
        "--tile-size",
        64,
        "-j",
        1 if options else 2,
        *options,
    )
    assert gain(clean, read(source), read(out)) > 3
    assert tag(out, "NLB_SETTINGS")["tuned"][0]["bands"] == 3


def test_results_follow_a_permutation_of_the_bands():
    before = noisy([town(), 0.5 * town(), town(seed=2)], dtype="float64")
    order = [2, 0, 1]
    first, second = (
        denoise(values, sigma=20, method="ovnlm", strength=1.2)
        for values in (before, before[order])
    )
    np.testing.assert_allclose(second, first[order], atol=0.05)


def test_options_of_another_method_are_refused(scene, out):
    refused(
        "denoise",
        scene,
        out,
        "--method",
        "ovnlm",
        "--mask1",
        3,
        code=2,
        says="--mask1 is not an option of",
    )
