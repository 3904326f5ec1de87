"""Searches what a batch is given for scenes or for whole deliveries.

It accounts for every raster that it leaves.
"""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import vsi
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.io.products import files, kinds
from nlb_cli.io.products.inventory import Inventory, owner, visible_files
from nlb_cli.io.products.model import Scene
from nlb_cli.io.products.resolving import delivery_of
from nlb_cli.io.products.vendors import airbus
from nlb_cli.patterns import matches
from nlb_cli.urls import file_name

SUBDATASET = re.compile(r'[A-Za-z0-9_]{2,}:(?:(\d+):)?"?([^":]+)"?:?(.*)')
IsOutput = Callable[[str], bool]

# Why a file is passed over.
MASK = "a product's masks and quality layers are left alone"
PICTURE = "a product's previews and derived layers are left alone"
OTHER_FORMAT = "other formats are taken only if --include names them"
UNKNOWN_ARCHIVE = "archives with no known product are opened only if --include names them"
NO_RASTER = "no raster in the archive"
CLOSED_ARCHIVE = (
    "nlb opens only zip, tar and tar.gz archives that lie in no other; unpack them first"
)
TWIN = "its output would have the name of another, which may be the same delivery unpacked"
REPEATED = "it repeats another input of the same name"
UNREADABLE = "a folder that cannot be listed ({})"
NOT_A_FILE = "a pipe, socket or device is not a file"
NO_DELIVERY = "-f product takes whole deliveries, and these belong to none"


class Found(NamedTuple):
    """An input that a search found, and the name of its output."""

    path: str
    name: str  # of its output, below the output folder
    given: str | None = None  # what the user called it, if that stands for it alone
    archive: str = ""  # the one that it came from, if a search found that
    failure: NlbError | None = None  # why it could not be searched
    shown: str = ""  # its path from the folder that was searched


class Passed(NamedTuple):
    """A file that a search passed over, and the reason."""

    path: str
    reason: str
    shown: str = ""  # its path from the folder that was searched


@dataclass(frozen=True)
class Selection:
    """The patterns of --include and --exclude.

    Shell patterns, in any letter case. One matches a path if it matches any run of its steps.
    """

    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()

    def names(self, *paths: str) -> bool:
        """Whether --include matches any of the paths."""
        return any(matches(path, self.include) for path in paths)

    def bars(self, path: str) -> bool:
        """Whether --exclude matches the path."""
        return matches(path, self.exclude)

    def takes(self, path: str, *parts: str) -> bool:
        """Whether the path is not excluded, and any --include matches it or a part."""
        return not self.bars(path) and (not self.include or self.names(path, *parts))


def find_scenes(given: str, selection: Selection, is_output: IsOutput) -> Iterator[Found | Passed]:
    """Yields the scenes in a file, folder or archive, and what is passed over."""
    path = virtual_path(given)
    name = _stem(given)
    if top := _plain_folder(given):
        yield from _or_failing(_in_folder(top, selection, is_output), given, name)
    elif selection.bars(file_name(given)):
        return
    elif folder := files.as_folder(path):
        yield from _in_archive(given, folder, name, file_name(given), selection, asked=True)
    elif not selection.takes(file_name(given)):
        return
    elif airbus.is_volume(path) and (components := _components(path)):
        yield from (Found(key, name if len(components) == 1 else _stem(key)) for key in components)
    else:
        yield Found(given, name)


def _components(volume: str) -> list[str]:
    try:
        return airbus.components(volume)
    except NlbError:
        return []  # it will fail in its turn, and the others go on


def _plain_folder(given: str) -> str | None:
    """The path of a folder on a disk or on a server. An archive or a file has none."""
    if os.path.isdir(given):
        return str(Path(given))
    folder = files.as_folder(virtual_path(given))
    return folder if folder and vsi.is_served(folder) else None


def _or_failing(items: Iterator[Found | Passed], given: str, name: str) -> list[Found | Passed]:
    """An input that cannot be searched fails in its turn, and the others go on."""
    try:
        return list(items)
    except NlbError as error:
        return [Found(given, name, failure=error)]


def _files_in(
    folder: str, selection: Selection, is_output: IsOutput
) -> tuple[list[str], list[Passed]]:
    """The files to choose from, and what cannot be listed or read."""
    start = len(os.path.join(folder, ""))
    unlisted: list[Passed] = []
    paths = visible_files(
        folder,
        lambda inner: selection.bars(inner[start:]) or is_output(inner),
        lambda inner, reason: unlisted.append(Passed(inner, UNREADABLE.format(reason))),
    )
    # Opening a named pipe would wait for ever.
    special = {path for path in paths if os.path.exists(path) and not os.path.isfile(path)}
    passed = [Passed(path, NOT_A_FILE) for path in sorted(special)]
    return [path for path in paths if path not in special], unlisted + passed


def _in_folder(folder: str, selection: Selection, is_output: IsOutput) -> Iterator[Found | Passed]:
    paths, unlisted = _files_in(folder, selection, is_output)
    yield from unlisted
    for item in _sorted_out(
        paths, Inventory.of(paths), lambda path: os.path.relpath(path, folder), selection
    ):
        inner = os.path.relpath(item.path, folder)
        if isinstance(item, Found):
            yield Found(item.path, os.path.splitext(inner)[0])
        elif item.reason == CLOSED_ARCHIVE and (archive := files.as_folder(item.path)):
            name = os.path.join(os.path.dirname(inner), _stem(inner))
            for member in _in_archive(
                item.path, archive, name, inner, selection, asked=selection.names(inner)
            ):
                yield member._replace(archive=item.path) if isinstance(member, Found) else member
        elif selection.takes(inner):
            yield item


def _in_archive(
    given: str, folder: str, name: str, shown: str, selection: Selection, asked: bool
) -> Iterator[Found | Passed]:
    """`shown` is the archive's path as the patterns see it."""

    def inner(path: str) -> str:
        return path[len(folder) :].lstrip("/")

    try:
        paths = visible_files(folder)
        inventory = Inventory.of(paths)
    except NlbError as error:
        # A pattern may have matched a file in it.
        if not selection.bars(shown):
            yield Found(given, name, failure=error)
        return
    items = list(_sorted_out(paths, inventory, lambda path: f"{shown}/{inner(path)}", selection))
    if not (inventory.keys or asked or selection.include) or not (
        items or selection.include or selection.exclude
    ):
        yield Passed(given, UNKNOWN_ARCHIVE if items else NO_RASTER)
        return
    headers = [*inventory.errors, *(scene.header for scene in inventory.scenes if scene.header)]
    for item in items:
        if isinstance(item, Passed):
            if selection.takes(f"{shown}/{inner(item.path)}"):
                yield item
        elif headers == [item.path]:
            yield Found(item.path, name, given if vsi.is_virtual(given) else None)
        # named after their products, and so apart from those of other archives
        elif item.path in headers:
            yield Found(item.path, os.path.join(os.path.dirname(name), _stem(item.path)))
        else:
            yield Found(
                item.path,
                os.path.join(
                    name, *files.inner_parts(os.path.splitext(inner(item.path))[0], given)
                ),
            )


def _sorted_out(
    paths: list[str], inventory: Inventory, shown: Callable[[str], str], selection: Selection
) -> Iterator[Found | Passed]:
    """Each raster and archive, in order. What is found has no name yet."""
    inputs = {path: scene for scene in inventory.scenes for path in _inputs(scene)}
    imagery = {path for scene in inventory.scenes for path in scene.paths}
    for path in paths:
        key = inventory.keys.get(path)
        if selection.bars(shown(path)):
            continue
        if path in inputs or _is_broken(path, inventory):
            tiles = inputs[path].paths if path in inputs and inputs[path].header else []
            if selection.takes(shown(path), *map(shown, tiles)):
                yield Found(path, "")
        elif files.is_archive(path):
            yield Passed(path, CLOSED_ARCHIVE)
        elif path in imagery or key in inventory.errors or not kinds.is_raster(path):
            continue
        elif key:
            derived = files.named(inventory.products[key].derived, path) or path.lower().endswith(
                kinds.PICTURES
            )
            yield Passed(path, PICTURE if derived else MASK)
        elif not (path.lower().endswith(kinds.USUAL_RASTERS) or selection.names(shown(path))):
            yield Passed(path, OTHER_FORMAT)
        elif selection.takes(shown(path)):
            yield Found(path, "")


def _is_broken(path: str, inventory: Inventory) -> bool:
    """Such a file is taken, so that it fails in its turn with the cause."""
    product = inventory.products.get(path)
    # Band files serve without the rest of their product.
    return path in inventory.errors or bool(
        product and product.missing and all(s.header for s in product.scenes)
    )


def _inputs(scene: Scene) -> list[str]:
    """Tiles are one input.

    Band files are one each, and so is a lone tile that bears its header's name.
    """
    alone = [os.path.splitext(path)[0] for path in scene.paths] == [
        os.path.splitext(scene.header or "")[0]
    ]
    return [scene.header] if scene.header and not alone else scene.paths


def find_deliveries(
    given: str, selection: Selection, is_output: IsOutput
) -> Iterator[Found | Passed]:
    """Yields the whole deliveries at a path, and what is passed over."""
    if top := _plain_folder(given):
        found = _deliveries_in(top, selection, is_output)
        yield from _or_failing(found, given, _folder_name(top))
    else:
        try:
            path = delivery_of(given)
        except NlbError:
            path = given  # it will fail in its turn, and the others go on
        if selection.takes(file_name(given)):
            yield Found(path, _folder_name(path))


def _deliveries_in(top: str, selection: Selection, is_output: IsOutput) -> Iterator[Found | Passed]:
    paths, unlisted = _files_in(top, selection, is_output)
    yield from unlisted
    keys = {known[1] for path in paths if (known := owner(path))}
    homes = {Path(os.path.abspath(os.path.dirname(key))) for key in keys}
    for item in _deliveries(top, paths, homes, {above for it in homes for above in it.parents}):
        inner = (
            os.path.relpath(item.path, top)
            if item.path != top
            else os.path.basename(os.path.abspath(top))
        )
        if selection.takes(inner):
            name = os.path.join(os.path.dirname(inner), _folder_name(item.path))
            yield item if isinstance(item, Passed) else item._replace(name=name)


def _deliveries(
    folder: str, paths: list[str], known: set[Path], above_known: set[Path]
) -> Iterator[Found | Passed]:
    """Yields the deliveries in a folder.

    A delivery is the topmost folder that holds a product's key. Failing that, it is one that holds
    rasters, or metadata above rasters, and no archive or known product.
    """
    below: dict[str, list[str]] = {}
    for path in paths:
        step, deeper, _ = path[len(os.path.join(folder, "")) :].partition("/")
        below.setdefault(os.path.join(folder, step) if deeper else "", []).append(path)
    own = below.pop("", [])
    here = Path(os.path.abspath(folder))
    collects = here in above_known or any(map(files.archive_ending, paths))
    begins = not collects and any(
        path.lower().endswith(".xml") or _may_be_imagery(path) for path in own
    )
    if here in known or (begins and any(map(_may_be_imagery, paths))):
        yield Found(folder, "")
        return
    for path in own:
        if archive := files.as_folder(path):
            yield (
                Found(path, "", archive=path)
                if _holds_rasters(archive)
                else Passed(path, NO_RASTER)
            )
        elif files.is_archive(path) or kinds.is_raster(path):
            yield Passed(path, CLOSED_ARCHIVE if files.is_archive(path) else NO_DELIVERY)
    for inner, inside in below.items():
        yield from _deliveries(inner, inside, known, above_known)


def _may_be_imagery(path: str) -> bool:
    return not kinds.is_picture(path) and kinds.is_raster(path)


def _holds_rasters(archive: str) -> bool:
    try:
        return any(
            _may_be_imagery(path) or files.is_archive(path) for path in visible_files(archive)
        )
    except NlbError:
        return True  # it will fail in its turn, and the others go on


def _folder_name(path: str) -> str:
    name = file_name(path if vsi.is_virtual(path) else os.path.abspath(path)).rstrip("}")
    return name if os.path.isdir(path) else name[: len(name) - len(files.archive_ending(name))]


def _stem(name: str) -> str:
    if airbus.is_volume(name):  # every product's has the same name
        return Path(os.path.abspath(name)).parent.name
    if not os.path.exists(name) and "://" not in name and (match := SUBDATASET.fullmatch(name)):
        return "_".join(
            filter(None, (Path(match[2]).stem, match[1], re.sub(r"\W+", "_", match[3]).strip("_")))
        )
    name = file_name(name)
    return Path(name[:-3] if name.lower().endswith(".tar.gz") else name).stem
