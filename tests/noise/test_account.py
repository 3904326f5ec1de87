import json
import warnings

import numpy as np
import pytest
from support import forked_nlb, noisy, read, town, write

from nlb_cli import NlbWarning, denoise, denoise_file
from nlb_cli.noise.account import account
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.thematic import BandHint
from nlb_cli.scene.window import Window


def test_a_run_tells_each_bands_noise_and_what_it_removed(tmp_path, out):
    sigmas = np.array([15, 60])
    source = write(
        tmp_path / "in.tif", noisy([town(160, 160), town(160, 160, 1)], sigmas[:, None, None])
    )
    run = denoise_file(source, out, jobs=1, dtype="float32")
    assert not run.warnings
    assert [band.noise_rms for band in run.bands] == pytest.approx(sigmas, rel=0.1)
    removed = np.sqrt(np.mean((read(out) - read(source)) ** 2, axis=(1, 2)))
    assert [band.removed_rms for band in run.bands] == pytest.approx(removed, rel=0.01)


def test_a_noisy_scene_that_is_left_nearly_unchanged_gets_a_warning():
    with pytest.warns(NlbWarning, match=r"band 1 looks noisy, at about (7[4-9]|8[0-5])"):
        denoise(noisy(town(160, 160), 80), sigma=1)


@pytest.mark.parametrize(
    ("sigma", "options"),
    [(0, {}), (0, {"sigma": 0.01}), (1, {}), (80, {"amount": 0}), (80, {"amount": 0.05})],
)
def test_a_clean_scene_or_a_small_amount_gets_none(sigma, options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        denoise(noisy(town(160, 160), sigma, dtype="float32"), **options)
    assert not said


def test_each_band_gets_a_verdict_and_each_cause_one_warning(tmp_path, out):
    unknown = BandNoise(0, 0, 0, doubt="noise could not be told from ground")
    guessed = BandNoise(100, 0, 100, doubt="little is flat")
    NoiseModel((BandNoise.white(20), unknown, BandNoise.white(0), unknown, guessed)).save(
        tmp_path / "m.json"
    )
    values = noisy([town(seed=seed) for seed in range(5)])
    source = write(tmp_path / "in.tif", values)
    report = tmp_path / "run.json"
    said = forked_nlb(
        "denoise", source, out, "--noise", tmp_path / "m.json", "-v", "--report", report
    ).stderr
    run = json.loads(report.read_text())
    assert [warning.partition(";")[0] for warning in run["warnings"]] == [
        "bands 2, 4 are left unchanged, because noise could not be told from ground",
        "band 5 is denoised cautiously, because little is flat",
    ]
    verdicts = ["denoised", "left unchanged", "already clean", "left unchanged", "denoised"]
    assert [band["verdict"] for band in run["bands"]] == verdicts
    assert all(f"band {number}: {verdict}" in said for number, verdict in enumerate(verdicts, 1))
    assert run["bands"][1]["reason"] == unknown.doubt
    assert (read(out) == values).all(axis=(1, 2)).tolist() == [False, True, True, True, False]


def test_a_band_with_only_its_rounding_is_already_clean(tmp_path, out):
    source = write(
        tmp_path / "in.tif", noisy([town(160, 160)] * 2, np.array([0, 20])[:, None, None])
    )
    run = denoise_file(source, out, jobs=1)
    assert [band.verdict for band in run.bands] == ["already clean", "denoised"]
    printed = forked_nlb("noise", source, "-o", tmp_path / "m.json").stdout
    assert (
        printed.index("Verdict: already clean")
        < printed.index("Band 2")
        < printed.index("Verdict: denoised")
    )
    assert NoiseModel.load(tmp_path / "m.json").verdicts == ("already clean", "denoised")


def test_plain_texture_does_not_look_noisy():
    texture = noisy(np.full((160, 160), 1000), 100)
    model = NoiseModel((BandNoise.white(13),))
    sample = [Pixels(Window(0, 0, 160, 160), texture[None], np.ones((1, 160, 160), bool))]
    assert account(model, sample, [BandHint(1)], [1.7], pytest.fail)[0].verdict == "denoised"
