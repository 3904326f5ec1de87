"""Files and settings as other programs leave them."""

import io
import shutil
import sqlite3
import tarfile
from pathlib import Path

import deliveries
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from support import UTM, gain, nlb, noisy, read, refused, town, write

from nlb_cli import NlbWarning, denoise_file
from nlb_cli.io.gdal.texts import open_raster

CLEAN = town()
NOISY = noisy(CLEAN)
OUTPUTS = [("out.tif", {}), ("out.tif", {"format": "COG"}), ("out.jp2", {})]
OUTPUTS += [("out.tif", {"format": "COG", "co": {"STATISTICS": "NO"}})]


def run(source, target, **options):
    return denoise_file(source, target, **{"sigma": 20, "jobs": 1} | options)


@pytest.mark.parametrize(("variable", "kind"), [("PROJ_LIB", "older"), ("PROJ_DATA", "empty")])
def test_another_installations_proj_loses_no_grid(tmp_path, out, variable, kind):
    source = write(tmp_path / "in.tif", NOISY, **UTM | {"crs": "EPSG:2154"})
    (foreign := tmp_path / "proj").mkdir()
    if kind == "older":
        shutil.copy(Path(rasterio.env.PROJDataFinder().search(), "proj.db"), foreign)
        with sqlite3.connect(foreign / "proj.db") as base:
            base.execute("UPDATE metadata SET value = '2' WHERE key LIKE '%LAYOUT.VERSION.MINOR'")
    nlb("denoise", source, out, "--tile-size", 32, "-j2", env={variable: str(foreign)})
    with rasterio.open(out) as dataset:
        assert dataset.crs.to_epsg() == 2154


@pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
@pytest.mark.parametrize(("name", "options"), OUTPUTS)
def test_the_coordinate_epoch_is_kept(tmp_path, name, options):
    place = {"crs": "EPSG:9000", "transform": rasterio.Affine(1e-5, 0, 133, 0, -1e-5, -25)}
    source = tmp_path / "in.vrt"
    rasterio.shutil.copy(write(tmp_path / "in.tif", NOISY, **place), source, driver="VRT")
    source.write_text(source.read_text().replace("<SRS ", '<SRS coordinateEpoch="2021.3" '))
    run(source, tmp_path / name, residual=tmp_path / "removed.tif", **options)
    for path in (tmp_path / name, tmp_path / "removed.tif"):
        rasterio.shutil.copy(path, tmp_path / "seen.vrt", driver="VRT")
        assert 'coordinateEpoch="2021.3"' in (tmp_path / "seen.vrt").read_text()


def test_latin_1_is_read_and_kept(tmp_path, out):
    def edit(dataset):
        dataset.update_tags(TIFFTAG_COPYRIGHT="#1 Example")
        dataset.update_tags(1, "OTHER", place="S#2te")
        dataset.descriptions, dataset.units = ["cr#2me"], ["#3m"]

    grid = rasterio.CRS.from_proj4("+proj=tmerc +lon_0=3.3 +ellps=GRS80").to_wkt()
    place = UTM | {"crs": grid.replace("unknown", "#2tendu", 1)}
    source = write(tmp_path / "in.tif", NOISY, edit=edit, **place)
    whole = source.read_bytes()
    for mark, letter in ((b"#1 E", b"\xa9  E"), (b"#2t", b"\xe8 t"), (b"#2m", b"\xe8 m")):
        whole = whole.replace(mark, letter)
    source.write_bytes(whole.replace(b"#3m", b"\xb5 m"))
    run(source, out)
    with rasterio.open(out) as dataset:
        assert dataset.tags()["TIFFTAG_COPYRIGHT"] == "©  Example"
        assert dataset.tags(1, "OTHER") == {"place": "Sè te"}
        assert (dataset.descriptions, dataset.units) == (("crè me",), ("µ m",))
        assert "è tendu" in dataset.crs.to_wkt() and dataset.crs.to_dict()["lon_0"] == 3.3
    assert gain(CLEAN, NOISY, read(out)) > 5


def test_tags_read_as_rasterio_reads_them(tmp_path):
    tags = {"a": "b=c", "empty": "", "spaced": "x: y ", "é": "ü\nü"}
    path = write(tmp_path / "in.tif", NOISY, edit=lambda dataset: dataset.update_tags(1, **tags))
    with rasterio.open(path) as theirs, open_raster(path) as ours:
        for band, domain in ((1, None), (0, "IMAGE_STRUCTURE"), (0, "xml:XMP"), (0, "absent")):
            assert ours.tags(band, domain) == theirs.tags(band, domain)


@pytest.fixture
def from_snap(tmp_path):
    bands = "".join(
        f"<Spectral_Band_Info><BAND_NAME>{name}</BAND_NAME><PHYSICAL_UNIT>dl</PHYSICAL_UNIT>"
        "<NO_DATA_VALUE_USED>true</NO_DATA_VALUE_USED><NO_DATA_VALUE>700.0</NO_DATA_VALUE>"
        "</Spectral_Band_Info>"
        for name in ("B2", "B3")
    )
    header = (
        f"<Dimap_Document><Image_Interpretation>{bands}</Image_Interpretation></Dimap_Document>"
    )
    values = noisy([CLEAN, CLEAN])
    extra = {"extratags": [(65000, "s", 0, header, True)], "metadata": None, "byteorder": ">"}
    tifffile.imwrite(tmp_path / "in.tif", values, planarconfig="separate", **extra)
    return tmp_path / "in.tif", header


@pytest.mark.parametrize("form", ["GTiff", "COG"])
def test_snaps_header_is_read_and_kept(from_snap, out, form):
    source, header = from_snap
    run(source, out, format=form)
    with tifffile.TiffFile(out) as file:
        assert file.pages[0].tags[65000].value == header
    with rasterio.open(out) as dataset:
        assert (dataset.descriptions, dataset.units) == (("B2", "B3"), ("dl", "dl"))
        assert dataset.nodata == 700
    assert np.array_equal(read(out) == 700, read(source) == 700)


@pytest.mark.parametrize("options", [{"bidx": [2]}, {"dtype": "float32"}])
def test_snaps_header_is_left_out_where_it_would_be_false(from_snap, out, options):
    with pytest.warns(NlbWarning, match="SNAP header"):
        run(from_snap[0], out, **options)
    assert b"Dimap_Document" not in out.read_bytes()
    with rasterio.open(out) as dataset:
        assert dataset.descriptions[-1] == "B3"


@pytest.mark.parametrize(
    ("colour", "taken"),
    [
        (lambda k: (k, k, k), True),
        (lambda k: (min(2 * k, 255) * (k < 128),) * 3, True),
        (lambda k: (k, k, 255 - k), False),
        (lambda k: (k * 37 % 256,) * 3, False),
    ],
    ids=["plain", "7 bits", "coloured", "shuffled"],
)
def test_a_grey_ramp_is_no_class_map(tmp_path, out, colour, taken):
    table = {k: (*colour(k), 255) for k in range(256)}
    values = noisy(CLEAN / 20, 4, dtype="uint8")
    source = write(tmp_path / "in.tif", values, edit=lambda file: file.write_colormap(1, table))
    if not taken:
        refused("denoise", source, out, code=1, says="has a colour table")
        return
    run(source, out, sigma=4)
    assert gain(CLEAN / 20, values, read(out)) > 5
    (tmp_path / "order").mkdir()
    run(
        Path(shutil.copy(source, tmp_path / "order")).parent,
        tmp_path / "copy",
        sigma=4,
        format="product",
    )
    with rasterio.open(tmp_path / "copy/in.tif") as copy:
        assert copy.colormap(1) == table
        assert np.array_equal(copy.read(1), read(out))


def test_sentinel_2_saturates_at_the_top_of_its_15_bits(tmp_path):
    deliveries.sentinel2(tmp_path / "order")
    bands = list((tmp_path / "order").rglob("*_B??_10m.jp2"))
    for path in bands:
        with rasterio.open(path) as old:
            place = {"crs": old.crs, "transform": old.transform}
            values = noisy(np.full(old.shape, 32750), 20).clip(0, 32767)
        write(path, values, nbits=15, **deliveries.LOSSLESS, **place)
    run(tmp_path / "order", tmp_path / "copy", format="product")
    result = read(tmp_path / "copy" / bands[-1].relative_to(tmp_path / "order"))
    assert len(bands) > 1 and (result != values).any()
    assert np.array_equal(result == 32767, values == 32767)


@pytest.mark.parametrize("past_its_block", [False, True])
def test_what_follows_a_tars_end_may_be_anything_within_its_block(scene, out, past_its_block):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        archive.add(scene, "in.tif")
        end = archive.offset + 1024
    size = len(packed.getvalue()) - end + 102400 * past_its_block
    (tar := scene.with_suffix(".tar")).write_bytes(packed.getvalue()[:end] + b"\7" * size)
    if past_its_block:
        refused("denoise", f"/vsitar/{tar}/in.tif", out, code=1, says="is broken")
    else:
        assert size and run(f"/vsitar/{tar}/in.tif", out).status == "done"


@pytest.mark.parametrize("name", ["out.zip", "out.tar.gz", "out.tif"])
def test_a_product_is_not_written_in_a_folder_named_like_a_file(tmp_path, name):
    deliveries.planet(tmp_path / "order")
    words = tmp_path / "order", tmp_path / name, "-f", "product"
    refused("denoise", *words, code=2, says="writes a folder")
    assert not (tmp_path / name).exists()


SAFE = """<xfdu:XFDU xmlns:xfdu="urn:ccsds:schema:xfdu:1"><informationPackageMap><xfdu:contentUnit>
<xfdu:contentUnit unitType="Measurement Data Unit" repID="s1Level1MeasurementSchema"
dmdID="aAnnotation cAnnotation"><dataObjectPointer dataObjectID="m"/></xfdu:contentUnit>
<xfdu:contentUnit unitType="Measurement Data Unit" repID="s1Level1MeasurementSchema"
dmdID="bAnnotation cAnnotation"><dataObjectPointer dataObjectID="m"/></xfdu:contentUnit>
</xfdu:contentUnit></informationPackageMap><metadataSection>
<metadataObject ID="bAnnotation"><dataObjectPointer dataObjectID="b"/></metadataObject>
<metadataObject ID="aAnnotation"><dataObjectPointer dataObjectID="a"/></metadataObject>
<metadataObject ID="cAnnotation"><dataObjectPointer dataObjectID="c"/></metadataObject>
</metadataSection><dataObjectSection>{}</dataObjectSection><!-- sentinel-1 --></xfdu:XFDU>"""
ANNOTATION = """<product><adsHeader><missionId>S1A</missionId><productType>GRD</productType>
<polarisation>VV</polarisation><mode>IW</mode><swath>IW</swath></adsHeader><imageAnnotation>
<imageInformation><outputPixels>16 bit Unsigned Integer</outputPixels>
<numberOfSamples>112</numberOfSamples><numberOfLines>96</numberOfLines></imageInformation>
</imageAnnotation></product>"""


def test_the_calibrations_of_sentinel_1_are_no_other_images(tmp_path, out):
    objects = "".join(
        f'<dataObject ID="{key}" repID="s1Level1{kind}Schema"><byteStream>'
        f'<fileLocation href="./{name}"/></byteStream></dataObject>'
        for key, kind, name in (
            ("a", "Product", "a.xml"),
            ("b", "Product", "b.xml"),
            ("c", "Calibration", "c.xml"),
            ("m", "Measurement", "m.tiff"),
        )
    )
    manifest = deliveries.put(tmp_path / "S1A.SAFE/manifest.safe", SAFE.format(objects))
    for name, text in (("a.xml", ANNOTATION), ("b.xml", ANNOTATION.replace("VV", "VH"))):
        manifest.with_name(name).write_text(text)
    manifest.with_name("c.xml").write_text("<calibration/>")
    write(manifest.with_name("m.tiff"), NOISY)
    with rasterio.open(manifest) as dataset:
        assert dataset.count == 2 <= len(dataset.subdatasets)
    assert run(manifest, out).warnings == []
