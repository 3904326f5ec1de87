"""Every parser of nlb's own, given files that are cut short or damaged, reads them or says why not.

NLB_DAMAGE_EXAMPLES multiplies the number of examples, for a longer search.
"""

import json
import os
import re
import shutil
from contextlib import contextmanager, suppress

import deliveries
import numpy as np
import pytest
import rasterio
from deliveries import pixels, put
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import ROOT, UTM, names, nlb, read, refused

from nlb_cli import NlbError, denoise_file
from nlb_cli.io.gdal import tiff
from nlb_cli.io.products.inventory import Inventory, visible_files
from nlb_cli.io.read.open import open_input
from nlb_cli.io.read.strips import Strips
from nlb_cli.io.write.formats import containers
from nlb_cli.jobs.choose import job_for
from nlb_cli.jobs.run import resume_job
from nlb_cli.noise.model import from_document, load_model, to_text
from nlb_cli.parallel.executors import Serial
from nlb_cli.parallel.handles import release
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.window import Window
from nlb_cli.wavelets import jpeg2000
from nlb_cli.wavelets.codestream import HeaderError

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")

PRODUCT = {"sigma": 20, "method": "mean", "jobs": 1, "format": "product"}
WORDS = [b"", b"0", b"-1", b"1e999", b"nan", b"99999999999", b"0.5", b"x", b"\xff", b"../a"]
VALUES = [None, True, -1, 0, 1e308, 10**400, "", "x", [], [[]], [1], {}, {"a": 1}]


def examples(count):
    """A smaller seed is no simpler, so failures are not shrunk."""
    more = int(os.environ.get("NLB_DAMAGE_EXAMPLES", 1))
    return settings(max_examples=count * more, phases=[Phase.generate])


seeds = given(seed=st.integers(0, 2**32))


def damaged(content, seed, reach=None):
    """Cut short, with a piece cut out, or with bytes changed, within the first `reach` bytes."""
    rng = np.random.default_rng(seed)
    reach = min(reach or len(content), len(content))
    place = rng.integers(reach)
    kind = rng.integers(6)
    if kind == 0:
        return content[:place]
    if kind == 1:
        return content[:place] + content[place + rng.integers(1, 40) :]
    data = bytearray(content)
    for place in rng.integers(reach, size=rng.integers(1, 4)):
        data[place] = rng.choice([0, 255, ord("9"), data[place] ^ 1 << rng.integers(8)])
    return bytes(data)


def misworded(content, seed):
    """Half the time, a number or a quoted text becomes another, so that the syntax holds."""
    if seed % 2:
        return damaged(content, seed)
    rng = np.random.default_rng(seed)
    found = list(re.finditer(rb'(?<=[> ])[\d.]+(?=[<;\n])|(?<=")[^"<>=\n]+(?=")', content))
    word = found[rng.integers(len(found))]
    return content[: word.start()] + WORDS[rng.integers(len(WORDS))] + content[word.end() :]


def misshapen(content, seed):
    """Half the time, one value of a JSON document is dropped or becomes one of another type."""
    if seed % 2:
        return damaged(content, seed)
    rng = np.random.default_rng(seed)
    holder = document = json.loads(content)
    while True:
        keys = list(holder) if isinstance(holder, dict) else range(len(holder))
        key = keys[rng.integers(len(keys))]
        if not (holder[key] and isinstance(holder[key], dict | list)) or rng.random() < 0.3:
            break
        holder = holder[key]
    if rng.random() < 0.2:
        del holder[key]
    else:
        holder[key] = VALUES[rng.integers(len(VALUES))]
    return json.dumps(document).encode()


@contextmanager
def holding(path, change):
    """Changes a file for a while."""
    whole = path.read_bytes()
    path.write_bytes(change(whole))
    try:
        yield
    finally:
        release()
        path.write_bytes(whole)


def copied_or_refused(source):
    """Makes a copy of a delivery, or leaves nothing and names something in it."""
    before = names(source.parent)
    try:
        denoise_file(source, source.with_name("out"), **PRODUCT)
    except NlbError as error:
        stems = [path.stem for path in source.rglob("*")]
        assert any(name in str(error) for name in (str(source), *stems))
    else:
        shutil.rmtree(source.with_name("out"))
    assert names(source.parent) == before


@pytest.mark.parametrize("stored", [{}, {"BIGTIFF": "YES", "ENDIANNESS": "BIG", "tiled": True}])
def test_a_tiff_directory(tmp_path, stored):
    content = put(tmp_path / "a.tif", pixels(), **UTM, **stored).read_bytes()

    @examples(150)
    @seeds
    def check(seed):
        try:
            found = tiff.Directory.first_of(damaged(content, seed, 400))
        except tiff.TiffError:
            return
        assert tiff.Directory.first_of(tiff.head([found])).tags == found.tags

    check()


def test_a_plain_tiff_is_read_directly_only_as_gdal_reads_it(tmp_path):
    path = put(tmp_path / "a.tif", pixels(2), blockysize=16)

    @examples(60)
    @seeds
    def check(seed):
        with holding(path, lambda content: damaged(content, seed, 200)), suppress(NlbError):
            source = open_input(str(path), ReadOptions(), print).source
            if strips := Strips.of(source):
                window = Window(0, 0, source.layout.height, source.layout.width)
                assert strips.read(window).values.tobytes() == source.read(window).values.tobytes()

    check()


def test_a_jpeg_2000_header(tmp_path):
    path = put(tmp_path / "a.jp2", pixels(2), reversible="NO", quality=30)

    @examples(150)
    @seeds
    def check(seed):
        with holding(path, lambda content: damaged(content, seed, 260)):
            with suppress(HeaderError):
                assert min(jpeg2000.parse(path.read_bytes()).size) > 0
            try:
                assert min(containers.coding(str(path)).block) > 0
            except NlbError as error:
                assert str(error).startswith(f"{path}: ")

    check()


@pytest.mark.parametrize(
    ("name", "stored", "reach"),
    [
        ("a.tif", {"compress": "deflate"}, 400),
        ("a.jp2", {}, 700),
        ("a.ntf", {"IC": "C8", "ICORDS": "N", "TEXT": "DATA_0=after the image"}, 1100),
    ],
)
def test_an_image_of_a_delivery(tmp_path, name, stored, reach):
    put(path := tmp_path / "in" / name, pixels(), **UTM, **stored)

    @examples(16)
    @seeds
    def check(seed):
        with holding(path, lambda content: damaged(content, seed, reach)):
            copied_or_refused(path.parent)

    check()


def test_a_domain_that_is_named_in_latin_1_is_kept(tmp_path, out):
    path = put(tmp_path / "a.tif", pixels(), edit=lambda made: made.update_tags(ns="Vendor", a=1))
    path.write_bytes(path.read_bytes().replace(b"Vendor", b"V\xefndor"))
    denoise_file(path, out, sigma=20, jobs=1)
    with rasterio.open(out) as result:
        assert result.tags(ns="Vïndor") == {"a": "1"}


VIEW = (
    '<VRTDataset rasterXSize="112" rasterYSize="96"><VRTRasterBand dataType="UInt16" band="1">'
    '<SimpleSource resampling="{}"><SourceFilename>{}</SourceFilename></SimpleSource>'
    "</VRTRasterBand>{}</VRTDataset>"
)


def test_what_gdal_says_in_latin_1_gives_no_traceback(tmp_path, scene, out):
    view = tmp_path / "a.vrt"
    view.write_text(VIEW.format("near", scene, "<Méta></Meta>"), "latin-1")
    refused("denoise", view, out, code=1, says="'éta'", env={})
    view.write_text(VIEW.format("near", "été.tif", ""), "latin-1")
    refused("denoise", view, out, code=1, says="its metadata is damaged", env={})
    view.write_text(VIEW.format("médian", scene, ""), "latin-1")
    assert nlb("denoise", view, out, "--sigma", 20).stderr == ""


@pytest.mark.parametrize(
    ("digit", "says"), [(b"e", "'00000e.*is not a number"), (b"1", "does not end where")]
)
def test_a_wrong_length_of_a_nitf_image_is_named(tmp_path, digit, says):
    put(path := tmp_path / "in" / "a.ntf", pixels(), IC="C8", **UTM)
    content = path.read_bytes()
    path.write_bytes(content[:374] + digit + content[375:])
    with pytest.raises(NlbError, match=rf"a\.ntf: .*{says}"):
        denoise_file(path.parent, tmp_path / "out", **PRODUCT)


@pytest.mark.parametrize(
    ("vendor", "metadata"),
    [
        ("neo", "DIM_*"),
        ("spot", "SPOT_*"),
        ("maxar", "*M2AS*.TIL"),
        ("maxar", "*M2AS*.IMD"),
        ("sentinel2", "MTD_MSI*"),
        ("landsat", "*_MTL.*"),
        ("planet", "*_metadata*"),
    ],
)
def test_a_vendor_s_metadata(tmp_path, vendor, metadata):
    getattr(deliveries, vendor)(folder := tmp_path / "in")
    path = min(folder.rglob(metadata))

    @examples(24)
    @seeds
    def check(seed):
        with holding(path, lambda content: misworded(content, seed)):
            try:
                Inventory.of(visible_files(str(folder))).check()
                open_input(str(path), ReadOptions(), print)
            except NlbError as error:
                assert str(folder) in str(error)

    check()


@pytest.mark.parametrize("name", ["noise-model-v1.json", "noise-model-v2.json"])
def test_a_noise_model(tmp_path, name):
    path = tmp_path / name
    shutil.copyfile(ROOT / "tests" / "data" / name, path)

    @examples(100)
    @seeds
    def check(seed):
        with holding(path, lambda content: misshapen(content, seed)):
            try:
                model = load_model(path)
            except NlbError as error:
                assert str(error).startswith(f"{path}: ")
            else:
                assert len(from_document(json.loads(to_text(model))).bands) == len(model.bands)

    check()


def test_a_product_s_record(tmp_path):
    """Whatever is left of it, a rerun skips the copy, renews it, or leaves it alone."""
    put(tmp_path / "in" / "a.tif", pixels())
    out = tmp_path / "out"
    denoise_file(tmp_path / "in", out, **PRODUCT)
    expected = read(out / "a.tif")
    settings = Settings.of(sigma=20, method="mean", format="product")

    @examples(40)
    @seeds
    def check(seed):
        log = RunLog(Run(str(tmp_path / "in"), str(out)), print)
        with holding(out / "nlb-product.json", lambda content: misshapen(content, seed)):
            try:
                resume_job(job_for(Pipeline(settings, Serial(), log)), overwrite=False)
            except NlbError as error:
                assert str(out) in str(error)
            assert np.array_equal(read(out / "a.tif"), expected)

    check()
