"""Things that go wrong at night, done for real."""

import os
import resource
import shutil
import signal
import subprocess
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
import rasterio.shutil
from support import NLB, names, nlb, noisy, read, refused, town, wait_for, write

from nlb_cli.pipeline.processes import Worker

SLOW = ["--sigma", "20", "--preset", "paper-b", "--tile-size", "128", "-j2"]


@pytest.fixture
def big(tmp_path):
    return write(tmp_path / "in.tif", noisy(town(640, 640)))


def start(source, out, *options):
    """A run that has begun to write, and its two workers."""
    process = subprocess.Popen([NLB, "denoise", source, out, *SLOW, *options], stderr=subprocess.PIPE, text=True)
    wait_for(lambda: list(out.parent.glob(".*/draft/*")))
    workers = psutil.Process(process.pid).children()
    assert len(workers) == 2
    return process, workers


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_loses_nothing_and_leaves_no_process(big, out, number):
    out.write_text("earlier")
    process, workers = start(big, out, "--overwrite")
    process.send_signal(number)
    said = process.communicate(timeout=30)[1]
    wait_for(lambda: all(map(gone, workers)), 10)
    assert out.read_text() == "earlier"
    if number != signal.SIGKILL:
        assert (process.returncode, said) == (128 + number, f"nlb: error: stopped by {number.name}\n")
        assert names(out.parent) == ["in.tif", "out.tif"]
    nlb("denoise", big, out, "--overwrite")
    assert names(out.parent) == ["in.tif", "out.tif"]


def test_two_threads_can_stop_one_worker():
    with ThreadPoolExecutor(2) as pool:
        for _ in range(50):
            worker = Worker()
            list(pool.map(Worker.stop, [worker, worker]))
            assert worker.connection.closed


def test_a_killed_worker_changes_no_pixel(big, out, tmp_path):
    process, workers = start(big, out)
    wait_for(lambda: workers[0].cpu_times().user > 0.7)
    workers[0].kill()
    assert (process.communicate(timeout=100)[1], process.returncode) == ("", 0)
    assert all(map(gone, workers))
    nlb("denoise", big, tmp_path / "calm.tif", *SLOW)
    assert np.array_equal(read(out), read(tmp_path / "calm.tif"))


def test_workers_that_keep_dying_fail_the_job_and_name_the_tile(big, out):
    process, _ = start(big, out)
    parent = psutil.Process(process.pid)

    def kill_workers():
        with suppress(psutil.NoSuchProcess):
            for worker in parent.children():
                worker.kill()
        return process.poll() is not None

    wait_for(kill_workers)
    assert process.returncode == 1
    assert "window at row" in process.communicate()[1]
    assert names(out.parent) == ["in.tif"]


def test_of_two_runs_on_one_output_one_stops(big, out):
    process, _ = start(big, out)
    process.send_signal(signal.SIGSTOP)
    try:
        refused("denoise", big, out, "--overwrite", code=1, says="another nlb run")
    finally:
        process.send_signal(signal.SIGCONT)
    process.communicate(timeout=100)
    assert (process.returncode, read(out).shape) == (0, (640, 640))


@pytest.mark.parametrize("form", ["GTiff", "COG"])
@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_file_size_limit_is_noticed(big, out, form, share):
    arguments = ["denoise", big, out, "--sigma", 20, "--preset", "fast", "--overwrite", "-f", form]
    nlb(*arguments)
    earlier = out.read_bytes()
    limit = (int(share * len(earlier)),) * 2
    refused(
        *arguments, code=1, says="cannot write", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    )
    assert out.read_bytes() == earlier
    assert names(out.parent) == ["in.tif", "out.tif"]


def test_a_full_disk_is_noticed(big, tmp_path):
    """On a tiny file system that is mounted for this one command."""
    (disk := tmp_path / "disk").mkdir()
    private = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c"]
    mount = 'mount -t tmpfs -o size=200k tmpfs "$0" && cd "$0"'
    if not shutil.which("unshare") or subprocess.run([*private, mount, disk], capture_output=True).returncode:
        pytest.skip("cannot mount a private file system")
    script = f'{mount} && echo earlier > out.tif; "$@"; echo "$?"; ls -A; cat out.tif'
    command = [NLB, "denoise", big, "out.tif", "--sigma", "20", "--overwrite", "--tile-size", "256", "-j2"]
    result = subprocess.run([*private, script, disk, *command], capture_output=True, text=True, timeout=100)
    assert result.stdout.split() == ["1", "out.tif", "earlier"]
    assert result.stderr == "nlb: error: out.tif: cannot write: No space left on device\n"


@pytest.mark.parametrize(
    "profile",
    [{}, {"tiled": True}, {"compress": "deflate"}, {"driver": "JP2OpenJPEG"}, {"driver": "PNG"}],
    ids=str,
)
def test_a_truncated_input_fails(tmp_path, out, profile):
    source = write(tmp_path / "in.img", noisy(town(600, 600)), **profile)
    os.truncate(source, source.stat().st_size * 2 // 3)
    refused("denoise", source, out, "--sigma", 20, "--tile-size", 256, code=1, says="in.img: cannot")
    assert not out.exists()


def test_the_input_is_never_the_output(scene, tmp_path):
    original = scene.read_bytes()
    (tmp_path / "soft.tif").symlink_to(scene)
    (tmp_path / "hard.tif").hardlink_to(scene)
    rasterio.shutil.copy(scene, tmp_path / "inner.vrt", driver="VRT")
    (tmp_path / "outer.vrt").write_text((tmp_path / "inner.vrt").read_text().replace("in.tif", "inner.vrt"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(scene, "in.tif")
    pairs = [
        (scene, "in.tif"),
        (scene, "soft.tif"),
        (scene, "hard.tif"),
        ("outer.vrt", "in.tif"),
        ("/vsizip/a.zip/in.tif", "a.zip"),
    ]
    for source, target in pairs:
        refused("denoise", source, target, "--overwrite", code=1, says="is the input", cwd=tmp_path)
    assert scene.read_bytes() == original


def test_old_side_files_do_not_describe_a_new_output(scene, out):
    for suffix in ("", ".aux.xml", ".ovr", ".msk"):
        out.with_name(out.name + suffix).write_text("old")
    nlb("denoise", scene, out, "--overwrite")
    assert names(out.parent) == ["in.tif", "out.tif"]
