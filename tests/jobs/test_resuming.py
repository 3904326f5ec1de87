"""What `batch` skips, and how it shares scenes out."""

import json
import os
import shutil
import signal
import subprocess
import zipfile

import numpy as np
import psutil
import pytest
import rasterio
from support import NLB, ROOT, forked_nlb, names, noisy, read, town, wait_for, write

from nlb_cli import denoise, denoise_file
from nlb_cli.jobs import batch
from nlb_cli.jobs.choose import job_for
from nlb_cli.jobs.launch import open_executor
from nlb_cli.jobs.run import resume_job
from nlb_cli.parallel.executors import Serial
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.provenance import digest
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline

RELEASED = ROOT / "tests" / "data" / "released"


def resume(source, target, **options):
    run = Run(str(source), str(target))
    resume_job(
        job_for(Pipeline(Settings.of(**options), Serial(), RunLog(run, print))), overwrite=False
    )
    return run.status


@pytest.fixture
def released(tmp_path):
    """What version 0.1.0 wrote, as if it had done so here."""
    folder = shutil.copytree(RELEASED, tmp_path / "released")
    os.utime(folder / "in.tif", (1_700_000_000, 1_700_000_000))
    for name in ("auto.tif", "modelled.tif"):
        with rasterio.open(folder / name, "r+") as dataset:
            assert dataset.tags()["NLB_TAGS_VERSION"] == "1"
            dataset.update_tags(NLB_INPUT_ID=digest(os.path.realpath(folder / "in.tif")))
    return folder


def test_what_the_first_release_finished_is_skipped_whatever_the_models_origin(released):
    source = released / "in.tif"
    model = released / "model.json"
    options = {"noise": model, "preset": "fast", "co": {"BIGTIFF": "NO"}}
    assert resume(source, released / "auto.tif") == "skipped"
    assert resume(source, released / "modelled.tif", **options) == "skipped"
    for origin, status in (("a note", "done"), ("another", "skipped")):
        model.write_text(json.dumps(json.loads(model.read_text()) | {"origin": origin}))
        assert resume(source, released / "modelled.tif", **options) == "skipped"
        assert resume(source, released / "new.tif", **options) == status
    model.write_text(model.read_text().replace("400", "401"))
    assert resume(source, released / "modelled.tif", **options) == "done"
    assert resume(source, released / "auto.tif", amount=0.5) == "done"


@pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
def test_todays_version_keeps_the_digests_and_every_field_of_version_1(released):
    denoise_file(released / "in.tif", released / "new.tif", report=released / "new.json", jobs=1)
    old, new = (json.loads((released / name).read_text()) for name in ("report.json", "new.json"))
    assert (old["version"], new["version"]) == (1, 4)
    assert new.keys() ^ old.keys() == {"bands", "scenes", "started", "command"}
    with (
        rasterio.open(released / "auto.tif") as before,
        rasterio.open(released / "new.tif") as after,
    ):
        assert before.tags().keys() ^ after.tags().keys() == {"NLB_SOURCE_ID", "NLB_ACCOUNT"}
        assert all(
            before.tags()[key] == after.tags()[key] for key in ("NLB_INPUT_ID", "NLB_JOB_ID")
        )


def test_a_remote_input_is_done_again_when_it_has_changed(tmp_path, server):
    """Each run is a process of its own, since GDAL remembers what servers have said."""

    def deliver(seed):
        for name in ("plain", "old", "still"):
            if name != "still" or not seed:
                write(tmp_path / f"{name}.tif", noisy(town(40, 40), seed=seed))
        os.utime(tmp_path / "plain.tif", (10**9, 10**9))  # so that only its content tells
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.write(tmp_path / "plain.tif", "zipped.tif")

    def statuses():
        inputs = [
            *(f"{server.url}/{name}.tif" for name in ("plain", "old", "still")),
            f"/vsizip/{server.url}/a.zip/zipped.tif",
        ]
        forked_nlb(
            "batch",
            *inputs,
            "--out-dir",
            tmp_path / "out",
            "--sigma",
            20,
            "-j1",
            "--report",
            tmp_path / "run.json",
        )
        return [run["status"] for run in json.loads((tmp_path / "run.json").read_text())["runs"]]

    deliver(0)
    assert statuses() == ["done"] * 4
    for name in ("old", "still"):
        with rasterio.open(tmp_path / "out" / f"{name}.tif", "r+") as dataset:
            dataset.update_tags(NLB_TAGS_VERSION="1", NLB_REMOTE_ID="")
    assert statuses() == ["skipped"] * 4
    deliver(1)
    os.utime(tmp_path / "old.tif", (4e9, 4e9))
    assert statuses() == ["done", "done", "skipped", "done"]
    server.dated = False
    assert [statuses()[0], statuses()[0]] == ["done", "done"]


def test_small_and_large_scenes_share_the_workers_and_fail_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "ONE_TILE", 5000)
    monkeypatch.setattr(batch, "SMALL", 5000)
    monkeypatch.setattr(batch, "BACKLOG", 4000)
    scenes = [
        noisy(town(side, side), seed=seed)
        for seed, side in enumerate((40, 130, 50, 100, 60, 140, 30, 48))
    ]
    sources = [write(tmp_path / f"{number}.tif", values) for number, values in enumerate(scenes)]
    sources[2].write_text("no raster")
    for number in (4, 5):
        (tmp_path / "out").mkdir(exist_ok=True)
        (tmp_path / "out" / f"{number}.tif").write_text("another's")
    options = {"preset": "fast", "tile_size": 64, "dtype": "uint8", "sigma": 20}
    said = []
    with open_executor(2) as executor:
        for finished in ("done", "skipped"):
            runs = [Run(str(source), str(tmp_path / "out" / source.name)) for source in sources]
            jobs = [
                job_for(Pipeline(Settings.of(**options), executor, RunLog(run, said.append)))
                for run in runs
            ]
            begun = []
            errors = {}
            batch.run_batch(
                jobs,
                False,
                begun.append,
                lambda job, error, errors=errors: errors.update({id(job): error}),
            )
            assert begun == jobs
            assert [run.status for run in runs] == [
                "failed" if n in (2, 4, 5) else finished for n in range(8)
            ]
            assert ["exists" in str(errors[id(job)]) for job in jobs] == [
                n in (4, 5) for n in range(8)
            ]
    assert sum("clipped" in message for message in said) == 5
    for number in (0, 1, 3, 6, 7):
        with pytest.warns(UserWarning, match="clipped"):
            assert np.array_equal(
                read(tmp_path / "out" / f"{number}.tif"), denoise(scenes[number], **options)
            )
    assert names(tmp_path / "out") == [f"{number}.tif" for number in (0, 1, 3, 4, 5, 6, 7)]


def test_two_workers_hold_two_small_scenes_at_once_and_a_signal_leaves_nothing(tmp_path, gate):
    sources = [write(tmp_path / f"{number}.tif", noisy(town(48, 48))) for number in range(6)]
    command = [NLB, "batch", *sources, "--out-dir", tmp_path / "out", "--sigma", "20", "-j2"]
    process = subprocess.Popen(command, env=gate.env(left=0), stderr=subprocess.PIPE, text=True)
    wait_for(lambda: len(gate.held()) == 2)
    process.send_signal(signal.SIGTERM)
    assert (process.communicate(timeout=60)[1], process.returncode) == (
        "nlb: error: stopped by SIGTERM\n",
        143,
    )
    assert names(tmp_path / "out") == []
    assert not any(map(psutil.pid_exists, gate.held()))

    earlier = gate.held()
    process = subprocess.Popen(command, env=gate.env(left=0), stderr=subprocess.PIPE, text=True)
    os.kill(gate.next_held(earlier), signal.SIGKILL)
    gate.open()
    assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
    assert names(tmp_path / "out") == [source.name for source in sources]
