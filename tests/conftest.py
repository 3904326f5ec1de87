import http.server
import os
import threading
from pathlib import Path
from urllib.parse import unquote

import pytest
from hypothesis import HealthCheck, settings
from known_misses import KNOWN_MISSES
from support import UTM, noisy, town, wait_for, write

from nlb_cli.kernels import simd

settings.register_profile(
    "quick",
    max_examples=16,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    for item in items:
        if reason := KNOWN_MISSES.get(item.name):
            item.add_marker(pytest.mark.xfail(strict=True, reason=reason))


@pytest.fixture(params=simd.targets())
def target(request, monkeypatch):
    """Each instruction set that this processor has."""
    monkeypatch.setenv("NLB_SIMD", request.param)
    return request.param


@pytest.fixture
def scene(tmp_path):
    """`town()` with white noise of sigma 20."""
    return write(tmp_path / "in.tif", noisy(town()), **UTM)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.tif"


HOLD = """
import os, pathlib, sys, time
if {anywhere} or "worker" in " ".join(sys.orig_argv):
    from nlb_cli.pipeline import tiles
    def held(core, *arguments, process=tiles.process_tile, folder=pathlib.Path({folder!r})):
        if (core.top, core.left) == (0, {left}):
            (folder / f"{{os.getpid()}}.held").touch()
            while not (folder / "open").exists():
                time.sleep(0.01)
        return process(core, *arguments)
    tiles.process_tile = held
"""


def with_prelude(folder, code):
    """An environment in which every Python runs the code first."""
    (folder / "sitecustomize.py").write_text(code)
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))
    }


class Gate:
    """Holds the worker that reaches a certain tile, so a fault strikes mid-run on any machine."""

    def __init__(self, folder):
        self.folder = folder

    def code(self, left=128, anywhere=False):
        return HOLD.format(folder=str(self.folder), left=left, anywhere=anywhere)

    def env(self, left=128):
        return os.environ | with_prelude(self.folder, self.code(left))

    def held(self):
        return {int(path.stem) for path in self.folder.glob("*.held")}

    def next_held(self, known=()):
        return wait_for(lambda: self.held() - set(known)).pop()

    def open(self):
        (self.folder / "open").touch()


@pytest.fixture
def gate(tmp_path_factory):
    yield (made := Gate(tmp_path_factory.mktemp("gate")))
    made.open()


@pytest.fixture
def prelude(tmp_path_factory):
    return lambda code: with_prelude(tmp_path_factory.mktemp("prelude"), code)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves the test's folder on loopback.

    `token` is a header that it demands, and `dated` whether it gives times.
    """

    class Files(http.server.BaseHTTPRequestHandler):
        token = None
        dated = True

        def log_message(self, *_):
            pass

        def do_GET(self):
            path = Path(tmp_path, unquote(self.path[1:].partition("?")[0]))
            if self.headers.get("X-Token") != self.token or not path.is_file():
                return self.send_error(404)
            whole = path.read_bytes()
            first, _, last = self.headers.get("Range", "bytes=0-")[6:].partition("-")
            body = whole[int(first) : int(last or len(whole)) + 1]
            self.send_response(206 if "Range" in self.headers else 200)
            self.send_header(
                "Content-Range", f"bytes {first}-{int(first) + len(body) - 1}/{len(whole)}"
            )
            self.send_header("Content-Length", len(body))
            if self.dated:
                self.send_header("Last-Modified", self.date_time_string(path.stat().st_mtime))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        do_HEAD = do_GET

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Files) as running:
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        Files.url = f"/vsicurl/http://127.0.0.1:{running.server_port}"
        yield Files
        running.shutdown()
