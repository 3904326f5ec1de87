"""Deliveries in a bucket, which is a mock of S3 on loopback, and folders that cannot be listed."""

import http.server
import os
import shutil
import threading
from urllib.parse import parse_qsl, unquote, urlsplit

import deliveries
import numpy as np
import pytest
from deliveries import pixels, put
from support import forked_nlb, names, nlb, read, refused, use_only_s3_at

FLAGS = "--sigma", 20, "--preset", "fast", "-j1"
PAGE = 2  # entries in one answer to a listing


class Bucket(http.server.BaseHTTPRequestHandler):
    """Serves `folder`. `fault` strikes the later pages of a listing, or the bytes of a tile."""

    folder = None
    fault = None

    def log_message(self, *_):
        pass

    def do_GET(self):
        url = urlsplit(self.path)
        key = unquote(url.path).removeprefix("/bucket").lstrip("/")
        if not key:
            self.listings.append(url.query)
            return self.list(**dict(parse_qsl(url.query)))
        if not (self.folder / key).is_file():
            return self.answer(404)
        whole = (self.folder / key).read_bytes()
        if "Range" not in self.headers:
            return self.answer(200, whole)
        if self.fault == "tile" and "R1C2" in key:
            return self.answer(403)
        first, _, last = self.headers["Range"][6:].partition("-")
        body = whole[int(first) : int(last) + 1]
        self.answer(206, body, f"bytes {first}-{int(first) + len(body) - 1}/{len(whole)}")

    do_HEAD = do_GET

    def list(self, prefix="", marker="", **_):
        if marker and self.fault == "hang up":
            return
        if marker and self.fault == "denied":
            return self.answer(403, b'<?xml version="1.0"?><Error><Code>Denied</Code></Error>')
        if marker and self.fault == "failed":
            return self.answer(500)
        paths = (path for path in self.folder.rglob("*") if path.is_file())
        keys = (str(path.relative_to(self.folder)) for path in paths)
        rests = (key.removeprefix(prefix) for key in keys if key.startswith(prefix))
        found = {prefix + "".join(rest.partition("/")[:2]) for rest in rests}
        page = sorted(key for key in found if key > marker)[:PAGE]
        # A full last page is followed by an empty one, as S3 allows.
        text = (
            f"<Prefix>{prefix}</Prefix><IsTruncated>{str(len(page) == PAGE).lower()}</IsTruncated>"
        )
        text += f"<NextMarker>{page[-1]}</NextMarker>" if len(page) == PAGE else ""
        for key in page:
            if key.endswith("/"):
                text += f"<CommonPrefixes><Prefix>{key}</Prefix></CommonPrefixes>"
            else:
                text += (
                    f"<Contents><Key>{key}</Key><Size>{(self.folder / key).stat().st_size}</Size>"
                    "<LastModified>2024-01-01T00:00:00.000Z</LastModified></Contents>"
                )
        body = f'<?xml version="1.0"?><ListBucketResult>{text}</ListBucketResult>'.encode()
        self.answer(200, body[:-30] if marker and self.fault == "cut" else body)

    def answer(self, code, body=b"", part=None):
        self.send_response(code)
        self.send_header("Content-Length", len(body))
        if part:
            self.send_header("Content-Range", part)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    handler = type("Handler", (Bucket,), {"folder": tmp_path / "bucket", "listings": []})
    deliveries.spot(handler.folder / "order")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        use_only_s3_at(f"127.0.0.1:{running.server_port}", monkeypatch)
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        yield handler
        running.shutdown()


def tree(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(
        str(path.relative_to(folder)) for path in files if path.parent.name != ".nlb-problems"
    )


@pytest.mark.parametrize(
    "given", ["/vsis3/bucket/order", "s3://bucket/order/", "/vsis3/bucket/a.zip"]
)
def test_a_delivery_in_a_bucket_is_read_as_on_disk(bucket, tmp_path, out, given):
    shutil.make_archive(bucket.folder / "a", "zip", bucket.folder / "order")
    forked_nlb("denoise", bucket.folder / "order", tmp_path / "local.tif", *FLAGS)
    forked_nlb("denoise", given, out, *FLAGS)
    assert np.array_equal(read(out), read(tmp_path / "local.tif"))
    forked_nlb("denoise", given, tmp_path / "copy", "-f", "product", *FLAGS)
    assert tree(tmp_path / "copy") == sorted([*tree(bucket.folder / "order"), "nlb-product.json"])


@pytest.mark.parametrize("form", ["GTiff", "product"])
def test_a_batch_searches_a_bucket_as_it_does_a_disk(bucket, tmp_path, form):
    shutil.make_archive(bucket.folder / "a", "gztar", bucket.folder / "order")
    for given, done in ((bucket.folder, "local"), ("/vsis3/bucket", "served")):
        forked_nlb("batch", given, "--out-dir", tmp_path / done, "-f", form, *FLAGS)
    assert tree(tmp_path / "served") == tree(tmp_path / "local")
    assert len(names(tmp_path / "served")) == 2


def test_a_search_does_not_list_a_folder_again_for_each_file(bucket, tmp_path):
    for number in range(20):
        put(bucket.folder / f"loose/IMG_{number}.TIF", "never opened")
    said = forked_nlb("batch", "/vsis3/bucket/loose", "--out-dir", tmp_path / "done", "--dry-run")
    assert said.stdout.count("denoise /vsis3/") == 20
    assert len(bucket.listings) < 8 * 20 / PAGE  # a few whole listings, GDAL's own among them


@pytest.mark.parametrize("fault", ["hang up", "denied", "failed", "cut"])
def test_a_listing_that_breaks_off_is_an_error(bucket, tmp_path, fault):
    for name in "abc":
        put(bucket.folder / f"loose/{name}.tif", pixels())
    bucket.fault = fault
    done = tmp_path / "done"
    refused("denoise", "/vsis3/bucket/loose", done, "-f", "product", code=1, says="breaks off")
    assert names(tmp_path) == ["bucket"]
    refused("batch", "/vsis3/bucket/loose", "--out-dir", done, code=1, says="breaks off")
    assert names(done) == [".nlb-problems"]


def test_what_does_not_arrive_whole_is_refused(bucket, tmp_path):
    archive = shutil.make_archive(bucket.folder / "a", "tar", bucket.folder / "order")
    os.truncate(archive, os.path.getsize(archive) // 1024 * 512)
    bucket.fault = "tile"
    for name, says in [("a.tar", "cut short"), ("order", "cut short"), ("absent", "no such")]:
        given = f"/vsis3/bucket/{name}"
        refused("denoise", given, tmp_path / "copy", "-f", "product", code=1, says=says)
    assert names(tmp_path) == ["bucket"]


LOCKED = """
import errno, os
def scandir(path=".", real=os.scandir):
    if str(path).endswith(("lost+found", "locked")):
        raise PermissionError(errno.EACCES, "Permission denied", path)
    return real(path)
os.scandir = scandir
"""


def test_an_unreadable_folder_is_named_and_passed_over(tmp_path, prelude):
    """Permissions do not hold for root, so the refusal is put into Python."""
    env = prelude(LOCKED)
    for folder in ("in/lost+found", "in/a/lost+found", "in/b/locked"):
        put(tmp_path / folder / "unseen.tif", pixels())
        put((tmp_path / folder).with_name("a.tif"), pixels())
    (tmp_path / "in/a.tif").unlink()
    command = "batch", tmp_path / "in", *FLAGS, "--out-dir"
    said = nlb(*command, tmp_path / "done", env=env).stderr
    assert all(words in said for words in ("in/lost+found", "b/locked", "Permission denied"))
    assert tree(tmp_path / "done") == ["a/a.tif", "b/a.tif"]
    # A copy of b would not be whole.
    said = nlb(*command, tmp_path / "copies", "-f", "product", env=env, code=1).stderr
    assert "locked: cannot list its files: Permission denied" in said
    assert tree(tmp_path / "copies") == ["a/a.tif", "a/nlb-product.json"]
    # What the user named fails, and the others go on.
    nlb(*command, tmp_path / "named", tmp_path / "in/b/locked", env=env, code=1)
    assert tree(tmp_path / "named") == ["a/a.tif", "b/a.tif"]
