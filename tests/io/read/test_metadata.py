import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.rpc import RPC
from support import (
    SHARED,
    UTM,
    gdalinfo,
    needs_gdalinfo,
    needs_shared,
    noisy,
    read,
    tag,
    town,
    write,
)

from nlb_cli import NlbError, denoise_file
from nlb_cli.io.gdal import tiff
from nlb_cli.noise.model import from_document

pytestmark = pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")

POINTS = [
    GroundControlPoint(row, column, 2 + column / 1e4, 48 - row / 1e4, 30)
    for row in (0, 90)
    for column in (0, 99)
]
RPCS = RPC(
    100,
    500,
    48.1,
    0.1,
    [1] + [0] * 19,
    [0, 0, -1] + [0.001] * 17,
    48,
    48,
    2.3,
    0.1,
    [1] + [0] * 19,
    [0, 1] + [0] * 18,
    56,
    56,
)
PLACES = {
    "north-up": UTM,
    "rotated": {"crs": "EPSG:3857", "transform": Affine(0.3, 0.1, 1 / 3, -0.2, -0.3, 7e6 / 9)},
    "south-up": {"transform": Affine(1, 0, 10, 0, 1, 20)},
    "none": {},
    "gcps": {"gcps": POINTS, "crs": "EPSG:4326"},
    "rpcs": {"rpcs": RPCS},
}
GEOMETRY = ("size", "geoTransform", "coordinateSystem", "gcps")


def run(source, target, **options):
    """Returns the warnings."""
    return "\n".join(denoise_file(source, target, jobs=1, overwrite=True, **options).warnings)


def described(path):
    """What GDAL's own tool says of everything that must be kept."""
    info = gdalinfo(path)
    tags = {
        domain: info.get("metadata", {}).get(domain, {})
        for domain in ("", "RPC", "SURVEY", "xml:XMP")
    }
    tags[""] = {key: value for key, value in tags[""].items() if not key.startswith("NLB_")}
    bands = [
        {key: value for key, value in band.items() if key not in ("block", "overviews")}
        for band in info["bands"]
    ]
    return {key: info.get(key) for key in GEOMETRY}, tags, bands


def annotate(dataset):
    dataset.update_tags(
        SENSOR="Pléiades <1A> & co", AREA_OR_POINT="Point" if dataset.crs else "Area"
    )
    dataset.update_tags(ns="SURVEY", PASS="7")
    dataset.update_tags(ns="xml:XMP", **{"<x a": '"1"/>'})
    dataset.update_tags(2, WAVELENGTH="0.65")
    dataset.descriptions = ("blue", "red")
    dataset.units = ("W/m²/sr/µm", "K")
    dataset.scales = (0.01, 2)
    dataset.offsets = (-1, 0)


@needs_gdalinfo
@pytest.mark.parametrize(
    ("place", "form"),
    [*((place, "GTiff") for place in PLACES), ("rotated", "COG"), ("rpcs", "COG")],
)
def test_gdalinfo_sees_the_same_geometry_and_tags(tmp_path, out, place, form):
    source = write(
        tmp_path / "in.tif", noisy([town(), town()]), nodata=7, edit=annotate, **PLACES[place]
    )
    assert run(source, out, sigma=20, format=form) == ""
    assert described(out) == described(source)


@pytest.mark.parametrize("name", ["out.tif", "cog.tif", "out.jp2"])
@pytest.mark.parametrize("place", ["gcps", "rotated", "rpcs"])
def test_where_pixels_are_points_nothing_moves(tmp_path, name, place):
    plain = write(tmp_path / "plain.tif", noisy(town()), **PLACES[place])
    rasterio.shutil.copy(plain, source := tmp_path / "in.vrt", driver="VRT")
    point = '<Metadata><MDI key="AREA_OR_POINT">Point</MDI></Metadata><VRTRasterBand'
    source.write_text(source.read_text().replace("<VRTRasterBand", point))
    said = run(source, tmp_path / name, sigma=20, format="COG" if name == "cog.tif" else "GTiff")
    # which GDAL's GeoJP2 box would shift
    assert said == "" or (name, place) == ("out.jp2", "rotated")
    with rasterio.open(tmp_path / name) as result, rasterio.open(source) as original:
        assert [(p.row, p.col, p.x) for p in result.gcps[0]] == [
            (p.row, p.col, p.x) for p in original.gcps[0]
        ]
        assert result.transform.almost_equals(original.transform, 1e-8)
        assert (result.rpcs and result.rpcs.line_off) == (original.rpcs and original.rpcs.line_off)


def test_a_crs_that_geotiff_cannot_express_is_kept_beside_it(tmp_path, out):
    crs = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=40 +lon_0=10 +R=6371229"
    source = write(tmp_path / "in.tif", noisy(town()), crs=crs, transform=UTM["transform"])
    assert "out.tif.aux.xml" in run(source, out, sigma=20)
    with rasterio.open(out) as result, rasterio.open(source) as original:
        assert result.crs.to_dict() == original.crs.to_dict() != {}


@pytest.mark.parametrize(
    ("place", "tag", "part"),
    [
        ("north-up", 33922, "transform"),
        ("north-up", 34735, "CRS"),
        ("gcps", 33922, "control points"),
        ("rpcs", 50844, "RPCs"),
    ],
)
def test_georeferencing_that_does_not_read_back_stops_the_rename(
    tmp_path, out, monkeypatch, place, tag, part
):
    source = write(tmp_path / "in.tif", noisy(town()), **PLACES[place])
    head = tiff.head

    def forgetful(directories):
        directories[0].tags.pop(tag, None)
        return head(directories)

    monkeypatch.setattr(tiff, "head", forgetful)
    with pytest.raises(NlbError, match=f"{part} would not read back"):
        run(source, out, sigma=20)
    assert not out.exists()


def test_the_domains_that_gdals_own_cog_driver_drops_are_named(tmp_path, out):
    source = write(tmp_path / "in.tif", noisy([town(), town()]), edit=annotate)
    assert "drops the tag domains SURVEY" in run(
        source, out, sigma=20, format="COG", co={"STATISTICS": "NO"}
    )


def test_stale_facts_are_dropped_and_the_run_is_recorded(scene, out):
    with rasterio.open(scene, "r+") as dataset:
        dataset.build_overviews([2])
        dataset.update_tags(1, STATISTICS_MEAN="3")
    run(scene, out, sigma=20)
    with rasterio.open(out) as result:
        assert (result.overviews(1), result.tags(1), result.tags()["NLB_TAGS_VERSION"]) == (
            [],
            {},
            "3",
        )
    assert from_document(tag(out, "NLB_NOISE_MODEL")).bands[0].variance(np.array([700.0])) == 400
    assert tag(out, "NLB_SETTINGS")["preset"] == "balanced"


def test_a_transform_wins_over_control_points(scene, out, tmp_path):
    rasterio.shutil.copy(scene, tmp_path / "both.vrt", driver="VRT")
    text = (tmp_path / "both.vrt").read_text()
    points = '<GCPList><GCP Id="1" Pixel="0" Line="0" X="1" Y="2"/></GCPList></VRTDataset>'
    (tmp_path / "both.vrt").write_text(text.replace("</VRTDataset>", points))
    assert "control points" in run(tmp_path / "both.vrt", out, sigma=20)
    with rasterio.open(out) as result:
        assert result.transform == UTM["transform"]


@pytest.mark.parametrize(("internal", "form"), [(True, "GTiff"), (False, "GTiff"), (True, "COG")])
def test_a_mask_comes_out_as_it_went_in(tmp_path, internal, form):
    mask = np.add.outer(np.arange(96), np.arange(112)) > 50
    for fill in (1, 4000):
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
            values = np.where(mask, noisy(town()), fill).astype("uint16")
            source = write(
                tmp_path / f"{fill}.tif", values, edit=lambda dataset: dataset.write_mask(mask)
            )
        run(source, tmp_path / f"out{fill}.tif", tile_size=64, format=form)
        with rasterio.open(tmp_path / f"out{fill}.tif") as result:
            assert np.array_equal(result.read_masks(1) > 0, mask)
            assert (result.read(1)[~mask] == fill).all()
    assert np.array_equal(read(tmp_path / "out1.tif")[mask], read(tmp_path / "out4000.tif")[mask])


def test_twelve_bits_and_saturation_are_kept(tmp_path, out):
    values = noisy(town() + 3000).clip(0, 4095)
    source = write(tmp_path / "in.tif", values, nbits=12)
    run(source, out, sigma=20)
    with rasterio.open(out) as result:
        assert result.tags(1, ns="IMAGE_STRUCTURE")["NBITS"] == "12"
        assert np.array_equal(result.read(1) == 4095, values == 4095)
    run(source, out, sigma=20, dtype="float32")
    with rasterio.open(out) as result:
        assert result.tags(1, ns="IMAGE_STRUCTURE") == {}
    assert "clipped" in run(source, out, sigma=20, dtype="uint8")


def four_bytes():
    return noisy(np.array([town(seed=seed) / 9 for seed in range(4)]), 4, dtype="uint8")


@pytest.mark.parametrize("photometric", ["MINISBLACK", "RGB"])
def test_an_untagged_fourth_band_does_not_become_alpha(tmp_path, out, photometric):
    source = write(tmp_path / "in.tif", four_bytes(), photometric=photometric)
    run(source, out, sigma=4)
    with rasterio.open(out) as result, rasterio.open(source) as original:
        assert result.colorinterp == original.colorinterp
        assert result.colorinterp[3] != ColorInterp.alpha


def test_alpha_is_copied_and_hides_pixels(tmp_path, out):
    values = four_bytes()
    values[3] = 255
    values[3, :30] = 0
    source = write(tmp_path / "in.tif", values)
    assert run(source, out, sigma=4) == ""
    with rasterio.open(out) as result:
        assert result.colorinterp[3] == ColorInterp.alpha
    assert np.array_equal(read(out)[3], values[3])
    assert np.array_equal(read(out)[:, :30], values[:, :30])
    run(source, out, sigma=4, bidx=[3, 1])
    with rasterio.open(out) as result:
        assert np.array_equal(result.read_masks(2), values[3])
        assert np.array_equal(result.read()[:, :30], values[[2, 0], :30])


def test_imagery_tagged_as_alpha_is_pointed_out(tmp_path, out):
    source = write(tmp_path / "in.tif", four_bytes())
    assert "no_alpha=True" in run(source, out, sigma=4)
    assert np.array_equal(read(out)[3], read(source)[3])
    assert run(source, out, sigma=4, no_alpha=True) == ""
    assert not np.array_equal(read(out)[3], read(source)[3])


def test_nodata_can_be_given_and_must_fit(tmp_path, out):
    values = noisy(town(), dtype="int16")
    values[:10] = -9999
    values[-10:] = 5
    source = write(tmp_path / "in.tif", values, nodata=-9999)
    with pytest.raises(NlbError, match="nodata="):
        run(source, out, dtype="uint16")
    run(source, out, dtype="uint16", nodata=5)
    with rasterio.open(out) as result:
        assert np.array_equal(result.read_masks(1) > 0, values > 5)


def shared_rasters():
    found = [
        *SHARED.glob("formats/**/*.tif"),
        *SHARED.glob("formats/*.jp2"),
        *SHARED.glob("formats/vrt/*.vrt"),
    ]
    return sorted(str(path.relative_to(SHARED)) for path in found)


@needs_shared
@pytest.mark.filterwarnings("ignore::rasterio.errors.NodataShadowWarning")
@pytest.mark.parametrize("name", shared_rasters())
def test_sample_formats_keep_geometry_metadata_and_mask(name, out):
    run(SHARED / name, out, preset="fast", sigma=2)
    with rasterio.open(SHARED / name) as source, rasterio.open(out) as result:
        for attribute in ("shape", "dtypes", "transform", "descriptions", "scales", "offsets"):
            assert getattr(result, attribute) == getattr(source, attribute), attribute
        for name, value in (source.rpcs.to_dict() if source.rpcs else {}).items():
            # GDAL prints 15 digits
            assert getattr(result.rpcs, name) == pytest.approx(value, rel=1e-14, abs=0)
        assert result.crs == source.crs or source.gcps[0]
        assert result.colorinterp[1:] == source.colorinterp[1:]
        assert str(result.nodatavals) == str(source.nodatavals)
        assert [(p.row, p.col, p.x, p.y) for p in result.gcps[0]] == [
            (p.row, p.col, p.x, p.y) for p in source.gcps[0]
        ]
        # Area is GeoTIFF's default, which GDAL does not report of a file without a CRS.
        lost = {
            key
            for key, _ in source.tags().items()
            - ({"AREA_OR_POINT": "Area"} | result.tags()).items()
        }
        assert lost <= {"OVR_RESAMPLING_ALG"}
        assert np.array_equal(result.read_masks(), source.read_masks())
        hidden = source.read_masks() == 0
        assert np.array_equal(result.read()[hidden], source.read()[hidden], equal_nan=True)
        assert result.profile["tiled"] or result.width <= 256
        assert result.compression.name == "deflate"
