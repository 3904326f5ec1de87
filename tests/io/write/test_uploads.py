"""Outputs in a bucket, which is moto's S3 server on loopback."""

import json
import os
import signal
import socket
import subprocess
import threading
import uuid

import numpy as np
import pytest
from support import NLB, forked_nlb, names, nlb, noisy, read, refused, town, use_only_s3_at, write

from nlb_cli import denoise

FAST = "--sigma", 20, "--preset", "fast"


class Store:
    """Stands before the server. `fault` may answer a request in its place."""

    fault = None

    def __init__(self, server):
        self.server = server

    def __call__(self, request, respond):
        if self.fault and (status := self.fault(request)):
            respond(status, [("Content-Type", "application/xml")])
            error = "<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
            return [f'<?xml version="1.0"?>{error}'.encode()]
        return self.server(request, respond)

    def objects(self):
        listed = self.client.list_objects_v2(Bucket=self.bucket).get("Contents", [])
        keys = (own["Key"] for own in listed)
        return {k: self.client.get_object(Bucket=self.bucket, Key=k)["Body"].read() for k in keys}


@pytest.fixture(scope="module")
def running():
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import make_server

    store = Store(create_backend_app("s3"))
    server = make_server("127.0.0.1", 0, store, threaded=True)
    store.address = f"127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    yield store
    server.shutdown()


@pytest.fixture
def store(running, monkeypatch):
    import boto3

    use_only_s3_at(running.address, monkeypatch)
    monkeypatch.setenv("VSIS3_CHUNK_SIZE", "5")
    running.fault, running.bucket = None, uuid.uuid4().hex
    running.url = f"s3://{running.bucket}"
    running.client = boto3.client("s3", "us-east-1", endpoint_url=f"http://{running.address}")
    running.client.create_bucket(Bucket=running.bucket)
    return running


@pytest.fixture
def large(tmp_path):
    """Arguments for an output of three parts, which is quick to make."""
    source = write(tmp_path / "large.tif", noisy(np.tile(town(150, 150), (8, 8))))
    return source, "--method", "mean", "-t", "float64", "--co", "COMPRESS=NONE", "--sigma", 20


@pytest.mark.parametrize("kind", ["GTiff", "COG"])
def test_the_object_is_the_file_that_a_disk_would_get(store, scene, out, kind):
    url = f"{store.url}/a b/out.tif"
    for target in (out, url):
        nlb("denoise", scene, target, "-f", kind, *FAST)
    assert store.objects() == {"a b/out.tif": out.read_bytes()}
    refused("denoise", scene, url, code=1, says="add --overwrite", env={})
    refused("denoise", url, url, "--overwrite", code=1, says="is the input", env={})


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_batch_resumes_by_the_objects(store, tmp_path, jobs):
    (tmp_path / "in").mkdir()
    for seed in range(3):
        write(tmp_path / f"in/{seed}.tif", noisy(town(), seed=seed))
    (tmp_path / "in/3.tif").write_text("broken")

    def night(code):
        options = "--out-dir", f"{store.url}/done", "--report", "run.json", "-j", jobs
        nlb("batch", "in", *options, *FAST, cwd=tmp_path, code=code)
        return [run["status"] for run in json.loads((tmp_path / "run.json").read_text())["runs"]]

    assert night(1) == ["done"] * 3 + ["failed"]
    rows = json.loads(nlb("status", f"{store.url}/done", "--json", "-").stdout)["scenes"]
    assert sorted(row["status"] for row in rows) == ["done"] * 3 + ["failed"]
    for seed in (2, 3):
        write(tmp_path / f"in/{seed}.tif", values := noisy(town(), seed=9))
    assert night(0) == ["skipped", "skipped", "done", "done"]
    objects = store.objects()
    assert list(objects) == [f"done/{seed}.tif" for seed in range(4)]
    (tmp_path / "2.tif").write_bytes(objects["done/2.tif"])
    assert np.array_equal(read(tmp_path / "2.tif"), denoise(values, sigma=20, preset="fast"))
    assert names(tmp_path) == ["2.tif", "in", "run.json"]


def test_another_run_that_finishes_first_keeps_its_object(store, scene):
    asked = []

    def overtake(request):
        """The other run's object arrives once this one has found the name free."""
        if request["PATH_INFO"].endswith("out.tif") and request["REQUEST_METHOD"] != "PUT":
            asked.append(request)
            if len(asked) == 3:
                store.client.put_object(Bucket=store.bucket, Key="out.tif", Body=b"theirs")

    store.fault = overtake
    refused("denoise", scene, f"{store.url}/out.tif", *FAST, code=1, says="exists", env={})
    store.fault = None
    assert store.objects() == {"out.tif": b"theirs"}


def test_layers_go_to_the_bucket_and_previews_stay_here(store, scene, tmp_path):
    top = f"/vsis3/{store.bucket}"
    options = "--out-dir", f"{top}/done", "--uncertainty", f"{top}/errors", "--preview", "pages"
    for status in ("done", "skipped"):
        assert f"1 {status}" in nlb("batch", scene, *options, *FAST, "-v", cwd=tmp_path).stderr
    assert list(store.objects()) == ["done/in.tif", "errors/in.tif"]
    assert "pages/in.html" in nlb("status", f"{top}/done", "--html", "-", cwd=tmp_path).stdout
    refused("batch", scene, *options, "--report", f"{top}/run.json", code=1, says="existing folder")


def refuse(request):
    return request["REQUEST_METHOD"] in ("PUT", "POST") and "403 Forbidden"


def cut_off(request):
    if "partNumber=2" in request["QUERY_STRING"]:
        request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return "500 Gone"


def refuse_to_complete(request):
    return (
        request["REQUEST_METHOD"] == "POST" and "uploadId" in request["QUERY_STRING"] and "403 No"
    )


@pytest.mark.parametrize("fault", [refuse, cut_off, refuse_to_complete])
def test_a_failed_upload_leaves_the_earlier_object(store, large, fault):
    store.client.put_object(Bucket=store.bucket, Key="out.tif", Body=b"earlier")
    store.fault = fault
    job = "denoise", *large, f"{store.url}/out.tif", "--overwrite"
    refused(*job, code=1, says="the upload failed", env={})
    assert store.objects() == {"out.tif": b"earlier"}
    store.fault = None
    nlb(*job)
    assert len(store.objects()["out.tif"]) > 8 * 1200**2


def test_a_signal_during_the_upload_leaves_no_object(store, large, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    command = [NLB, "denoise", *map(str, large), f"{store.url}/out.tif"]
    store.fault = lambda request: "partNumber=1" in request["QUERY_STRING"] and run.terminate()
    run = subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)})
    assert run.wait(120) == 128 + signal.SIGTERM
    assert not store.objects() and not names(scratch)


@pytest.mark.parametrize("status", ["403 Forbidden", "500 Broken"])
def test_a_server_that_will_not_say_what_exists_stops_the_job(store, scene, status):
    store.fault = lambda request: request["REQUEST_METHOD"] in ("GET", "HEAD") and status
    refused("denoise", scene, f"{store.url}/out.tif", code=1, says="cannot reach", env={})
    store.fault = None
    assert not store.objects()


def test_what_cannot_go_to_a_bucket_is_refused(store, scene):
    refused("series", scene, "--out-dir", store.url, code=2, says="must be local")
    refused("batch", scene, "--out-dir", store.url, "-f", "product", code=2, says="must be local")
    refused("denoise", scene, store.url, code=2, says="names no file")
    assert "s3://" in forked_nlb("denoise", scene, "/vsimem/out.tif", code=2).stderr
