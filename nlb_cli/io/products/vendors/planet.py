"""Planet's products: PlanetScope, SkySat and RapidEye.

Each image is a scene, beside its masks and metadata.
"""

import os
import re

from nlb_cli.io.products import files
from nlb_cli.io.products.model import Product, ProductBand, Scene, TileFile

# A name holds the date, as in 20211121_020256_100c_3B_AnalyticMS_SR_8b_clip.tif.
DATED = r".*20\d\d-?\d\d-?\d\d.*"
IMAGE = rf"({DATED})_(Analytic(?:MS)?|Panchromatic|Pansharpened|Visual)((?:_.*)?)\.tiff?"
MASK = rf"({DATED}|composite)_udm2?(_.*)?\.tiff?"
ITEM_TYPES = r"PSScene.*|PSOrthoTile|REOrthoTile|REScene|SkySat.*|files"  # the folders of an order
NAMES = {
    4: ("blue", "green", "red", "near infrared"),
    5: ("blue", "green", "red", "red edge", "near infrared"),
    8: ("coastal blue", "blue", "green I", "green", "yellow", "red", "red edge", "near infrared"),
}


def key_of(path: str) -> str | None:
    """The path itself if it is one of Planet's images, masks or manifests, else None."""
    if files.named(r"manifest\.json|composite\.tif", path):
        signs = rf"{ITEM_TYPES}|composite_(udm2?\.tif|metadata\.json)"
        return path if files.find(os.path.dirname(path), signs) else None
    return path if files.named(f"{MASK}|{IMAGE}", path) else None


def read(key: str) -> Product:
    """Reads an image as a product of one scene. A mask or a manifest has no scene.

    Planet lists no files, so one whose name is not known here is judged like an unknown vendor's.
    """
    if files.named(rf"{MASK}|manifest\.json", key):
        return Product(exhaustive=False)
    name = os.path.splitext(os.path.basename(key))[0]
    image = files.named(IMAGE, key)
    bands, metadata = (
        _described(key, image) if image and image[2].lower().startswith("analytic") else ((), ())
    )
    nodata = None if "visual" in name.lower() else 0  # in a picture, an alpha band marks the fill
    return Product(
        (Scene(name, ((TileFile(key),),), nodata=nodata, bands=bands),), metadata, exhaustive=False
    )


def _described(path: str, image: re.Match[str]) -> tuple[tuple[ProductBand, ...], tuple[str, ...]]:
    """The bands, and the file that their factors are from."""
    from nlb_cli.io.products.mosaic import opened

    with opened(path) as dataset:
        own = dataset.descriptions
        if dataset.colorinterp[-1].name == "alpha":  # the oldest scenes have three bands and a mask
            return (), ()
    stem = f"{image[1]}_{image[2]}{'_8b' if '_8b' in image[3].lower() else ''}"
    metadata = tuple(
        files.find(os.path.dirname(path), re.escape(stem) + r"_metadata(_.*)?\.xml")[:1]
    )
    tags: list[dict[str, str]] = [{} for _ in own]
    # The factors are for radiance. Surface reflectance (SR) and raw counts (DN) come with the same
    # file.
    if metadata and not re.search(r"(?i)_(SR|DN|toar)(_|$)", image[3]):
        for band, element in zip(
            tags, files.read_xml(metadata[0]).iter("bandSpecificMetadata"), strict=False
        ):
            factors = ("radiometricScaleFactor", "reflectanceCoefficient")
            band |= {
                factor: text.strip() for factor in factors if (text := element.findtext(factor))
            }
    names = own if any(own) else NAMES.get(len(own), own)
    return tuple(map(ProductBand, names, tags, strict=True)), metadata
