"""What an output cannot keep, files that are cut short, and the user's GDAL settings."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from PIL import Image
from rasterio.errors import NotGeoreferencedWarning
from scipy.io import netcdf_file
from support import UTM, noisy, town, write

from nlb_cli import NlbError, denoise_file
from nlb_cli.io.gdal.env import cache_bytes, environment
from nlb_cli.io.gdal.paths import gdal_path
from nlb_cli.io.read.metadata import RPC_POLYNOMIALS, RPC_SCALARS
from nlb_cli.io.read.open import open_input
from nlb_cli.jobs.product.record import DENOISED_BEFORE
from nlb_cli.scene.layout import read_whole
from nlb_cli.scene.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
SMALL = noisy(town(32, 40) / 9, 3, dtype="uint8")
RPCS = dict.fromkeys(RPC_SCALARS, "1") | dict.fromkeys(RPC_POLYNOMIALS, " ".join(["0.5"] * 20))


def warnings_of(source, out, **options):
    return denoise_file(source, out, sigma=3, jobs=1, overwrite=True, **options).warnings


def test_lists_of_bands_follow_the_choice_of_bands(tmp_path, out):
    source = write(tmp_path / "in.img", np.array([SMALL] * 4), "ENVI")
    with open(tmp_path / "in.hdr", "a") as header:
        header.write("wavelength = {400, 500,\n 600, 700}\nbbl = {0,1,1,0}\ndefault bands = {2}\n")
        header.write("solar irradiance = {1,2,3,4}\ngeo points = {1,1,5,5}\n")
    warnings_of(source, out, bidx=[4, 2])
    with rasterio.open(out) as result:
        envi = result.tags(ns="ENVI")
        plain = result.tags()
        assert [result.tags(band)["wavelength"] for band in (1, 2)] == ["700", "500"]
    lists = [
        envi[key]
        for key in ("wavelength", "bbl", "solar_irradiance", "default_bands", "bands", "geo_points")
    ]
    assert lists == ["{700, 500}", "{0, 1}", "{4, 2}", "{2}", "2", "{1,1,5,5}"]
    assert {key: value for key, value in plain.items() if key.startswith("Band_")} == {
        "Band_1": "700",
        "Band_2": "500",
    }


def test_lists_in_a_geotiffs_own_tags_follow_too(tmp_path, out):
    tags = {
        "wavelengths": "1 2 3",
        "fwhm": "4,5,6",
        "NETCDF_DIM_time_VALUES": "{7,8,9}",
        "authors": "A, B, C",
    }
    warnings_of(
        write(
            tmp_path / "in.tif", np.array([SMALL] * 3), edit=lambda file: file.update_tags(**tags)
        ),
        out,
        bidx=[3, 1],
    )
    with rasterio.open(out) as result:
        assert [result.tags()[key] for key in tags] == ["3 1", "6,4", "{9, 7}", "A, B, C"]


@pytest.mark.parametrize("ending", ["tif", "jpg"])
def test_exif_is_named_in_a_warning(tmp_path, out, ending):
    exif = Image.Exif()
    parsed = Image.Exif()
    exif[34853] = {1: "N", 2: (47.0, 30.0, 15.0)}
    parsed.load(exif.tobytes())
    Image.fromarray(SMALL).save(source := tmp_path / f"in.{ending}", exif=parsed)
    assert ["EXIF block, GPS" in said for said in warnings_of(source, out)] == [True]
    with rasterio.open(out) as result:
        assert "EXIF_GPSLatitude" in result.tags() | result.tags(ns="EXIF")
    assert warnings_of(out, tmp_path / "again.tif") == [DENOISED_BEFORE]


def test_further_pages_are_named_in_a_warning(tmp_path, out):
    Image.fromarray(SMALL).save(
        source := tmp_path / "in.tif", save_all=True, append_images=[Image.fromarray(SMALL[::-1])]
    )
    (said,) = warnings_of(source, out)
    assert "2 pages" in said
    assert warnings_of(said.split()[-1], out) == []


@pytest.mark.parametrize("change", [{"HEIGHT_OFF": None}, {"LINE_DEN_COEFF": "1 0 0"}, {}])
def test_partial_rpcs_are_not_completed(tmp_path, out, change):
    items = "".join(
        f'<MDI key="{key}">{value}</MDI>' for key, value in (RPCS | change).items() if value
    )
    source = write(tmp_path / "in.tif", SMALL)
    (tmp_path / "in.tif.aux.xml").write_text(
        f'<PAMDataset><Metadata domain="RPC">{items}</Metadata></PAMDataset>'
    )
    assert [
        f"part of {key}," in said
        for key, said in zip(change, warnings_of(source, out), strict=True)
    ] == [True] * len(change)
    with rasterio.open(out) as result:
        assert (bool(result.tags(ns="RPC")), bool(result.tags(ns="RPC_INCOMPLETE"))) == (
            not change,
            bool(change),
        )


@pytest.mark.parametrize(("name", "driver"), [("in.jp2", "JP2OpenJPEG"), ("in.tif", "GTiff")])
def test_an_incomplete_rpc_file_is_named(tmp_path, out, name, driver):
    (tmp_path / "in_RPC.TXT").write_text("LINE_OFF: 5\nSAMP_OFF: 5\n")
    assert "in_RPC.TXT incomplete" in warnings_of(write(tmp_path / name, SMALL, driver), out)[0]


@pytest.mark.parametrize(
    ("driver", "name", "option"),
    [
        ("GTiff", "in.tif", "GTIFF_DIRECT_IO"),
        ("GTiff", "in.tif", "GTIFF_VIRTUAL_MEM_IO"),
        ("GTiff", "in.tif", "GTIFF_IGNORE_READ_ERRORS"),
        ("EHdr", "in.bil", "GDAL_ONE_BIG_READ"),
        ("PNG", "in.png", "GDAL_PNG_WHOLE_IMAGE_OPTIM"),
        ("ENVI", "in.img", "NONE"),
        ("PCIDSK", "in.pix", "NONE"),
        ("netCDF", "in.nc", "NONE"),
    ],
)
@pytest.mark.parametrize("through_vrt", [False, True])
def test_a_truncated_input_fails_whatever_the_options(
    tmp_path, out, monkeypatch, driver, name, option, through_vrt
):
    values = noisy(town(256, 256) / 9, 3, dtype="uint8")
    rasterio.shutil.copy(
        write(tmp_path / "whole.tif", values, **UTM), path := tmp_path / name, driver=driver
    )
    rasterio.shutil.copy(path, tmp_path / "in.vrt", driver="VRT")
    source = tmp_path / "in.vrt" if through_vrt else path
    assert np.array_equal(
        read_whole(open_input(str(source), ReadOptions(), print).source).values[0], values
    )
    os.truncate(path, int(0.55 * path.stat().st_size))
    monkeypatch.setenv(option, "YES")
    with rasterio.Env(**{option: True}), pytest.raises(NlbError, match="cut short"):
        warnings_of(source, out)
    assert not out.exists()


@pytest.mark.parametrize("version", [1, 2])
def test_a_netcdf_file_must_reach_its_last_record(tmp_path, version):
    with netcdf_file(path := tmp_path / "in.nc", "w", version=version) as file:
        file.title = "three"
        for name, length in (("time", None), ("y", 32), ("x", 40)):
            file.createDimension(name, length)
        for name in "ab":
            file.createVariable(name, "h", ("time", "y", "x"))[:] = np.array([SMALL] * 3)
    open_input(f"NETCDF:{path}:b", ReadOptions(), print)
    os.truncate(path, path.stat().st_size - 2)
    with pytest.raises(NlbError, match="cut short"):
        open_input(f"NETCDF:{path}:b", ReadOptions(), print)


def test_the_users_cache_size_is_honoured(tmp_path):
    with rasterio.Env(GDAL_CACHEMAX=7 << 20):
        assert cache_bytes() == 7 << 20
    (tmp_path / "gdalrc").write_text("[configoptions]\nGDAL_CACHEMAX=200\n")
    plain = {key: value for key, value in os.environ.items() if key != "GDAL_CACHEMAX"}
    script = "from nlb_cli.io.gdal.env import cache_bytes; print(cache_bytes() >> 20)"
    for setting, size in (
        ({}, 48),
        ({"GDAL_CACHEMAX": "300"}, 300),
        ({"GDAL_CONFIG_FILE": tmp_path / "gdalrc"}, 200),
    ):
        assert (
            int(subprocess.check_output([sys.executable, "-c", script], env=plain | setting))
            == size
        )


def test_one_job_leaving_gdal_does_not_unmute_another(tmp_path):
    source = write(tmp_path / "in.tif", SMALL)
    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(1) as other:
        first = environment()
        second = environment()
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            rasterio.open(source).close()
        with pytest.raises(NotGeoreferencedWarning):
            rasterio.open(source)


def test_only_a_local_archive_gets_an_absolute_name():
    nested = "/vsizip/{/vsizip/outer.zip/inner.zip}/in.tif"
    assert gdal_path(nested) == nested
    assert gdal_path("/vsizip/{a.zip}/in.tif") == f"/vsizip/{{{os.getcwd()}/a.zip}}/in.tif"
