"""`nlb series`: a folder of dates."""

import json
import resource
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from support import UTM, forked_nlb, gain, names, nlb, noisy, read, refused, town, write

from nlb_cli import denoise

CLEAN = town(64, 72) * np.array([[1, 1.3], [1.05, 1.2], [0.9, 1.4]])[..., None, None]
VALUES = noisy(CLEAN)


@pytest.fixture
def dates(tmp_path):
    (folder := tmp_path / "dates").mkdir()
    for date, values in enumerate(VALUES):
        write(
            folder / f"{date}.tif", values, edit=lambda file, n=date: file.update_tags(N=n), **UTM
        )
    return folder


def test_dates_are_denoised_together_and_keep_their_tags(dates, tmp_path):
    out, report = tmp_path / "out", tmp_path / "run.json"
    options = "--sigma", "20,25", "--tile-size", 48
    nlb("series", dates, "--out-dir", out, *options, "-j", 2, "--report", report)
    expected = denoise(VALUES.reshape(6, 64, 72), sigma=[20, 25] * 3, tile_size=48)
    assert names(out) == names(dates)
    for date, values in enumerate(expected.reshape(VALUES.shape)):
        with rasterio.open(out / f"{date}.tif") as result:
            assert np.array_equal(result.read(), values)
            assert (result.tags()["N"], result.transform) == (str(date), UTM["transform"])
    runs = json.loads(report.read_text())["runs"]
    assert [(run["status"], len(run["bands"])) for run in runs] == [("done", 2)] * 3
    assert all(run["timings"]["total"] >= run["timings"]["denoise"] for run in runs)
    refused("series", dates, "--out-dir", out, "--method", "wnlb", code=2, says="nlb batch")
    write(out / "1.tif", VALUES[0])
    refused("series", dates, "--out-dir", out, *options, code=1, says="--overwrite")
    assert np.array_equal(read(out / "1.tif"), VALUES[0])
    refused("series", dates, "--out-dir", dates, code=2, says="replace the input")


def test_batch_replaces_the_outputs_of_a_series_only_with_overwrite(dates, tmp_path):
    words = dates, "--out-dir", tmp_path / "out", "--sigma", 20, "-j", 1
    forked_nlb("series", *words)
    together = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for more in ((), ("--redo",)):
        assert forked_nlb("batch", *words, *more, code=1).stderr.count("add --overwrite") == 3
        assert together == {path: path.read_bytes() for path in together}
    forked_nlb("batch", *words, "--overwrite")
    assert np.array_equal(read(tmp_path / "out/0.tif"), denoise(VALUES[0], sigma=20))


def test_a_date_keeps_its_own_footprint_and_mask(dates, tmp_path):
    moved = rasterio.Affine(0.5, 0, 360000 + 5, 0, -0.5, 4830000 - 4)
    part = VALUES[0, :, 8:, 10:]
    mask = np.ones(part.shape[1:], bool)
    mask[:9, :9] = False
    place = {"crs": UTM["crs"], "transform": moved}
    write(dates / "0.tif", part, edit=lambda file: file.write_mask(mask), **place)
    write(dates / "elsewhere.tif", VALUES[0], **UTM | {"crs": "EPSG:32632"})
    out = tmp_path / "out"
    said = forked_nlb("series", dates, "--out-dir", out, "--sigma", 20, "-j", 1).stderr
    assert said.count("denoised alone") == 1
    assert np.array_equal(read(out / "elsewhere.tif"), denoise(VALUES[0], sigma=20))
    with rasterio.open(out / "0.tif") as result:
        assert result.transform == moved
        assert np.array_equal(result.dataset_mask() > 0, mask)
        after = result.read()
    assert np.array_equal(after[:, ~mask], part[:, ~mask])
    clean = CLEAN[0, :, 8:, 10:]
    alone = denoise(part, sigma=20, valid=mask)
    assert gain(clean[:, mask], alone[:, mask], after[:, mask]) > 1
    assert gain(CLEAN[1], VALUES[1], read(out / "1.tif")) > 6


def series(dates, *more, code=0):
    """Runs the command, and returns what it said and each date's record, by its name."""
    report = dates.parent / "run.json"
    words = "--out-dir", dates.parent / "out", "--report", report, "-j", 1, *more
    said = forked_nlb("series", dates, *words, code=code).stderr
    runs = json.loads(report.read_text())["runs"]
    return said, {run["output"].rpartition("/")[2].removesuffix(".tif"): run for run in runs}


def statuses(dates, *more, code=0):
    return [run["status"] for run in series(dates, "--sigma", 20, *more, code=code)[1].values()]


def test_finished_dates_are_skipped_until_any_changes(dates, tmp_path):
    assert statuses(dates) == ["done"] * 3
    assert statuses(dates) == ["skipped"] * 3
    assert series(dates, "--sigma", 20)[0] == ""
    before = read(tmp_path / "out/0.tif")
    write(dates / "2.tif", VALUES[2] + 50, **UTM)
    assert statuses(dates) == ["done"] * 3
    write(dates / "3.tif", noisy(CLEAN[0] + 1)[::-1], **UTM)
    assert statuses(dates) == ["done"] * 4
    assert not np.array_equal(read(tmp_path / "out/0.tif"), before)
    (tmp_path / "out/1.tif").unlink()
    assert statuses(dates) == ["done"] * 4
    assert statuses(dates, "--redo") == ["done"] * 4
    assert statuses(dates, "--amount", 0.5) == ["done"] * 4


def test_a_suffix_lets_outputs_lie_beside_their_inputs(dates):
    forked_nlb("series", dates, "--out-dir", dates, "--suffix", "_clean", "--sigma", 20)
    assert gain(CLEAN[1], VALUES[1], read(dates / "1_clean.tif")) > 6


def test_a_neighbouring_tile_changes_nothing(dates, tmp_path):
    beside = UTM | {"transform": rasterio.Affine(0.5, 0, 360000 + 30, 0, -0.5, 4830000)}
    for date, values in enumerate(VALUES):
        write(dates / f"east{date}.tif", values[..., ::-1], **beside)
    assert series(dates, "--sigma", 20)[0] == ""
    expected = denoise(VALUES.reshape(6, 64, 72), sigma=20)[:2]
    assert np.array_equal(read(tmp_path / "out/0.tif"), expected)


def rpcs(east):
    one, across, up = np.eye(20)[:3].tolist()
    down = [-term for term in up]
    return {"rpcs": RPC(0, 100, 43, 0.01, one, down, 32, 32, east, 0.01, one, across, 36, 36)}


def points(east):
    corners = [(row, column) for row in (0, 64) for column in (0, 72)]
    found = [GroundControlPoint(y, x, east + x / 3600, 43 - y / 3600) for y, x in corners]
    return {"gcps": found, "crs": "EPSG:4326"}


@pytest.mark.parametrize("place", [rpcs, points])
def test_files_with_only_a_sensor_model_are_joined_if_it_gives_one_place(tmp_path, place):
    (dates := tmp_path / "dates").mkdir()
    for date, east in enumerate((5, 5.0001, 5.02)):
        write(dates / f"{date}.tif", VALUES[date], **place(east))
    write(dates / "nowhere.tif", VALUES[0])
    runs = series(dates, "--sigma", 20)[1]
    assert [name for name, run in runs.items() if "alone" in str(run["warnings"])] == [
        "2",
        "nowhere",
    ]


def test_a_damaged_archive_is_named_and_left_out(dates, tmp_path):
    with zipfile.ZipFile(tmp_path / "z2.zip", "w") as archive:
        archive.write(dates / "2.tif", "2.tif")
    (dates / "2.tif").unlink()
    data = bytearray((tmp_path / "z2.zip").read_bytes())
    data[6000:6400] = b"\x7f" * 400
    (tmp_path / "z2.zip").write_bytes(data)
    said, runs = series(dates, tmp_path / "z2.zip", "--sigma", 20, code=1)
    assert said.count("\n") == 1
    assert "2.zip" in said
    assert [run["status"] for run in runs.values()] == ["done", "done", "failed"]
    expected = denoise(VALUES[:2].reshape(4, 64, 72), sigma=20)[:2]
    assert np.array_equal(read(tmp_path / "out/0.tif"), expected)
    assert statuses(dates, tmp_path / "z2.zip", code=1) == ["skipped", "skipped", "failed"]


def test_a_warning_names_its_date_and_stands_in_that_record_alone(dates):
    write(dates / "1.tif", (CLEAN[1] > np.median(CLEAN)).astype(VALUES.dtype), **UTM)
    sparse = np.ones(VALUES.shape[2:], bool)
    sparse[::2] = False
    write(dates / "2.tif", VALUES[2], edit=lambda file: file.write_mask(sparse), **UTM)
    said, runs = series(dates)
    assert runs["0"]["warnings"] == []
    assert ["copied" in text for text in runs["1"]["warnings"]] == [True]
    assert ["too few" in text for text in runs["2"]["warnings"]] == [True]
    assert "1.tif: bands 1,2 look like class maps" in said
    assert "0.tif" not in said


def test_a_long_series_needs_few_open_files(tmp_path):
    (dates := tmp_path / "dates").mkdir()
    for date, values in enumerate(noisy(np.full((100, 16, 16), 500.0))):
        write(dates / f"{date}.tif", values, **UTM)
    words = "series", dates, "--out-dir", tmp_path / "out", "--sigma", "20", "-j", "2"
    subprocess.run(
        [sys.executable, "-m", "nlb_cli", *words],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)),
        check=True,
    )
    assert names(tmp_path / "out") == names(dates)
