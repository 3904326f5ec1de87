import json
import os
import shutil
import subprocess
from collections import Counter
from contextlib import suppress

import deliveries
import numpy as np
import psutil
import pytest
from support import NLB, ROOT, forked_nlb, names, nlb, noisy, read, refused, town, wait_for, write

from nlb_cli import denoise

NAMES = ["a.tif", "côte d'azur.tif", "sub/a.tif"]


@pytest.fixture
def incoming(tmp_path):
    (tmp_path / "in" / "sub").mkdir(parents=True)
    for seed, name in enumerate(NAMES):
        write(tmp_path / "in" / name, noisy(town(seed=seed)))
    (tmp_path / "in" / "notes.txt").write_text("not a raster")
    return tmp_path / "in"


def statuses(tmp_path, *arguments, **keywords):
    forked_nlb("batch", *arguments, "--report", tmp_path / "report.json", **keywords)
    return [run["status"] for run in json.loads((tmp_path / "report.json").read_text())["runs"]]


def test_a_rerun_does_only_what_changed(incoming, tmp_path):
    done = incoming / "done"  # inside the input, where it could be taken for more scenes
    arguments = [incoming, "--out-dir", done, "--sigma", 20]
    assert statuses(tmp_path, *arguments) == ["done"] * 3
    for name in NAMES:
        assert np.array_equal(read(done / name), denoise(read(incoming / name), sigma=20))
    arguments.insert(0, "-j1")
    assert statuses(tmp_path, *arguments, done / "a.tif") == ["skipped"] * 3
    write(incoming / NAMES[0], noisy(town(seed=9)))
    os.truncate(done / NAMES[2], (done / NAMES[2]).stat().st_size - 100)
    assert statuses(tmp_path, *arguments) == ["done", "skipped", "done"]
    assert statuses(tmp_path, *arguments, "--preset", "fast") == ["done"] * 3
    assert statuses(tmp_path, *arguments[:-1], 21, "--preset", "fast") == ["done"] * 3


def test_failures_are_named_and_the_rest_is_done(incoming, tmp_path):
    (incoming / "b.tif").write_text("broken")
    (done := tmp_path / "done").mkdir()
    (done / "a.tif").write_text("someone else's")
    lines = forked_nlb(
        "batch", incoming, "absent.tif", "--out-dir", done, code=1
    ).stderr.splitlines()
    assert len(lines) == 3
    assert all(any(name in line for line in lines) for name in ("in/a.tif", "b.tif", "absent.tif"))
    assert (done / "a.tif").read_text() == "someone else's"
    assert names(done) == [".nlb-problems", "a.tif", NAMES[1], "sub"]
    forked_nlb("batch", incoming / "a.tif", "--out-dir", done, "--overwrite")
    assert read(done / "a.tif").shape == (96, 112)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_list_is_read_as_people_save_it(incoming, tmp_path, encoding):
    text = f'a.tif \n\n# tonight\n  "{incoming / NAMES[1]}"\na.tif'
    (incoming / "list.txt").write_text(text, encoding, newline="\r\n")
    assert (
        forked_nlb(
            "batch", "--from-file", incoming / "list.txt", "--out-dir", tmp_path / "done", "-j1"
        ).stderr
        == ""
    )
    assert names(tmp_path / "done") == NAMES[:2]


def test_accented_names_work_in_an_ascii_locale(tmp_path):
    (tmp_path / "list.txt").write_text("côte.tif", "utf-8")
    write(tmp_path / "côte.tif", noisy(town()))
    command = "batch", "--from-file", "list.txt", "--out-dir", "débruité", "-j2", "--tile-size", 64
    nlb(*command, cwd=tmp_path, env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    assert names(tmp_path / "débruité") == ["côte.tif"]


def test_what_is_ambiguous_is_refused_before_any_work(incoming, tmp_path):
    done = tmp_path / "done"
    refused(
        "batch",
        incoming / NAMES[0],
        incoming / NAMES[2],
        "--out-dir",
        done,
        code=2,
        says="would both become",
    )
    refused("batch", incoming, "--out-dir", incoming, code=2, says="--suffix")
    refused("batch", "--out-dir", done, code=2, says="inputs")
    (tmp_path / "list.txt").write_text("a.tif\ncôte.tif", "cp1252")
    refused("batch", "--from-file", tmp_path / "list.txt", "--out-dir", done, code=2, says="line 2")
    assert not done.exists()


def test_outputs_beside_their_inputs_are_not_taken_as_inputs(incoming, tmp_path):
    for status in ("done", "skipped"):
        assert (
            statuses(tmp_path, incoming, "--out-dir", incoming, "--suffix", "_clean", "-j1")
            == [status] * 3
        )


def test_overlapping_runs_share_the_work(incoming, tmp_path):
    command = [
        NLB,
        "batch",
        incoming,
        "--out-dir",
        tmp_path / "done",
        "--preset",
        "paper-a",
        "-j1",
        "--report",
    ]
    processes = [subprocess.Popen([*command, tmp_path / f"{k}.json"]) for k in range(2)]
    assert [process.wait(100) for process in processes] == [0, 0]
    runs = [
        run for k in range(2) for run in json.loads((tmp_path / f"{k}.json").read_text())["runs"]
    ]
    assert Counter(run["input"] for run in runs if run["status"] == "done") == {
        str(incoming / name): 1 for name in NAMES
    }


def test_workers_serve_every_scene(incoming, tmp_path):
    process = psutil.Popen(
        [NLB, "batch", incoming, "--out-dir", tmp_path / "done", "-j2", "--tile-size", "32"]
    )
    seen = set()

    def watch():
        with suppress(psutil.NoSuchProcess):
            seen.update(child.pid for child in process.children())
        return process.poll() is not None

    wait_for(watch)
    assert (process.returncode, len(seen)) == (0, 2)


def test_the_example_script_runs_silently_as_cron_would_run_it(incoming, tmp_path):
    script = ROOT / "examples" / "nightly.sh"
    done = tmp_path / "de noised"
    for _ in range(2):
        result = subprocess.run(
            [script, incoming, done], env={"PATH": "/usr/bin:/bin", "NLB": NLB}, capture_output=True
        )
        assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    assert all((done / name).exists() for name in NAMES)
    assert len(names(done / "reports")) == 2


def rehearsed(*arguments, cwd):
    """What a dry run would denoise, by output, and the names of what it would pass over."""
    lines = forked_nlb(
        "batch", *arguments, "--out-dir", "done", "--dry-run", cwd=cwd
    ).stdout.splitlines()
    outputs = [line.partition(" -> done/")[2] for line in lines if line.startswith("denoise ")]
    return sorted(outputs), sorted(
        os.path.basename(line.partition(": ")[0]) for line in lines if " -> " not in line
    )


def test_what_is_passed_over_is_named_and_patterns_choose(incoming, tmp_path):
    write(incoming / "cube.raw", noisy(town()), "ENVI")
    (incoming / "b.7z").write_text("7z")
    shutil.make_archive(incoming / "loose", "zip", incoming / "sub")
    assert rehearsed("in", cwd=tmp_path) == (NAMES, ["b.7z", "cube.raw", "loose.zip"])
    chosen = "--include", "CUBE*", "--include", "a.tif", "--exclude", "sub/"
    assert rehearsed("in", *chosen, cwd=tmp_path) == (["a.tif", "cube.tif", "loose/a.tif"], [])
    assert names(tmp_path) == ["in"]
    said = forked_nlb(
        "batch", incoming, "--out-dir", tmp_path / "done", "--exclude", "*.tif"
    ).stderr
    assert all(word in said for word in ("cube.raw", "b.7z", "loose.zip", "found nothing"))
    assert "notes.txt" not in said


def test_every_vendor_s_scenes_are_found_loose_or_packed(tmp_path):
    for vendor in ("pleiades", "spot", "maxar", "sentinel2", "landsat", "planet"):
        getattr(deliveries, vendor)(tmp_path / "in" / vendor)
    write(tmp_path / "in/pleiades/IMG_P_001/mine.tif", noisy(town()))
    for vendor, kind in (("spot", "gztar"), ("sentinel2", "zip"), ("landsat", "tar")):
        shutil.make_archive(folder := tmp_path / "in" / vendor, kind, folder)
        if vendor != "landsat":  # which stays beside its archive
            shutil.rmtree(folder)
    outputs, passed = rehearsed("in", cwd=tmp_path)
    assert Counter(output.split("/")[0] for output in outputs) == {
        "pleiades": 3, "spot.tif": 1, "maxar": 3, "sentinel2": 4, "landsat": 3, "planet": 2,
    }  # fmt: skip
    assert "maxar/0525_01_P001_MUL/18OCT01022604-M2AS-0525_01_P001.tif" in outputs
    assert all(
        any(mask in name for name in passed)
        for mask in ("QA_PIXEL", "SCL", "WVP", "udm2", "BROWSE", "SR_B2")
    )
    whole = ["landsat", "maxar", "planet", "pleiades", "sentinel2", "spot"]
    assert rehearsed("in", "-f", "product", cwd=tmp_path) == (whole, ["landsat.tar"])


def test_masks_are_left_alone_and_named_once(tmp_path):
    deliveries.planet(tmp_path / "in")
    deliveries.maxar_part(tmp_path / "in/order", "P2AS", "P", "TIF")
    command = (
        "batch",
        tmp_path / "in",
        "--out-dir",
        tmp_path / "done",
        "--sigma",
        20,
        "--preset",
        "fast",
        "-j1",
    )
    assert "udm2_clip.tif" in forked_nlb(*command).stderr
    assert len(list(tmp_path.glob("done/*/*"))) == 3
    assert read(next(tmp_path.glob("done/order/*"))).shape == (deliveries.HEIGHT, deliveries.WIDTH)
    assert forked_nlb(*command).stderr == ""
    assert [
        line.split()[0] for line in forked_nlb(*command, "--dry-run").stdout.splitlines()[:3]
    ] == ["skip"] * 3


def test_a_product_s_nodata_is_no_part_of_a_tile_s_job_id(tmp_path):
    """The first release did not know a tile's product, and what it finished is still skipped."""
    tile = next(iter(deliveries.maxar_part(tmp_path / "in", "P2AS", "P", "TIF").files))
    listing = next(tmp_path.glob("in/*.TIL"))
    aside = listing.rename(tmp_path / "aside")
    arguments = tile, "--out-dir", tmp_path / "done", "--sigma", 20, "-j1"
    assert statuses(tmp_path, *arguments) == ["done"]
    aside.rename(listing)
    assert statuses(tmp_path, *arguments) == ["skipped"]


def test_whole_deliveries_are_resumed(tmp_path):
    deliveries.spot(tmp_path / "in/a")
    deliveries.unknown(tmp_path / "in/later/b")
    shutil.make_archive(tmp_path / "in/c", "zip", tmp_path / "in/a")
    done = tmp_path / "in/done"
    arguments = (
        tmp_path / "in",
        "--out-dir",
        done,
        "-f",
        "product",
        "--sigma",
        20,
        "--preset",
        "fast",
    )
    assert statuses(tmp_path, *arguments) == ["done"] * 3
    assert [str(path.parent.relative_to(done)) for path in sorted(done.rglob("nlb-*"))] == [
        "a",
        "c",
        "later/b",
    ]
    arguments += ("-j1",)
    next(done.glob("c/**/*.JP2")).unlink()
    (tmp_path / "in/a/LICENCE.PDF").write_text("arrived late")
    assert statuses(tmp_path, *arguments) == ["done", "done", "skipped"]
    assert (done / "a/LICENCE.PDF").exists()
    (done / "a/my notes.txt").write_text("mine")
    (tmp_path / "in/a/LICENCE.PDF").unlink()
    assert statuses(tmp_path, *arguments, code=1) == ["skipped", "failed", "skipped"]
    assert (done / "a/my notes.txt").exists()
