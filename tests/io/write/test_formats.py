"""Outputs are assembled from pieces, so each form is compared with what GDAL makes or reads."""

import os
import re
import shutil
import struct
import subprocess

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from hypothesis import given
from hypothesis import strategies as st
from rasterio.enums import ColorInterp
from rio_cogeo.cogeo import cog_validate
from support import UTM, forked_nlb, names, needs_gdalinfo, read, write

from nlb_cli import NlbError, UsageError, denoise_file
from nlb_cli.io.read.open import open_input
from nlb_cli.io.read.strips import Strips
from nlb_cli.io.write import spool, verify, writer
from nlb_cli.io.write.formats import blocks, jpeg2000
from nlb_cli.pipeline import steps
from nlb_cli.scene.encoding import DTYPES
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.window import Window


def copy(source, target, **options):
    """With no amount removed, the output's pixels must be the input's."""
    return denoise_file(
        source, target, **{"sigma": 1, "amount": 0, "jobs": 1, "denoise_bands": "all"} | options
    )


def speckles(count=1, height=150, width=210, dtype="uint16", top=4000):
    values = np.random.default_rng(0).uniform(
        1, min(top, np.iinfo(dtype).max) if "int" in dtype else top, (count, height, width)
    )
    return values.astype(dtype)


def pixels(path, **keywords):
    with rasterio.open(path, **keywords) as dataset:
        return dataset.read()


def checksums(path):
    said = subprocess.run(
        ["gdalinfo", "-checksum", path], capture_output=True, text=True, check=True
    )
    assert said.stderr == ""
    return re.findall(r"Checksum=(\d+)", said.stdout)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_type_survives_the_default_compression(tmp_path, dtype):
    for count in (1, 3, 5):
        values = speckles(count, dtype=dtype) - np.dtype(dtype).type(dtype[0] != "u") * 100
        copy(write(tmp_path / "in.tif", values), out := tmp_path / f"{count}.tif", tile_size=128)
        assert np.array_equal(pixels(out), values)
        with rasterio.open(out) as result:  # which not every GDAL could read otherwise
            assert ("PREDICTOR" in result.tags(ns="IMAGE_STRUCTURE")) == (
                not dtype.endswith("int64")
            )


def test_half_floats_get_no_predictor(tmp_path, out):
    source = write(tmp_path / "in.tif", speckles(dtype="float32"), nbits=16)
    copy(source, out)
    assert np.array_equal(read(out), read(source))
    with rasterio.open(out) as result:
        assert "PREDICTOR" not in result.tags(ns="IMAGE_STRUCTURE")


@pytest.mark.parametrize(
    ("profile", "direct"),
    [
        ({}, True),
        ({"interleave": "band", "blockysize": 7, "bigtiff": "yes"}, True),
        ({"blockysize": 150}, True),
        ({"endianness": "big"}, False),
        ({"nbits": 12}, False),
        ({"sparse_ok": True, "blockysize": 10}, False),
        ({"tiled": True}, False),
    ],
    ids=str,
)
def test_plain_strips_are_read_directly_as_gdal_reads_them(tmp_path, profile, direct):
    values = speckles(3)
    values[:, 20:40] *= "sparse_ok" not in profile
    source = open_input(
        str(write(tmp_path / "in.tif", values, **profile)), ReadOptions((3, 1)), print
    ).source
    strips = Strips.of(source)
    assert (strips is not None) == direct
    if strips:
        for window in (Window(0, 0, 150, 210), Window(149, 209, 1, 1), Window(13, 50, 100, 7)):
            assert np.array_equal(strips.read(window).values, values[[2, 0]][:, *window.slices])
        os.utime(source.path, (0, 0))
        with pytest.raises(NlbError, match="has changed"):
            strips.read(Window(0, 0, 1, 1))
        os.truncate(source.path, values.nbytes - 100)
        with pytest.raises(NlbError, match="cut short"):
            strips.read(Window(140, 0, 10, 210))
        assert Strips.of(source) is None


CREATION = [
    "COMPRESS=NONE",
    "COMPRESS=lzw",
    "COMPRESS=ZSTD INTERLEAVE=BAND",
    "COMPRESS=PACKBITS",
    "COMPRESS=LERC",
    "ZLEVEL=9",
    "TILED=NO",
    "TILED=NO BLOCKYSIZE=7 COMPRESS=NONE",
    "TILED=NO INTERLEAVE=BAND",
    "BLOCKXSIZE=48 BLOCKYSIZE=16",
    "BIGTIFF=YES",
    "BIGTIFF=YES TILED=NO",
    "ENDIANNESS=BIG",
    "NBITS=12",
    "NBITS=13",
    "SPARSE_OK=TRUE",
    "PREDICTOR=1",
]


@pytest.mark.parametrize("asked", CREATION)
def test_creation_options_have_their_effect_and_keep_pixels_and_mask(tmp_path, out, asked):
    options = dict(pair.split("=") for pair in asked.split())
    values = speckles(3)
    values[:, :64, :128] = 0
    mask = np.add.outer(np.arange(150), np.arange(210)) % 11 > 0
    source = write(
        tmp_path / "in.tif", values, edit=lambda dataset: dataset.write_mask(mask), **UTM
    )
    copy(source, out, co=options, tile_size=64)
    blocks = (
        {} if options.get("TILED") == "NO" else {"TILED": "YES", "BLOCKXSIZE": 64, "BLOCKYSIZE": 64}
    )
    usual = {"COMPRESS": "DEFLATE", **blocks}
    peer = write(tmp_path / "peer.tif", values, **usual | options)
    with rasterio.open(out) as result, rasterio.open(peer) as expected:
        assert np.array_equal(result.read(), values)
        assert np.array_equal(result.read_masks(1) > 0, mask)
        assert result.block_shapes[0][1] == int((usual | options).get("BLOCKXSIZE", 210))
        for trait in ("block_shapes", "compression", "interleaving"):
            assert getattr(result, trait) == getattr(expected, trait)
        sums = [str(expected.checksum(band)) for band in expected.indexes]
    assert out.read_bytes()[:4] == peer.read_bytes()[:4]
    if shutil.which("gdalinfo"):
        assert checksums(out) == sums


@pytest.mark.parametrize("form", ["GTiff", "COG"])
def test_lossy_codecs_give_the_pixels_of_gdals_own_file(tmp_path, out, form):
    source = write(tmp_path / "in.tif", speckles(3, dtype="uint8"), photometric="RGB")
    options = {"COMPRESS": "JPEG", "BLOCKSIZE": 128, "QUALITY": 60}
    if form == "GTiff":
        options = {
            "COMPRESS": "JPEG",
            "PHOTOMETRIC": "YCBCR",
            "TILED": "YES",
            "BLOCKXSIZE": 128,
            "BLOCKYSIZE": 128,
        }
    copy(source, out, format=form, co=options, tile_size=128)
    rasterio.shutil.copy(source, tmp_path / "peer.tif", driver=form, **options)
    assert np.array_equal(read(out)[:, :128, :128], read(tmp_path / "peer.tif")[:, :128, :128])
    assert np.abs(read(out).astype(int) - read(tmp_path / "peer.tif")).mean() < 1


@pytest.mark.parametrize(
    ("form", "asked"),
    [
        ("GTiff", {"COMPRESS": "LERC"}),
        ("GTiff", {"COMPRESS": "WEBP"}),
        ("GTiff", {"COMPRESS": "NOTHING"}),
        ("GTiff", {"PREDICTOR": "3"}),
        ("GTiff", {"BLOCKXSIZE": "100"}),
        ("GTiff", {"COMPRES": "LZW"}),
        ("COG", {"BLOCKSIZE": "100"}),
        ("COG", {"OVERVIEW_COMPRESS": "WEBP"}),
        ("COG", {"RESAMPLING": "BEST"}),
        ("COG", {"TILED": "YES"}),
        ("COG", {"TILING_SCHEME": "GoogleMapsCompatible"}),
    ],
    ids=str,
)
def test_options_that_cannot_work_are_refused_before_the_work(
    tmp_path, out, monkeypatch, form, asked
):
    source = write(tmp_path / "in.tif", speckles(), nbits=12, **UTM)
    monkeypatch.setattr(steps, "readable", None)
    with pytest.raises(UsageError, match=f"co: {next(iter(asked))}"):
        copy(source, out, format=form, co=asked)
    assert names(tmp_path) == ["in.tif"]


def test_lerc_works_once_the_depth_is_given_as_advised(tmp_path, out):
    copy(
        source := write(tmp_path / "in.tif", speckles(), nbits=12),
        out,
        co={"COMPRESS": "LERC", "NBITS": 16},
    )
    assert np.array_equal(read(out), read(source))


@pytest.mark.parametrize(
    ("hidden", "asked"),
    [
        ("nothing", {}),
        ("nodata", {}),
        ("mask", {}),
        ("alpha", {}),
        (
            "nothing",
            {
                "RESAMPLING": "CUBIC",
                "COMPRESS": "LZW",
                "OVERVIEW_COMPRESS": "ZSTD",
                "PREDICTOR": "NO",
            },
        ),
        ("nothing", {"OVERVIEW_RESAMPLING": "BILINEAR", "OVERVIEW_COUNT": 1, "BIGTIFF": "YES"}),
        ("mask", {"STATISTICS": "NO"}),
    ],
    ids=str,
)
def test_a_cog_is_valid_and_has_the_overviews_of_gdals_own(
    tmp_path, out, monkeypatch, hidden, asked
):
    monkeypatch.setattr(writer, "REDUCED_SAMPLES", 2 * 50 * 50)
    values = speckles(2, 301, 423, "uint8")
    shown = np.add.outer(np.arange(301), 2 * np.arange(423)) > 200
    values[:, ~shown] = 0

    def hide(dataset):
        if hidden == "mask":
            dataset.write_mask(shown)
        elif hidden == "alpha":
            dataset.write(shown * np.uint8(255), 2)

    extra = {"nodata": {"nodata": 0}, "alpha": {"alpha": "YES"}}.get(hidden, {})
    source = write(tmp_path / "in.tif", values, edit=hide, **extra, **UTM)
    options = {"BLOCKSIZE": 128} | asked
    copy(source, out, format="COG", co=options, tile_size=100)
    rasterio.shutil.copy(
        source, peer := tmp_path / "peer.tif", driver="COG", **{"RESAMPLING": "AVERAGE"} | options
    )
    assert cog_validate(out, strict=True, quiet=True) == (True, [], [])
    assert np.array_equal(read(out), read(source))
    with rasterio.open(out) as result, rasterio.open(peer) as expected:
        levels = result.overviews(1)
        assert levels == expected.overviews(1) != []
        assert result.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    data = out.read_bytes()
    places = []
    for level in reversed(range(-1, len(levels))):
        overview = {"overview_level": level} if level >= 0 else {}
        with rasterio.open(out, **overview) as result, rasterio.open(peer, **overview) as expected:
            both = (result.read_masks(1) > 0) & (expected.read_masks(1) > 0)
            assert np.mean(both != (expected.read_masks(1) > 0)) < 0.01
            assert np.mean(np.abs(result.read(1).astype(int) - expected.read(1))[both] > 1) < 0.01
            for (row, column), _ in result.block_windows(1):
                start, size = (
                    int(result.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", 1))
                    for key in ("OFFSET", "SIZE")
                )
                assert data[start - 4 : start] == struct.pack("<I", size)
                assert (
                    data[start + size - 4 : start + size] == data[start + size : start + size + 4]
                )
                places.append(start)
    assert places == sorted(places)


@pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
def test_overviews_invent_no_class(tmp_path, out):
    values = speckles(2)
    values[1] = values[1] % 2 * 100 + 3
    denoise_file(
        write(tmp_path / "in.tif", values),
        out,
        sigma=1,
        copy_bands=[2],
        format="COG",
        co={"BLOCKSIZE": 64},
        jobs=1,
    )
    assert set(np.unique(pixels(out, overview_level=1)[1])) == {3, 103}


@pytest.mark.parametrize(
    ("shape", "dtype", "asked"),
    [
        ((1, 150, 210), "uint16", {}),
        ((1, 1, 1), "uint8", {}),
        ((2, 1, 300), "int16", {}),
        ((3, 257, 386), "uint8", {"BLOCKXSIZE": 128, "BLOCKYSIZE": 128, "RESOLUTIONS": 5}),
        (
            (4, 300, 140),
            "uint16",
            {"BLOCKXSIZE": 64, "BLOCKYSIZE": 256, "PROGRESSION": "RPCL", "PLT": "YES", "NBITS": 12},
        ),
        ((1, 200, 200), "uint16", {"BLOCKXSIZE": 96, "BLOCKYSIZE": 96}),
    ],
    ids=str,
)
def test_a_jp2_is_lossless_and_georeferenced_and_stands_alone(tmp_path, shape, dtype, asked):
    source = write(tmp_path / "in.tif", speckles(*shape, dtype), photometric="MINISBLACK", **UTM)
    out = tmp_path / "out.JP2"
    assert copy(source, out, co=asked, tile_size=128).warnings == []
    with rasterio.open(out) as result:
        assert (result.driver, result.crs, result.transform) == (
            "JP2OpenJPEG",
            UTM["crs"],
            UTM["transform"],
        )
        assert result.tags()["NLB_TAGS_VERSION"] == "3"
        assert ColorInterp.alpha not in result.colorinterp
        assert not asked or result.block_shapes[0] == (asked["BLOCKYSIZE"], asked["BLOCKXSIZE"])
    assert np.array_equal(pixels(out), pixels(source))
    assert names(tmp_path) == ["in.tif", "out.JP2"]
    if shutil.which("gdalinfo"):
        assert checksums(out) == checksums(source)


@pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
def test_what_a_jp2_cannot_hold_goes_beside_it_with_a_warning(tmp_path):
    mask = speckles()[0] > 900
    south_up = rasterio.Affine(1, 0, 10, 0, 1, 20)
    for name, more in {
        "a": {"nodata": 7},
        "b": {"edit": lambda dataset: dataset.write_mask(mask)},
    }.items():
        source = write(tmp_path / f"{name}.tif", speckles(), transform=south_up, **more)
        out = tmp_path / f"{name}.jp2"
        assert "keep them together" in copy(source, out).warnings[0]
        with rasterio.open(out) as result, rasterio.open(source) as original:
            assert (result.nodata, result.transform) == (original.nodata, south_up)
            assert np.array_equal(result.read_masks(), original.read_masks())


@given(
    st.tuples(st.integers(1, 5), st.integers(1, 140), st.integers(1, 140)),
    st.sampled_from([16, 50, 64, 128]),
    st.sampled_from(["GTiff", "COG", "JP2"]),
    st.sampled_from([32, 64]),
)
def test_any_size_tiling_and_format_keeps_the_pixels(tmp_path, shape, tile, form, block):
    source = write(tmp_path / "in.tif", speckles(*shape))
    out = tmp_path / f"out.{'jp2' if form == 'JP2' else 'tif'}"
    options = {"BLOCKSIZE": block} if form == "COG" else {"BLOCKXSIZE": block, "BLOCKYSIZE": block}
    copy(
        source,
        out,
        tile_size=tile,
        format="COG" if form == "COG" else "GTiff",
        co=options,
        overwrite=True,
    )
    assert np.array_equal(pixels(out), pixels(source))


def test_files_past_4_gib_are_indexed_or_refused(scene, out, monkeypatch):
    """A hole in the file stands for the earlier blocks."""
    monkeypatch.setattr(jpeg2000, "SHORT_BOX_BYTES", 0)
    copy(scene, long_box := out.with_suffix(".jp2"))
    assert b"\0\0\0\1jp2c" in long_box.read_bytes()
    monkeypatch.setattr(
        writer, "Appender", lambda path, start, executor: spool.Appender(path, 1 << 32, executor)
    )
    with pytest.raises(NlbError, match='"BIGTIFF": "YES"'):
        copy(scene, out)
    copy(scene, out, co={"BIGTIFF": "YES"})
    assert np.array_equal(read(out), read(scene))
    assert np.array_equal(read(long_box), read(scene))
    out.unlink()


@pytest.mark.filterwarnings("ignore::nlb_cli.NlbWarning")
def test_settings_meant_for_the_input_cost_the_output_nothing(tmp_path):
    source = write(tmp_path / "in.tif", speckles(), nodata=7, tfw="YES", transform=UTM["transform"])
    for name in ("out.tif", "other.jp2"):
        with rasterio.Env(GDAL_GEOREF_SOURCES="WORLDFILE", GDAL_PAM_ENABLED=False):
            copy(source, tmp_path / name)
        with rasterio.open(tmp_path / name) as result:
            assert (result.nodata, result.transform) == (7, UTM["transform"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (f"out.{ending}", {})
            for ending in (
                "png",
                "JPG",
                "vrt",
                "nc",
                "img",
                "ntf",
                "j2k",
                "tif.gz",
                "tif.ovr",
                "IMD",
            )
        ),
        ("out.jp2", {"dtype": "float32"}),
        ("out.jp2", {"format": "COG"}),
    ],
    ids=str,
)
def test_a_name_that_promises_what_it_would_not_hold_is_refused(scene, name, options):
    with pytest.raises(UsageError, match=name):
        copy(scene, scene.with_name(name), **options)
    assert names(scene.parent) == ["in.tif"]


def test_a_name_that_promises_nothing_gets_a_geotiff(scene):
    for name in ("out", "out.TIFF", "scene.2026", "out.tif.part"):
        copy(scene, scene.with_name(name))
        assert scene.with_name(name).read_bytes()[:4] == b"II*\0"


@pytest.mark.parametrize(
    ("name", "form"), [("out.tif", "GTiff"), ("out.tif", "COG"), ("out.jp2", "GTiff")]
)
def test_a_byte_that_the_disk_changes_is_noticed(tmp_path, monkeypatch, name, form):
    source = write(tmp_path / "in.tif", speckles())
    place = spool._place
    pieces = []

    def faulty(path, offset, run, shared=False):
        if (
            offset
            and run
            and len(run[0]) > 5000
            and path.name == name
            and path.parent.name == "draft"
            and not pieces
        ):
            pieces.append(offset)  # the first is an overview, in a COG
            run = [run[0][:100] + bytes([run[0][100] ^ 4]) + run[0][101:]]
        place(path, offset, run, shared)

    monkeypatch.setattr(spool, "_place", faulty)
    options = {"COMPRESS": "NONE"} | ({"BLOCKSIZE": 128} if form == "COG" else {})
    with pytest.raises(NlbError, match=f"{name}: cannot write: .* does not read back"):
        copy(source, tmp_path / name, format=form, co=options if name == "out.tif" else {})
    assert names(tmp_path) == ["in.tif"]


@pytest.mark.parametrize("fault", ["any piece", "the head", "the encoder"])
def test_a_large_output_is_verified_without_decoding_all_of_it(tmp_path, monkeypatch, fault):
    source = write(tmp_path / "in.tif", speckles(1, 1100, 1024))
    place, stored = spool._place, blocks._stored
    unsampled = Window(256, 256, 256, 256)
    assert not verify.is_sampled((1100, 1024), unsampled)
    pieces = []

    def faulty(path, offset, run, shared=False):
        pieces.append(offset)
        if len(pieces) == 6 if fault == "any piece" else offset == 0:
            run = [run[0][:-9] + bytes([run[0][-9] ^ 4]) + run[0][-8:]]
        place(path, offset, run, shared)

    if fault == "the encoder":
        monkeypatch.setattr(blocks, "_stored", lambda bands, *more: stored(bands ^ 1, *more))
    else:
        monkeypatch.setattr(spool, "_place", faulty)
    named = {"any piece": str(unsampled), "the head": "its head"}.get(fault, "column 0.*")
    with pytest.raises(NlbError, match=f"{named} does not read back"):
        copy(source, tmp_path / "out.tif", tile_size=256)
    assert names(tmp_path) == ["in.tif"]


@needs_gdalinfo
@pytest.mark.parametrize(("name", "form"), [("tif", "GTiff"), ("tif", "COG"), ("jp2", "GTiff")])
def test_workers_write_the_same_bytes_as_one_process(tmp_path, name, form):
    """The workers decode the input once, and the pieces are large enough for them to place."""
    values = speckles(1, 520, 1100)
    source = write(tmp_path / "in.tif", values, compress="deflate", blockysize=8)
    options = {"sigma": 300, "preset": "fast", "tile_size": 256, "format": form}
    one = denoise_file(source, tmp_path / f"one.{name}", jobs=1, **options)
    flags = [
        word for key, value in options.items() for word in (f"--{key.replace('_', '-')}", value)
    ]
    said = forked_nlb("denoise", source, tmp_path / f"two.{name}", "-j2", "-v", *flags).stderr
    assert (tmp_path / f"one.{name}").read_bytes() == (tmp_path / f"two.{name}").read_bytes()
    assert str(one.bands[0]) in said
    assert len(checksums(tmp_path / f"two.{name}")) == 1


@pytest.mark.parametrize(
    ("shape", "co", "profile"),
    [
        ((40, 1100), {}, 2),
        ((40, 1100), {"BLOCKXSIZE": 2048, "BLOCKYSIZE": 2048}, 2),  # one tile may have any size
        ((40, 2100), {"BLOCKXSIZE": 2048, "BLOCKYSIZE": 2048}, 0),
        ((40, 300), {"BLOCKXSIZE": 128, "BLOCKYSIZE": 64}, 0),
        ((40, 300), {"RESOLUTIONS": 2}, 0),
    ],
)
def test_a_codestream_claims_profile_1_only_if_it_meets_it(tmp_path, shape, co, profile):
    source = write(tmp_path / "in.tif", np.full(shape, 9, "uint16"))
    denoise_file(source, out := tmp_path / "out.jp2", sigma=1, jobs=1, co=co)
    data = out.read_bytes()
    assert struct.unpack_from(">H", data, data.index(b"\xff\x4f\xff\x51") + 6) == (profile,)
