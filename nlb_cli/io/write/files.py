"""Describes the files that a job writes, and checks that their options can work.

It also writes plain copies of a source.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from rasterio.enums import ColorInterp

from nlb_cli.errors import UsageError
from nlb_cli.io.folders import clear, new_folder
from nlb_cli.io.gdal import drivers
from nlb_cli.io.gdal.env import collected_warnings
from nlb_cli.io.gdal.tiff import Directory
from nlb_cli.io.read.area import part_of
from nlb_cli.io.read.dataset import FileSource
from nlb_cli.io.read.metadata import SNAP_LOST, Metadata
from nlb_cli.io.read.open import Input
from nlb_cli.io.write.atomic import AtomicOutput
from nlb_cli.io.write.formats.base import RasterFile, bare_metadata
from nlb_cli.io.write.formats.copying import Copy
from nlb_cli.io.write.options import WriteOptions
from nlb_cli.io.write.writer import WriteError, Writer
from nlb_cli.messages import flag, subject, worded
from nlb_cli.parallel.executors import Executor, Serial
from nlb_cli.scene.array import ArraySource
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.window import Window

TRIAL_SIDE = 48
TILE = 1024
JPEG2000_COST = 2  # encoding and verifying a pixel, against denoising it


def main_file(
    scene: Input,
    writing: WriteOptions,
    name: str,
    path: Path,
    warn: Callable[[str], None],
    area: Window | None = None,
) -> RasterFile:
    """Describes the file that holds a job's result, for the whole scene or an area."""
    layout = scene.source.layout
    encoding = writing.encoding(scene)
    shape = (area.height, area.width) if area else (layout.height, layout.width)
    kind = writing.format_for(name, encoding)
    if kind == "JP2":
        drivers.require(drivers.JPEG2000, name)
    metadata = part_of(scene.metadata, area, warn) if area else scene.metadata
    file = RasterFile(
        name, path, layout.count, shape, encoding, metadata, kind, writing.co, scene.write_mask
    )
    if metadata.snap and (kind == "JP2" or encoding.dtype != layout.dtype or Copy.needed_for(file)):
        warn(SNAP_LOST)
        return replace(file, metadata=replace(metadata, snap=None))
    return file


def residual_dtype(*dtypes: str) -> str:
    """The type of the differences between an input and a result of these types."""
    return "float64" if "float64" in dtypes else "float32"


def residual_file(scene: Input, main: RasterFile, pending: AtomicOutput) -> RasterFile:
    """Describes the file that holds the differences between the input and the result."""
    encoding = Encoding(residual_dtype(scene.source.layout.dtype, main.encoding.dtype))
    alpha = ColorInterp.alpha in main.metadata.per_band["colorinterp"]
    masked = main.masked or scene.nodata is not None or alpha
    return replace(_layer_file(flag("residual"), main, pending, encoding), masked=masked)


def uncertainty_file(scene: Input, main: RasterFile, pending: AtomicOutput) -> RasterFile:
    """Describes the file that holds the result's standard errors."""
    return _layer_file(flag("uncertainty"), main, pending, Encoding("float32", math.nan))


def _layer_file(
    option: str, main: RasterFile, pending: AtomicOutput, encoding: Encoding
) -> RasterFile:
    """Its values have the input's scale and units, but no offset, and its tags are not theirs."""
    if WriteOptions().format_for(pending.name, Encoding("uint8")) != "GTiff":
        raise UsageError(
            t"{option} {pending.name}: JPEG 2000 cannot hold its {encoding.dtype} values; "
            t"name it .tif"
        )
    metadata = main.metadata
    bare = bare_metadata(main.count)
    plain = {key: value for key, value in metadata.tags[0][None].items() if key == "AREA_OR_POINT"}
    kept = {name: metadata.per_band[name] for name in ("descriptions", "scales", "units")}
    described = Metadata(
        metadata.georeferencing,
        [{None: plain, "RPC": metadata.tags[0].get("RPC", {})}, *bare.tags[1:]],
        bare.per_band | kept,
        epoch=metadata.epoch,
    )
    kind = "COG" if main.format == "COG" else "GTiff"
    return RasterFile(
        pending.name, pending.draft, main.count, main.shape, encoding, described, kind
    )


def check_options(file: RasterFile, folder: Path, warn: Callable[[str], None]) -> None:
    """Refuses creation options that do not work, by writing a tiny raster of noise.

    GDAL would ignore some options, and garble pixels for others.
    """
    if not file.co:
        return
    shape = (TRIAL_SIDE, TRIAL_SIDE)
    low, high = (0, 1000) if np.dtype(file.encoding.dtype).kind == "f" else file.encoding.range
    values = np.random.default_rng(0).uniform(max(low, -1e9), min(high, 1e9), (file.count, *shape))
    noise = ArraySource.of(
        values.astype(file.encoding.dtype), np.ones(shape, bool) if file.masked else None
    )
    roles = {"colorinterp": file.metadata.per_band["colorinterp"]}
    place = new_folder(folder)
    overviews = {"OVERVIEW_COUNT": "1"} if file.format == "COG" else {}
    trial = replace(file, path=place / file.path.name, shape=shape, co=overviews | file.co)
    trial = replace(trial, metadata=replace(bare_metadata(file.count), per_band=roles))
    try:
        with collected_warnings() as complaints:
            Writer(trial, Serial(), folder, TILE).finish(noise)
    except WriteError as error:
        if error.by_system:
            raise
        complaints.append(error.reason)
    except (ValueError, TypeError) as error:
        complaints.append(str(error).removeprefix(subject("co")).lstrip(": "))
    finally:
        clear(place)
    if complaints:
        given = " ".join(f"{key}={value}" for key, value in file.co.items())
        hint = ""
        if (bits := file.encoding.bits) and "NBITS" not in file.co:
            whole = 8 * np.dtype(file.encoding.dtype).itemsize
            hint = worded(
                t"; if the input's NBITS={bits} is the cause, add {flag('co', f'NBITS={whole}')}"
            )
        raise UsageError(
            t"{subject('co')}: {given} cannot be used here: {complaints[0].rstrip('.')}{hint}"
        )
    if (copy := Copy.needed_for(file)) and copy.lost_domains:
        lost = ", ".join(copy.lost_domains)
        warn(
            "with these options GDAL's COG driver makes the file, "
            f"and it drops the tag domains {lost}"
        )


def write_geotiff(
    source: FileSource,
    metadata: Metadata,
    path: Path,
    executor: Executor,
    *,
    name: str,
    folder: Path,
    format: str = "GTiff",
    co: Mapping[str, str] | None = None,
    nodata: float | None = None,
    bits: int | None = None,
    replaces: Directory | None = None,
) -> None:
    """Copies a source to a verified GeoTIFF or COG, with no side files.

    It gets the tags of the TIFF that it `replaces`.
    """
    layout = source.layout
    shape = (layout.height, layout.width)
    encoding = Encoding(layout.dtype, nodata, bits)
    file = RasterFile(name, path, layout.count, shape, encoding, metadata, format, dict(co or {}))
    file = replace(file, masked=bool(source.masked_bands), replaces=replaces)
    _write_alone(source, file, executor, folder, 0.2)


def write_codestream(
    source: FileSource,
    path: Path,
    executor: Executor,
    *,
    name: str,
    folder: Path,
    block: tuple[int, int],
    bits: int | None = None,
    co: Mapping[str, str] | None = None,
) -> None:
    """Copies a source to lossless JPEG 2000, without the boxes of a JP2 file."""
    layout = source.layout
    options = {**(co or {}), "BLOCKYSIZE": str(block[0]), "BLOCKXSIZE": str(block[1])}
    shape = (layout.height, layout.width)
    encoding = Encoding(layout.dtype, None, bits)
    file = RasterFile(
        name, path, layout.count, shape, encoding, bare_metadata(layout.count), "J2K", options
    )
    _write_alone(source, file, executor, folder, JPEG2000_COST)


def _write_alone(
    source: FileSource, file: RasterFile, executor: Executor, folder: Path, cost: float
) -> None:
    """With no side file. `cost` is that of a pixel, against denoising it."""
    place = new_folder(folder)
    draft = replace(file, path=place / file.path.name)
    executor = executor.prepare(None, cost * file.count * file.shape[0] * file.shape[1] / TILE**2)

    def no_neighbours() -> list[Path]:
        for path in place.iterdir():
            if path != draft.path:
                path.unlink()
        return []

    Writer(draft, executor, folder, TILE, no_neighbours).finish(source)
    draft.path.replace(file.path)
    clear(place)
