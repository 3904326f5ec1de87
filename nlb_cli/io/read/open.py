"""Opens an input, and refuses what cannot be denoised."""

import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import drivers
from nlb_cli.io.gdal.archives.checks import check_file, check_rasters
from nlb_cli.io.gdal.archives.index import original, reachable
from nlb_cli.io.gdal.env import (
    CACHE_BYTES,
    GDAL_ERRORS,
    METADATA_ERRORS,
    cache_bytes,
    cause,
    environment,
    gdal_window,
)
from nlb_cli.io.gdal.paths import all_files, check_name, gdal_path, local_file, virtual_path
from nlb_cli.io.gdal.texts import Raster, open_raster
from nlb_cli.io.products import Resolved, resolve
from nlb_cli.io.products.model import Seams
from nlb_cli.io.read.axes import refuse_turned_cube
from nlb_cli.io.read.changes import Stamps, stamps_of, watch
from nlb_cli.io.read.dataset import FileSource
from nlb_cli.io.read.metadata import Metadata
from nlb_cli.io.read.palette import check_palette
from nlb_cli.io.read.snap import snap_header
from nlb_cli.io.read.truncation import refuse_truncated
from nlb_cli.messages import AS_PRODUCT, flag
from nlb_cli.scene.declared import Declared, as_meant, true_dtype
from nlb_cli.scene.layout import Layout, check_size
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.thematic import THEMATIC_TAGS, BandHint, named
from nlb_cli.scene.window import Window
from nlb_cli.urls import file_name, public

MOSAIC_DRIVERS = ("VRT", "DIMAP", "TIL")
LARGEST_CHEAP_BLOCK = 512
CACHED_ROWS = 1200  # a row of tiles, with its halo
CACHED_BLOCKS = 4  # as many as one small tile can touch


class NotImageryError(NlbError):
    """The raster's values are not real-valued measurements."""


@dataclass(frozen=True)
class Input:
    """An opened input: the source of its pixels, its metadata, and the files behind it."""

    source: FileSource
    metadata: Metadata
    nodata: float | None  # for the output
    bits: int | None
    write_mask: bool
    restored: bool
    files: tuple[str, ...]  # the local ones
    remote: tuple[str, ...]  # the others, as GDAL paths
    parts: tuple[str, ...]  # the JPEG 2000 files among all of them, as GDAL paths
    # the unit of decoding, where a window would decode far more than itself
    costly_block: tuple[int, int] | None
    # for NLB_JOB_ID: without a product's, unless the input is its DIM
    declared_nodata: tuple[tuple[float, ...], ...]
    # the local files of its product, which it does not read but nothing may replace
    product_files: tuple[str, ...]
    seams: Seams  # the rows and the columns at which a mosaic's files begin
    archived: tuple[str, ...]  # the GDAL paths whose checksums vouch for it
    stamps: Stamps  # of its files, when it was opened
    own_tags: dict[str, str]  # those that nlb gave it, if it is an output

    def watched(self, others: Sequence[str] = ()) -> Callable[[], None]:
        """Returns a check that neither the input nor these other files have changed."""
        return watch(self.source.name, {**self.stamps, **stamps_of(others)}, self.remote)


def open_input(
    name: str,
    reading: ReadOptions,
    warn: Callable[[str], None],
    resolved: Resolved | None = None,
    checked: bool = True,
) -> Input:
    """Opens a raster, and refuses one that cannot be denoised.

    With `resolved`, the name serves only in messages. Unless `checked`, the caller must pass
    `archived` to `check_rasters` before it reads pixels.
    """
    check_name(name)
    product = resolved or resolve(name)
    path = gdal_path(product.path)
    try:
        with environment(), open_raster(path) as dataset:
            opened = _inspect(name, dataset.path, dataset, reading, product, warn)
    except METADATA_ERRORS as error:
        raise NlbError(f"{name}: its metadata is damaged: {error}") from error
    except GDAL_ERRORS as error:
        check_file(path)  # which may know the cause
        if os.path.isdir(path) or (product.delivery and product.imagery is None):
            raise NlbError(
                t"{name}: a folder with no product that nlb knows; "
                t"add {AS_PRODUCT} to denoise every image in it, or use `nlb batch`"
            ) from error
        reason = cause(error).removeprefix(f"{path}: ").replace(f"'{path}' ", "")
        reason = drivers.why_unopened(path) or reason
        raise NlbError(f"{name}: cannot open as a raster: {original(reason)}") from error
    if checked:
        check_rasters(opened.archived)
    return opened


def _inspect(
    name: str,
    path: str,
    dataset: Raster,
    reading: ReadOptions,
    product: Resolved,
    warn: Callable[[str], None],
) -> Input:
    refuse_turned_cube(name, dataset, trusted=reading.denoise_bands == "all")
    check_size(name, len(reading.bidx) or dataset.count, dataset.height, dataset.width)
    bands = reading.bidx or tuple(dataset.indexes)
    _refuse_unsuitable(name, dataset, bands, reading, warn)
    if snap := snap_header(path, dataset):
        dataset.name_bands(snap.names, snap.units)
        product = replace(product, nodata=snap.nodata) if product.nodata is None else product
    roles = dataset.colorinterp
    dtypes = dataset.dtypes
    declared = dataset.nodatavals
    alpha = tuple(
        k
        for k, band in enumerate(bands)
        if reading.keep_alpha and roles[band - 1] == ColorInterp.alpha
    )
    if len(alpha) == len(bands):
        raise NotImageryError(
            t"{name}: only an alpha band was chosen; add {flag('no_alpha')} to denoise it"
        )
    dtype = np.result_type(*(dtypes[band - 1] for band in bands))

    own = [product.nodata if declared[band - 1] is None else declared[band - 1] for band in bands]
    signs = dataset.tags() | dataset.tags(bands[0])
    dtype = true_dtype(dtype, signs)
    own = [None if value is None else as_meant(value, dtype, signs) for value in own]
    missing = _missing(own, reading)
    nodata = next((value for value in (reading.nodata, *own) if value is not None), None)
    if (
        reading.nodata is None
        and len({str(value) for k, value in enumerate(own) if k not in alpha}) > 1
    ):
        warn(
            "the bands have different nodata values and a GeoTIFF holds one; "
            f"all now use {nodata:g}"
        )

    bits = _bits(dataset, bands) if dtype.kind == "u" else None
    # Sentinel-2 declares 65535, which its files of 15 bits cannot hold.
    tops = [top for top in (product.saturated, bits and 2**bits - 1) if top is not None]
    saturated = min(tops, default=None)
    masked, write_mask = _masks(dataset, bands, reading.keep_alpha, bool(alpha), warn)
    files = all_files(dataset)
    local = tuple(dict.fromkeys(filter(None, map(local_file, files))))
    refuse_truncated(name, dataset, files)
    layout = Layout(
        dataset.height,
        dataset.width,
        dtype.name,
        missing,
        alpha,
        saturated if reading.auto_mask else None,
        reading.auto_mask,
        declared=_declared(dataset, bands, dtype),
    )
    return Input(
        FileSource(
            name,
            path,
            reading.overrule(layout, _hints(dataset, bands, product)),
            bands,
            masked,
            uuid.uuid4().hex,
        ),
        Metadata.of(dataset, bands, reading.keep_alpha, product, warn, snap and snap.text),
        nodata,
        bits,
        write_mask,
        product.restored,
        local,
        tuple(file for file in files if file.startswith("/vsi") and not local_file(file)),
        tuple(file for file in files if public(file).lower().endswith(".jp2")),
        _costly_block(dataset, files, plain=bits is None and not masked),
        missing
        if dataset.driver == "DIMAP" and product.nodata_in_digest
        else _missing([declared[band - 1] for band in bands], reading),
        tuple(dict.fromkeys(filter(None, map(local_file, product.files)))),
        product.seams,
        tuple(file for file in (*files, product.delivery) if file.startswith("/vsi")),
        stamps_of(local),
        {key: value for key, value in signs.items() if key.startswith("NLB_")},
    )


def _refuse_unsuitable(
    name: str,
    dataset: DatasetReader,
    bands: tuple[int, ...],
    reading: ReadOptions,
    warn: Callable[[str], None],
) -> None:
    if not dataset.count:
        names = [
            value for key, value in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")
        ]
        raise NlbError(
            f"{name} is a container of subdatasets; give one of them: "
            f"{', '.join(names) or 'it has none'}"
        )
    reading.check_bands(name, dataset.count)
    roles = dataset.colorinterp
    dtypes = dataset.dtypes
    tables = [band for band in bands if roles[band - 1] == ColorInterp.palette]
    if not all(check_palette(dataset, band, warn) for band in tables):
        raise NotImageryError(
            f"{name} has a colour table, so its values are not measurements; expand it to RGB first"
        )
    if any("complex" in dtypes[band - 1] for band in bands):
        raise NotImageryError(
            f"{name} has complex samples, which nlb cannot denoise; "
            "convert them to amplitudes first"
        )


def _missing(own: Sequence[float | None], reading: ReadOptions) -> tuple[tuple[float, ...], ...]:
    return tuple(
        tuple(value for value in (nodata, reading.nodata) if value is not None) for nodata in own
    )


def _hints(dataset: DatasetReader, bands: tuple[int, ...], product: Resolved) -> list[BandHint]:
    if product.imagery is not None:
        return [BandHint(band, "imagery" if product.imagery else "named") for band in bands]
    # a VRT may be given as text
    stem = "" if dataset.name.startswith("<") else os.path.splitext(file_name(dataset.name))[0]
    descriptions = dataset.descriptions
    # Nobody stores labels with loss, and JPEG's flat blocks look like regions.
    lossy = (
        dataset.driver == "JPEG"
        or "JPEG" in dataset.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "").split()
    )
    # The file's own tags speak for all bands, unless these are different layers.
    shared = dataset.tags() if len(set(descriptions)) == 1 else {}
    flags = {
        key: shared[key] for key in (*Declared.relevant(shared), *THEMATIC_TAGS) if key in shared
    }
    verdicts = (named(descriptions[band - 1], stem, flags | dataset.tags(band)) for band in bands)
    return [
        BandHint(band, "imagery" if lossy and verdict != "named" else verdict)
        for band, verdict in zip(bands, verdicts, strict=True)
    ]


def _declared(
    dataset: DatasetReader, bands: tuple[int, ...], dtype: np.dtype
) -> tuple[Declared, ...]:
    """A band's own tags count before the dataset's."""
    shared = Declared.relevant(dataset.tags())
    scales = dataset.scales
    offsets = dataset.offsets
    units = dataset.units
    names = dataset.descriptions
    return tuple(
        Declared.of(
            shared
            | dataset.tags(band)
            | {"unit_type": units[band - 1], "description": names[band - 1]},
            scales[band - 1],
            offsets[band - 1],
            dtype,
        )
        for band in bands
    )


def _bits(dataset: DatasetReader, bands: tuple[int, ...]) -> int | None:
    depths = [dataset.tags(band, ns="IMAGE_STRUCTURE").get("NBITS", "") for band in bands]
    if not all(depth.isdecimal() for depth in depths):
        return None
    bits = max(map(int, depths))
    return bits if 0 < bits < 8 * np.dtype(dataset.dtypes[bands[0] - 1]).itemsize else None


def _masks(
    dataset: DatasetReader,
    bands: tuple[int, ...],
    keep_alpha: bool,
    copies_alpha: bool,
    warn: Callable[[str], None],
) -> tuple[tuple[int, ...], bool]:
    """The bands whose masks must be read, and whether to write a mask.

    They are those whose masks say more than nodata values and a copied alpha band do.
    """
    all_flags = dataset.mask_flag_enums
    flags = [set(all_flags[band - 1]) for band in bands]
    if not all(flags):
        if len(bands) > 1:
            warn(
                "each band has its own mask and a GeoTIFF holds one; "
                "it now hides what any of them hid"
            )
        return bands, True
    for band, kinds in zip(bands, flags, strict=True):
        if MaskFlags.per_dataset in kinds and (
            MaskFlags.alpha not in kinds or (keep_alpha and not copies_alpha)
        ):
            return (band,), True
    return (), False


def _costly_block(dataset: DatasetReader, files: list[str], plain: bool) -> tuple[int, int] | None:
    pixel_bytes = dataset.count * np.dtype(dataset.dtypes[0]).itemsize
    cache = min(cache_bytes(), CACHE_BYTES)
    cached = dataset.width * pixel_bytes * CACHED_ROWS < cache
    if plain and dataset.driver == "GTiff" and not dataset.compression and cached:
        return None
    block = dataset.block_shapes[0]
    if dataset.driver in MOSAIC_DRIVERS:
        for path in files[1:4]:
            try:
                with rasterio.open(reachable(path)) as part:
                    if part.count and part.driver not in MOSAIC_DRIVERS:
                        block = part.block_shapes[0]
                        break
            except (*GDAL_ERRORS, UnicodeDecodeError):
                continue
    slow = dataset.driver.startswith(("JP2", "DIMAP", "TIL")) or dataset.name.startswith(
        ("/vsizip", "/vsigzip", "/vsitar")
    )
    large = (
        max(block) > LARGEST_CHEAP_BLOCK
        or block[0] * block[1] * pixel_bytes * CACHED_BLOCKS > cache
    )
    return block if slow or large else None


def read_tags(path: str | os.PathLike[str]) -> dict[str, str]:
    """A GeoTIFF's tags, or none if the file is not a readable GeoTIFF."""
    try:
        with environment(), rasterio.open(_absolute(path), driver="GTiff") as dataset:
            return dataset.tags()
    except (*GDAL_ERRORS, UnicodeError):
        return {}


def is_whole(path: str | os.PathLike[str]) -> bool:
    """Whether a GeoTIFF's last block, which a cut-short copy lacks, can be read."""
    try:
        with environment(), rasterio.open(_absolute(path), driver="GTiff") as dataset:
            dataset.read(window=gdal_window(Window(dataset.height - 1, dataset.width - 1, 1, 1)))
    except GDAL_ERRORS:
        return False
    return True


def _absolute(path: str | os.PathLike[str]) -> str:
    return os.path.abspath(virtual_path(os.fspath(path)))
