"""Archives are read whole or refused, whether they lie on a disk or in another archive."""

import cProfile
import gzip
import io
import os
import pickle
import re
import shutil
import stat
import struct
import subprocess
import sys
import tarfile
import tempfile
import zipfile
import zlib
from pathlib import Path

import deliveries
import numpy as np
import pytest
import rasterio
from deliveries import pixels, put
from hypothesis import given, settings
from hypothesis import strategies as st
from support import forked_nlb, names, read, refused

from nlb_cli import NlbError, denoise_file
from nlb_cli.io.folders import clear
from nlb_cli.io.gdal import vsi
from nlb_cli.io.gdal.archives import checks, members
from nlb_cli.io.products import files
from nlb_cli.io.products.vendors import airbus
from nlb_cli.io.read.open import open_input
from nlb_cli.jobs.discover.pairs import gather
from nlb_cli.jobs.discover.search import Selection
from nlb_cli.jobs.product.unpacking import unpack
from nlb_cli.pipeline.provenance import digest
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.window import Window

QUICK = {"sigma": 20, "preset": "fast", "jobs": 1, "overwrite": True}
FLAGS = "--sigma", 20, "--preset", "fast", "-j1"
LONG = "long & é " * 12 + "name"


def contents(folder):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def zipped(path, held, method=zipfile.ZIP_STORED, **options):
    with zipfile.ZipFile(path, "w", method, **options) as archive:
        for name, content in held.items():
            archive.writestr(zipfile.ZipInfo(name), content, method, options.get("compresslevel"))
    return path


def tarred(path, held, form=tarfile.PAX_FORMAT):
    """A text in place of a file's bytes makes a symbolic link."""
    with tarfile.open(path, "w", format=form) as archive:
        for name, content in held.items():
            info = tarfile.TarInfo(name)
            if isinstance(content, str):
                info.type = tarfile.SYMTYPE
                info.linkname = content
                archive.addfile(info)
            else:
                info.size = len(content)
                archive.addfile(info, io.BytesIO(content))
    if path.name.endswith("gz"):
        path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    return path


def flip(path, content, at=0.5):
    """Changes one bit of the stored copy of `content`."""
    data = bytearray(path.read_bytes())
    data[data.index(content) + int(len(content) * at)] ^= 16
    path.write_bytes(data)
    return path


def assert_reads_as(folder, source, tmp_path, **options):
    denoise_file(folder, tmp_path / "loose.tif", **QUICK)
    denoise_file(source, tmp_path / "packed.tif", **QUICK | options)
    with (
        rasterio.open(tmp_path / "loose.tif") as one,
        rasterio.open(tmp_path / "packed.tif") as two,
    ):
        assert np.array_equal(one.read(), two.read())
        assert (one.profile, one.tags(ns="RPC")) == (two.profile, two.tags(ns="RPC"))


@pytest.fixture
def image(tmp_path_factory):
    return put(tmp_path_factory.mktemp("image") / "a.tif", pixels()).read_bytes()


@pytest.fixture
def product(tmp_path):
    deliveries.component(tmp_path / "in", "PHR1A_P", ending="TIF", sensor=True)
    return contents(tmp_path / "in")


@pytest.mark.parametrize("damaged", ["R1C2.TIF", "DIM_", "RPC_"])
@pytest.mark.parametrize("place", ["zip", "zip in zip", "tar in zip", "zip in tar"])
def test_a_failed_checksum_is_an_error_everywhere(tmp_path, product, place, damaged):
    archive = zipped(tmp_path / "a.zip", product)
    if place == "tar in zip":
        archive = zipped(archive, {"b.tar": tarred(tmp_path / "b.tar", product).read_bytes()})
    flip(archive, next(content for name, content in product.items() if damaged in name))
    inner = {"a.zip": archive.read_bytes()}
    source = {
        "zip": archive,
        "zip in zip": f"/vsizip/{zipped(tmp_path / 'o.zip', inner)}/a.zip",
        "tar in zip": f"/vsizip/{archive}/b.tar",
        "zip in tar": f"/vsitar/{tarred(tmp_path / 'o.tar', inner)}/a.zip",
    }[place]
    before = names(tmp_path)
    for form in ("GTiff", "product"):
        with pytest.raises(NlbError, match="damaged or cut short"):
            denoise_file(source, tmp_path / "out", format=form, **QUICK)
    assert names(tmp_path) == before


def test_a_damaged_member_fails_alone_in_every_command(tmp_path, image):
    other = put(tmp_path / "b.tif", pixels(seed=1)).read_bytes()
    world = b"2\n0\n0\n-2\n100\n200\n"
    archive = zipped(tmp_path / "a.zip", {"a.tif": image, "b.tif": other, "c.tif": image})
    flip(archive, other)
    said = forked_nlb("batch", archive, "--out-dir", tmp_path / "done", *FLAGS, code=1).stderr
    assert ("b.tif" in said, names(tmp_path / "done/a")) == (True, ["a.tif", "c.tif"])
    refused("noise", f"/vsizip/{archive}/b.tif", code=1, says="damaged or cut short")
    flip(zipped(archive, {"a.tif": image, "a.tfw": world}), world, at=0.1)
    with pytest.raises(NlbError, match=r"a\.tfw"):
        denoise_file(f"/vsizip/{archive}/a.tif", tmp_path / "out.tif", **QUICK)


def test_a_gzipped_raster_is_held_to_its_checksum(tmp_path, image, out):
    (packed := tmp_path / "a.tif.gz").write_bytes(gzip.compress(image + bytes(1 << 20), 0))
    denoise_file(f"/vsigzip/{packed}", out, **QUICK)
    with pytest.raises(NlbError, match="damaged or cut short"):
        denoise_file(f"/vsigzip/{flip(packed, image)}", out, **QUICK)


def test_a_tar_that_breaks_off_between_members_fails_in_a_batch(tmp_path, image):
    put(tmp_path / "in/sound.tif", pixels())
    archive = tarred(tmp_path / "in/cut.tar", {"a.tif": image, "b.tif": image})
    os.truncate(archive, archive.read_bytes().index(b"b.tif"))
    command = "batch", archive.parent, "--out-dir", tmp_path / "done", "--include", "*.tif", *FLAGS
    assert "cut short" in forked_nlb(*command, "--dry-run").stdout
    refused(*command, code=1, says="cut.tar: cannot read the archive; is it damaged or cut short?")
    assert names(tmp_path / "done") == [".nlb-problems", "sound.tif"]


@pytest.mark.parametrize("name", ["a.tar", "a.tgz", "inner"])
def test_long_pax_names_are_read_in_place_by_workers(tmp_path, product, name):
    held = {f"{LONG}/{path}": content for path, content in product.items()}
    source = tarred(tmp_path / name, held)
    if name == "inner":
        outer = tarred(tmp_path / "outer.tar", {f"{LONG}/b.tar": source.read_bytes()})
        source = f"/vsitar/{outer}/{LONG}/b.tar"
    assert_reads_as(tmp_path / "in", source, tmp_path)
    code = (
        "import pickle, sys; from nlb_cli.scene.window import Window; "
        "print(pickle.load(sys.stdin.buffer).read(Window(0, 0, 40, 70)).values.sum())"
    )
    opened = open_input(str(source), ReadOptions(), print).source
    said = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(opened))
    assert opened.shareable and int(said) == opened.read(Window(0, 0, 40, 70)).values.sum()


def test_a_long_name_keeps_its_side_files_and_its_released_identity(tmp_path, image, out):
    held = {f"{LONG}.tif": image, f"{LONG}.tfw": b"2\n0\n0\n-2\n101\n199\n"}
    archive = tarred(tmp_path / "a.tar", held)
    denoise_file(f"/vsitar/{archive}/{LONG}.tif", out, **QUICK)
    place = f"/vsisubfile/{archive.read_bytes().index(image)}_{len(image)},{archive}"
    with rasterio.open(out) as result:
        assert result.transform == rasterio.Affine(2, 0, 100, 0, -2, 200)
        assert result.tags()["NLB_INPUT_ID"] == digest(place)
    with pytest.raises(NlbError, match="input"):
        denoise_file(f"/vsitar/{archive}/{LONG}.tif", archive, **QUICK)


@pytest.mark.parametrize(
    "options", [["--format=posix"], ["--format=gnu", "--sparse"], ["--format=posix", "--sparse"]]
)
def test_what_gnu_tar_writes_is_read(tmp_path, product, options):
    """It has PAX headers for every file, hard and symbolic links, holes, and a file given twice."""
    if b"GNU" not in subprocess.run(["tar", "--version"], capture_output=True).stdout:
        pytest.skip("GNU tar is not installed")
    folder = tmp_path / "in"
    first, second = sorted(folder.glob("*.TIF"))[:2]
    (folder / "store").mkdir()
    first.rename(folder / "store/pixels.dat")
    first.symlink_to("linked/pixels.dat")
    (folder / "linked").symlink_to("store")
    os.link(second, folder / "A.dat")
    os.truncate(second, 1 << 20)
    twice = f"./{next(folder.glob('DIM*')).name}"
    archive = tmp_path / "a.tar"
    subprocess.run(["tar", "cf", archive, *options, "--sort=name", "-C", folder, ".", twice])
    assert_reads_as(folder, archive, tmp_path)
    unpack(str(archive), tmp_path / "copy")
    assert contents(tmp_path / "copy") == contents(shutil.copytree(folder, tmp_path / "plain"))


def test_gdal_reads_every_member_of_a_large_tar_with_long_names(tmp_path):
    held = {f"{LONG}/{number}": f"{number} ".encode() * number for number in range(600)}
    assert read_in_place(tarred(tmp_path / "a.tar", held), tmp_path) == held


def test_a_link_in_a_zip_is_followed(tmp_path, image, out):
    link = zipfile.ZipInfo("b/link.tif")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(zipped(tmp_path / "a.zip", {"a.tif": image}), "a") as archive:
        archive.writestr(link, "../a.tif")
    denoise_file(f"/vsizip/{archive.filename}/b/link.tif", out, **QUICK)
    assert read(out).shape == pixels().shape[1:]
    unpack(archive.filename, tmp_path / "copy")
    assert contents(tmp_path / "copy") == {"a.tif": image, "b/link.tif": image}


def test_links_that_go_round_end(tmp_path):
    held = {"a/x": b"x", "a/up": "..", "a/b": "../b", "b/a": "../a", "b/y": b"y"}
    unpack(str(tarred(tmp_path / "a.tar", held)), tmp_path / "copy")
    assert set(contents(tmp_path / "copy")) == {"a/x", "a/b/y", "b/y", "b/a/x"}
    with pytest.raises(NlbError, match="or to no file"):
        unpack(str(tarred(tmp_path / "b.tar", {"p": "q", "q": "p"})), tmp_path / "other")


def test_deflate64_is_read_and_checked(tmp_path, image):
    """The last block repeats bytes from 40,000 back, which plain Deflate cannot."""
    start = image.ljust(40_000, b"\0")
    # A last block with fixed codes: length 3, distance code 30 with its extra bits, and the end.
    bits = "1" + "10" + "0000001" + "11110" + f"{40_000 - 32_769:014b}"[::-1] + "0000000"
    stream = struct.pack("<BHH", 0, len(start), len(start) ^ 0xFFFF) + start
    stream += int(bits[::-1], 2).to_bytes(5, "little")
    whole = start + start[:3]
    data = bytearray(zipped(tmp_path / "a.zip", {"a.tif": stream}).read_bytes())
    for method in (8, data.rindex(b"PK\1\2") + 10):
        struct.pack_into("<H4xIII", data, method, 9, zlib.crc32(whole), len(stream), len(whole))
    (archive := tmp_path / "a.zip").write_bytes(data)
    unpack(str(archive), tmp_path / "copy")
    assert contents(tmp_path / "copy") == {"a.tif": whole}
    denoise_file(f"/vsizip/{archive}/a.tif", tmp_path / "out.tif", **QUICK)
    with pytest.raises(NlbError, match="fails its checksum"):
        unpack(str(flip(archive, image)), tmp_path / "other")


@pytest.mark.parametrize(("at", "value", "says"), [(8, 1, "encrypted"), (10, 98, "method 98")])
def test_what_cannot_be_decoded_is_not_called_damaged(tmp_path, image, at, value, says):
    data = bytearray(zipped(tmp_path / "a.zip", {"a.tif": image}).read_bytes())
    data[at - 2] = data[data.rindex(b"PK\1\2") + at] = value
    (archive := tmp_path / "a.zip").write_bytes(data)
    for source, form in ((archive, "product"), (f"/vsizip/{archive}/a.tif", "GTiff")):
        with pytest.raises(NlbError, match=says):
            denoise_file(source, tmp_path / "out", format=form, **QUICK)


def test_a_zip_s_names_are_those_of_gdal_and_unpack_as_they_were_meant(tmp_path, image, out):
    archive = zipped(tmp_path / "a.zip", {"folder\\XX.tif": image})
    archive.write_bytes(archive.read_bytes().replace(b"XX.tif", "é.tif".encode()))
    found = [path for path, entry in files.walk(f"/vsizip/{archive}") if not entry.is_folder]
    denoise_file(*found, out, **QUICK)
    unpack(str(archive), tmp_path / "copy")
    assert contents(tmp_path / "copy") == {"folder/é.tif": image}


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_limits_refuse_and_leave_nothing_behind(tmp_path, image, pack, monkeypatch):
    archive = tmp_path / ("a.zip" if pack is zipped else "a.tar")
    target = tmp_path / "out"
    monkeypatch.setattr(members, "MAX_MEMBERS", 100)
    monkeypatch.setattr(members, "MAX_HEADER_BYTES", 50_000)
    for extra, says in [
        (["d/" * 65 + "x"], "limit of 64"),
        (["d/" * 1500 + "x"], "limit of 64"),
        ([f"{number}" for number in range(100)], "limit of 100 files"),
        ([f"{number}/x" for number in range(50)], "limit of 100 files"),
        (["x" * 60_000], "list of members is larger"),
    ]:
        pack(archive, {"a.tif": image} | dict.fromkeys(extra, b""))
        with pytest.raises(NlbError, match=says):
            denoise_file(archive, target, format="product", **QUICK)
        assert names(tmp_path) == [archive.name]
    deepest = "d/" * 64 + "a.tif"
    denoise_file(pack(archive, {deepest: image}), target, format="product", **QUICK)
    assert (target / deepest).is_file()


def test_links_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(members, "MAX_MEMBERS", 1000)
    doubling = {f"{level}/{side}": f"../{level + 1}" for level in range(30) for side in "ab"}
    with pytest.raises(NlbError, match="limit of 1,000"):
        unpack(str(tarred(tmp_path / "a.tar", doubling | {"30/x": b"x"})), tmp_path / "copy")


def test_a_work_folder_of_any_depth_is_cleared(tmp_path):
    (path := tmp_path / "work").mkdir()
    for _ in range(sys.getrecursionlimit() + 10):
        (path := path / "d").mkdir()
    clear(tmp_path / "work")
    assert names(tmp_path) == []


def test_a_search_takes_steps_in_proportion_to_the_members(tmp_path, image):
    def calls(count):
        held = {f"{LONG}/a.tif": image}
        for number in range(count):
            held |= {f"f{number}/x.txt": b"", f"flat/IMG_{number}_R1C1.TIF": b""}
        archive = tarred(tmp_path / f"{count}.tar", held)
        re.purge()
        profile = cProfile.Profile()
        found = profile.runcall(gather, [str(archive)], str(tmp_path / "o"), "", Selection(), False)
        assert len(found.pairs) == count + 1
        return sum(entry.callcount for entry in profile.getstats())

    calls(1)  # loads the modules
    assert calls(300) < 3.3 * calls(100)


def test_each_volume_is_read_once(tmp_path, monkeypatch):
    deliveries.volume(tmp_path / "VOL_A.XML", *["VOL_A.XML", "VOL_B.XML", "same/VOL_A.XML"] * 60)
    deliveries.volume(tmp_path / "VOL_B.XML", *["VOL_A.XML", "DIM_A.XML"] * 60)
    (tmp_path / "same").symlink_to(".")
    seen = []
    read_xml = files.read_xml
    monkeypatch.setattr(files, "read_xml", lambda path: seen.append(path) or read_xml(path))
    assert airbus.components(str(tmp_path / "VOL_A.XML")) == [str(tmp_path / "DIM_A.XML")]
    assert len(seen) == 2
    for level in range(9):
        deliveries.volume(tmp_path / f"VOL_{level}.XML", f"VOL_{level + 1}.XML")
    with pytest.raises(NlbError, match="limit of 8"):
        airbus.components(str(tmp_path / "VOL_0.XML"))


SMALL = {"a.txt": b"first " * 40, "b/c.txt": bytes(range(1, 200)), "b/empty": b"", "z": b"last"}


def unpacked(source, folder):
    unpack(str(source), folder / "copy")
    return contents(folder / "copy")


def read_in_place(source, folder):
    top = files.as_folder(str(source))
    found = {}
    for path, entry in files.walk(top):
        if not entry.is_folder:
            checks.check_rasters([path])
            with vsi.open_binary(path) as file:
                found[path.removeprefix(f"{top}/")] = file.read(entry.size)
    return found


@pytest.mark.parametrize("reader", [unpacked, read_in_place])
@pytest.mark.parametrize("name", ["stored.zip", "deflated.zip", "a.tar", "a.tgz"])
@settings(max_examples=120)
@given(
    random=st.randoms(use_true_random=True),
    harm=st.sampled_from(["cut", "flip", "blank", "drop"]),
    inner=st.booleans(),
)
def test_a_harmed_archive_gives_all_its_files_or_one_clear_line(name, reader, random, harm, inner):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if name.endswith("zip"):
            source = zipped(folder / name, SMALL, 0 if name == "stored.zip" else 8)
        else:
            source = tarred(folder / name, SMALL)
        data = bytearray(source.read_bytes())
        at = random.randrange(len(data.rstrip(b"\0")))
        length = random.randint(1, 40)
        if name == "a.tar" and harm != "cut":  # which has checksums for its headers alone
            at = data.index(random.choice(list(SMALL)).encode() + b"\0\0") + at % 156
        if harm == "flip":
            data[at] ^= 1 << length % 8
        elif harm == "blank":
            data[at : at + length] = bytes(len(data[at : at + length]))
        else:
            del data[at : None if harm == "cut" else at + length]
        source.write_bytes(data)
        if inner:
            source = f"/vsizip/{zipped(folder / 'outer.zip', {name: bytes(data)})}/{name}"
        try:
            found = reader(source, folder)
        except NlbError as error:
            assert name in str(error)
        else:
            assert found == SMALL
