import json
import subprocess
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rio_cogeo.cogeo import cog_validate
from support import BIN, UTM, forked_nlb, noisy, read, refused, town, write

from nlb_cli import denoise
from nlb_cli.io.read.open import open_input
from nlb_cli.scene.options import ReadOptions

LOSSLESS = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100}


@pytest.mark.parametrize("form", ["strips", "jp2", "zip", "vrt", "subdataset"])
def test_every_way_of_storing_gives_the_same_pixels(tmp_path, out, form):
    """Wide strips, JP2 and archives go through a decoded copy. Workers read the others."""
    values = noisy([town(70, 700), town(70, 700, 1)])
    given = write(tmp_path / "in.tif", values, compress="deflate", **UTM)
    if form == "jp2":
        given = write(tmp_path / "in.jp2", values, blockxsize=256, blockysize=64, **LOSSLESS)
    elif form == "zip":
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.write(given, "in.tif")
        given = "/vsizip/a.zip/in.tif"
    elif form == "vrt":
        rasterio.shutil.copy(
            write(given, values, tiled=True), given := tmp_path / "in.vrt", driver="VRT"
        )
    elif form == "subdataset":
        given = "GTIFF_DIR:1:in.tif"
    forked_nlb("denoise", given, out, "--sigma", 20, "--tile-size", 256, "-j2", cwd=tmp_path)
    assert np.array_equal(read(out), denoise(values, sigma=20, tile_size=256))


@pytest.mark.parametrize(("bands", "staged"), [(4, False), (20, True), (40, True)])
def test_blocks_too_heavy_for_the_cache_are_decoded_once(tmp_path, out, bands, staged):
    values = noisy(np.broadcast_to(town(16, 530), (bands, 16, 530)), dtype="float32")
    source = write(
        tmp_path / "in.tif", values, tiled=True, blockxsize=512, blockysize=512, compress="zstd"
    )
    assert (open_input(str(source), ReadOptions(), print).costly_block is not None) == staged
    forked_nlb("denoise", source, out, "--sigma", 20, "--tile-size", 256, "-j2")
    assert np.array_equal(read(out), denoise(values, sigma=20, tile_size=256))


def test_unsuitable_rasters_are_refused_with_the_reason(tmp_path, out):
    tiny = np.ones((2, 8, 8), "uint8")
    palette = write(
        tmp_path / "p.tif", tiny[0], edit=lambda dataset: dataset.write_colormap(1, {1: (1, 2, 3)})
    )
    refused("denoise", palette, out, code=1, says="colour table")
    refused(
        "denoise", write(tmp_path / "c.tif", tiny.astype("complex64")), out, code=1, says="complex"
    )
    rasterio.shutil.copy(
        write(tmp_path / "two.tif", tiny, **UTM), tmp_path / "two.nc", driver="netCDF"
    )
    name = refused("denoise", tmp_path / "two.nc", out, code=1, says="subdatasets").split()[-1]
    forked_nlb("denoise", name, out, "-q")
    assert np.array_equal(read(out), tiny[1])


@pytest.mark.parametrize(
    ("width", "bands", "says"),
    [(10**9, 1, "1,000,000 a side"), (8, 5000, "1,024"), (8, 10**5, "band")],
)
def test_absurd_sizes_are_refused_at_once(tmp_path, out, width, bands, says):
    band = '<VRTRasterBand dataType="Byte"/>'
    (tmp_path / "in.vrt").write_text(
        f'<VRTDataset rasterXSize="{width}" rasterYSize="8">{band * bands}</VRTDataset>'
    )
    refused("denoise", tmp_path / "in.vrt", out, code=1, says=says)


def test_bands_with_different_nodata_values_keep_their_masks(tmp_path, out):
    values = noisy([town(), town()])
    values[0, :9] = 1
    values[1, -9:] = 2
    rasterio.shutil.copy(
        write(tmp_path / "in.tif", values, nodata=1), vrt := tmp_path / "in.vrt", driver="VRT"
    )
    first, second = vrt.read_text().split('band="2"')
    vrt.write_text(
        first
        + 'band="2"'
        + second.replace(">1</NoDataValue", ">2</NoDataValue").replace(">1</NODATA", ">2</NODATA")
    )
    assert "different nodata" in forked_nlb("denoise", vrt, out, "--sigma", 20).stderr
    with rasterio.open(out) as result:
        assert np.array_equal(result.read_masks() > 0, values > 2)


def test_a_cog_has_overviews_and_passes_an_outside_validator(tmp_path, out):
    values = noisy(town(600, 1100))
    forked_nlb(
        "denoise",
        write(tmp_path / "in.tif", values, **UTM),
        out,
        "--sigma",
        20,
        "--preset",
        "fast",
        "-f",
        "cog",
    )
    assert cog_validate(out, strict=True) == (True, [], [])
    with rasterio.open(out) as result:
        assert result.overviews(1) == [2, 4]
    assert np.array_equal(read(out), denoise(values, sigma=20, preset="fast"))


@pytest.mark.parametrize("command", [["denoise"], ["nlb", "denoise"]])
def test_it_runs_as_a_plug_in_of_rio(scene, out, command):
    subprocess.run([BIN / "rio", *command, scene, out, "--sigma", "20"], check=True)
    assert np.array_equal(read(out), denoise(read(scene), sigma=20))


def test_a_report_records_success_and_failure(scene, out, tmp_path):
    forked_nlb(
        "denoise",
        scene,
        out,
        "--sigma",
        20,
        "-t",
        "uint8",
        "-q",
        "--report",
        path := tmp_path / "run.json",
    )
    report = json.loads(path.read_text())
    assert (report["version"], report["status"], report["settings"]["preset"]) == (
        4,
        "done",
        "balanced",
    )
    assert report["noise_model"]["bands"][0]["floor"] == 400
    assert 0 < report["timings"]["denoise"] < report["timings"]["total"]
    assert "clipped" in report["warnings"][0]
    refused("denoise", scene, out, "--report", path, code=1, says="exists")
    report = json.loads(path.read_text())
    assert (report["status"], "exists" in report["error"]) == ("failed", True)
