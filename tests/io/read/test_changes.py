"""An input that changes while it is read gives no output."""

import itertools
import os
import shutil
from email.utils import formatdate

import deliveries
import pytest
import rasterio.shutil
from support import UTM, names, noisy, refused, town, write

from nlb_cli import NlbError, denoise_file, estimate_noise
from nlb_cli.cli import nlb
from nlb_cli.pipeline import fit

CHANGED = "changed while nlb was reading"


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen once the noise's sample has been read."""

    def arrange(happen):
        sample = fit.sample
        monkeypatch.setattr(fit, "sample", lambda source: (sample(source), happen())[0])

    return arrange


def in_place(path):
    """With the same size and time, as `cp -p` can leave it."""
    before = path.stat()
    with open(path, "r+b") as file:
        file.seek(-2000, os.SEEK_END)
        file.write(b"\1" * 100)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def by_renaming(path):
    shutil.copy2(path, path.with_name("new")).replace(path)


@pytest.mark.parametrize("change", [in_place, by_renaming])
@pytest.mark.parametrize("through", ["in.tif", "in.vrt"])
def test_a_raster_or_its_source(scene, out, meanwhile, change, through):
    rasterio.shutil.copy(scene, scene.with_suffix(".vrt"), driver="VRT")
    meanwhile(lambda: change(scene))
    with pytest.raises(NlbError, match=CHANGED):
        denoise_file(scene.with_name(through), out, jobs=1)
    assert names(out.parent) == ["in.tif", "in.vrt"]
    with pytest.raises(NlbError, match=CHANGED):
        estimate_noise(scene.with_name(through))


def test_a_file_on_a_server(scene, out, server):
    ticks = itertools.count(10**9)
    server.date_time_string = lambda *_: formatdate(next(ticks), usegmt=True)
    refused("denoise", f"{server.url}/in.tif", out, "-j1", code=1, says=CHANGED)


@pytest.mark.parametrize("change", [by_renaming, lambda path: path.with_name("late.txt").touch()])
def test_a_delivery(tmp_path, meanwhile, change):
    deliveries.landsat(tmp_path / "order")
    meanwhile(lambda: change(next((tmp_path / "order").rglob("*_MTL.txt"))))
    with pytest.raises(NlbError, match=CHANGED):
        denoise_file(tmp_path / "order", tmp_path / "copy", format="product", sigma=20, jobs=1)
    assert names(tmp_path) == ["order"]


@pytest.mark.parametrize("command", ["series", "batch"])
def test_the_last_of_several(tmp_path, meanwhile, command, capsys):
    dates = [write(tmp_path / f"{k}.tif", noisy(town(), seed=k), **UTM) for k in range(2)]
    meanwhile(lambda: by_renaming(dates[1]))
    words = [command, *map(str, dates), "--out-dir", str(tmp_path / "done"), "-j1"]
    with pytest.raises(SystemExit, match="1"):
        nlb.main(words, standalone_mode=False)
    assert CHANGED in capsys.readouterr().err
    assert not (tmp_path / "done/1.tif").exists()
    assert (tmp_path / "done/0.tif").exists() == (command == "batch")


def test_asking_gdal_for_statistics_is_no_change(scene, out, meanwhile):
    side = scene.with_name("in.tif.aux.xml")
    side.write_text("<PAMDataset/>")
    meanwhile(lambda: side.write_text("<PAMDataset></PAMDataset>"))
    assert denoise_file(scene, out, jobs=1).status == "done"
