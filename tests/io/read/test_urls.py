"""URLs as catalogues give them: on servers that list no folders, and signed."""

import shutil

import deliveries
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import UTM, forked_nlb, names, noisy, read, town, write

from nlb_cli import NlbError, denoise_file
from nlb_cli.urls import public

FLAGS = "--sigma", 20, "-j1"
QUERIES = (
    "sv=2024-05-04&sig=SECRET.abc%3D",
    "X-Amz-Credential=DUMMY/20260101/eu-west-1/s3/aws4_request&X-Amz-Signature=SECRET",
    "token=mask." + "a" * 300 + ".SECRET",
)


@given(st.text("abc/.=&%:-_?'", min_size=1), st.sampled_from(["", ": gone", "' is", "}/b.tif"]))
def test_a_query_is_hidden_and_the_sentence_stays(query, rest):
    assert public(f"see https://me:pw@a.b/c.tif?{query}x{rest}") == f"see https://a.b/c.tif{rest}"


def test_other_forms_of_a_url_are_hidden_and_plain_names_stay():
    options = "/vsicurl?max_retry=3&url=https%3A%2F%2Fa.b%2Fc.tif%3Fsig%3DSECRET&cookie=SECRET: no"
    assert public(options) == "/vsicurl/https://a.b/c.tif: no"
    for path in ("https://a.b/côte d'or.tif", "https://a.b/d'or.tif", "https:/a.b/c.tif"):
        assert public(f"'{path}?name=UTF-8''c.tif&sig=SECRET': no") == f"'{path}': no"
    assert public("in/what?.tif") == "in/what?.tif"


@pytest.mark.parametrize("query", ["", "?sig=SECRET"])
def test_a_band_of_a_product_is_denoised_where_no_folder_is_listed(tmp_path, server, query, out):
    deliveries.landsat(tmp_path / "order")
    band = next((tmp_path / "order").rglob("*_B4.TIF"))
    url = f"{server.url.removeprefix('/vsicurl/')}/{band.relative_to(tmp_path)}{query}"
    forked_nlb("denoise", url, out, *FLAGS)
    denoise_file(band, local := tmp_path / "local.tif", sigma=20, jobs=1)
    assert (read(out) != read(band)).mean() > 0.5
    assert query or np.array_equal(read(out), read(local))


@pytest.mark.parametrize("query", QUERIES, ids=range(3))
def test_a_query_reaches_nothing_that_is_written(tmp_path, server, query):
    write(tmp_path / "a scene.tif", noisy(town()), **UTM)
    url = server.url.removeprefix("/vsicurl/")
    inputs = f"{url}/a%20scene.tif?{query}", f"{url}/absent.tif?{query}"
    words = "--out-dir", tmp_path / "done", *FLAGS, "-v", "--report", tmp_path / "run.json"
    said = forked_nlb("batch", *inputs, *words, code=1).stderr
    assert "absent.tif: cannot open" in said
    assert (tmp_path / "done/a scene.tif").exists()
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert "SECRET" not in said + "".join(f"{path}{path.read_bytes()}" for path in written)
    signed_again = inputs[0].replace("SECRET", "OTHER")
    listed = forked_nlb("batch", signed_again, *words, "--dry-run", cwd="/").stdout
    assert listed.startswith("skip") and "OTHER" not in listed
    assert "SECRET" not in str(NlbError(f"{inputs[1]}: as Python's callers get it"))


def test_a_signed_archive_is_read(tmp_path, server):
    deliveries.spot(tmp_path / "order")
    shutil.make_archive(tmp_path / "sent", "zip", tmp_path / "order")
    url = f"{server.url.removeprefix('/vsicurl/')}/sent.zip?{QUERIES[0]}"
    forked_nlb("batch", url, "--out-dir", tmp_path / "done", "-f", "product", *FLAGS)
    assert "sent" in names(tmp_path / "done")
    assert "SECRET" not in (tmp_path / "done/sent/nlb-product.json").read_text()
