"""`nlb status`, and nights on which deliveries are repeated, broken or moved."""

import csv
import io
import json
import os
import shlex
import shutil
import subprocess
from datetime import datetime

import deliveries
import pytest
from browser import chromium, needs_browser
from support import NLB, ROOT, UTM, forked_nlb, noisy, refused, town, write

FAST = "--sigma", 20, "--preset", "fast"


@pytest.fixture
def night(tmp_path):
    (tmp_path / "in").mkdir()
    for seed, name in enumerate(("a.tif", "=b<i>.tif")):
        write(tmp_path / "in" / name, noisy(town(), seed=seed), **UTM)

    def run(*options, code=0, command="batch", folder="in"):
        arguments = command, folder, "--out-dir", "out", *FAST, "--report", "run.json", *options
        forked_nlb(*arguments, code=code, cwd=tmp_path)
        return json.loads((tmp_path / "run.json").read_text())

    return run


def listed(folder, *options, code=0):
    scenes = json.loads(forked_nlb("status", folder, "--json", "-", *options, code=code).stdout)
    return {row["scene"]: row for row in scenes["scenes"]}


def statuses(report):
    return sorted(run["status"] for run in report["runs"])


@pytest.mark.parametrize("options", [("-j", 1), ("-j", 2, "-f", "COG")], ids=str)
def test_the_list_has_what_the_report_had_after_later_nights_too(night, tmp_path, options):
    report = night(*options)
    night(*options)
    rows = listed(tmp_path / "out", "--check")
    assert len(rows) == 2
    for run in report["runs"]:
        row, band = rows[os.path.basename(run["output"])], run["bands"][0]
        assert (row["status"], row["needs_look"]) == ("done", False)
        assert all(row[key] == band[key] for key in ("verdict", "noise_rms", "removed_rms"))
        assert row["when"] >= report["started"]


def test_a_report_says_when_and_how_it_was_started(night):
    before = datetime.now().astimezone().replace(microsecond=0)
    report = night("--suffix", " it's")
    assert before <= datetime.fromisoformat(report["started"]) <= datetime.now().astimezone()
    words = shlex.split(report["command"])
    assert words[:3] == ["nlb", "batch", "in"] and words[-1] == " it's"


def test_problems_are_listed_until_they_are_over(night, tmp_path):
    (tmp_path / "in/broken.tif").write_text("half a file")
    (tmp_path / "in/order.tar.bz2").write_text("packed")
    write(tmp_path / "in/loud.tif", noisy(town(), 3000, dtype="int16"))
    report = night("-q", code=1)
    assert [own["input"] for own in report["passed_over"]] == ["in/order.tar.bz2"]
    rows = listed(tmp_path / "out", "--check", code=1)
    looks = {name: row["status"] for name, row in rows.items() if row["needs_look"]}
    assert looks == {"broken.tif": "failed", "in/order.tar.bz2": "passed over", "loud.tif": "done"}
    assert "cannot open" in rows["broken.tif"]["why"] and "looks noisy" in rows["loud.tif"]["why"]
    shutil.copy(tmp_path / "in/a.tif", tmp_path / "in/broken.tif")
    night()
    assert listed(tmp_path / "out")["broken.tif"]["needs_look"] is False


def test_a_problem_with_an_archive_or_a_folder_ends_when_it_can_be_searched(night, tmp_path):
    deliveries.spot(tmp_path / "order")
    archive = tmp_path / "in/order.zip"
    archive.write_bytes(b"PK\3\4 and the rest is on its way")
    night("mounted", code=1)
    assert [row["status"] for row in listed(tmp_path / "out").values()].count("failed") == 2
    shutil.make_archive(archive.with_suffix(""), "zip", tmp_path, "order")
    (tmp_path / "mounted").mkdir()
    night("mounted")
    assert {row["status"] for row in listed(tmp_path / "out").values()} == {"done"}


def test_a_named_pipe_does_not_hold_up_the_night(night, tmp_path):
    os.mkfifo(tmp_path / "in/pipe.tif")
    report = night()
    assert statuses(report) == ["done", "done"]
    assert [own["input"] for own in report["passed_over"]] == ["in/pipe.tif"]


def test_a_scene_that_fails_after_it_was_done_has_one_row(night, tmp_path):
    night()
    (tmp_path / "in/a.tif").write_text("half a file")
    night(code=1)
    rows = json.loads(forked_nlb("status", tmp_path / "out", "--json", "-").stdout)["scenes"]
    assert [(row["scene"], row["status"]) for row in rows][1:] == [("a.tif", "failed")]
    assert "another run" in rows[1]["why"] and rows[1]["noise_rms"] == 20


def test_damaged_and_unfinished_outputs_need_a_look(night, tmp_path):
    night("--residual", "out/removed")
    os.truncate(tmp_path / "out/a.tif", os.path.getsize(tmp_path / "out/a.tif") - 9)
    (tmp_path / "out/.c.tif.nlb-work").mkdir()
    write(tmp_path / "out/foreign.tif", noisy(town()))
    found = {name: row["status"] for name, row in listed(tmp_path / "out").items()}
    assert found == {"a.tif": "damaged", "=b<i>.tif": "done", "c.tif": "unfinished"}


def test_since_and_the_forms_of_the_list(night, tmp_path):
    night()
    out = tmp_path / "out"
    os.utime(out / "a.tif", (0, datetime(2024, 5, 5, 12).timestamp()))
    for since in ("2024-05-06", "2024-05-05T12:01", "36h", "yesterday"):
        assert list(listed(out, "--since", since)) == ["=b<i>.tif"]
    assert len(listed(out, "--since", "2024-05-05")) == 2
    rows = list(csv.DictReader(io.StringIO(forked_nlb("status", out, "--csv", "-").stdout)))
    assert [row["scene"] for row in rows] == ["a.tif", "'=b<i>.tif"]
    assert forked_nlb("status", out).stdout.count("denoised") == 2
    refused("status", out, "--since", "05/06/2024", code=2, says="2026-03-01")
    refused("status", out, "--csv", out / "a.tif", code=2, says="named like a raster")
    refused("status", tmp_path / "absent", code=1, says="cannot list")


@needs_browser
def test_the_page_links_to_the_previews(night, tmp_path):
    night("--preview", "pages #1")
    forked_nlb("status", "out", "--html", "out/index.html", cwd=tmp_path)
    with chromium() as browser:
        browser.get((tmp_path / "out/index.html").as_uri())
        assert not browser.find_elements("tag name", "i")
        browser.find_element("xpath", "//tr[td='=b<i>.tif']//a").click()
        assert "=b<i>.tif" in browser.title


def test_what_earlier_releases_wrote_is_listed():
    rows = listed(ROOT / "tests/data/released")
    assert {"auto.tif", "modelled.tif"} <= rows.keys()
    assert (rows["auto.tif"]["nlb_version"], rows["auto.tif"]["removed_rms"]) == ("0.1.0", None)


@pytest.mark.parametrize("options", [(), ("-f", "product")], ids=str)
def test_a_delivery_that_is_sent_again_stops_nothing(night, tmp_path, options):
    deliveries.spot(tmp_path / "order")
    shutil.make_archive(tmp_path / "in/order", "zip", tmp_path, "order")
    first = night(*options)
    (tmp_path / "more").mkdir()
    shutil.make_archive(tmp_path / "more/order", "zip", tmp_path, "order")
    deliveries.spot(tmp_path / "more/unrelated")
    second = night("more", *options)
    assert statuses(second).count("skipped") == len(first["runs"])
    assert "done" in statuses(second)
    assert any("repeats" in own["reason"] for own in second["passed_over"])


def test_another_scene_of_the_same_name_fails_alone_and_replaces_nothing(night, tmp_path):
    night()
    kept = (tmp_path / "out/a.tif").read_bytes()
    (tmp_path / "early").mkdir()
    for name in "a", "c":
        write(tmp_path / f"early/{name}.tif", noisy(town(), seed=7), **UTM)
    report = night("in", "--overwrite", folder="early", code=1)
    assert statuses(report) == ["done", "failed", "skipped", "skipped"]
    assert (tmp_path / "out/a.tif").read_bytes() == kept
    rows = listed(tmp_path / "out")
    assert (rows["a.tif"]["status"], rows["early/a.tif"]["status"]) == ("done", "failed")


@pytest.mark.parametrize(
    ("command", "options"), [("batch", ()), ("batch", ("-f", "product")), ("series", ())], ids=str
)
def test_a_renamed_folder_is_not_done_again(night, tmp_path, command, options):
    if options:
        deliveries.spot(tmp_path / "in/order")
    count = len(night(*options, command=command)["runs"])
    (tmp_path / "in").rename(tmp_path / "mounted")
    again = {"command": command, "folder": "mounted"}
    assert statuses(night(*options, **again)) == ["skipped"] * count
    assert statuses(night(*options, "--amount", 0.5, **again)) == ["done"] * count


def test_verdicts_are_told_and_a_second_denoising_is_warned_of(night, tmp_path):
    said = forked_nlb("batch", "in", "--out-dir", "out", *FAST, "-v", cwd=tmp_path).stderr
    assert said.count("rms removed") == 2
    deliveries.spot(tmp_path / "order")
    forked_nlb("denoise", "order", "copy", "-f", "product", *FAST, cwd=tmp_path)
    tile = next((tmp_path / "copy").rglob("IMG*R1C1*.[JT][PI][2F]"))
    for job in (("out/a.tif", "2.tif"), ("copy", "2", "-f", "product"), (tile, "3.tif")):
        assert "denoised it before" in forked_nlb("denoise", *job, *FAST, cwd=tmp_path).stderr
    forked_nlb("simulate", "in/a.tif", "noisy.tif", "--sigma", 20, cwd=tmp_path)
    assert not forked_nlb("denoise", "noisy.tif", "4.tif", *FAST, cwd=tmp_path).stderr


def test_the_nightly_script_is_silent_unless_something_needs_a_look(night, tmp_path):
    def script():
        command = ["sh", ROOT / "examples/nightly.sh", "in", "out", "--sigma", "20"]
        env = os.environ | {"NLB": NLB}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    first = script()
    assert (first.returncode, first.stdout, first.stderr) == (0, "", "")
    assert "a.tif" in (tmp_path / "out/index.html").read_text()
    (tmp_path / "in/order.tar.bz2").write_text("packed")
    second = script()
    assert second.returncode == 1 and "order.tar.bz2" in second.stdout
