"""Turns what a user typed into one raster, with what its product says of it."""

import os
import re
from dataclasses import replace

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import vsi
from nlb_cli.io.gdal.archives.index import reachable
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.io.products import files
from nlb_cli.io.products.inventory import Inventory, check_complete, owner, visible_files
from nlb_cli.io.products.model import Product, Resolved, Scene
from nlb_cli.io.products.vendors import airbus, sentinel2
from nlb_cli.messages import AS_PRODUCT

SENSOR_DOMAINS = ("IMD", "IMAGERY")


def resolve_in_full(name: str) -> Resolved:
    """Finds the one raster that a name stands for, by asking every vendor's module."""
    found = _resolved(name)
    return replace(found, path=reachable(found.path))


def _resolved(name: str) -> Resolved:
    if volume := re.fullmatch(r'(?is)DIMAP:"?([^":]+)"?:(.+)', name):
        return _file(airbus.component_titled(volume[1], volume[2]))
    if subdataset := re.match(r'(?is)SENTINEL2_L(?:1C|2A):"?([^":]+)"?:\d+m', name):
        nodata, saturated = sentinel2.special_values(subdataset[1])
        return Resolved(name, nodata, saturated)
    path = virtual_path(name)
    if folder := files.as_folder(path):
        return replace(_only_scene(name, folder), delivery=folder)
    if airbus.is_volume(path) and vsi.is_file(path):
        components = airbus.components(path)
        check_complete(path, airbus.read(path))
        if len(components) > 1:
            raise _several(name, components)
        return _file(components[0]) if components else _only_scene(name, files.parent(path))
    found = _file(path)
    return replace(found, path=name) if found.path == path else found


def _only_scene(name: str, folder: str) -> Resolved:
    inventory = Inventory.of(visible_files(folder))
    inventory.check()
    scenes = [
        (product, scene) for product in inventory.products.values() for scene in product.scenes
    ]
    if len(scenes) == 1:
        return _whole(*scenes[0])
    if scenes:
        raise _several(name, [path for _, scene in scenes for path in _names(scene)])
    if files.archive_ending(name) and not vsi.is_virtual(name):
        raise NlbError(
            t"{name} holds no product that nlb knows; "
            t"add {AS_PRODUCT}, or name a file as {folder}/FILE"
        )
    if headers := files.find(folder, r"METADATA\.DIM"):
        return airbus.old_header(headers[0], name)
    return Resolved(name)  # some of GDAL's formats are folders


def _names(scene: Scene) -> list[str]:
    return [scene.header] if scene.header else scene.paths[:1]


def _several(name: str, choices: list[str]) -> NlbError:
    listed = ", ".join(choices)
    return NlbError(
        t"{name} holds {len(choices)} scenes; "
        t"add {AS_PRODUCT} to denoise all, or give one file: {listed}"
    )


def _file(path: str) -> Resolved:
    vsi.note_file(path)
    known = owner(path)
    if not known and files.named(r".*\.DIM", path) and vsi.is_file(path):
        return airbus.old_header(path, path)
    if not known or not vsi.is_file(path):
        return Resolved(path)
    vendor, key = known
    product = vendor.read(key)
    for scene in product.scenes:
        for place, layer in enumerate(scene.layers):
            if any(os.path.abspath(tile.path) == os.path.abspath(path) for tile in layer):
                return _part(path, product, scene, place)
    if any(os.path.abspath(path) == os.path.abspath(other) for other in product.metadata):
        if len(product.scenes) > 1:
            return Resolved(path)  # GDAL lists the subdatasets
        check_complete(key, product)
        return _whole(product, product.scenes[0]) if product.scenes else Resolved(path)
    return Resolved(path, imagery=None if files.named(product.derived, path) else False)


def _part(path: str, product: Product, scene: Scene, place: int) -> Resolved:
    """One tile or band file. The layers of a scene have equally many bands."""
    count = len(scene.bands) // len(scene.layers)
    bands = scene.bands[place * count : (place + 1) * count]
    return replace(described(scene, path), bands=bands, files=(*product.metadata, *scene.paths))


def _whole(product: Product, scene: Scene) -> Resolved:
    from nlb_cli.io.products import mosaic

    pieces = mosaic.pieces(scene)
    sparse = mosaic.is_sparse(scene, pieces)
    # Given the header, GDAL fills the gaps of a mosaic with zeros, whatever its nodata value is.
    if scene.header and not scene.overlapping and (not sparse or scene.nodata == 0):
        path = scene.header
    elif sparse or len(pieces) > 1:
        path = mosaic.joined(scene, pieces, georeferenced=True)
    else:
        path = pieces[0].path
    # Orfeo ToolBox knows a sensor by what GDAL reports for a tile, and not by what it reports for a
    # DIM file.
    with mosaic.opened(pieces[0].path) as tile:
        tags: dict[str | None, dict[str, str]] = {}
        if kind := tile.tags().get("METADATATYPE"):
            tags = {domain: tile.tags(ns=domain) for domain in SENSOR_DOMAINS}
            tags[None] = {"METADATATYPE": kind}
    related = (*product.metadata, *scene.paths)
    bands = scene.bands if len(scene.bands) == pieces[-1].bands[-1] else ()
    return replace(
        described(scene, path),
        bands=bands,
        tags=tags,
        files=related,
        seams=scene.seams,
        transform=scene.transform,
        nodata_in_digest=scene.nodata_in_digest,
    )


def described(scene: Scene, path: str) -> Resolved:
    """The raster at `path` as imagery, with the scene's special values and restoration."""
    return Resolved(path, scene.nodata, scene.saturated, scene.restored, imagery=True)


def delivery_of(name: str) -> str:
    """The folder or archive that a name stands for.

    A product's file stands for the folder of the product.
    """
    path = virtual_path(name)
    if folder := files.as_folder(path):
        return folder if vsi.is_virtual(path) else path
    if not vsi.is_file(path):
        raise NlbError(f"{name}: no such folder or file")
    if known := owner(path):
        return os.path.dirname(known[1]) or "."
    raise NlbError(
        t"{name}: {AS_PRODUCT} takes a folder, a zip or tar archive, or a file of a product that "
        t"nlb knows"
    )
