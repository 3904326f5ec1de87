"""The manual's links lead somewhere, its examples run, and its lists of keys are the real ones."""

import json
import re
import shutil
import subprocess
from zipfile import ZipFile

import pytest
import rasterio
from support import BIN, ROOT, UTM, forked_nlb, noisy, town, write

from nlb_cli import NoiseModel

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert {ROOT / name for name in listed} == set(PAGES[1:])


def test_the_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("nlb_cli/**/*.py"), *ROOT.glob("benchmarks/*.py")]
    named = {
        name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))
    }
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    write("demo/noisy.tif", noisy(town(600, 64)), **UTM)
    exec("\n".join(examples("docs/python.md", "python")), made := {})
    assert made["run"].status == "done"
    assert [half.shape for half in made["halves"]] == [(1, 512, 64), (1, 88, 64)]


def test_the_example_of_a_noise_model_loads(tmp_path):
    (path := tmp_path / "model.json").write_text(examples("docs/formats.md", "json")[0])
    assert NoiseModel.load(path).bands[1].variance(1250) == pytest.approx(629)


def test_the_example_of_a_configuration_is_read(tmp_path, scene):
    (tmp_path / "nlb.toml").write_text(examples("docs/unattended.md", "toml")[0])
    shutil.copy(ROOT / "tests/data/released/model.json", tmp_path / "multispectral.json")
    forked_nlb("denoise", scene, "out.tif", "--config", "nlb.toml", "-q", cwd=tmp_path)
    with rasterio.open(tmp_path / "out.tif") as result:
        assert result.compression.name == "zstd"


def test_a_result_can_be_handed_to_rio_stac(tmp_path, scene):
    (tmp_path / "denoised").mkdir()
    forked_nlb("denoise", scene, "denoised/a.tif", "-f", "COG", "--sigma", 20, cwd=tmp_path)
    program, *words = examples("docs/unattended.md", "sh")[0].split()
    subprocess.run([BIN / program, *words], cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "a.json").read_text())["properties"]["proj:epsg"] == 32631


def stated(heading):
    """The names that a section of formats.md sets as code."""
    page = (ROOT / "docs/formats.md").read_text("utf-8")
    section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
    return set(re.findall(r'[`"](\w+)[`"=]', section))


def keys(document, opaque=()):
    """The keys at every depth, except within those that are described elsewhere."""
    if isinstance(document, list):
        return {key for item in document for key in keys(item, opaque)}
    if not isinstance(document, dict):
        return set()
    inner = [value for key, value in document.items() if key not in opaque]
    return set(document) | keys(inner, opaque)


def test_the_stored_keys_are_those_that_the_manual_lists(tmp_path, scene, out):
    def run(*words):
        forked_nlb(*words, "-j1", cwd=tmp_path)

    def stored(name):
        return json.loads((tmp_path / name).read_text("utf-8"))

    with ZipFile(tmp_path / "order.zip", "w") as archive:
        archive.write(scene, scene.name)
    run("denoise", scene, out, "--despike", "--residual", "removed.tif", "--report", "one.json")
    run("batch", "order.zip", "--out-dir", "done", "-f", "product", "--report", "many.json")

    reports = [stored("one.json"), stored("many.json")]
    words = {"done", "failed", "skipped", "busy", "null", "batch", "series", "plans"}
    opaque = "settings", "noise_model", "scenes"
    assert keys(reports, opaque) == stated("Run report") - words

    record = stored("done/order/nlb-product.json")
    words = {"verdict", "reason", "unit", "noise_interval", "batch"}
    opaque = "settings", "noise_model", "bands", "files"
    assert keys(record, opaque) == stated("Product record") - words

    listed = json.loads(forked_nlb("status", tmp_path / "done", "--json", "-").stdout)
    assert keys(listed, ["bands"]) == stated("Status list and notes") - {"output"}

    assert keys(reports[0]["noise_model"]) <= stated("Noise model")

    with rasterio.open(out) as result, rasterio.open(tmp_path / "removed.tif") as residual:
        tags = {name for name in result.tags() | residual.tags() if name.startswith("NLB_")}
    assert tags == stated("Output tags") - {"NLB_REMOTE_ID", "batch"}
