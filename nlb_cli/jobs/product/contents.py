"""Decides what of a delivery is denoised, and refuses what would fail, before any of the work."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.products import files, kinds, mosaic, unknown
from nlb_cli.io.products.inventory import Inventory, visible_files
from nlb_cli.io.products.model import Resolved, Scene
from nlb_cli.io.products.resolving import described
from nlb_cli.io.read.open import Input, NotImageryError, open_input
from nlb_cli.io.write.rewrite import check_rewritable, is_rewritable, pixel_files
from nlb_cli.jobs.product.unpacking import writing
from nlb_cli.messages import AS_PRODUCT, flag, worded
from nlb_cli.parallel.handles import release
from nlb_cli.pipeline.settings import Settings
from nlb_cli.scene.classify import classify
from nlb_cli.scene.options import ReadOptions

Warn = Callable[[str], None]
SettingsFor = Callable[[str], Settings]


class Planned(NamedTuple):
    """A scene of a delivery that will be denoised, and the files that hold it."""

    name: str
    input: Input
    pieces: list[mosaic.SceneFile]
    paths: list[str]  # of the pieces, and of the side files that hold their pixels
    settings: Settings


def plan(folder: str, settings_for: SettingsFor, scratch: Path, warn: Warn) -> list[Planned]:
    """Lists the scenes to denoise in a delivery's folder. Each file may have its own settings."""
    paths = visible_files(folder)
    if odd := next((path for path in paths if not os.path.isfile(path)), None):
        raise NlbError(f"{odd}: a broken link, or not a regular file")
    inventory = Inventory.of(paths)
    inventory.check()
    strays = [path for path in paths if path not in inventory.keys]
    others = unknown.scenes(_other_imagery(strays, inventory, folder, settings_for, warn))
    if apart := ", ".join(os.path.relpath(path, folder) for path in unknown.unjoined(others)):
        warn(
            f"nothing says how {apart} fit together, so each is denoised alone; "
            "is the product's metadata missing?"
        )
    scenes = [(scene, True) for scene in inventory.scenes] + [(scene, False) for scene in others]
    listed = Counter(path for scene, _ in scenes for path in scene.paths)
    if twice := next((path for path, count in listed.items() if count > 1), None):
        raise NlbError(f"{twice}: the delivery lists it twice")
    return [
        _planned(
            scene,
            known,
            settings_for(scene.header or scene.paths[0]),
            scratch / f"scene-{number}.vrt",
            warn,
        )
        for number, (scene, known) in enumerate(scenes)
    ]


def _other_imagery(
    paths: list[str], inventory: Inventory, folder: str, settings_for: SettingsFor, warn: Warn
) -> list[str]:
    """The imagery among the files that belong to no known product."""
    homes = {
        os.path.dirname(key) for key, product in inventory.products.items() if product.exhaustive
    }
    imagery: list[str] = []
    copied: dict[str, list[str]] = {}
    for path in paths:
        if files.is_archive(path):
            reason = "nlb does not open an archive inside a delivery"
        elif kinds.is_picture(path) or not kinds.is_raster(path):
            continue
        elif any(files.is_within(path, home) for home in homes):
            reason = "no product of the delivery lists it as imagery"
        elif not _is_rewritable(path):
            reason = "nlb cannot write that format"
        elif not _is_imagery(path, forced=bool(settings_for(path).reading.denoise_bands)):
            reason = worded(
                t"it looks like a class map, a mask or another layer than imagery; "
                t"see {flag('denoise_bands')}"
            )
        else:
            imagery.append(path)
            continue
        copied.setdefault(reason, []).append(os.path.relpath(path, folder))
    for reason, names in copied.items():
        warn(worded(t"copied {', '.join(names)} unchanged: {reason}"))
    return imagery


def _is_imagery(path: str, forced: bool) -> bool:
    if not forced:
        return not kinds.is_ancillary(path) and is_imagery(path)
    try:
        open_input(path, ReadOptions(), ignore)
    except NotImageryError:
        return False
    return True


def _is_rewritable(path: str) -> bool:
    try:
        with mosaic.opened(path) as dataset:
            return is_rewritable(dataset.driver)
    except NlbError:
        if path.lower().endswith(kinds.USUAL_RASTERS) and not path.lower().endswith(".vrt"):
            raise  # it is damaged, where another may only be of a format that this GDAL lacks
        return False


def _planned(scene: Scene, known: bool, settings: Settings, vrt: Path, warn: Warn) -> Planned:
    pieces = mosaic.pieces(scene)
    for piece in pieces:
        check_rewritable(piece)
        if piece.images > 1:
            warn(
                f"{piece.path} holds {piece.images} images; the first is denoised, "
                "and the others are copied"
            )
    path = pieces[0].path
    if len(pieces) > 1 or mosaic.is_sparse(scene, pieces):
        with writing(str(vrt.parent)):
            vrt.write_text(mosaic.joined(scene, pieces, georeferenced=False), "utf-8")
        path = str(vrt)
    resolved = replace(described(scene, path) if known else Resolved(path), seams=scene.seams)
    # Some files tag their near infrared as alpha. Warnings here would be of a GeoTIFF that is not
    # kept.
    reading = replace(settings.reading, keep_alpha=False) if scene.bands else settings.reading
    opened = open_input(scene.name, reading, ignore, resolved)
    layout = opened.source.layout
    if any(len(set(map(str, map(float, values)))) > 1 for values in layout.nodata):
        raise UsageError(
            t"{scene.name} has a nodata value of its own, which {AS_PRODUCT} keeps; "
            t"leave out {flag('nodata')}"
        )
    settings.tile_for(layout)
    if known:  # no band of it will turn out to be a class map
        try:
            settings.noise_for(layout).for_bands(len(layout.image_bands))
        except NlbError as error:
            raise NlbError(t"{scene.name}: {error}") from error
    paths = [path for piece in pieces for path in (piece.path, *pixel_files(piece))]
    return Planned(scene.name, opened, pieces, paths, settings)


def is_imagery(name: str) -> bool:
    """Whether a raster has a band that would be denoised."""
    try:
        source = open_input(name, ReadOptions(), ignore).source
        return bool(classify(source, ignore).layout.image_bands)
    except NotImageryError:
        return False
    finally:
        release()
