import json

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.fft import dctn, idctn
from scipy.ndimage import find_objects, gaussian_filter, label, maximum_filter, minimum_filter
from support import forked_nlb, gain, noisy, read, refused, tag, town, write

from nlb_cli import denoise
from nlb_cli.noise.estimate.scene import estimate_noise
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.noise.spectrum import autocorrelation, fine_power
from nlb_cli.scene.array import ArraySource
from nlb_cli.scene.sampling import PIXELS, sample

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")


def estimate(values, **keywords):
    return estimate_noise(sample(ArraySource.of(values, **keywords)), 1).bands[0]


def zoomed(image, factor=1.4):
    return factor * idctn(
        dctn(image, norm="ortho"), s=[round(side * factor) for side in image.shape], norm="ortho"
    )


def solid_areas(mask, side):
    """Slices around the parts of a mask that hold a square of this side, in reading order."""
    return find_objects(label(maximum_filter(minimum_filter(mask, side), side))[0])


def preview_panels(path):
    """A preview's crops, which are grey on a tinted page and thicker than its letters."""
    red, _, blue, _ = np.moveaxis(imread(path), -1, 0)
    return [red[area] for area in solid_areas(abs(red - blue) < 0.01, 9)]


@pytest.mark.parametrize("sigma", [10, 20, 100])
def test_white_noise_is_found(sigma):
    found = estimate(noisy(town(300, 300), sigma, dtype="float32"))
    assert found.spectrum is None
    assert np.sqrt(found.variance([400, 1500])) == pytest.approx(sigma, rel=0.1)


def test_faint_noise_on_flat_ground_is_found():
    assert np.sqrt(
        estimate(noisy(town(300, 300), 3, dtype="float32")).variance(700)
    ) == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_estimate_follows_the_units(scale):
    values = noisy(town(200, 200), dtype="float32")
    assert estimate(values * np.float32(scale)).floor / scale**2 == pytest.approx(
        estimate(values).floor, rel=1e-3
    )


def test_noise_that_grows_with_the_signal_is_found():
    clean = town(400, 400)
    found = estimate(noisy(clean, np.sqrt(60 + 0.5 * clean)))
    assert found.variance([400, 1500]) == pytest.approx([260, 810], rel=0.15)


def test_resampled_noise_is_found_and_its_correlation_is_worth_using():
    clean = zoomed(town(220, 220))
    before = zoomed(noisy(town(220, 220), dtype="float64"))
    found = estimate(before)
    assert np.sqrt(found.variance(700)) == pytest.approx(20, rel=0.12)
    assert autocorrelation(fine_power(found.spectrum), 2)[0, 1] == pytest.approx(
        np.sinc(1 / 1.4), abs=0.06
    )
    for preset in ("balanced", "paper-c"):
        blind, white = (
            gain(clean, before, denoise(before, sigma=sigma, preset=preset)) for sigma in (None, 20)
        )
        assert blind > white + 0.5


def test_a_slight_zoom_is_noticed():
    found = estimate(zoomed(noisy(town(220, 220), dtype="float64"), 1.25))
    assert found.spectrum is not None
    assert np.sqrt(found.variance(700)) == pytest.approx(20, rel=0.12)


def test_fills_and_saturation_stay_out_of_the_estimate():
    values = noisy(town(300, 300))
    values[:80] = 0
    values[80:160] = 4095
    values[160:200] = noisy(np.full((40, 300), 9), 1)
    valid = np.ones(values.shape, bool)
    valid[160:200] = False
    assert np.sqrt(estimate(values, valid=valid).variance(700)) == pytest.approx(20, rel=0.1)


def test_the_sample_is_bounded_spread_and_finds_a_small_island():
    values = np.random.default_rng(0).integers(1, 200, (3000, 3000), np.uint8)
    corners = np.array(
        [(pixels.window.top, pixels.window.left) for pixels in sample(ArraySource.of(values))]
    )
    assert len(corners) * 128**2 < 1.1 * PIXELS
    assert np.histogram2d(*corners.T, bins=3)[0].min() >= 4
    values[:2800] = values[:, 200:] = 0
    assert estimate(values).floor > 0


@pytest.mark.parametrize("blur", [0, 0.5, 0.6, 0.8, 1, 1.5, 4])
def test_a_noise_free_image_comes_back_practically_unchanged(blur):
    field = gaussian_filter(np.random.default_rng(0).standard_normal((200, 200)), blur)
    clean = 1000 + 100 * field / field.std() if blur else town(200, 200)
    assert (denoise(clean) - clean).std() < 0.03 * clean.std()


@pytest.mark.parametrize(("exponent", "sigma"), [(1.6, 5), (0.9, 80)])
def test_texture_everywhere_does_no_harm(exponent, sigma):
    frequency = np.hypot(*np.indices((200, 200))) + 1
    texture = idctn(
        np.random.default_rng(0).standard_normal((200, 200)) / frequency**exponent, norm="ortho"
    )
    clean = 2000 + 400 * texture / texture.std()
    before = noisy(clean, sigma)
    assert gain(clean, before, denoise(before, dtype="float32")) > -0.05


def test_a_band_without_noise_is_copied():
    values = noisy([town(), town()])
    result = denoise(values, noise=NoiseModel((BandNoise(0, 0, 0), BandNoise.white(20))))
    assert np.array_equal(result[0], values[0])
    assert gain(town(), values[1], result[1]) > 4


def test_a_saved_model_gives_the_pixels_that_auto_does(scene, out, tmp_path):
    model = tmp_path / "model.json"
    said = forked_nlb("noise", scene, "-o", model).stdout
    assert float(said.split()[3]) == pytest.approx(20, rel=0.1)
    assert "White" in said
    forked_nlb("denoise", scene, out)
    forked_nlb("denoise", scene, tmp_path / "again.tif", "--noise", model)
    assert np.array_equal(read(out), read(tmp_path / "again.tif"))
    assert tag(out, "NLB_NOISE_MODEL") == json.loads(model.read_text())

    model.write_text("edited")
    refused("noise", scene, "-o", model, code=1, says="--overwrite")


def test_the_plot_maps_a_noisy_part_in_red(tmp_path):
    source = write(
        tmp_path / "in.tif", noisy(town(200, 256), np.where(np.arange(256) < 180, 12, 60))
    )
    assert "uneven" in forked_nlb("noise", source, "--plot", tmp_path / "plot.png").stdout
    picture = imread(tmp_path / "plot.png")
    panels = [picture[area] for area in solid_areas(picture.min(axis=2) < 1, 51)]
    # The map is the one filled panel that has the scene's shape.
    (mapped,) = (panel for panel in panels if abs(panel.shape[1] / len(panel) - 256 / 200) < 0.05)
    redness = (mapped[..., 0] - mapped[..., 2]).mean(axis=0)
    width = len(redness)
    assert redness[: width // 2].mean() < 0.1 < 0.3 < redness[-width // 10 :].mean()


def test_a_preview_shows_the_change_with_no_crop_burnt_out(tmp_path, out):
    source = write(tmp_path / "in.tif", noisy(town(200, 300)))
    forked_nlb("denoise", source, out, "--sigma", 20, "--preview", tmp_path / "look.png")
    panels = preview_panels(tmp_path / "look.png")
    assert len(panels) == 3 * 3  # before, after and removed, at three places
    before, after = (np.abs(np.diff(panel)).mean() for panel in panels[:2])
    assert after < 0.6 * before
    for panel in panels[::3]:
        assert np.isin(panel, (0, 1)).mean() < 0.05
    refused("denoise", source, out, "--overwrite", "--preview", source, code=2, says="--preview")


def test_a_preview_of_a_tiny_image_is_drawn_pixel_for_pixel(tmp_path, out):
    source = write(tmp_path / "in.tif", np.float32(np.arange(25).reshape(5, 5) * 1.1))
    forked_nlb("denoise", source, out, "--preview", tmp_path / "look.png")
    before = preview_panels(tmp_path / "look.png")[0]
    enlarged = np.kron(np.arange(25).reshape(5, 5) / 24, np.ones((4, 4)))
    np.testing.assert_allclose(before, enlarged, atol=0.02)
