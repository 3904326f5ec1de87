"""The header that ESA's SNAP keeps in a TIFF tag of its own, which GDAL does not read."""

from typing import NamedTuple

from rasterio.io import DatasetReader

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import tiff, vsi
from nlb_cli.io.gdal.paths import is_private, virtual_path
from nlb_cli.io.gdal.texts import decoded

TAG = 65000


class SnapHeader(NamedTuple):
    """The header as it is stored, and what it says of each band if it lists them all."""

    text: bytes
    names: list[str]
    units: list[str]
    nodata: float | None  # if all the bands have the same


def snap_header(path: str, dataset: DatasetReader) -> SnapHeader | None:
    """Reads a GeoTIFF's SNAP header, if it has one."""
    if dataset.driver != "GTiff" or is_private(path):
        return None
    try:
        with vsi.open_binary(virtual_path(path)) as file:
            text = tiff.one_tag(file, TAG)
    except OSError, NlbError:  # a page of a TIFF, for one, is no file
        return None
    if b"<Dimap_Document" not in text[:1000]:
        return None
    bands = _bands(text, dataset.count)
    codes = {
        band.get("NO_DATA_VALUE", "") if band.get("NO_DATA_VALUE_USED") == "true" else ""
        for band in bands
    }
    try:
        nodata = float(*codes) if len(codes) == 1 else None
    except ValueError:
        nodata = None
    names, units = ([band.get(key, "") for band in bands] for key in ("BAND_NAME", "PHYSICAL_UNIT"))
    return SnapHeader(text, names, units, nodata)


def _bands(text: bytes, count: int) -> list[dict[str, str]]:
    from defusedxml import ElementTree

    try:
        root = ElementTree.fromstring(decoded(text.rstrip(b"\0")))
    except ElementTree.ParseError, ValueError:
        return []
    bands = [
        {item.tag: (item.text or "").strip() for item in band}
        for band in root.iterfind("Image_Interpretation/Spectral_Band_Info")
    ]
    stored = [band for band in bands if band.get("VIRTUAL_BAND") != "true"]
    return next((listed for listed in (bands, stored) if len(listed) == count), [])
