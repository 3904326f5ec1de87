"""Airbus DIMAP: Pléiades, Pléiades Neo, SPOT 6 and 7 in version 2, and Vision-1 in version 1.

A DIM file describes one scene, and a volume lists them.
"""

import os
import re
from collections import Counter, defaultdict
from contextlib import suppress
from typing import TYPE_CHECKING

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import vsi
from nlb_cli.io.products import files
from nlb_cli.io.products.model import Product, ProductBand, Resolved, Scene, TileFile, Transform

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

COMPONENT = r"DIM_.*\.XML"
VOLUME = r"(VOL_.*|SPOT_(LIST|PROD|VOL))\.XML"
MAX_VOLUME_LEVELS = 8  # SPOT has three
PICTURE = r"(PREVIEW|ICON)_.*"
COLOURS = {"B0": "blue", "B1": "green", "B2": "red", "B3": "near infrared", "P": "panchromatic"}
Grid = dict[tuple[int, int], str]  # a layer's files, by row and column


def is_volume(path: str) -> bool:
    """Whether a file is named like a volume, which lists DIM files or other volumes."""
    return bool(files.named(VOLUME, path))


def key_of(path: str) -> str | None:
    """The DIM file or volume that a file belongs to, if any."""
    if files.named(f"{COMPONENT}|{VOLUME}", path) or _is_renamed_component(path):
        return path
    folder = os.path.dirname(path)
    if files.named(r"IMG_.*\.(JP2|TIFF?|NTF)", path):
        return files.listing_it(path, COMPONENT) or _cut_short(path)
    if files.named("MASKS|LIBRARY|LINEAGE", folder):
        folder = os.path.dirname(folder)
    elif not files.named(PICTURE, path):
        return None
    return next(iter(files.find(folder, f"{COMPONENT}|{VOLUME}")), None)


def _cut_short(tile: str) -> str | None:
    """The DIM file of a tile's name, if it breaks off.

    Its tiles would otherwise be taken for scenes.
    """
    stem = re.sub(r"(?i)^IMG_|(_(RGB|NED|P))?(_R\d+C\d+)?\.\w+$", "", os.path.basename(tile))
    namesakes = files.find(os.path.dirname(tile), rf"DIM_{re.escape(stem)}(_P)?\.XML")
    with suppress(NlbError):
        return next(
            (key for key in namesakes if b"</Dimap_Document>" not in files.read_bytes(key)), None
        )
    return None


def _is_renamed_component(path: str) -> bool:
    """GDAL knows a DIM file by its content.

    Airbus's other documents, with the same root, list no image.
    """
    if not files.named(
        r"(?!RPC_|LUT_|ISO_|STRIP_|PROCESSING_|GROUND_|HEIGHT_).*\.XML", path
    ) or not vsi.is_file(path):
        return False
    try:
        with vsi.open_binary(path) as file:
            head = file.read(1024)
            return b"Dimap_Document" in head and b"tile_R=" in head + file.read(
                files.MAX_METADATA_BYTES
            )
    except OSError:
        return False


def components(volume: str) -> list[str]:
    """The DIM files that a volume lists, also through other volumes, each of which is read once."""
    found: set[str] = set()
    seen = {os.path.realpath(volume)}
    level = [volume]
    for _ in range(MAX_VOLUME_LEVELS):
        listed = [path for each in level for path in _listed_documents(each)]
        found.update(path for path in listed if not is_volume(path))
        inner = {os.path.realpath(path): path for path in listed if is_volume(path)}
        level = [path for real, path in inner.items() if real not in seen and vsi.is_file(path)]
        seen.update(inner)
        if not level:
            return sorted(found)
    raise NlbError(f"{volume}: its volumes nest deeper than the limit of {MAX_VOLUME_LEVELS}")


def _listed_documents(volume: str) -> list[str]:
    hrefs = (
        element.get("href", "").replace("\\", "/")
        for element in files.read_xml(volume).iter("COMPONENT_PATH")
    )
    return [
        files.listed(volume, href)
        for href in dict.fromkeys(hrefs)
        if files.named(f"{COMPONENT}|{VOLUME}", href)
    ]


def component_titled(volume: str, title: str) -> str:
    """The path of a volume's DIM file with this title, as GDAL's subdataset names give it."""
    titles = {}
    for element in files.read_xml(volume).iter("Component"):
        place = element.find("COMPONENT_PATH")
        if place is not None and files.named(COMPONENT, href := place.get("href", "")):
            titles[element.findtext("COMPONENT_TITLE", "").strip().replace(" ", "_")] = href
    if (wanted := title.replace(" ", "_")) not in titles:
        raise NlbError(f"{volume} has no component {title}; it has {', '.join(titles) or 'none'}")
    return files.listed(volume, titles[wanted])


def read(key: str) -> Product:
    """Reads the product of a DIM file. A volume gives one with no scenes of its own."""
    if is_volume(key):
        return Product((), (key,), files.absent([*_listed_documents(key), *components(key)]))
    root = files.read_xml(key)
    grids = _grids(root, key)
    models = root.iterfind(".//Rational_Function_Model//COMPONENT_PATH")
    metadata = [key, *(files.listed(key, element.get("href", "")) for element in models)]
    missing = files.absent([*(path for grid in grids for path in grid.values()), *metadata])
    if not missing:
        for model in metadata[1:]:
            files.read_xml(model)  # GDAL passes over a damaged one in silence
    special = _special_values(root, key)
    kind = "MS" if root.findtext(".//SPECTRAL_PROCESSING", "P").strip().startswith("MS") else "PAN"
    height, width = (
        files.whole(root.findtext(f".//Raster_Dimensions/{side}"), side, key)
        for side in ("NROWS", "NCOLS")
    )
    overlap = _tiling(root, key, "NTILES_OVERLAP", "OVERLAP_ROW", "OVERLAP_COL")
    size = _tiling(root, key, "NTILES_SIZE")
    layers = tuple(_placed(grid, (height, width), size, overlap, bool(missing)) for grid in grids)
    first = layers[0][0]
    transform = _centred_transform(root, key)
    if (first.top or first.left) and not missing and root.find(".//Geoposition_Insert") is None:
        transform = _transform_by(first)
    scene = Scene(
        os.path.splitext(os.path.basename(key))[0],
        layers,
        (height, width),
        special.get("NODATA"),
        special.get("SATURATED"),
        restored=root.findtext(f".//{kind}_RESTORATION", "").strip().lower() in ("true", "1"),
        bands=_bands(root),
        header=key,
        overlapping=any(overlap),
        transform=transform,
        nodata_in_digest=root.find(".//SPECIAL_VALUE_COUNT") is not None,
    )
    return Product((scene,), tuple(metadata), missing, PICTURE)


def old_header(header: str, path: str) -> Resolved:
    """The raster that GDAL opens at `path` by a `.DIM` file, as SPOT 1 to 5 have."""
    root = files.read_xml(header)
    special = _special_values(root, header)
    return Resolved(
        path,
        special.get("NODATA"),
        special.get("SATURATED"),
        transform=_centred_transform(root, header),
        nodata_in_digest=False,
    )


def _special_values(root: Element, key: str) -> dict[str, float]:
    """Version 2 calls a value its count, and version 1 its index."""
    values = {}
    for element in root.iter("Special_Value"):
        name = re.sub(r"[^A-Z]", "", element.findtext("SPECIAL_VALUE_TEXT", "").upper())
        text = element.findtext("SPECIAL_VALUE_COUNT", element.findtext("SPECIAL_VALUE_INDEX"))
        if name and text is not None:
            values[name] = files.number(text, f"the {name} value", key)
    return values


def _centred_transform(root: Element, key: str) -> Transform | None:
    """The transform of a version 1 product that gives the centre of its first pixel.

    GDAL takes that for the corner.
    """
    insert = root.find(".//Geoposition_Insert")
    if insert is None or root.findtext(".//RASTER_CS_TYPE", "").strip().upper() != "POINT":
        return None
    x, y, across, down = (
        files.number(insert.findtext(name), name, key)
        for name in ("ULXMAP", "ULYMAP", "XDIM", "YDIM")
    )
    return across, 0, x - across / 2, 0, -down, y + down / 2


def _transform_by(tile: TileFile) -> Transform | None:
    """The scene's transform, going by a tile that is not in its corner. GDAL misses overlaps."""
    from nlb_cli.io.products.mosaic import opened

    with opened(tile.path) as dataset:
        own = dataset.transform
    x = own.c - own.a * tile.left - own.b * tile.top
    y = own.f - own.d * tile.left - own.e * tile.top
    return None if own.is_identity else (own.a, own.b, x, own.d, own.e, y)


def _grids(root: Element, key: str) -> list[Grid]:
    """Neo lists its RGB files and its NED files apart.

    A place that comes again begins another layer too.
    """
    grids: dict[tuple[int, int], Grid] = defaultdict(dict)
    for group, parent in enumerate(
        element for element in root.iter() if element.find("Data_File") is not None
    ):
        seen: Counter[tuple[int, int]] = Counter()
        for element in parent.iterfind("Data_File"):
            row, column = (
                files.whole(element.get(name, "1"), name, key) for name in ("tile_R", "tile_C")
            )
            for place in element.iterfind("DATA_FILE_PATH"):
                grids[group, seen[row, column]][row, column] = files.listed(
                    key, place.get("href", "")
                )
                seen[row, column] += 1
    if not grids:
        raise NlbError(f"{key}: lists no image file")
    return list(grids.values())


def _tiling(root: Element, key: str, name: str, *older_names: str) -> tuple[int, int]:
    """Rows and columns, which are attributes of one element or, in older products, two elements."""
    element = root.find(f".//Regular_Tiling/{name}")
    if element is not None:
        texts = [element.get("nrows", "0"), element.get("ncols", "0")]
    else:
        texts = [root.findtext(f".//Regular_Tiling/{older}") or "0" for older in older_names]
        texts = texts or ["0", "0"]
    return files.whole(texts[0], name, key), files.whole(texts[1], name, key)


def _placed(
    grid: Grid,
    shape: tuple[int, int],
    size: tuple[int, int],
    overlap: tuple[int, int],
    incomplete: bool,
) -> tuple[TileFile, ...]:
    steps = size if incomplete or not any(overlap) else _measured_steps(grid, shape, size, overlap)
    tiles = []
    for (row, column), path in sorted(grid.items()):
        top = (row - 1) * steps[0]
        left = (column - 1) * steps[1]
        place = min(size[0], shape[0] - top), min(size[1], shape[1] - left)
        tiles.append(TileFile(path, top, left, place if all(size) else None))
    return tuple(tiles)


def _measured_steps(
    grid: Grid, shape: tuple[int, int], size: tuple[int, int], overlap: tuple[int, int]
) -> tuple[int, int]:
    """The rows and columns from one tile to the next.

    The declared size of a tile may or may not count the overlap, so the tiles are measured.
    """
    from nlb_cli.io.products.mosaic import opened

    def step(axis: int) -> int:
        first = min(grid, key=lambda place: place[axis])
        with opened(grid[first]) as tile:
            side = tile.shape[axis]
        before = first[axis] - 1
        if before and side < size[axis]:  # only the last, which is cut short by the scene's edge
            return (shape[axis] - side) // before
        return side - overlap[axis]

    return step(0), step(1)


def _bands(root: Element) -> tuple[ProductBand, ...]:
    """In the order of the files, which is red first.

    The calibration is listed blue first, and GDAL goes by that.
    """
    tags: dict[str, dict[str, str]] = defaultdict(dict)
    for measure in root.iterfind(".//Band_Measurement_List/*"):
        band = measure.findtext("BAND_ID", "").strip()
        prefix = measure.tag.removeprefix("Band_").upper()
        for element in measure.iter():
            if element.tag != "BAND_ID" and (text := (element.text or "").strip()):
                tags[band][f"{prefix}_{element.tag}"] = text
    names = {
        index.findtext("BAND_ID", "").strip(): index.findtext("BAND_NAME", "").strip()
        for listing in root.iter("Raster_Index_List")
        for index in sorted(
            listing, key=lambda index: index.findtext("BAND_INDEX", "").strip().zfill(4)
        )
    }
    shown = dict.fromkeys(
        (channel.text or "").strip() for channel in root.iterfind(".//Band_Display_Order/*")
    )
    count = root.findtext(".//Raster_Dimensions/NBANDS", "").strip()
    order = next(
        (list(ids) for ids in (names, shown, {**shown, **tags}) if str(len(ids)) == count), []
    )
    return tuple(
        ProductBand(
            f"{band} ({COLOURS[band]})" if band in COLOURS else names.get(band) or band,
            {"BAND_ID": band} | tags[band],
        )
        for band in order
    )
