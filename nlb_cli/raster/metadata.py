"""Carries a raster's georeferencing and tags to its output. rasterio's `profile` holds few of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader, DatasetWriter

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
STALE_PREFIXES = ("STATISTICS_", "NLB_", "TIFFTAG_MINSAMPLEVALUE", "TIFFTAG_MAXSAMPLEVALUE", "OVR_RESAMPLING_ALG")
XMP = "xml:XMP"


@dataclass(frozen=True)
class Metadata:
    georeferencing: dict[str, Any]  # keywords of rasterio.open
    tags: list[Tags]  # the dataset's, then each band's
    per_band: dict[str, list[Any]]  # by rasterio's attribute

    @classmethod
    def of(
        cls, dataset: DatasetReader, bands: Sequence[int], keep_alpha: bool, warn: Callable[[str], None]
    ) -> "Metadata":
        per_band = {
            name: [getattr(dataset, name)[band - 1] for band in bands]
            for name in ("colorinterp", "descriptions", "scales", "offsets", "units")
        }
        if not keep_alpha:
            per_band["colorinterp"] = [
                ColorInterp.undefined if role == ColorInterp.alpha else role for role in per_band["colorinterp"]
            ]
        return cls(_georeferencing(dataset, warn), [_tags(dataset, band) for band in (0, *bands)], per_band)

    @property
    def photometric(self) -> str:
        """Left to itself, GDAL would take any fourth 8-bit band for alpha."""
        rgb = [ColorInterp.red, ColorInterp.green, ColorInterp.blue]
        return "RGB" if self.per_band["colorinterp"][:3] == rgb else "MINISBLACK"

    @property
    def has_band_tags(self) -> bool:
        return any(domains[None] for domains in self.tags[1:])

    @property
    def other_domains(self) -> list[str]:
        """Those that the COG driver leaves behind unless asked."""
        named = {name for domains in self.tags for name, tags in domains.items() if name and tags}
        return sorted(named - {"RPC", XMP})

    def write(self, dataset: DatasetWriter) -> None:
        for name, values in self.per_band.items():
            if list(getattr(dataset, name)) != values:
                setattr(dataset, name, [value or "" for value in values] if name == "units" else values)
        for band, domains in enumerate(self.tags):
            for domain, tags in domains.items():
                # GDAL ignores the case of keys, and these two would be taken for rasterio's arguments.
                safe = {key.upper() if key in ("bidx", "ns") else key: value for key, value in tags.items()}
                dataset.update_tags(band, domain, **safe)


def _georeferencing(dataset: DatasetReader, warn: Callable[[str], None]) -> dict[str, Any]:
    points, points_crs = dataset.gcps
    if not dataset.transform.is_identity:
        if points:
            warn("a GeoTIFF cannot hold both a transform and ground control points; the points are dropped")
        return {"transform": dataset.transform, "crs": dataset.crs}
    if points:
        from rasterio.crs import CRS

        return {"gcps": points, "crs": points_crs or CRS()}
    # The DIMAP driver reports the CRS of the RPCs as if it were that of the pixels.
    return {} if dataset.driver == "DIMAP" else {"crs": dataset.crs}


def _tags(dataset: DatasetReader, band: int) -> Tags:
    domains: Tags = {}
    for domain in (None, *filter(None, dataset.tag_namespaces(band))):
        if domain == XMP and not band:
            # rasterio writes only key=value, which joins the two halves again.
            head, equals, tail = dataset.tags(ns=XMP).get(XMP, "").partition("=")
            domains[XMP] = {head: tail} if equals else {}
        elif domain not in STORAGE_DOMAINS and not (domain or "").startswith(("xml:", "json:")):
            tags = dataset.tags(band, ns=domain)
            domains[domain] = {key: value for key, value in tags.items() if not key.startswith(STALE_PREFIXES)}
    return domains
