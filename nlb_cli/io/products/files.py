"""Finds and reads a delivery's files, in a folder or behind any GDAL path."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import vsi
from nlb_cli.io.gdal.archives.checks import check_file, check_listing
from nlb_cli.io.gdal.archives.members import MAX_DEPTH, is_absolute, steps
from nlb_cli.io.gdal.paths import gdal_path
from nlb_cli.urls import public

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MAX_METADATA_BYTES = 32 << 20
ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}
OTHER_ARCHIVES = (".7z", ".rar", ".gz", ".bz", ".bz2", ".tbz", ".tbz2", ".xz", ".txz", ".zst")


def named(pattern: str, path: str) -> re.Match[str] | None:
    """Matches a file's own name, in any letter case."""
    return re.fullmatch(pattern, os.path.basename(path), re.IGNORECASE | re.DOTALL)


def archive_ending(path: str) -> str:
    """The path's ending if it is that of an archive that nlb can open, else ""."""
    return next((ending for ending in ARCHIVES if public(path).lower().endswith(ending)), "")


def is_archive(path: str) -> bool:
    """Whether a file is named like an archive, even one that nlb cannot open."""
    return path.lower().endswith((*ARCHIVES, *OTHER_ARCHIVES))


def as_folder(path: str) -> str | None:
    """The path that lists a folder or an archive. A plain file has none."""
    if os.path.isdir(path):
        return path
    if not vsi.is_virtual(path):
        ending = archive_ending(path)
        return ARCHIVES[ending] + os.path.abspath(path) if ending and os.path.isfile(path) else None
    # /vsizip/a.zip is open already, but /vsis3/a.zip and /vsitar/a.tar/b.zip are not.
    opened = len(re.findall(r"/vsi(?:zip|tar)(?=/)", path))
    nested = len(re.findall(r"(?i)\.(?:zip|tar|tar\.gz|tgz)(?=[/}?]|$)", path))
    if (ending := archive_ending(path)) and nested > opened:
        return f"{ARCHIVES[ending]}{{{gdal_path(path)}}}"
    try:
        is_folder = bool(ending or (not vsi.is_file(path) and vsi.names(path)))
    except NlbError:
        is_folder = True  # and listing it will name the cause
    return path.rstrip("/") if is_folder else None


def walk(
    folder: str,
    skip: Callable[[str], bool] = lambda _: False,
    unreadable: Callable[[str, str], None] | None = None,
) -> Iterator[tuple[str, vsi.Entry]]:
    """Every file and folder below a folder, but for those to `skip` and links that lead back up.

    An inner folder on disk that cannot be listed is an error, or goes to `unreadable` with why.
    """

    def below(
        here: str, listed: list[vsi.Entry], above: tuple[str, ...]
    ) -> Iterator[tuple[str, vsi.Entry]]:
        for entry in listed:
            path = os.path.join(here, entry.name)
            if not entry.is_folder:
                yield path, entry
                continue
            real = path if vsi.is_virtual(path) else os.path.realpath(path)
            if skip(path) or any(is_within(outer, real) for outer in above):
                continue
            try:
                if len(above) > MAX_DEPTH:
                    raise OSError(0, f"folders nest deeper than the limit of {MAX_DEPTH}")
                inside = vsi.entries(path)
            except OSError as error:
                if unreadable and not vsi.is_virtual(path):
                    unreadable(path, error.strerror or "")
                elif entry.name != "lost+found":  # which belongs to the disk, and to no delivery
                    raise _unlisted(path, error) from error
                continue
            yield path, entry
            yield from below(path, inside, (*above, real))

    check_listing(folder)
    try:
        listed = vsi.entries(folder)
    except OSError as error:
        raise _unlisted(folder, error) from error
    return below(folder, listed, (os.path.realpath(folder),))


def _unlisted(folder: str, error: OSError) -> NlbError:
    return NlbError(f"{folder}: cannot list its files: {error.strerror}")


def is_within(path: str, folder: str) -> bool:
    """Whether a path is the folder or lies below it, going by their text alone."""
    return os.path.join(path, "").startswith(os.path.join(folder, ""))


def is_hidden(path: str) -> bool:
    """Whether a file is hidden, as drafts and macOS's additions to an archive are."""
    return os.path.basename(path).startswith((".", "__MACOSX"))


def parent(path: str) -> str:
    """The folder above, also of a relative path that names none."""
    folder = os.path.dirname(path)
    return (
        folder
        if folder and ".." not in folder.split("/")
        else os.path.dirname(os.path.abspath(path))
    )


def find(folder: str, pattern: str) -> list[str]:
    """The sorted paths of a folder's visible entries that match a pattern, in any case."""
    names = vsi.names_matching(folder, pattern)
    return [os.path.join(folder, name) for name in names if not is_hidden(name)]


def inner_parts(name: str, source: str) -> list[str]:
    """Splits a name from an archive or from metadata, and refuses one that leads outside."""
    parts = steps(name)
    if ".." in parts or is_absolute(name):
        raise NlbError(f"{source}: the name {name} leads outside the delivery")
    return parts


def listed(source: str, name: str) -> str:
    """The path of a file that `source` lists, in whatever letter case it is found.

    Copies between systems often change the letter case.
    """
    parts = inner_parts(name, source)
    path = os.path.dirname(source)
    if vsi.is_file(exact := os.path.join(path, *parts)):
        return exact
    for part in parts:
        alike = vsi.names_matching(path, re.escape(part))
        path = os.path.join(path, alike[0] if alike and part not in alike else part)
    return path


def listing_it(path: str, pattern: str) -> str | None:
    """The first file beside `path` that has a matching name and mentions `path`."""
    name = os.path.basename(path).lower().encode(errors="replace")
    for other in find(os.path.dirname(path), pattern):
        with suppress(NlbError):  # which is raised when that file is read in its turn
            if name in read_bytes(other).lower():
                return other
    return None


def absent(paths: list[str]) -> tuple[str, ...]:
    """The paths among these that name no file."""
    return tuple(path for path in paths if not vsi.is_file(path))


def read_bytes(path: str) -> bytes:
    """Reads a metadata file whole, and refuses one that is too large."""
    try:
        with vsi.open_binary(path) as file:
            content = file.read(MAX_METADATA_BYTES + 1)
    except OSError as error:
        raise NlbError(f"{path}: cannot read: {error.strerror}") from error
    if len(content) > MAX_METADATA_BYTES:
        raise NlbError(
            f"{path}: larger than the limit of {MAX_METADATA_BYTES >> 20} MiB for a product's "
            "metadata"
        )
    check_file(path)
    return content


def read_xml(path: str) -> Element:
    """Parses an XML file, and strips the namespaces from its tags.

    They change with each version of a vendor's format.
    """
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(read_bytes(path))
    except DefusedXmlException as error:
        raise NlbError(f"{path}: the XML declares entities, which no product does") from error
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise NlbError(f"{path}: not valid XML: {error}") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read_groups(path: str) -> dict[str, dict[str, str]]:
    """The `name = value` lines of a Landsat or Maxar text file, by innermost group.

    The top level is "".
    """
    groups: dict[str, dict[str, str]] = {"": {}}
    inside = [""]
    for line in read_bytes(path).decode("utf-8-sig", "replace").splitlines():
        name, equals, value = (part.strip(' \t;"') for part in line.partition("="))
        if name in ("GROUP", "BEGIN_GROUP"):
            inside.append(value)
            groups.setdefault(value, {})
        elif name == "END_GROUP" and len(inside) > 1:
            inside.pop()
        elif equals:
            groups[inside[-1]][name] = value
    if len(inside) > 1:
        raise NlbError(f"{path}: the group {inside[-1]} does not end; is the file cut short?")
    return groups


def number(text: str | None, what: str, source: str) -> float:
    """Parses a number from metadata. An error names the field `what` and the file `source`."""
    try:
        return float(text or "")
    except ValueError:
        raise NlbError(f"{source}: {what} is {text!r}, which is not a number") from None


def whole(text: str | None, what: str, source: str) -> int:
    """Parses a size or a position from metadata, and refuses any other number."""
    value = number(text, what, source)
    if not (value.is_integer() and 0 <= value < 2**31):
        raise NlbError(f"{source}: {what} is {text!r}, which is not a size or a position")
    return int(value)
