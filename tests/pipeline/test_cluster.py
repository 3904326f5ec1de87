"""A real scheduler and real workers, on loopback."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client
from support import NLB, names, nlb, noisy, read, refused, town, wait_for, write

from nlb_cli import denoise

QUICK = {"NLB_SCHEDULER_TIMEOUT": "2", "NLB_WORKER_TIMEOUT": "2"}
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def running(module, *arguments, first=""):
    script = f"{first}\nfrom distributed.cli.{module} import main; main()"
    process = subprocess.Popen([sys.executable, "-c", script, *map(str, arguments), *LOCAL], stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


class Cluster:
    def __init__(self, file, process, client):
        self.file, self.process, self.client = file, process, client

    def worker(self, first=""):
        options = "--nthreads", 1, "--no-nanny", "--local-directory", self.file.parent
        return running("dask_worker", "--scheduler-file", self.file, *options, first=first)

    def busy(self):
        return any(self.client.processing().values())


@pytest.fixture
def cluster(tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    with running("dask_scheduler", "--port", 0, "--scheduler-file", file) as process:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        client = Client(scheduler_file=str(file), timeout=5, set_as_default=False)
        yield Cluster(file, process, client)
        process.send_signal(signal.SIGCONT)
        client.close()


def test_a_cluster_gives_the_local_pixels_though_a_worker_dies(cluster, tmp_path, out):
    values = noisy(town(512, 512))
    source = write(tmp_path / "in.tif", values)
    options = ["--preset", "paper-b", "--tile-size", "128", "--scheduler"]
    with cluster.worker() as doomed, cluster.worker():
        cluster.client.wait_for_workers(2, timeout=60)
        process = subprocess.Popen(
            [NLB, "denoise", "in.tif", out, *options, cluster.file], cwd=tmp_path, stderr=subprocess.PIPE
        )
        wait_for(cluster.busy)
        doomed.kill()
        assert (process.communicate(timeout=100)[1], process.returncode) == (b"", 0)
        assert np.array_equal(read(out), denoise(values, preset="paper-b", tile_size=128))

        nlb("batch", source, "--out-dir", tmp_path / "all", "--scheduler", cluster.client.scheduler.address)
        assert np.array_equal(read(tmp_path / "all" / "in.tif"), denoise(values))

        # Each process finds another folder at this path, as if the storage were not shared.
        if os.path.isdir("/proc/self/cwd"):
            hidden = "/proc/self/cwd/in.tif"
            refused("denoise", hidden, "x.tif", *options, cluster.file, cwd=tmp_path, code=1, says="cannot see it")


def test_unfit_workers_are_named(cluster, scene, out):
    arguments = "denoise", scene, out, "--scheduler", cluster.file
    refused(*arguments, env=QUICK, code=1, says="no workers")
    with cluster.worker(first="import nlb_cli; nlb_cli.__version__ = '0.0.1'"):
        refused(*arguments, code=1, says="has nlb 0.0.1")
    assert names(out.parent) == ["in.tif"]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_scheduler_that_dies_or_hangs_ends_the_job(cluster, tmp_path, out, number):
    source = write(tmp_path / "in.tif", noisy(town(512, 512)))
    with cluster.worker():
        cluster.client.wait_for_workers(1, timeout=60)
        command = [
            NLB,
            "denoise",
            source,
            out,
            "--preset",
            "paper-a",
            "--tile-size",
            "128",
            "--scheduler",
            cluster.file,
        ]
        process = subprocess.Popen(command, env=os.environ | QUICK, stderr=subprocess.PIPE, text=True)
        wait_for(cluster.busy)
        cluster.client.close()
        cluster.process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    assert (process.returncode, said.count("\n"), "lost the scheduler" in said) == (1, 1, True), said
    assert names(tmp_path) == ["in.tif"]


def test_a_scheduler_that_never_answers_is_given_up(scene, out):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        refused("denoise", scene, out, "--scheduler", address, env=QUICK, code=1, says="no scheduler answers")
    refused("denoise", scene, out, "--scheduler", "absent.json", code=1, says="no such scheduler file")
