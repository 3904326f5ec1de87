"""With no option, nlb must gain nearly what it gains when it is told the noise."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest
from rasterio import Affine
from scipy import ndimage
from support import SHARED, UTM, gain, needs_shared, noisy, read, town, write

from nlb_cli import denoise, denoise_file, estimate_noise

pytestmark = pytest.mark.filterwarnings("error::nlb_cli.NlbWarning")
CLEAN = town(240, 256) + 60 * ndimage.gaussian_filter(
    np.random.default_rng(2).standard_normal((240, 256)), 1.5
)
UNIT = np.random.default_rng(3).standard_normal(CLEAN.shape)
COLUMNS = np.arange(256) / 256


def auto(values, **options):
    return denoise(values, dtype="float32", **options)


def test_a_black_level_changes_nothing():
    signal = CLEAN - CLEAN.min()
    before = signal + np.sqrt(4 + 2.5 * signal) * UNIT
    told = gain(signal, before, auto(before, noise=(2, 2.5)))
    for black in (1000, -3000):
        assert gain(signal + black, before + black, auto(before + black)) > 0.95 * told


def test_speckle_is_removed_and_the_mean_kept_at_every_level():
    clean = np.repeat([0.2, 3, 0.6, 10], 64) * (CLEAN / CLEAN.mean()) ** 0.5
    before = np.float32(clean * np.random.default_rng(0).gamma(4, 1 / 4, clean.shape))
    after = auto(before)
    assert gain(clean, before, after) > 9
    for left in range(0, 256, 64):
        inside = np.s_[:, left + 8 : left + 56]
        assert after[inside].mean() == pytest.approx(before[inside].mean(), rel=0.015)


@pytest.mark.parametrize("most", [8, 30])
def test_a_dark_frame_of_few_photons(most):
    photons = most * (((CLEAN - 600) / 1400).clip(0) + 0.02)
    before = (
        (np.random.default_rng(0).poisson(photons) * (120 // most)).clip(0, 255).astype("uint8")
    )
    clean = photons * (120 // most)
    after = auto(before)
    assert gain(clean, before, after) > 0.93 * gain(
        clean, before, auto(before, noise=(0, 120 // most))
    )
    assert after.mean() == pytest.approx(before.mean(), rel=0.01)


@pytest.mark.parametrize(
    "sigmas",
    [
        np.where(COLUMNS < 0.2, 8, 50),
        np.where(COLUMNS < 0.75, 12, 60),
        15 + 200 * (COLUMNS - 0.5) ** 2,
    ],
    ids=["quiet part", "noisy part", "vignetted"],
)
def test_each_part_of_an_uneven_scene_gets_its_own_noise(sigmas):
    before = noisy(CLEAN, sigmas)
    after = auto(before)
    for part in (np.s_[:, 8:40], np.s_[:, 112:144], np.s_[:, 216:248]):
        told = auto(before, sigma=float(sigmas[part[1]].mean()))
        assert gain(CLEAN[part], before[part], after[part]) > 0.55 * gain(
            CLEAN[part], before[part], told[part]
        )


def test_a_filled_hole_is_left_alone_and_spoils_nothing():
    hole = np.s_[40:140, 100:200]
    around = np.s_[160:]
    clean = CLEAN.copy()
    clean[hole] = ndimage.gaussian_filter(CLEAN, 4)[hole]
    before = clean + 30 * UNIT
    before[hole] = clean[hole]
    after = auto(before)
    told = auto(before, sigma=30)
    assert gain(clean[around], before[around], after[around]) > 0.88 * gain(
        clean[around], before[around], told[around]
    )
    assert (after - before)[56:124, 116:184].std() < 1
    assert np.sqrt(estimate_noise(before).bands[0].variance(700)) == pytest.approx(30, rel=0.1)


def test_uneven_noise_shows_no_seams_and_any_number_of_workers_gives_the_same_bits():
    before = noisy(CLEAN, 15 + 60 * COLUMNS)
    with warnings.catch_warnings(action="ignore"):  # such noise has a wide interval
        whole, tiled, shared = (
            auto(before, **more) for more in ({}, {"tile_size": 100}, {"tile_size": 100, "jobs": 2})
        )
    assert np.array_equal(tiled, shared)
    assert gain(CLEAN, before, tiled) == pytest.approx(gain(CLEAN, before, whole), abs=0.1)
    seams = np.s_[:, [99, 100, 199, 200]]
    assert (
        gain(CLEAN[seams], before[seams], tiled[seams])
        > gain(CLEAN[seams], before[seams], whole[seams]) - 0.3
    )


def test_a_quiet_part_that_the_sample_misses_is_not_erased():
    quiet = np.s_[150:230, 160:240]
    inside = np.s_[166:214, 176:224]
    before = CLEAN + 60 * UNIT
    before[quiet] = (CLEAN + 4 * UNIT)[quiet]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nlb_cli.scene.sampling.PIXELS", 128 * 128)
        patch.setattr("nlb_cli.scene.sampling._low_discrepancy_order", lambda *_: [0])
        assert not estimate_noise(before).gauge.uneven
        assert gain(CLEAN[inside], before[inside], auto(before)[inside]) > 1


def test_a_saved_model_holds_no_map(tmp_path):
    before = noisy(CLEAN, np.where(COLUMNS < 0.2, 8, 40))
    model = estimate_noise(before)
    assert model.gauge.uneven
    model.save(tmp_path / "model.json")
    other = noisy(CLEAN, 40, seed=5)
    after = auto(other, noise=tmp_path / "model.json")
    assert np.array_equal(after, auto(other, noise=model))


def test_the_model_of_a_mosaic_is_that_of_its_usual_part():
    model = estimate_noise(noisy(CLEAN, np.where(COLUMNS < 0.2, 8, 40)))
    other = noisy(CLEAN, 40, seed=5)
    after = auto(other, noise=model)
    assert gain(CLEAN, other, after) > 0.95 * gain(CLEAN, other, auto(other, sigma=40))


def test_grey_stored_as_three_bands_gains_what_one_does():
    before = noisy(CLEAN, 30)
    after = auto(np.array([before] * 3))
    np.testing.assert_allclose(after[0], after[2], atol=0.01)
    assert gain(CLEAN, before, after[0]) > 0.97 * gain(CLEAN, before, auto(before, sigma=30))


@pytest.mark.skipif(
    not shutil.which("gdal_pansharpen.py"), reason="GDAL's own tools are not installed"
)
def test_what_gdal_pansharpened_is_denoised(tmp_path, out):
    tints = 1 + 2 * ndimage.gaussian_filter(
        np.random.default_rng(0).standard_normal((4, 60, 64)), (0, 3, 3)
    )
    colour = CLEAN.reshape(60, 4, 64, 4).mean((1, 3)) * tints
    coarse = UTM | {"transform": Affine(2, 0, 360000, 0, -2, 4830000)}
    multispectral = write(tmp_path / "ms.tif", noisy(colour, 4), photometric="minisblack", **coarse)
    for name, sigma in (("clean", 0), ("noisy", 30)):
        pan = write(tmp_path / "pan.tif", noisy(CLEAN, sigma), **UTM)
        subprocess.run(
            ["gdal_pansharpen.py", "-q", pan, multispectral, tmp_path / f"{name}.tif"], check=True
        )
    denoise_file(tmp_path / "noisy.tif", out, jobs=1)
    told = gain(CLEAN, read(pan), auto(read(pan), sigma=30))
    assert (
        gain(
            *(
                read(path).astype(float)
                for path in (tmp_path / "clean.tif", tmp_path / "noisy.tif", out)
            )
        )
        > 0.8 * told
    )


def test_a_jpeg_is_denoised(tmp_path, out):
    clean = CLEAN / 10
    source = write(tmp_path / "in.jpg", noisy(clean, 9, dtype="uint8"), "JPEG", quality=85)
    denoise_file(source, out, jobs=1, dtype="float32")
    assert gain(clean, read(source), read(out)) > 0.85 * gain(
        clean, read(source), auto(read(source), sigma=9)
    )


@pytest.mark.parametrize("axis", [0, 1])
def test_photons_that_a_scanner_smears_along_its_lines(axis):
    photons = ndimage.gaussian_filter(CLEAN, 2) / 150
    clean, before = (
        10 * ndimage.convolve1d(values, [0, 0.7, 0.3], axis)
        for values in (photons, np.random.default_rng(0).poisson(photons).astype(float))
    )
    assert gain(clean, before, auto(before)) > 0.9 * gain(
        clean, before, auto(before, noise=(0, 10))
    )


def test_noise_that_was_enlarged_twofold_is_removed():
    clean, before = (ndimage.zoom(values[:128, :128], 2) for values in (CLEAN, CLEAN + 40 * UNIT))
    with warnings.catch_warnings(action="ignore"):
        assert gain(clean, before, auto(before)) > 6


@pytest.mark.parametrize("width", [2, 3])
def test_noise_that_comes_in_patches_is_not_read_from_its_calmest_alone(width):
    patches = ndimage.gaussian_filter(np.random.default_rng(5).standard_normal(CLEAN.shape), width)
    noise = 30 * UNIT * np.exp(0.35 * patches / patches.std())
    before = CLEAN + noise
    told = gain(CLEAN, before, auto(before, sigma=noise.std()))
    assert gain(CLEAN, before, auto(before)) > 0.87 * told


def test_smooth_texture_on_bright_ground_is_not_taken_for_zoomed_noise():
    grain = ndimage.zoom(np.random.default_rng(0).standard_normal((120, 128)), 2)
    clean = np.where(COLUMNS < 0.25, 500 + 5 * grain, 1200 + 50 * grain)
    with warnings.catch_warnings(action="ignore"):
        assert (auto(clean) - clean)[:, 80:].std() < 10


@pytest.mark.parametrize("seed", range(4))
def test_a_patch_of_fine_grain_does_not_turn_the_gain_into_a_loss(seed):
    rng = np.random.default_rng(seed)
    fine, patchy = (
        ndimage.gaussian_filter(rng.standard_normal(CLEAN.shape), blur) for blur in (0.55, 2)
    )
    grain = fine * np.exp(2 * patchy)
    clean = CLEAN + np.where(COLUMNS < 0.7, 0, 40 * grain / grain.std())
    before = noisy(clean, 8)
    assert gain(clean, before, auto(before)) > 0.3


@needs_shared
@pytest.mark.parametrize(("scene", "bits"), [("coast", 0.8), ("coast", 1.2), ("city", 0.5)])
def test_faint_noise_under_lossy_coding_does_no_harm(tmp_path, scene, bits):
    clean = (
        read(SHARED / "pan" / f"{scene}.tif")[:800, :800]
        .reshape(400, 2, 400, 2)
        .mean(axis=(1, 3))
        .clip(0, 4000)
    )
    coding = {"nbits": 12, "reversible": "NO", "quality": 100 * bits / 12}
    before = read(write(tmp_path / "in.jp2", noisy(clean, 6), "JP2OpenJPEG", **coding))
    with warnings.catch_warnings(action="ignore"):
        assert gain(clean, before, auto(before)) > -0.05
