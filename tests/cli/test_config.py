"""`--config`: options in a TOML file."""

import json
import shutil

import deliveries
import numpy as np
import pytest
from support import UTM, forked_nlb, names, nlb, noisy, read, refused, tag, town, write

from nlb_cli import denoise

VALUES = noisy(town())


@pytest.fixture
def config(tmp_path):
    def written(text, encoding="utf-8"):
        (path := tmp_path / "nlb.toml").write_bytes(text.encode(encoding))
        return path

    return written


def statuses(*arguments, cwd):
    forked_nlb("batch", *arguments, "--report", "run.json", "-j1", cwd=cwd)
    return [run["status"] for run in json.loads((cwd / "run.json").read_text())["runs"]]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ('preset = "fast"\nsigma = 20.0', "--preset fast --sigma 20"),
        ("mask1 = 5\nshape2 = inf\ntile_size = 64", "--mask1 5 --shape2 inf --tile-size 64"),
        ("noise = [2, 0.5]\namount = 1\ndespike = false", "--noise 2,0.5"),
        ("bidx = [1]\nnodata = 0\ndestripe = true", "-b 1 --nodata 0 --destripe"),
        ("window = [3, 4, 50, 60]\nstrength = 2", "--window 3 4 50 60 --strength 2"),
        ('[co]\ncompress = "LZW"\ntiled = true', "--co COMPRESS=LZW --co TILED=YES"),
        ('co = ["COMPRESS=LZW"]\n[inputs."*.jp2"]\nsigma = 3', "--co COMPRESS=LZW"),
        ('sigma = 5\n[inputs."IN.*"]\nnoise = "pleiades"', "--noise pleiades"),
    ],
)
def test_the_same_settings_give_the_same_digest(scene, config, tmp_path, text, flags):
    run = scene, "--out-dir", "out"
    assert statuses(*run, *flags.split(), cwd=tmp_path) == ["done"]
    assert statuses(*run, "--config", config(text), cwd=tmp_path) == ["skipped"]
    assert statuses(*run, cwd=tmp_path) == ["done"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_variable_names_a_file_and_the_command_line_wins(scene, out, config, encoding):
    text = 'preset = "fast"\r\nnoise = "mad"\r\namount = 0.5\r\nout-dir = "x"\r\njobs = 1\r\n'
    env = {"NLB_CONFIG": str(config(text, encoding))}
    nlb("denoise", scene, out, "--sigma", 30, "--amount", 0.75, env=env)
    assert np.array_equal(read(out), denoise(VALUES, sigma=30, preset="fast", amount=0.75))
    nlb("denoise", scene, out, "--method", "median", "--overwrite", env=env)
    assert tag(out, "NLB_SETTINGS")["method"] == "median"


def test_names_count_from_the_files_folder(scene, config, tmp_path):
    forked_nlb("noise", scene, "-o", tmp_path / "model.json")
    path = config('noise = "model.json"\nout-dir = "done"\npreview = "pages"')
    (elsewhere := tmp_path / "cron").mkdir()
    forked_nlb("batch", scene, "--config", path, cwd=elsewhere)
    forked_nlb("denoise", scene, "one.tif", "--config", path, cwd=elsewhere)
    assert names(tmp_path / "done") == ["in.tif"]
    assert names(tmp_path / "pages") == ["in.html", "one.html"]


@pytest.mark.parametrize("command", ["batch", "series"])
def test_sections_see_only_what_lies_below_the_given_folder(tmp_path, config, command):
    for name in ("japan/pan/a.tif", "japan/b.tif"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        write(tmp_path / name, VALUES, **UTM)
    path = config('sigma = 10\n[inputs."*pan*"]\nsigma = 30')
    forked_nlb(command, tmp_path / "japan", "--out-dir", tmp_path / "out", "--config", path)
    assert np.array_equal(read(tmp_path / "out/pan/a.tif"), denoise(VALUES, sigma=30))
    assert np.array_equal(read(tmp_path / "out/b.tif"), denoise(VALUES, sigma=10))


def test_each_image_of_a_bundle_gets_its_own_noise_also_in_a_copy(tmp_path, config):
    deliveries.pleiades(tmp_path / "in/order")
    run = "in", "--out-dir", "out", "-f", "product", "--config"
    text = 'sigma = 10\n[inputs."*_MS*"]\nsigma = {}'
    assert statuses(*run, config(text.format(30)), cwd=tmp_path) == ["done"]
    scenes = json.loads((tmp_path / "out/order/nlb-product.json").read_text())["scenes"]
    found = {("_MS" in own["name"], own["bands"][0]["noise_rms"]) for own in scenes}
    assert found == {(True, 30), (False, 10)}
    assert statuses(*run, config(text.format(30)), cwd=tmp_path) == ["skipped"]
    assert statuses(*run, config(text.format(25)), cwd=tmp_path) == ["done"]


@pytest.mark.parametrize("given", ["order", "order.zip"])
def test_a_section_sees_the_one_scene_of_a_delivery_that_is_named(tmp_path, config, out, given):
    deliveries.component(tmp_path / "order", "PHR1A_P")
    shutil.make_archive(tmp_path / "order", "zip", tmp_path, "order")
    path = config('sigma = 10\n[inputs."DIM_*_P*"]\nsigma = 30')
    forked_nlb("denoise", tmp_path / given, out, "--config", path)
    assert tag(out, "NLB_NOISE_MODEL")["bands"][0]["floor"] == 900


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ('presett = "fast"', "presett is not an option; is it preset?"),
        ('[inputs."*.jp2"]\nsgima = 3', "section *.jp2: sgima is not an option"),
        ('["*_P_*"]\nsigma = 3', 'a section begins as [inputs."PATTERN"]'),
        ("[inputs]\nsigma = 3", "holds only sections"),
        ('[inputs."*.jp2"]\njobs = 2', "holds for the whole run"),
        ('[inputs."*.jp2"]\npreset = "slow"', "for the inputs *.jp2: --preset must be"),
        ("preset = fast", "line 1"),
        ('despike = "no"', "true or false"),
        ("tile-size = 6.5", "tile-size: '6.5' is not a valid integer"),
        ("tile-size = 64\ntile_size = 32", "given twice"),
        ("window = [1, 2]", "window:"),
        ("amount = true", "amount: it takes"),
    ],
)
def test_a_mistake_is_one_line_that_names_it(scene, out, config, text, says):
    refused("denoise", scene, out, "--config", config(text), code=2, says=says)
    assert not out.exists()
