"""-f product: the same delivery, with only its imagery changed."""

import json
import os
import shutil
import subprocess

import deliveries
import numpy as np
import pytest
import rasterio
from deliveries import RPCS, labels, pixels, put
from hypothesis import given
from hypothesis import strategies as st
from rio_cogeo.cogeo import cog_validate
from support import SHARED, UTM, forked_nlb, needs_shared, read

from nlb_cli import NlbWarning, denoise, denoise_file
from nlb_cli.callbacks import no_progress
from nlb_cli.io.products.mosaic import covers
from nlb_cli.jobs.single import run_single
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.settings import Settings
from nlb_cli.scene.window import Window

PRODUCT = {"sigma": 20, "preset": "fast", "jobs": 1, "format": "product"}
RECORD = "nlb-product.json"
VENDORS = [
    "pleiades",
    "neo",
    "maxar",
    "sentinel2",
    "sentinel2_level1",
    "landsat",
    "landsat_level1",
    "planet",
]


def contents(folder):
    return {
        path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")
    }


def traits(path):
    with rasterio.open(path) as raster:
        tags = {ns: raster.tags(ns=ns) for ns in (None, "RPC", "TEXT", "xml:gml.root-instance")}
        tags[None].pop("NITF_COMRAT", None)
        structure = raster.tags(ns="IMAGE_STRUCTURE") | raster.tags(1, ns="IMAGE_STRUCTURE")
        structure.pop("COMPRESSION_REVERSIBILITY", None)
        structure.pop("OVERVIEW_RESAMPLING", None)  # the copy's overviews are new
        files = [os.path.basename(name) for name in raster.files]
        return (
            raster.profile,
            raster.block_shapes,
            raster.colorinterp,
            raster.overviews(1),
            structure,
            tags,
            files,
        )


def check_copy(source, target, scenes):
    """Each scene must be what denoising all its tiles and bands as one array gives."""
    before = contents(source)
    after = contents(target)
    imagery = {path.relative_to(source) for scene in scenes for path in scene.files}
    assert after.keys() - before.keys() == {(target / RECORD).relative_to(target)}
    assert {name for name in before if after[name] != before[name]} == imagery
    for scene in scenes:
        values = scene.values.copy()
        for path, share in scene.files.items():
            values[share] = read(path)  # as a lossy file holds them
        valid = values < (scene.saturated or np.inf)
        expected = denoise(values, sigma=20, preset="fast", nodata=scene.nodata, valid=valid)
        for path, share in scene.files.items():
            copy = target / path.relative_to(source)
            assert traits(copy) == traits(path)
            assert np.array_equal(read(copy), expected[share].squeeze())


@pytest.mark.parametrize("vendor", VENDORS)
def test_only_the_imagery_changes(tmp_path, recwarn, vendor):
    scenes = getattr(deliveries, vendor)(source := tmp_path / "in")
    before = contents(source)
    denoise_file(source, tmp_path / "out", **PRODUCT)
    assert not [warning for warning in recwarn if warning.category is NlbWarning]
    check_copy(source, tmp_path / "out", scenes)
    assert contents(source) == before
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]


def test_an_unknown_vendor_s_imagery_is_told_from_the_rest(tmp_path):
    scenes = deliveries.unknown(source := tmp_path / "in")
    put(source / "more.zip", "PK")
    put(source / "layers.vrt", "<VRTDataset/>")
    with pytest.warns(NlbWarning) as caught:
        denoise_file(source, tmp_path / "out", **PRODUCT)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(name in said for name in ("cloud_mask.tif", "DEM.tif", "more.zip", "layers.vrt"))
    check_copy(source, tmp_path / "out", scenes)


def test_tiles_that_nothing_places_are_named(tmp_path):
    deliveries.component(tmp_path / "in", "PHR1A_P", sensor=True)
    (tmp_path / "in" / "DIM_PHR1A_P.XML").unlink()
    with pytest.warns(NlbWarning, match="R1C2.JP2 fit together, so each is denoised alone"):
        denoise_file(tmp_path / "in", tmp_path / "out", **PRODUCT)


def test_a_stray_raster_in_a_known_delivery_is_copied_and_named(tmp_path):
    scenes = deliveries.neo(source := tmp_path / "in", overlap=8)
    put(source / "heights.tif", pixels())
    with pytest.warns(NlbWarning, match=r"copied heights\.tif unchanged"):
        denoise_file(source, tmp_path / "out", **PRODUCT)
    check_copy(source, tmp_path / "out", scenes)


@pytest.mark.parametrize(("kind", "form"), [("zip", "{}"), ("gztar", "{}"), ("tar", "/vsitar/{}")])
def test_an_archive_gives_what_its_folder_gives(tmp_path, kind, form):
    source = tmp_path / "in"
    scenes = deliveries.spot(source / "commande n° 1" / "a") + deliveries.landsat(source / "b")
    (source / "empty").mkdir()
    put(source / "__MACOSX" / "._DIM_SPOT7_P.XML", "not XML")
    archive = shutil.make_archive(tmp_path / "packed", kind, source)
    denoise_file(form.format(archive), tmp_path / "out", **PRODUCT)
    check_copy(source, tmp_path / "out", scenes)


def test_workers_write_the_same_files(tmp_path):
    for vendor in ("maxar", "sentinel2", "landsat"):
        getattr(deliveries, vendor)(tmp_path / "in" / vendor)
    denoise_file(tmp_path / "in", tmp_path / "one", **PRODUCT, tile_size=32)
    options = "--sigma", 20, "--preset", "fast", "-j2", "--tile-size", 32, "-f", "Product"
    assert forked_nlb("denoise", tmp_path / "in", tmp_path / "two", *options).stderr == ""
    assert contents(tmp_path / "one") == contents(tmp_path / "two")


@pytest.mark.parametrize("vendor", ["spot", "maxar", "sentinel2", "landsat"])
def test_names_may_have_lost_their_letter_case(tmp_path, vendor):
    scenes = getattr(deliveries, vendor)(source := tmp_path / "in")
    for path in sorted(source.rglob("*"), reverse=True):
        path.rename(path.with_name(path.name.lower()))
    lowered = [
        scene._replace(
            files={
                source / str(p.relative_to(source)).lower(): share
                for p, share in scene.files.items()
            }
        )
        for scene in scenes
    ]
    denoise_file(source, tmp_path / "out", **PRODUCT)
    check_copy(source, tmp_path / "out", lowered)


def test_a_file_stands_for_its_product(tmp_path, monkeypatch):
    scenes = deliveries.pleiades(tmp_path / "in")
    monkeypatch.chdir(folder := tmp_path / "in" / "IMG_P_001")
    denoise_file("IMG_PHR1A_P_R1C2.JP2", tmp_path / "part", **PRODUCT)
    check_copy(folder, tmp_path / "part", scenes[:1])
    denoise_file("../VOL_PHR.XML", tmp_path / "whole", **PRODUCT)
    check_copy(tmp_path / "in", tmp_path / "whole", scenes)


def test_lossy_files_become_lossless_and_keep_their_masks_and_overviews(tmp_path):
    source = tmp_path / "in"
    target = tmp_path / "out"
    colours = (pixels(3) // 12).astype("uint8")
    hidden = labels() > 0

    def finish(dataset):
        dataset.write_mask(hidden)
        dataset.build_overviews([2])

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        put(
            source / "a.tif",
            colours,
            compress="jpeg",
            photometric="ycbcr",
            blockysize=16,
            edit=finish,
            **UTM,
        )
    put(source / "b.jp2", pixels(), reversible="NO", quality=30, progression="RPCL", resolutions=3)
    put(source / "c.tif", pixels(shape=(300, 140)), driver="COG", blocksize=128, rpcs=RPCS)
    denoise_file(source, target, **PRODUCT)
    with rasterio.open(target / "a.tif") as result:
        assert (result.compression.name, result.overviews(1)) == ("deflate", [2])
        assert np.array_equal(result.read_masks(1) > 0, hidden)
        halved = result.read().reshape(3, 24, 2, 36, 2).mean(axis=(2, 4))
        assert np.median(abs(result.read(out_shape=(3, 24, 36)) - halved)) <= 0.5
    assert np.array_equal(
        read(target / "b.jp2"), denoise(read(source / "b.jp2"), sigma=20, preset="fast")
    )
    # RPCL, and two levels
    assert b"\xff\x52\x00\x0f\x01\x02\x00\x01\x00\x02" in (target / "b.jp2").read_bytes()
    assert cog_validate(target / "c.tif", strict=True)[0]
    assert traits(target / "c.tif") == traits(source / "c.tif")


def test_tiles_keep_their_masks_and_near_infrared_tagged_as_alpha_is_denoised(tmp_path):
    made = deliveries.component(
        source := tmp_path / "in", "PHR1A_MS", [("B2", "B1", "B0", "B3")], "TIF"
    )
    shown = labels() > 0
    for path, share in made.files.items():
        path.unlink()  # or GDAL would delete the DIM file with it
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
            profile = {"photometric": "RGB", "alpha": "YES", "compress": "lzw"}
            put(
                path,
                made.values[share],
                edit=lambda tile, at=share[1:]: tile.write_mask(shown[at]),
                **profile,
            )
    denoise_file(source, tmp_path / "out", **PRODUCT)
    expected = denoise(
        made.values, sigma=20, preset="fast", nodata=7, valid=shown & (made.values < 4090)
    )
    for path, share in made.files.items():
        with rasterio.open(tmp_path / "out" / path.name) as result:
            assert np.array_equal(result.read(), expected[share])
            assert np.array_equal(result.read_masks(1) > 0, shown[share[1:]])
        assert traits(tmp_path / "out" / path.name) == traits(path)


def test_wide_blocks_and_further_pages_are_kept(tmp_path):
    source = tmp_path / "in"
    target = tmp_path / "out"
    wide = pixels(shape=(32, 2100))
    scenes = [
        deliveries.Made(
            wide, {put(source / "a.jp2", wide, blockxsize=2048, blockysize=32): np.s_[:]}
        )
    ]
    scenes.append(
        deliveries.Made(pixels(), {put(source / "b.tif", pixels(), compress="deflate"): np.s_[:]})
    )
    put(source / "b.tif", pixels(seed=1), append_subdataset=True)
    with pytest.warns(NlbWarning, match="holds 2 images"):
        denoise_file(source, target, **PRODUCT)
    check_copy(source, target, scenes)
    assert np.array_equal(read(f"GTIFF_DIR:2:{target}/b.tif"), pixels(seed=1)[0])


def test_the_record_says_what_was_done(tmp_path):
    deliveries.pleiades(tmp_path / "in")
    denoise_file(tmp_path / "in", target := tmp_path / "out", **PRODUCT)
    record = json.loads((target / RECORD).read_text())
    assert (record["format"], record["version"], record["input"]) == ("nlb-product", 3, "in")
    assert [scene["shape"] for scene in record["scenes"]] == [[4, 48, 72], [1, 48, 72]]
    assert record["scenes"][1]["files"] == [f"IMG_P_001/IMG_PHR1A_P_R1C{k}.JP2" for k in (1, 2)]
    assert len(record["scenes"][0]["noise_model"]["bands"]) == 4
    assert record["files"] == {
        str(name): len(data)
        for name, data in contents(target).items()
        if data and name.name != RECORD
    }


@given(
    st.lists(st.tuples(*[st.integers(0, 4)] * 2, *[st.integers(1, 6)] * 2), min_size=1, max_size=12)
)
def test_a_gap_between_tiles_is_always_seen(places):
    windows = [Window(*place) for place in places]
    painted = np.zeros((10, 10), bool)
    for window in windows:
        painted[window.slices] = True
    for side in range(1, 8):
        assert covers(windows, (side, side)) == painted[:side, :side].all()


@needs_shared
@pytest.mark.skipif(
    not shutil.which("otbcli_OrthoRectification"), reason="Orfeo ToolBox is not installed"
)
@pytest.mark.parametrize("form", ["product", "GTiff"])
def test_orfeo_toolbox_orthorectifies_and_pansharpens_the_output(tmp_path, form):
    bundle = SHARED / "deliveries" / "phr_sensor_bundle"
    if form == "product":
        denoise_file(bundle, tmp_path / "out", **PRODUCT)
        pan, colour = (next(tmp_path.glob(f"out/*_{kind}_*/IMG_*.JP2")) for kind in ("P", "MS"))
    else:
        pan = tmp_path / "pan.tif"
        colour = tmp_path / "colour.tif"
        for kind, target in (("P", pan), ("MS", colour)):
            denoise_file(next(bundle.glob(f"*_{kind}_*")), target, **PRODUCT | {"format": form})
    ortho = tmp_path / "ortho.tif"
    sharp = tmp_path / "sharp.tif"
    for command in (
        ["otbcli_OrthoRectification", "-io.in", colour, "-io.out", ortho],
        [
            "otbcli_BundleToPerfectSensor",
            "-inp",
            pan,
            "-inxs",
            colour,
            "-mode",
            "phr",
            "-out",
            sharp,
        ],
    ):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
    with rasterio.open(ortho) as result:
        assert result.crs.to_epsg() == 32618
        assert np.median(result.read()) == pytest.approx(np.median(read(colour)), rel=0.2)
    assert read(sharp).shape == (4, *read(pan).shape)
    assert read(sharp).any()


def test_the_report_and_the_messages_name_each_scene(tmp_path):
    deliveries.pleiades(tmp_path / "in", ending="TIF")
    options = "-f", "product", "--sigma", 20, "-j", 1, "-v", "--report", "run.json"
    said = forked_nlb("denoise", "in", "out", *options, cwd=tmp_path).stderr
    scenes = json.loads((tmp_path / "run.json").read_text())["scenes"]
    assert scenes == json.loads((tmp_path / "out" / RECORD).read_text())["scenes"]
    assert [
        (scene["name"], scene["shape"], len(scene["noise_model"]["bands"])) for scene in scenes
    ] == [("DIM_PHR1A_MS", [4, 48, 72], 4), ("DIM_PHR1A_P", [1, 48, 72], 1)]
    assert (said.count("DIM_PHR1A_MS: band "), said.count("DIM_PHR1A_P: band ")) == (4, 1)


def test_progress_names_the_scene_and_a_lone_scene_describes_the_run(tmp_path):
    deliveries.spot(tmp_path / "in")
    stages = []

    def progress(stage, total):
        stages.append(stage)
        return no_progress(stage, total)

    run = Run(str(tmp_path / "in"), str(tmp_path / "out"))
    run_single(
        RunLog(run, print, progress),
        str,
        Settings.of(**{k: v for k, v in PRODUCT.items() if k != "jobs"}),
        jobs=1,
    )
    assert {stage.partition(": ")[0] for stage in stages} == {"DIM_SPOT7_P"}
    assert "DIM_SPOT7_P: encoding" in stages
    assert (run.shape, len(run.noise.bands)) == ((1, 48, 72), 1)
