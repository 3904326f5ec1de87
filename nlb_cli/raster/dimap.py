"""Pléiades and Pléiades Neo products: finding their components, and what GDAL does not report of them."""

import os
import posixpath
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from nlb_cli.errors import NlbError

MAX_XML_BYTES = 32 << 20
COMPONENT = re.compile(r"DIM_.*\.XML", re.IGNORECASE)
VOLUME = re.compile(r"VOL_.*\.XML", re.IGNORECASE)
IN_ZIP = re.compile(r"/vsizip/(?:\{(.+)\}|(.+?\.zip))(?:/(.*))?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Product:
    nodata: float | None = None
    saturated: float | None = None
    restored: bool = False


def is_component(path: str) -> bool:
    return bool(COMPONENT.fullmatch(os.path.basename(path)))


def is_volume(path: str) -> bool:
    return bool(VOLUME.fullmatch(os.path.basename(path)))


def archive_of(path: str) -> tuple[str, str] | None:
    """The local zip file and the member that a GDAL path names."""
    match = IN_ZIP.fullmatch(path)
    if match and os.path.isfile(match[1] or match[2]):
        return match[1] or match[2], match[3] or ""
    return None


def components(path: str) -> list[str]:
    """The DIM files of a folder, zip or VOL file, as GDAL paths. Other paths have none."""
    if path.lower().endswith(".zip") and os.path.isfile(path):
        path = f"/vsizip/{os.path.abspath(path)}"
    if is_volume(path):
        named = (element.get("href", "") for element in _parse(path).iter("COMPONENT_PATH"))
        listed = [_beside(path, href) for href in named if is_component(href)]
        return sorted(set(listed)) or components(os.path.dirname(path) or ".")
    if os.path.isdir(path):
        return sorted(str(file) for file in Path(path).rglob("*") if is_component(file.name))
    if inside := archive_of(path):
        archive, folder = inside[0], posixpath.join(inside[1], "")
        members = (name for name in _members(archive) if name.startswith(folder) and is_component(name))
        return sorted(f"/vsizip/{os.path.abspath(archive)}/{name}" for name in members)
    return []


def read_product(path: str) -> Product:
    """Checks a DIM file and its tiles, before GDAL parses it. One that only GDAL can reach yields nothing."""
    if path.startswith("/vsi") and not archive_of(path):
        return Product()
    root, inside = _parse(path), archive_of(path)
    members = set(_members(inside[0])) if inside else set()
    for element in root.iter("DATA_FILE_PATH"):
        href = element.get("href", "")
        if not (_beside(inside[1], href) in members if inside else os.path.isfile(_beside(path, href))):
            raise NlbError(f"{path}: the product lists {href}, which is missing; fetch or unpack it again")
    return _product(root, path)


def product_from_text(text: str, path: str) -> Product:
    return _product(_tree(text.encode(), path), path)


def _product(root: Element, path: str) -> Product:
    special = {}
    for element in root.iter("Special_Value"):
        name, count = element.findtext("SPECIAL_VALUE_TEXT", ""), element.findtext("SPECIAL_VALUE_COUNT")
        try:
            special[name.strip().upper()] = None if count is None else float(count)
        except ValueError:
            raise NlbError(f"{path}: the {name} value {count!r} is not a number") from None
    kind = "MS" if root.findtext(".//SPECTRAL_PROCESSING", "P").strip().startswith("MS") else "PAN"
    restored = root.findtext(f".//{kind}_RESTORATION", "").strip().lower() in ("true", "1")
    return Product(special.get("NODATA"), special.get("SATURATED"), restored)


def _beside(path: str, href: str) -> str:
    return posixpath.join(posixpath.dirname(path), posixpath.normpath(href.replace("\\", "/")))


def _members(archive: str) -> list[str]:
    try:
        with zipfile.ZipFile(archive) as opened:
            return opened.namelist()
    except (OSError, zipfile.BadZipFile) as error:
        raise NlbError(f"{archive}: cannot read the zip file: {error}") from error


def _parse(path: str) -> Element:
    try:
        if inside := archive_of(path):
            with zipfile.ZipFile(inside[0]) as archive, archive.open(inside[1]) as member:
                return _tree(member.read(MAX_XML_BYTES + 1), path)
        with open(path, "rb") as file:
            return _tree(file.read(MAX_XML_BYTES + 1), path)
    except (OSError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise NlbError(f"{path}: cannot read: {getattr(error, 'strerror', None) or error}") from error


def _tree(content: bytes, path: str) -> Element:
    if len(content) > MAX_XML_BYTES:
        raise NlbError(f"{path}: larger than the limit of {MAX_XML_BYTES >> 20} MiB for a product's XML")
    try:
        return ElementTree.fromstring(content)
    except DefusedXmlException as error:
        raise NlbError(f"{path}: the XML declares entities, which no DIMAP product does") from error
    except (ParseError, LookupError, ValueError) as error:
        raise NlbError(f"{path}: not valid XML: {error}") from error
