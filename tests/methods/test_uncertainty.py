"""`--uncertainty` and `--strength`, and the folders that hold a batch's inspections."""

import numpy as np
import public
import pytest
import rasterio
import wild
from support import UTM, forked_nlb, names, noisy, read, refused, town, write
from uncertainty import calibration

from nlb_cli import NlbError, denoise

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
CLEAN = town(200, 230)


def stated(clean, values, **options):
    result, errors = denoise(values, dtype="float32", uncertainty=True, **options)
    assert np.array_equal(result, denoise(values, dtype="float32", **options))
    return calibration(result - clean, errors)


@pytest.mark.parametrize("contrast", [1, 0.25], ids=["harbour", "hazy"])
def test_the_errors_are_the_true_ones_on_real_ground(contrast):
    ground = public.grounds(600)["fields"].reshape(300, 2, 300, 2).mean(axis=(1, 3))
    case = wild.pleiades_product(100 + contrast * ground, np.random.default_rng(0))
    held, ratios = stated(case.clean, case.noisy, noise=case.model)
    assert 0.9 < held < 0.98
    assert 1 / 1.5 < ratios.min() <= ratios.max() < 1.5


@pytest.mark.parametrize(
    "options", [{}, {"amount": 0.5}, {"preset": "paper-a"}, {"strength": 0.5}], ids=str
)
def test_other_settings_and_several_bands_hold_most_truths(options):
    clean = np.array([CLEAN, 0.7 * CLEAN + 0.3 * town(200, 230, 1)])
    assert 0.9 < stated(clean, noisy(clean, 30), sigma=30, **options)[0] < 0.995


def test_speckle_errs_in_proportion_to_the_signal():
    clean = np.repeat([1, 100], 115) * CLEAN / 1000
    values = np.float32(clean * np.random.default_rng(0).gamma(4, 1 / 4, clean.shape))
    result, errors = denoise(values, uncertainty=True)
    for half in (np.s_[:, :100], np.s_[:, 130:]):
        assert calibration((result - clean)[half], errors[half])[0] > 0.88
    assert 50 < np.median(errors[:, 130:]) / np.median(errors[:, :100]) < 200


def test_an_estimate_is_less_sure_than_the_same_noise_told():
    values = noisy(np.where(np.arange(230) < 100, 500, CLEAN), 30)
    told, estimated = (denoise(values, uncertainty=True, **k)[1] for k in ({"sigma": 30}, {}))
    assert np.median(estimated[:, :80]) > 1.1 * np.median(told[:, :80])


def test_the_file_is_placed_like_the_result_and_gaps_have_no_error(tmp_path, out):
    values = noisy(CLEAN)
    values[:20] = 0
    source = write(tmp_path / "in.tif", values, nodata=0, **UTM)
    options = "--tile-size", 96, "-j", 2
    forked_nlb("denoise", source, out, "--uncertainty", tmp_path / "error.tif", *options)
    with rasterio.open(tmp_path / "error.tif") as file:
        assert (file.dtypes, file.crs, file.transform) == (("float32",), *UTM.values())
        errors = file.read(1, masked=True)
    assert np.array_equal(errors.mask, values == 0)
    expected = denoise(values, nodata=0, tile_size=96, uncertainty=True)[1]
    np.testing.assert_array_equal(errors.filled(np.nan), expected)


def test_strength_multiplies_the_deviation():
    values = noisy(CLEAN, dtype="float32")
    np.testing.assert_allclose(
        denoise(values, sigma=20, strength=2), denoise(values, sigma=40), atol=0.5
    )
    removed = [(values - denoise(values, strength=x)).std() for x in (0.25, 1, 4)]
    assert removed == sorted(set(removed))
    for wrong in (0.2, 4.1, float("nan")):
        with pytest.raises(NlbError, match="strength"):
            denoise(values, strength=wrong)


@pytest.mark.parametrize("command", ["batch", "series"])
def test_many_scenes_put_their_inspections_in_folders(tmp_path, command):
    (tmp_path / "in/sub").mkdir(parents=True)
    for date in "01":
        write(tmp_path / f"in/sub/{date}.tif", noisy(town(), seed=int(date)), **UTM)
    folders = "--residual", "in/removed", "--uncertainty", "errors", "--preview", "pages"
    run = command, "in", "--out-dir", "out", *folders
    forked_nlb(*run, cwd=tmp_path)
    assert names(tmp_path / "pages/sub") == ["0.html", "1.html"]
    before, after, removed = (
        read(tmp_path / folder / "sub/1.tif") for folder in ("in", "out", "in/removed")
    )
    assert np.array_equal(after + removed, before)
    assert 2 < np.median(read(tmp_path / "errors/sub/1.tif")) < 20
    (tmp_path / "errors/sub/1.tif").unlink()
    forked_nlb(*run, cwd=tmp_path)  # the residuals are no inputs, and what is missing is made
    assert names(tmp_path / "errors/sub") == names(tmp_path / "out/sub") == ["0.tif", "1.tif"]
    assert names(tmp_path / "out") == ["sub"]
    refused(*run, "--residual", "out", code=2, says="folder of its own", cwd=tmp_path)
    refused(*run, "--preview", "page.html", code=2, says="must be a folder", cwd=tmp_path)
