"""What release 0.3.0 stored: tags of version 2, a report of version 3 and a record of version 2."""

import json
import os
import shutil

import pytest
from support import ROOT, forked_nlb

SETTINGS = "--sigma", 20, "--preset", "fast", "-j1"


@pytest.fixture
def folder(tmp_path):
    """Its inputs and outputs, in another place than it knew them."""
    copy = shutil.copytree(ROOT / "tests/data/0.3.0", tmp_path / "moved")
    for path in ("in/a.tif", "orders/order/image.tif"):
        os.utime(copy / path, (1_700_000_000, 1_700_000_000))
    return copy


def batch(folder, *arguments):
    forked_nlb(
        "batch", *arguments, "--out-dir", "done", *SETTINGS, "--report", "new.json", cwd=folder
    )
    return json.loads((folder / "new.json").read_text())


@pytest.mark.parametrize("given", [("in",), ("orders", "-f", "product")], ids=str)
def test_what_it_finished_is_skipped_until_it_is_redone(folder, given):
    assert [run["status"] for run in batch(folder, *given)["runs"]] == ["skipped"]
    assert [run["status"] for run in batch(folder, *given, "--redo")["runs"]] == ["done"]


def test_what_it_finished_is_listed(folder):
    rows = json.loads(forked_nlb("status", folder / "done", "--json", "-").stdout)["scenes"]
    found = {row["scene"]: (row["status"], row["nlb_version"], row["noise_rms"]) for row in rows}
    assert found == dict.fromkeys(["a.tif", "order/image"], ("done", "0.3.0", 20))


def test_its_formats_have_only_gained_keys_and_versions(folder):
    record = folder / "done/order/nlb-product.json"
    old = [json.loads(path.read_text()) for path in (folder / "report.json", record)]
    report = batch(folder, "in", "--redo")
    batch(folder, "orders", "-f", "product", "--redo")
    new = [report, json.loads(record.read_text())]
    assert [own["version"] for own in old + new] == [3, 2, 4, 3]
    assert old[0].keys() ^ new[0].keys() == {"started", "command", "passed_over"}
    assert old[1].keys() ^ new[1].keys() == {"source_id"}
    bands = [own["runs"][0]["bands"][0] for own in (old[0], new[0])]
    assert bands[0].keys() ^ bands[1].keys() == {"noise_interval"}
