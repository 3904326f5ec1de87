"""Carries a raster's georeferencing and tags to its output.

rasterio's `profile` holds few of them.
"""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from rasterio import Affine
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader, DatasetWriter

from nlb_cli.io.gdal.texts import Raster
from nlb_cli.io.products import Resolved

Tags = dict[str | None, dict[str, str]]

# These describe how the input is stored, so they would be false of the output.
STORAGE_DOMAINS = {
    "IMAGE_STRUCTURE",
    "DERIVED_SUBDATASETS",
    "SUBDATASETS",
    "JPEG2000",
    "rio_creation_kwds",
    "rio_overview",
}
STALE_PREFIXES = (
    "STATISTICS_",
    "NLB_",
    "TIFFTAG_MINSAMPLEVALUE",
    "TIFFTAG_MAXSAMPLEVALUE",
    "OVR_RESAMPLING_ALG",
)
XMP = "xml:XMP"
XML_DOMAINS = (XMP, "xml:PDS4")  # those that describe the image, and not its file
ENVI_STORAGE = (
    "byte_order",
    "data_ignore_value",
    "data_type",
    "file_compression",
    "header_offset",
    "interleave",
)
# Lists in braces have an item for each band, if the count is right, but for these.
OTHER_LISTS = re.compile(
    r"description|map_info|pixel_size|geo_points|coordinate_system|(rpc|projection)_info"
    r"|class_|z_plot|_def$|_extra$",
    re.I,
)
BARE_BAND_LISTS = re.compile(r"wavelength|fwhm|bbl|band_?(names|widths?)|nodata_values", re.I)
RPC_SCALARS = [
    f"{axis}_{part}"
    for axis in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
    for part in ("OFF", "SCALE")
]
RPC_POLYNOMIALS = [f"{axis}_{part}_COEFF" for axis in ("LINE", "SAMP") for part in ("NUM", "DEN")]
RPC_TERMS = 20
# These drivers' subdatasets are other views of the same images, such as their calibrations.
VIEWING_DRIVERS = ("SAFE", "SENTINEL2", "RS2", "RCM")
SNAP_LOST = (
    "its SNAP header is left out, since that fits only a GeoTIFF with the same bands, type and "
    "size; the bands' names and units are kept"
)


@dataclass(frozen=True)
class Metadata:
    """The georeferencing, tags and band properties that an output inherits."""

    georeferencing: dict[str, Any]  # keywords of rasterio.open
    tags: list[Tags]  # the dataset's, then each band's
    per_band: dict[str, list[Any]]  # by rasterio's attribute
    labels: dict[str, str] = field(default_factory=dict)  # JSON, as ISIS has it, by tag domain
    epoch: float | None = None  # of the coordinates, in a reference frame that moves
    snap: bytes | None = None  # SNAP's header, while it is true of the output

    @classmethod
    def of(
        cls,
        dataset: Raster,
        bands: Sequence[int],
        keep_alpha: bool,
        product: Resolved,
        warn: Callable[[str], None],
        snap: bytes | None = None,
    ) -> Metadata:
        """Gathers the metadata of the chosen bands, and warns of what cannot be kept."""
        per_band = {
            name: [getattr(dataset, name)[band - 1] for band in bands]
            for name in ("colorinterp", "descriptions", "scales", "offsets", "units")
        }
        changed = {ColorInterp.palette: ColorInterp.gray}
        changed |= {} if keep_alpha else {ColorInterp.alpha: ColorInterp.undefined}
        per_band["colorinterp"] = [changed.get(role, role) for role in per_band["colorinterp"]]
        tags = [_tags(dataset, band) for band in (0, *bands)]
        if list(bands) != list(dataset.indexes):
            tags[0] = {
                domain: _for_bands(items, bands, dataset.count) for domain, items in tags[0].items()
            }
        for domain, items in product.tags.items():
            tags[0][domain] = tags[0].get(domain, {}) | items
        for place, band in enumerate(bands if len(product.bands) == dataset.count else ()):
            name, calibration = product.bands[band - 1]
            per_band["descriptions"][place] = name or per_band["descriptions"][place]
            # The DIMAP driver gives calibrations to the wrong bands.
            tags[place + 1][None] = (
                {} if dataset.driver == "DIMAP" else tags[place + 1][None]
            ) | calibration
        _set_aside_partial_rpcs(tags[0], dataset, warn)
        _warn_of_losses(dataset, warn)
        georeferencing = _georeferencing(dataset, warn)
        if product.transform and "transform" in georeferencing:
            georeferencing["transform"] = Affine(*product.transform)
        if snap and list(bands) != list(dataset.indexes):
            warn(SNAP_LOST)
            snap = None
        labels = _labels(dataset, bands, warn)
        epoch = dataset.epoch if "transform" in georeferencing else None
        return cls(georeferencing, tags, per_band, labels, epoch, snap)

    @property
    def photometric(self) -> str:
        """The value for the TIFF option PHOTOMETRIC.

        Left to itself, GDAL would take any fourth 8-bit band for alpha.
        """
        rgb = [ColorInterp.red, ColorInterp.green, ColorInterp.blue]
        return "RGB" if self.per_band["colorinterp"][:3] == rgb else "MINISBLACK"

    @property
    def has_band_tags(self) -> bool:
        """Whether any band has tags in the default domain."""
        return any(domains[None] for domains in self.tags[1:])

    @property
    def other_domains(self) -> list[str]:
        """The tag domains that the COG driver leaves behind unless asked."""
        named = {name for domains in self.tags for name, tags in domains.items() if name and tags}
        return sorted(named - {"RPC", XMP})

    def write(self, dataset: DatasetWriter) -> None:
        """Sets the tags and band properties of a dataset that is open for writing."""
        for name, values in self.per_band.items():
            if list(getattr(dataset, name)) != values:
                setattr(
                    dataset, name, [value or "" for value in values] if name == "units" else values
                )
        for band, domains in enumerate(self.tags):
            for domain, tags in domains.items():
                # GDAL ignores the case of keys, and these two would be taken for rasterio's
                # arguments.
                safe = {
                    key.upper() if key in ("bidx", "ns") else key: value
                    for key, value in tags.items()
                }
                dataset.update_tags(band, domain, **safe)


def _georeferencing(dataset: DatasetReader, warn: Callable[[str], None]) -> dict[str, Any]:
    points, points_crs = dataset.gcps
    if not dataset.transform.is_identity:
        if points:
            warn(
                "a GeoTIFF cannot hold both a transform and ground control points; "
                "the points are dropped"
            )
        return {"transform": dataset.transform, "crs": dataset.crs}
    if points:
        from rasterio.crs import CRS

        return {"gcps": points, "crs": points_crs or CRS()}
    # The DIMAP driver reports the CRS of the RPCs as if it were that of the pixels.
    return {} if dataset.driver == "DIMAP" else {"crs": dataset.crs}


def _tags(dataset: DatasetReader, band: int) -> Tags:
    domains: Tags = {}
    for domain in (None, *filter(None, dataset.tag_namespaces(band))):
        if domain in XML_DOMAINS and not band:
            # rasterio writes only key=value, which joins the two halves again.
            head, equals, tail = dataset.tags(ns=domain).get(domain, "").partition("=")
            domains[domain] = {head: tail} if equals else {}
        elif domain not in STORAGE_DOMAINS and not (domain or "").startswith(("xml:", "json:")):
            tags = dataset.tags(band, ns=domain)
            domains[domain] = {
                key: value for key, value in tags.items() if not key.startswith(STALE_PREFIXES)
            }
    for key in ENVI_STORAGE:
        domains.get("ENVI", {}).pop(key, None)
    return domains


def _labels(
    dataset: DatasetReader, bands: Sequence[int], warn: Callable[[str], None]
) -> dict[str, str]:
    labels = {}
    for domain in dataset.tag_namespaces():
        if not domain.startswith("json:"):
            continue
        for head, tail in dataset.tags(ns=domain).items():
            try:
                label = json.loads(f"{head}:{tail}")  # rasterio cuts it at its first colon
            except ValueError, RecursionError:
                warn(f"its label in the tag domain {domain} is not JSON, and is left out")
                continue
            if domain == "json:ISIS3" and list(bands) != list(dataset.indexes):
                _choose_isis_bands(label, bands, dataset.count)
            labels[domain] = json.dumps(label, indent=2)
    return labels


def _choose_isis_bands(label: dict[str, Any], bands: Sequence[int], count: int) -> None:
    """The group BandBin has a list for each property of the bands, with a unit or without."""
    cube = label.get("IsisCube", {})
    cube.get("Core", {}).get("Dimensions", {})["Bands"] = len(bands)
    group = cube.get("BandBin", {})
    for holder in (group, *(item for item in group.values() if isinstance(item, dict))):
        for key, items in holder.items():
            if isinstance(items, list) and len(items) == count:
                holder[key] = [items[band - 1] for band in bands]


def _for_bands(tags: dict[str, str], bands: Sequence[int], count: int) -> dict[str, str]:
    """A dataset's tags, with whatever lists or numbers its bands rewritten for the chosen ones."""
    kept = {}
    for key, value in tags.items():
        text = value.strip()
        braced = text.startswith("{") and text.endswith("}")
        items = re.split(r"\s*,\s*", text.strip("{} \n"))
        if numbered := re.fullmatch(r"(Band_)(\d+)", key):
            if int(numbered[2]) in bands:
                kept[f"Band_{bands.index(int(numbered[2])) + 1}"] = value
        elif key.lower() == "default_bands":
            if all(item.isdecimal() and int(item) in bands for item in items):
                kept[key] = "{" + ", ".join(str(bands.index(int(item)) + 1) for item in items) + "}"
        elif key == "bands" and text == str(count):
            kept[key] = str(len(bands))
        elif braced and len(items) == count and not OTHER_LISTS.search(key) and '":' not in text:
            kept[key] = "{" + ", ".join(items[band - 1] for band in bands) + "}"
        elif (
            not braced and BARE_BAND_LISTS.search(key) and count in (len(items), len(text.split()))
        ):
            separator, items = (",", items) if len(items) == count else (" ", text.split())
            kept[key] = separator.join(items[band - 1] for band in bands)
        # it gives the length of the list of bands
        elif not re.fullmatch(r"NETCDF_DIM_.*_DEF", key):
            kept[key] = value
    return kept


def _set_aside_partial_rpcs(
    tags: Tags, dataset: DatasetReader, warn: Callable[[str], None]
) -> None:
    """Moves incomplete RPCs to another tag domain, with a warning.

    GDAL would write zeros for what is missing, and so a sensor model that looks whole and is wrong.
    """
    if not (rpcs := tags.get("RPC")):
        if files := [path for path in dataset.files if path.upper().endswith((".RPB", "_RPC.TXT"))]:
            warn(f"GDAL finds the RPCs in {files[0]} incomplete, so the output has none")
        return
    lacking = [key for key in RPC_SCALARS if not rpcs.get(key, "").strip()]
    lacking += [
        key
        for key in RPC_POLYNOMIALS
        if len(rpcs.get(key, "").replace(",", " ").split()) != RPC_TERMS
    ]
    if lacking:
        tags["RPC_INCOMPLETE"] = tags.pop("RPC")
        warn(
            f"the RPCs lack all or part of {', '.join(lacking)}, so the output has none; "
            "what there was is in its tag domain RPC_INCOMPLETE"
        )


def _warn_of_losses(dataset: DatasetReader, warn: Callable[[str], None]) -> None:
    images = [
        value for key, value in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")
    ]
    if len(images) > 1 and dataset.name not in images and dataset.driver not in VIEWING_DRIVERS:
        warn(
            f"it holds {len(images)} pages or images, and the output has only the first; "
            f"give each of the others by its own name, such as {images[1]}"
        )
    plain = dataset.tags()
    # In a TIFF, GDAL lists a real EXIF block under its own domain. nlb's outputs have only GDAL's
    # tags there.
    exif = (
        dataset.tags(ns="EXIF")
        if dataset.driver in ("GTiff", "VRT")
        else plain | dataset.tags(ns="EXIF")
    )
    if "NLB_VERSION" not in plain and (keys := [key for key in exif if key.startswith("EXIF_")]):
        position = ", GPS position included," if any("GPS" in key for key in keys) else ""
        warn(
            f"its EXIF block{position} is kept only as GDAL tags, "
            "which photogrammetry programs do not read; "
            "`exiftool -tagsFromFile INPUT OUTPUT` copies it"
        )
