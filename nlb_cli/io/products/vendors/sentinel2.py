"""Sentinel-2 SAFE, levels 1C and 2A.

Each band has a file, and the bands of one resolution are a scene.
"""

import os
from collections import defaultdict
from typing import TYPE_CHECKING

from nlb_cli.io.products import files
from nlb_cli.io.products.model import Product, ProductBand, Scene, TileFile

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

# the long name is from before 2017
METADATA = r"MTD_MSIL(1C|2A)\.xml|S2._(OPER|USER)_MTD_SAFL(1C|2A)_.*\.xml"
MANIFEST = r"manifest\.safe"
IMAGE = r".*_(B0[1-9]|B1[0-2]|B8A)(?:_(\d0)m)?\.(jp2|tif)"
MASK = r"(.*MSK_.*|.*_(SCL|AOT|WVP|CLD|SNW|DEM)_.*\d0m)\.(jp2|tif)"
PICTURE = r".*(_TCI(_\d0m)?|_PVI(_.*)?|-ql)\.(jp2|tif|jpg)"
# Each band's own resolution in metres, in the order by which the metadata numbers them.
METRES = {
    "B01": 60, "B02": 10, "B03": 10, "B04": 10, "B05": 20, "B06": 20, "B07": 20,
    "B08": 10, "B8A": 20, "B09": 60, "B10": 60, "B11": 20, "B12": 20,
}  # fmt: skip


def key_of(path: str) -> str | None:
    """The main metadata file of a file's SAFE product, if it has one.

    The manifest stands in for a product that has lost that file.
    """
    if files.named(METADATA, path):
        return path
    if files.named(MANIFEST, path):  # it stands for a product that has lost its metadata
        folder = os.path.dirname(path)
        return path if files.find(folder, "GRANULE") and not files.find(folder, METADATA) else None
    if files.named(f"{IMAGE}|{MASK}|{PICTURE}", path):
        for _ in range(5):  # up from GRANULE/*/IMG_DATA/R10m
            below = path
            path = files.parent(path)
            if (found := files.find(path, METADATA)) and files.named(r"GRANULE|.*-ql\.jpg", below):
                return found[0]
    return None


def read(key: str) -> Product:
    """Reads a SAFE product, with a scene for each granule and resolution."""
    if files.named(MANIFEST, key):
        return Product((), (key,), missing=(os.path.join(os.path.dirname(key), "MTD_MSIL*.xml"),))
    root = files.read_xml(key)
    folder = os.path.dirname(key)
    ending = ".tif" if root.find(".//*[@imageFormat='GeoTIFF']") is not None else ".jp2"
    listed = [
        files.listed(key, (element.text or "").strip() + ending)
        for element in root.iter("IMAGE_FILE")
    ]
    grids: dict[tuple[str, int], dict[str, str]] = defaultdict(dict)
    for granules in files.find(folder, "GRANULE"):
        for path, _ in files.walk(granules):
            inner = path[len(granules) + 1 :]
            image = files.named(IMAGE, path) if path.lower().endswith(ending) else None
            if image and "/IMG_DATA/" in inner.upper() and not files.is_hidden(path):
                band = image[1].upper()
                grids[inner.partition("/")[0], int(image[2] or METRES[band])][band] = path
    scenes = []
    for (granule, metres), paths in sorted(grids.items()):
        bands = [band for band in METRES if band in paths]
        layers = tuple((TileFile(paths[band]),) for band in bands)
        described = tuple(ProductBand(band, _calibration(root, band)) for band in bands)
        scenes.append(
            Scene(
                f"{granule} at {metres} m",
                layers,
                None,
                *_special_values(root, key),
                bands=described,
            )
        )
    return Product(
        tuple(scenes),
        (key,),
        files.absent([path for path in listed if files.named(IMAGE, path)]),
        PICTURE,
    )


def special_values(key: str) -> tuple[float | None, float | None]:
    """The NODATA and SATURATED values that a product's metadata declares."""
    return _special_values(files.read_xml(key), key) if files.named(METADATA, key) else (None, None)


def _special_values(root: Element, key: str) -> tuple[float | None, float | None]:
    values = {
        name: files.number(element.findtext("SPECIAL_VALUE_INDEX"), f"the {name} value", key)
        for element in root.iter("Special_Values")
        if (name := element.findtext("SPECIAL_VALUE_TEXT", "").strip().upper())
    }
    return values.get("NODATA"), values.get("SATURATED")


def _calibration(root: Element, band: str) -> dict[str, str]:
    """Reflectance is (value + offset) / quantification."""
    index = list(METRES).index(band)
    places = {
        **{name: name for name in ("QUANTIFICATION_VALUE", "BOA_QUANTIFICATION_VALUE")},
        **{name: f"{name}[@band_id='{index}']" for name in ("RADIO_ADD_OFFSET", "BOA_ADD_OFFSET")},
        **{name: f"{name}[@bandId='{index}']" for name in ("SOLAR_IRRADIANCE", "PHYSICAL_GAINS")},
        "WAVELENGTH": f"Spectral_Information[@bandId='{index}']/Wavelength/CENTRAL",
    }
    return {
        name: text.strip()
        for name, place in places.items()
        if (text := root.findtext(f".//{place}"))
    }
