"""A product, or a part of one, made into a single GeoTIFF."""

import re
import shutil
import subprocess
import sys
import zipfile

import deliveries
import numpy as np
import pytest
import rasterio
from deliveries import HEIGHT, SPLIT, component, element, fields, put
from support import SHARED, forked_nlb, needs_shared, read, refused

from nlb_cli import NlbError, NlbWarning, denoise, denoise_file
from nlb_cli.io.read.open import open_input
from nlb_cli.scene.options import ReadOptions

QUICK = {"sigma": 20, "preset": "fast", "jobs": 1, "overwrite": True}
INNER = "PROD_SPOT7_001/VOL_SPOT7_001_A"
DIM = f"{INNER}/IMG_SPOT7_P_001_A/DIM_SPOT7_P.XML"


def made_from(given, out):
    denoise_file(given, out, **QUICK)
    with rasterio.open(out) as result:
        return result.descriptions, [result.tags(band) for band in result.indexes]


@pytest.mark.parametrize(
    "given",
    [
        "p",
        "p.zip",
        "p.tar.gz",
        "p/SPOT_LIST.XML",
        f"p/{INNER}/SPOT_VOL.XML",
        f"p/{DIM}",
        f"/vsizip/p.zip/p/{DIM}",
        f"zip://HERE/p.zip!/p/{DIM}",
        "/vsitar/p.tar.gz/p",
        "/vsizip/outer.zip/p.zip",
        f"/vsitar/p.tar.gz/p/{INNER}/SPOT_VOL.XML",
        f'DIMAP:"p/{INNER}/SPOT_VOL.XML":Part_1',
    ],
)
def test_a_product_in_any_form_keeps_its_special_values(tmp_path, out, monkeypatch, given):
    monkeypatch.chdir(tmp_path)
    values = deliveries.spot(tmp_path / "p")[0].values[0]
    for kind in ("zip", "gztar"):
        shutil.make_archive("p", kind, ".", "p")
    with zipfile.ZipFile("outer.zip", "w") as outer:
        outer.write("p.zip")
    denoise_file(given.replace("HERE", str(tmp_path)), out, **QUICK)
    with rasterio.open(out) as result:
        assert (result.nodata, result.crs.to_epsg()) == (7, 32631)
    assert np.array_equal(
        read(out), denoise(values, sigma=20, preset="fast", nodata=7, valid=values < 4090)
    )


def test_a_tile_keeps_the_special_values_of_its_product(tmp_path, out):
    made = component(tmp_path, "PHR1A_P")
    with pytest.warns(NlbWarning, match="restored"):
        denoise_file(tmp_path / "IMG_PHR1A_P_R1C1.JP2", out, noise="pleiades", jobs=1)
    with rasterio.open(out) as result:
        assert (result.nodata, result.shape) == (7, (HEIGHT, SPLIT))
    assert np.array_equal(read(out) == 4090, made.values[0, :, :SPLIT] == 4090)


def test_a_renamed_dim_file_is_known_by_its_content(tmp_path, out):
    component(tmp_path, "PHR1A_P")
    denoise_file((tmp_path / "DIM_PHR1A_P.XML").rename(tmp_path / "scene.xml"), out, **QUICK)
    with rasterio.open(out) as result:
        assert result.nodata == 7


@pytest.mark.parametrize("make", [deliveries.spot, deliveries.neo])
def test_overlapping_tiles_are_read_whole(tmp_path, out, make):
    values = make(tmp_path / "p", overlap=8)[0].values
    denoise_file(tmp_path / "p", out, **QUICK)
    with rasterio.open(out) as result:
        assert result.transform == deliveries.placed()["transform"]
        assert np.array_equal(
            result.read(), denoise(values, sigma=20, preset="fast", nodata=7, valid=values < 4090)
        )


def test_airbus_bands_have_their_own_names_and_gains_and_the_sensor_is_named(tmp_path, out):
    deliveries.pleiades(tmp_path / "p")
    names, tags = made_from(tmp_path / "p/IMG_MS_002", out)
    assert names == ("B2 (red)", "B1 (green)", "B0 (blue)", "B3 (near infrared)")
    assert [band["RADIANCE_GAIN"] for band in tags] == ["12", "11", "10", "13"]
    with rasterio.open(out) as result:
        assert (result.tags()["METADATATYPE"], result.tags(ns="IMAGERY")["SATELLITEID"]) == (
            "DIMAP",
            "PHR 1A",
        )
        assert result.tags(ns="IMD")["Raster_Data.Raster_Dimensions.NBANDS"] == "4"
        assert result.rpcs
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.tif", "p"]


@pytest.mark.parametrize(
    ("make", "given", "names", "tag", "values"),
    [
        (
            deliveries.neo,
            "*/*NED_R1C2.TIF",
            ("NIR", "RE", "DB"),
            "RADIANCE_GAIN",
            ["13", "15", "11"],
        ),
        (
            deliveries.maxar,
            "*MUL/*.TIL",
            ("B (blue)", "G (green)"),
            "absCalFactor",
            ["1", "2", "3", "4"],
        ),
        (
            deliveries.landsat,
            "*MTL.txt",
            ("SR_B2", "SR_B3", "SR_B4"),
            "REFLECTANCE_MULT",
            ["2.2", "2.3", "2.4"],
        ),
        (deliveries.landsat_level1, "*_B10.TIF", ("B10",), "REFLECTANCE_MULT", ["1.10"]),
        (deliveries.sentinel2, "**/*B8A_20m.jp2", ("B8A",), "BOA_ADD_OFFSET", ["-1008"]),
        (deliveries.sentinel2_level1, "**/*B11.jp2", ("B11",), "RADIO_ADD_OFFSET", ["-1011"]),
        (
            deliveries.planet,
            "*/*8b_clip.tif",
            ("coastal blue", "blue"),
            "reflectanceCoefficient",
            list("12345678"),
        ),
        (
            deliveries.planet,
            "*/*_SR_*.tif",
            ("blue", "green"),
            "reflectanceCoefficient",
            [None] * 4,
        ),
    ],
)
def test_every_vendor_s_bands_are_named_and_calibrated(
    tmp_path, out, make, given, names, tag, values
):
    nodata = make(tmp_path / "p")[0].nodata
    found, tags = made_from(next((tmp_path / "p").glob(given)), out)
    assert (found[: len(names)], [band.get(tag) for band in tags]) == (names, values)
    with rasterio.open(out) as result:
        assert (result.nodata, result.crs.to_epsg()) == (nodata, 32631)


def test_a_quality_layer_is_copied_and_a_user_s_own_file_is_not_taken_for_one(tmp_path, out):
    deliveries.landsat(tmp_path / "p")
    layer = next(tmp_path.glob("p/*_ST_CDIST.TIF"))
    with pytest.warns(NlbWarning, match="copied"):
        denoise_file(layer, out, **QUICK)
    assert np.array_equal(read(out), read(layer))
    denoise_file(shutil.copy(layer, str(layer).replace("ST_CDIST", "SR_B2_clip")), out, **QUICK)
    assert not np.array_equal(read(out), read(layer))


@pytest.mark.parametrize("kind", ["tar", "gztar"])
def test_names_that_gdal_misreads_in_a_tar_are_read_all_the_same(tmp_path, out, kind):
    values = deliveries.landsat(tmp_path / "p" / ("é" * 60))[0].values
    denoise_file(shutil.make_archive(tmp_path / "a", kind, tmp_path / "p"), out, **QUICK)
    assert np.array_equal(
        read(out), denoise(values, sigma=20, preset="fast", nodata=0, valid=values < 65535)
    )


def test_a_bundle_is_never_chosen_from_silently(tmp_path, out):
    deliveries.pleiades(bundle := tmp_path / "p")
    archive = shutil.make_archive(bundle, "tar", tmp_path, "p")
    assert "DIM_PHR1A_MS.XML" in refused("denoise", archive, out, code=1, says="DIM_PHR1A_P.XML")
    for given in (bundle, bundle / "VOL_PHR.XML", f"/vsitar/{archive}/p"):
        with pytest.raises(NlbError, match='holds 2 scenes; add format="product"'):
            denoise_file(given, out, **QUICK)


@pytest.mark.parametrize(
    ("name", "change", "says"),
    [
        ("IMG_*C2.JP2", None, "R1C2.JP2, which is missing"),
        ("RPC_*", None, "RPC_PHR1A_P.XML, which is missing"),
        ("RPC_*", lambda text: text[:300], "RPC_PHR1A_P.XML: not valid XML"),
        ("DIM_*", lambda text: text[:300], "not valid XML"),
        ("DIM_*", lambda text: '<!DOCTYPE d [<!ENTITY a "aaaa">]>' + text, "entities"),
        ("DIM_*", lambda text: text + " " * (33 << 20), "32 MiB"),
        ("DIM_*", lambda text: text.replace(">7<", ">seven<"), "NODATA value is 'seven'"),
        (
            "DIM_*",
            lambda text: text.replace("<NCOLS>72", "<NCOLS>120"),
            "do not make up its scene of 120 x 48",
        ),
        (
            "DIM_*",
            lambda text: text.replace('href="IMG', 'href="../IMG'),
            "leads outside the delivery",
        ),
        (
            "DIM_*",
            lambda text: text.replace('href="RPC', 'href="/RPC'),
            "leads outside the delivery",
        ),
    ],
)
def test_a_damaged_product_is_refused_with_the_cause(tmp_path, out, name, change, says):
    component(folder := tmp_path / "p", "PHR1A_P", ending="JP2", sensor=True)
    path = next(folder.glob(name))
    put(path, change(path.read_text())) if change else path.unlink()
    for target, options in ((out, {}), (tmp_path / "copy", {"format": "product"})):
        with pytest.raises(NlbError, match=says):
            denoise_file(folder, target, **QUICK, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["p"]


def test_a_plain_raster_loads_no_reader_of_products(scene):
    code = (
        "import sys, nlb_cli.cli.denoise, nlb_cli.io.products as p; "
        "p.resolve(sys.argv[1]); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code, scene], capture_output=True, text=True, check=True
    ).stdout
    assert [name for name in loaded.split() if name.startswith("nlb_cli.io.products.")] == [
        "nlb_cli.io.products.model"
    ]


@needs_shared
def test_the_sample_product_keeps_its_rpcs_and_collar(out):
    forked_nlb("denoise", SHARED / "dimap", out, "--preset", "fast")
    with rasterio.open(next(SHARED.glob("dimap/DIM_*"))) as source, rasterio.open(out) as result:
        assert result.rpcs.line_num_coeff == pytest.approx(source.rpcs.line_num_coeff)
        assert np.array_equal(result.read_masks(1) == 0, source.read(1) == 0)


def test_planet_s_composite_has_its_product_s_nodata(tmp_path, out):
    values = deliveries.pixels(4, nodata=0)
    put(source := tmp_path / "p" / "composite.tif", values)
    put(source.with_name("composite_udm2.tif"), deliveries.labels())
    denoise_file(source, out, **QUICK)
    with rasterio.open(out) as result:
        assert result.nodata == 0
        assert np.array_equal(result.read() == 0, values == 0)


def dimap1(header, kind):
    """Version 1, whose ULXMAP and ULYMAP are the first pixel's centre if `kind` is POINT."""
    values = deliveries.pixels(nodata=7, saturated=4090)
    put(header.with_name("IMAGERY.TIF"), values)
    special = (
        element("Special_Value", fields(SPECIAL_VALUE_INDEX=index, SPECIAL_VALUE_TEXT=text))
        for index, text in ((7, "nodata"), (4090, "SATURATED"))
    )
    insert = element("Geoposition_Insert", fields(ULXMAP=1002, ULYMAP=4997, XDIM=4, YDIM=6))
    document = element(
        "Dimap_Document",
        element("Metadata_Id", element("METADATA_FORMAT", "DIMAP", version="1.1")),
        element("Raster_CS", fields(RASTER_CS_TYPE=kind)),
        element("Geoposition", insert),
        element("Data_Access", element("Data_File", element("DATA_FILE_PATH", href="IMAGERY.TIF"))),
        element("Raster_Dimensions", fields(NCOLS=deliveries.WIDTH, NROWS=HEIGHT, NBANDS=1)),
        element("Image_Display", *special),
    )
    put(header, document)
    return values[0]


@pytest.mark.parametrize("name", ["DIM_VIS1_PAN_Meta.xml", "METADATA.DIM"])
@pytest.mark.parametrize(("kind", "corner"), [("POINT", (1000, 5000)), ("CELL", (1002, 4997))])
def test_dimap_1_keeps_its_place_and_special_values(tmp_path, out, name, kind, corner):
    values = dimap1(header := tmp_path / "p" / name, kind)
    for given in (header, header.parent):
        denoise_file(given, out, **QUICK)
        with rasterio.open(out) as result:
            assert result.transform == rasterio.Affine(4, 0, corner[0], 0, -6, corner[1])
            assert result.nodata == 7
            for special in (7, 4090):
                assert np.array_equal(result.read(1) == special, values == special)


def test_dimap_1_s_nodata_stays_out_of_the_digest_as_in_earlier_releases(tmp_path):
    dimap1(header := tmp_path / "DIM_VIS1_PAN_Meta.xml", "POINT")
    scene = open_input(str(header), ReadOptions(), print)
    assert (scene.nodata, scene.declared_nodata) == (7, ((),))


@pytest.mark.parametrize("nodata", [0, 7])
@pytest.mark.parametrize(("absent", "overlap"), [(1, 0), (2, 0), (1, 6), (2, 6)])
def test_a_mosaic_that_lists_only_some_tiles_is_whole(tmp_path, out, absent, overlap, nodata):
    made = component(folder := tmp_path / "p", "PHR1A_P", ending="TIF", overlap=overlap)
    header = folder / "DIM_PHR1A_P.XML"
    text = re.sub(rf'<Data_File [^>]*tile_C="{absent}">.*?</Data_File>', "", header.read_text())
    put(header, text.replace(">7<", f">{nodata}<"))
    (folder / f"IMG_PHR1A_P_R1C{absent}.TIF").unlink()
    kept = folder / f"IMG_PHR1A_P_R1C{3 - absent}.TIF"
    columns = made.files[kept][2]
    values = np.full_like(made.values[0], nodata)
    values[:, columns] = read(kept)
    expected = denoise(values, sigma=20, preset="fast", nodata=nodata, valid=values < 4090)

    denoise_file(folder, out, **QUICK)
    with rasterio.open(out) as result:
        assert (result.nodata, result.transform) == (nodata, deliveries.placed()["transform"])
        assert np.array_equal(result.read(1), expected)
    denoise_file(folder, tmp_path / "copy", format="product", **QUICK)
    assert np.array_equal(read(tmp_path / "copy" / kept.name), expected[:, columns])

    put(kept, read(kept)[:-1])
    with pytest.raises(NlbError, match="do not make up its scene"):
        denoise_file(folder, out, **QUICK)


def test_a_maxar_mosaic_may_list_no_tile_where_it_has_no_data(tmp_path, out):
    made = deliveries.maxar_part(tmp_path / "p", "P2AS", "P", "TIF")
    (listing,) = (tmp_path / "p").glob("*.TIL")
    text = re.sub(r"(?s)BEGIN_GROUP = TILE_2.*END_GROUP = TILE_2\n", "", listing.read_text())
    # GDAL knows no .TIL file of under 200 bytes.
    put(listing, text.replace("numTiles = 2", "numTiles = 1").ljust(200))
    list(made.files)[1].unlink()
    denoise_file(listing, out, **QUICK)
    assert np.array_equal(read(out)[:32] == 0, made.values[0, :32] == 0)
    assert read(out).shape == made.values[0].shape
    assert not read(out)[32:].any()
