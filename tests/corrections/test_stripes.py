"""--destripe, and the warning without it."""

import json
import warnings

import dask.array
import numpy as np
import pytest
import xarray
from scipy.ndimage import gaussian_filter, rotate
from support import SHARED, forked_nlb, gain, needs_shared, nlb, noisy, read, tag, town, write

from nlb_cli import NlbError, NlbWarning, denoise, estimate_noise

CLEAN = town(384, 400)
NOISY = noisy(CLEAN, dtype="float32")
ROWS, COLUMNS = np.indices(CLEAN.shape)
DETECTORS = np.random.default_rng(5).standard_normal(8000)


def slanted(degrees, shape=CLEAN.shape):
    rows, columns = np.indices(shape)
    across = columns * np.cos(np.radians(degrees)) + rows * np.sin(np.radians(degrees))
    return 30 * np.interp(across + 4000, np.arange(8000), DETECTORS)


STRIPES = {
    "offsets": (0, 20 * DETECTORS[COLUMNS]),
    "gains": (0, 0.04 * CLEAN * DETECTORS[COLUMNS]),
    "both": (0, 20 * DETECTORS[COLUMNS] + 0.05 * (CLEAN - 700) * DETECTORS[COLUMNS + 1000]),
    "scans": (90, 20 * (DETECTORS[:16] - DETECTORS[:16].mean())[ROWS % 16]),
    "few": (0, 60.0 * (COLUMNS % 131 == 40)),
    **{f"slant {degrees}": (degrees, slanted(degrees)) for degrees in (0.3, 12, 45, -70)},
}
STRIPED = (NOISY + STRIPES["offsets"][1]).astype("float32")


def destriped(values, **options):
    return denoise(values, destripe=True, amount=0, sigma=20, **options)


@pytest.mark.parametrize("kind", STRIPES)
def test_stripes_go_and_are_reported(kind, tmp_path):
    degrees, added = STRIPES[kind]
    striped = (NOISY + added).astype("float32")
    out, report, residual = (tmp_path / name for name in ("out.tif", "run.json", "gone.tif"))
    options = "--destripe", "--amount", "0", "--report", report, "--residual", residual
    forked_nlb("denoise", write(tmp_path / "in.tif", striped), out, *options)
    result = read(out)
    assert np.var(result - NOISY) < 0.2 * np.var(added)
    assert result.mean() == pytest.approx(striped.mean(), abs=0.5)
    assert np.allclose(read(residual), striped - result, atol=1e-3)
    found = json.loads(report.read_text())["bands"][0]["defects"]
    assert found["stripe_angles"] == [pytest.approx(degrees, abs=0.1)]
    assert found["stripes_rms"] == pytest.approx((striped - result).std(), rel=0.02)
    assert tag(out, "NLB_SETTINGS")["destripe"] is True


@pytest.mark.parametrize("degrees", [8, -63])
def test_a_slant_is_followed_through_a_long_scene_with_a_collar(degrees):
    shape = (3000, 300) if abs(degrees) < 45 else (300, 3000)
    plain = noisy(np.full(shape, 900), dtype="float32")
    plain[:100, :150] = np.nan
    added = slanted(degrees, shape)
    result = destriped((plain + added).astype("float32"))
    assert np.nanvar(result - plain) < 0.15 * np.var(added)
    assert np.array_equal(np.isnan(result), np.isnan(plain))


@pytest.mark.parametrize("stripes", [0, 1])
def test_roads_and_shores_along_the_stripes_stay(stripes):
    ground = CLEAN.copy()
    ground[:, 100:103] += 400
    ground[:150, 200] += 150
    ground[:, 300:] = 150
    plain = noisy(ground, dtype="float32")
    result = destriped((plain + stripes * STRIPES["offsets"][1]).astype("float32"))
    assert np.abs((result - plain).mean(axis=0)).max() < (35 if stripes else 1e-9)


def streets(seed):
    """A town with three streets from top to bottom, each with curbs, lanes and markings."""
    rng = np.random.default_rng(seed)
    ground = CLEAN[:256, :256].copy()
    for left in (20, 100, 180):
        ground[:, left : left + 24] = 600 + gaussian_filter(rng.normal(0, 40, 24), 0.7)
    return noisy(rotate(ground, 0.4, reshape=False, mode="mirror"), 8, seed, "float32")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("error")
def test_streets_are_not_stripes(seed):
    values = streets(seed)
    assert np.array_equal(destriped(values), values)
    assert np.array_equal(denoise(values, amount=0, sigma=8), values)


def test_gains_of_dark_ground_draw_no_stripes_on_clouds():
    ground = 200.0 + 0.3 * ROWS + 30 * CLEAN * (ROWS >= 320)
    plain = noisy(ground, 4, dtype="float32")
    added = 0.04 * np.minimum(ground, 300) * DETECTORS[COLUMNS]
    left = destriped((plain + added).astype("float32")) - plain
    assert left[:320].std() < 0.3 * added.std()
    assert left[320:].std() < added.std()


def test_a_scene_without_stripes_is_denoised_as_ever():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.array_equal(denoise(NOISY, destripe=True), denoise(NOISY))


def test_each_band_has_its_own_stripes():
    result = destriped(np.stack([STRIPED, NOISY, NOISY + STRIPES["scans"][1]], dtype="float32"))
    assert np.array_equal(result[1], NOISY)
    assert np.var(result - NOISY, axis=(1, 2)).max() < 60


def test_tiles_workers_and_dask_give_the_same_bits(tmp_path):
    values = (NOISY + slanted(12)).round().astype("uint16")
    values[::23, ::31] = 6000
    whole = destriped(values, despike=True)
    assert whole.max() < 3000
    source = write(tmp_path / "in.tif", values)
    options = "--destripe", "--despike", "--amount", "0", "--tile-size", "96", "-j", "2"
    nlb("denoise", source, tmp_path / "out.tif", *options)
    assert np.array_equal(read(tmp_path / "out.tif"), whole)
    lazy = xarray.DataArray(dask.array.from_array(values, 150), dims=("y", "x"))
    assert np.array_equal(destriped(lazy, despike=True, tile_size=200).values, whole)


def test_batch_redoes_a_scene_only_when_the_option_changes(tmp_path):
    (tmp_path / "in").mkdir()
    write(tmp_path / "in" / "a.tif", STRIPED)
    statuses = []
    for options in ((), ("--destripe",), ("--destripe",)):
        report = tmp_path / "run.json"
        forked_nlb(
            "batch", tmp_path / "in", "--out-dir", tmp_path / "out", "--report", report, *options
        )
        statuses.append(json.loads(report.read_text())["runs"][0]["status"])
    assert statuses == ["done", "done", "skipped"]
    assert np.var(read(tmp_path / "out" / "a.tif") - CLEAN) < 200


@pytest.mark.parametrize("kind", ["offsets", "scans", "slant 12"])
def test_plain_stripes_get_a_warning_and_do_not_mislead_the_estimate(kind):
    with pytest.warns(NlbWarning, match="band 1 has stripes .*destripe"):
        model = estimate_noise((NOISY + STRIPES[kind][1]).astype("float32"))
    assert np.sqrt(model.bands[0].variance(CLEAN).mean()) == pytest.approx(20, rel=0.08)


@pytest.mark.parametrize("shape", [(1, 1), (2, 300), (300, 2), (33, 40), (40, 700)])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_size_is_accepted(shape):
    values = noisy(500 + 60 * DETECTORS[np.indices(shape)[1]])
    assert destriped(values, despike=True).std() <= values.std()


def test_wnlb_is_refused():
    with pytest.raises(NlbError, match="does not go with"):
        denoise(NOISY, method="wnlb", destripe=True)


@needs_shared
def test_real_stripes_go():
    values = read(SHARED / "real/mars_striped.tif")
    before, after = (np.diff(each.mean(axis=0)).std() for each in (values, destriped(values)))
    assert after < 0.15 * before


@pytest.mark.parametrize("gap", [11, 16, 24])
def test_stripes_between_scan_gaps_are_removed_or_warned_of(gap):
    clean = town(384, 384)
    rows, columns = np.indices(clean.shape)
    line = np.rint(rows + 0.2 * columns).astype(int)
    there = line % 32 >= gap
    before = there * noisy(clean + np.random.default_rng(2).normal(0, 25, 16)[line % 16], 15)
    if gap > 16:
        with pytest.warns(NlbWarning, match="too few valid pixels together for destripe"):
            denoise(before, nodata=0, destripe=True)
    else:
        after = denoise(before, nodata=0, destripe=True)
        assert gain(clean[there], before[there], after[there]) > 8
