import json

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.fft import dctn, idctn
from scipy.ndimage import gaussian_filter
from support import gain, nlb, noisy, read, refused, tag, town, write

from nlb_cli import NlbWarning, denoise
from nlb_cli.noise.estimate import estimate_noise
from nlb_cli.noise.model import BandNoise, NoiseModel
from nlb_cli.noise.spectrum import autocorrelation, fine_power
from nlb_cli.pipeline.sampling import PIXELS, sample
from nlb_cli.raster.memory import ArraySource

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")


def estimate(values, **keywords):
    return estimate_noise(sample(ArraySource.of(values, **keywords)), 1, lambda _: None).bands[0]


def zoomed(image, factor=1.4):
    return factor * idctn(dctn(image, norm="ortho"), s=[round(side * factor) for side in image.shape], norm="ortho")


@pytest.mark.parametrize("sigma", [10, 20, 100])
def test_white_noise_is_found(sigma):
    found = estimate(noisy(town(300, 300), sigma, dtype="float32"))
    assert found.spectrum is None
    assert np.sqrt(found.variance([400, 1500])) == pytest.approx(sigma, rel=0.1)


def test_faint_noise_on_bright_ground_errs_low():
    assert 1 < np.sqrt(estimate(noisy(town(300, 300), 2, dtype="float32")).variance(700)) < 2


def test_noise_that_grows_with_the_signal_is_found():
    clean = town(400, 400)
    found = estimate(noisy(clean, np.sqrt(60 + 0.5 * clean)))
    assert found.variance([400, 1500]) == pytest.approx([260, 810], rel=0.15)


def test_resampled_noise_is_found_and_its_correlation_is_worth_using():
    clean, before = zoomed(town(220, 220)), zoomed(noisy(town(220, 220), dtype="float64"))
    found = estimate(before)
    assert np.sqrt(found.variance(700)) == pytest.approx(20, rel=0.12)
    assert autocorrelation(fine_power(found.spectrum), 2)[0, 1] == pytest.approx(np.sinc(1 / 1.4), abs=0.06)
    for preset in ("balanced", "paper-c"):
        blind, white = (gain(clean, before, denoise(before, sigma=sigma, preset=preset)) for sigma in (None, 20))
        assert blind > white + 0.5


def test_a_slight_zoom_is_noticed():
    found = estimate(zoomed(noisy(town(220, 220), dtype="float64"), 1.25))
    assert found.spectrum is not None
    assert np.sqrt(found.variance(700)) == pytest.approx(20, rel=0.12)


def test_smoothly_correlated_noise_keeps_its_lowest_frequencies():
    rng = np.random.default_rng(0)
    ground = 3000 * gaussian_filter(rng.standard_normal((300, 300)), 1) * (np.arange(300) > 40)
    found = estimate(2000 + ground + 20 * gaussian_filter(rng.standard_normal((300, 300)), 1))
    assert found.spectrum[0][0] >= 0.5 * np.max(found.spectrum)


def test_fills_and_saturation_stay_out_of_the_estimate():
    values = noisy(town(300, 300))
    values[:80], values[80:160], values[160:200] = 0, 4095, noisy(np.full((40, 300), 9), 1)
    valid = np.ones(values.shape, bool)
    valid[160:200] = False
    assert np.sqrt(estimate(values, valid=valid).variance(700)) == pytest.approx(20, rel=0.1)


def test_the_sample_is_bounded_spread_and_finds_a_small_island():
    values = np.random.default_rng(0).integers(1, 200, (3000, 3000), np.uint8)
    corners = np.array([(pixels.window.top, pixels.window.left) for pixels in sample(ArraySource.of(values))])
    assert len(corners) * 128**2 < 1.1 * PIXELS
    assert np.histogram2d(*corners.T, bins=3)[0].min() >= 4
    values[:2800] = values[:, 200:] = 0
    assert estimate(values).floor > 0


@pytest.mark.parametrize("blur", [0, 1, 1.5, 4])
def test_a_noise_free_image_comes_back_practically_unchanged(blur):
    field = gaussian_filter(np.random.default_rng(0).standard_normal((200, 200)), blur)
    clean = 1000 + 100 * field / field.std() if blur else town(200, 200)
    assert (denoise(clean) - clean).std() < 0.03 * clean.std()


def test_texture_everywhere_gives_a_warning_and_no_harm():
    frequency = np.hypot(*np.indices((200, 200))) + 1
    texture = idctn(np.random.default_rng(0).standard_normal((200, 200)) / frequency**1.6, norm="ortho")
    clean = 2000 + 400 * texture / texture.std()
    before = noisy(clean, 5)
    with pytest.warns(NlbWarning, match="--noise or --sigma"):
        assert gain(clean, before, denoise(before, dtype="float32")) > -0.05


def test_a_band_without_noise_is_copied():
    values = noisy([town(), town()])
    result = denoise(values, noise=NoiseModel((BandNoise(0, 0, 0), BandNoise.white(20))))
    assert np.array_equal(result[0], values[0])
    assert gain(town(), values[1], result[1]) > 4


def test_a_saved_model_gives_the_pixels_that_auto_does(scene, out, tmp_path):
    model, plot = tmp_path / "model.json", tmp_path / "plot.png"
    said = nlb("noise", scene, "-o", model, "--plot", plot).stdout
    assert float(said.split()[3]) == pytest.approx(20, rel=0.1)
    assert "White" in said
    assert imread(plot).std() > 0
    nlb("denoise", scene, out)
    nlb("denoise", scene, tmp_path / "again.tif", "--noise", model)
    assert np.array_equal(read(out), read(tmp_path / "again.tif"))
    assert tag(out, "NLB_NOISE_MODEL") == json.loads(model.read_text())

    model.write_text("edited")
    refused("noise", scene, "-o", model, code=1, says="--overwrite")


@pytest.mark.parametrize("values", [noisy(town(200, 300)), np.zeros((3, 5, 5), "uint8")], ids=["town", "empty"])
def test_a_preview_is_drawn(tmp_path, out, values):
    source = write(tmp_path / "in.tif", values)
    nlb("denoise", source, out, "--sigma", 20, "--preview", tmp_path / "look.png")
    picture = imread(tmp_path / "look.png")[40:350, :, 0]
    before, after = (np.abs(np.diff(picture[:, left : left + 320])).mean() for left in (10, 340))
    assert after < 0.7 * before or not values.any()
    refused("denoise", source, out, "--overwrite", "--preview", source, code=2, says="--preview")
