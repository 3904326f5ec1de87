"""Joins a scene's tiles and band files into one raster, as a VRT."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from xml.etree import ElementTree

import rasterio
import rasterio.shutil
from rasterio.dtypes import _gdal_typename
from rasterio.io import DatasetReader, MemoryFile

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import drivers, vsi
from nlb_cli.io.gdal.archives.index import original, reachable
from nlb_cli.io.gdal.env import GDAL_ERRORS, METADATA_ERRORS, cause, environment
from nlb_cli.io.gdal.paths import check_name, gdal_path
from nlb_cli.io.gdal.texts import open_raster
from nlb_cli.io.products.model import Scene, TileFile
from nlb_cli.scene.window import Window


class SceneFile(NamedTuple):
    """The part of a scene that one file holds. Bands count from 1."""

    path: str
    window: Window
    bands: range
    dtype: str
    nodata: float | None
    bits: str | None
    roles: tuple[str, ...]
    masked: bool  # it has a mask besides its nodata and alpha
    images: int  # of which only the first is the scene's
    driver: str
    coded: bool  # a JP2 file, or a compressed NITF file

    @property
    def float_bits(self) -> int | None:
        """The bits of its floating-point values, if GDAL hands them over in a wider type."""
        return int(self.bits) if self.bits and self.dtype == "float32" else None


def _for_gdal(path: str) -> str:
    return reachable(gdal_path(path)) if vsi.is_virtual(path) else os.path.abspath(path)


@contextmanager
def opened(path: str) -> Iterator[DatasetReader]:
    """Opens a raster for reading, and turns GDAL's errors into one that names the file."""
    check_name(path)
    try:
        with environment(), open_raster(_for_gdal(path)) as dataset:
            yield dataset
    except METADATA_ERRORS as error:
        raise NlbError(f"{path}: its metadata is damaged, or is not UTF-8: {error}") from error
    except GDAL_ERRORS as error:
        reason = drivers.why_unopened(path) or original(cause(error))
        raise NlbError(f"{path}: cannot open as a raster: {reason}") from error


def pieces(scene: Scene) -> list[SceneFile]:
    """Describes each file of a scene.

    It refuses files that do not make up the scene, since GDAL would fill what they leave with
    zeros. A mosaic may list no tile where it has no data, but each that it lists must fill its
    place.
    """
    layers: list[list[SceneFile]] = []
    for tiles in scene.layers:
        first = layers[-1][0].bands.stop if layers else 1
        layers.append([_scene_file(tile, first) for tile in tiles])
    found = [file for layer in layers for file in layer]
    shape = scene.shape or extent(found)
    for tiles, layer in zip(scene.layers, layers, strict=True):
        for file in layer:
            if (file.bands, file.dtype) != (layer[0].bands, found[0].dtype):
                raise NlbError(
                    f"{file.path}: its bands or their type differ from those of the rest of its "
                    "scene"
                )
        height, width = extent(layer)
        whole = covers([file.window for file in layer], shape) or all(
            map(_fills, layer, tiles, strict=True)
        )
        if height > shape[0] or width > shape[1] or not whole:
            raise NlbError(
                f"{scene.header or layer[0].path}: the product's files do not make up its scene of "
                f"{shape[1]} x {shape[0]} pixels; fetch or unpack it again"
            )
    return found


def _fills(file: SceneFile, tile: TileFile) -> bool:
    if tile.shape is None:
        return False
    return file.window.height >= tile.shape[0] and file.window.width >= tile.shape[1]


def is_sparse(scene: Scene, found: list[SceneFile]) -> bool:
    """Whether some part of the scene has no file."""
    shape = scene.shape or extent(found)
    return not all(
        covers([file.window for file in found if file.bands == bands], shape)
        for bands in {file.bands for file in found}
    )


def _scene_file(tile: TileFile, first_band: int) -> SceneFile:
    with opened(tile.path) as dataset:
        if dataset.driver == "VRT" or not dataset.count:  # a VRT could name any file on the machine
            raise NlbError(f"{tile.path}: holds no pixels of its own, as a product's image must")
        return SceneFile(
            tile.path,
            Window(tile.top, tile.left, *dataset.shape),
            range(first_band, first_band + dataset.count),
            dataset.dtypes[0],
            dataset.nodata,
            dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS"),
            tuple(role.name for role in dataset.colorinterp),
            [flag.name for flag in dataset.mask_flag_enums[0]] == ["per_dataset"],
            len(dataset.subdatasets) or 1,
            dataset.driver,
            dataset.driver.startswith("JP2")
            or (dataset.driver == "NITF" and dataset.tags().get("NITF_IC") not in ("NC", "NM")),
        )


def extent(found: list[SceneFile]) -> tuple[int, int]:
    """The height and width that these files reach, from the scene's top left corner."""
    windows = [file.window for file in found]
    return max(w.top + w.height for w in windows), max(w.left + w.width for w in windows)


def covers(windows: list[Window], shape: tuple[int, int]) -> bool:
    """Whether the windows leave no gap in a scene of this shape.

    A gap would begin at the scene's top or below some window, so only those rows are looked at.
    """
    for row in {0, *(window.top + window.height for window in windows)}:
        reached = 0
        for window in sorted(
            (w for w in windows if w.top <= row < w.top + w.height), key=lambda w: w.left
        ):
            if window.left <= reached:
                reached = max(reached, window.left + window.width)
        if row < shape[0] and reached < shape[1]:
            return False
    return True


def joined(scene: Scene, found: list[SceneFile], georeferenced: bool) -> str:
    """The text of a VRT that joins a scene's files into one raster.

    Its georeferencing and tags, if wanted, are those of the header or the first file.
    """
    root = (
        _described(scene.header or found[0].path)
        if georeferenced
        else ElementTree.Element("VRTDataset")
    )
    height, width = scene.shape or extent(found)
    blank = (scene.nodata or 0) if is_sparse(scene, found) else None
    root.attrib |= {"rasterXSize": str(width), "rasterYSize": str(height)}
    for number in range(1, found[-1].bands.stop):
        holders = [file for file in found if number in file.bands]
        first = holders[0]
        band = ElementTree.SubElement(
            root, "VRTRasterBand", dataType=_gdal_typename(first.dtype), band=str(number)
        )
        if (nodata := blank if first.nodata is None else first.nodata) is not None:
            ElementTree.SubElement(band, "NoDataValue").text = repr(nodata)
        if first.roles[first.bands.index(number)] == "alpha" and not scene.bands:
            ElementTree.SubElement(band, "ColorInterp").text = "Alpha"
        if first.bits:
            structure = ElementTree.SubElement(band, "Metadata", domain="IMAGE_STRUCTURE")
            ElementTree.SubElement(structure, "MDI", key="NBITS").text = first.bits
        for file in holders:
            _add_source(band, file.path, file.bands.index(number) + 1, _size(file), file.window)
        if any(file.masked for file in holders) and (number == 1 or len(scene.layers) > 1):
            mask = _add_mask(band if len(scene.layers) > 1 else root)
            for file in holders:
                _add_source(mask, file.path, "mask,1", _size(file), file.window)
    return ElementTree.tostring(root, "unicode")


def share(path: str, file: SceneFile) -> str:
    """The text of a VRT that cuts one file's window and bands out of a whole scene.

    It has the file's own mask.
    """
    size = _size(file)
    root = ElementTree.Element(
        "VRTDataset", rasterXSize=str(size.width), rasterYSize=str(size.height)
    )
    for number in file.bands:
        band = ElementTree.SubElement(root, "VRTRasterBand", dataType=_gdal_typename(file.dtype))
        _add_source(band, path, number, file.window, size)
    if file.masked:
        _add_source(_add_mask(root), file.path, "mask,1", size, size)
    return ElementTree.tostring(root, "unicode")


def _size(file: SceneFile) -> Window:
    return Window(0, 0, file.window.height, file.window.width)


def _add_mask(parent: ElementTree.Element) -> ElementTree.Element:
    return ElementTree.SubElement(
        ElementTree.SubElement(parent, "MaskBand"), "VRTRasterBand", dataType="Byte"
    )


def _add_source(
    band: ElementTree.Element, path: str, number: int | str, taken: Window, placed: Window
) -> None:
    source = ElementTree.SubElement(band, "SimpleSource")
    ElementTree.SubElement(source, "SourceFilename").text = _for_gdal(path)
    ElementTree.SubElement(source, "SourceBand").text = str(number)
    for name, window in (("SrcRect", taken), ("DstRect", placed)):
        place = {
            "xOff": window.left,
            "yOff": window.top,
            "xSize": window.width,
            "ySize": window.height,
        }
        ElementTree.SubElement(source, name, {key: str(value) for key, value in place.items()})


def _as_vrt(dataset: DatasetReader) -> ElementTree.Element:
    """Everything that GDAL knows of a raster."""
    with MemoryFile(ext="vrt") as memory:
        rasterio.shutil.copy(dataset, memory.name, driver="VRT")
        with vsi.open_binary(memory.name) as file:
            return ElementTree.fromstring(file.read().decode(errors="replace"))


def _described(path: str) -> ElementTree.Element:
    with opened(path) as dataset:
        root = _as_vrt(dataset)
        unplaced = dataset.transform.is_identity
    # The DIMAP driver reports the CRS of the RPCs as if it were that of the pixels.
    dropped = ("VRTRasterBand", "MaskBand", *(("SRS", "GeoTransform") if unplaced else ()))
    root[:] = [element for element in root if element.tag not in dropped]
    return root
