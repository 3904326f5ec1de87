"""Makes sure that a written file's georeferencing reads back as the input has it."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from nlb_cli.io.gdal.env import environment
from nlb_cli.io.gdal.texts import open_raster
from nlb_cli.io.read.metadata import Metadata

PIXEL_TOLERANCE = 1e-3  # GDAL keeps control points in XML to four decimals
DIGITS = 1e-12  # it prints RPCs and coordinates to 13 digits or more
RPC_TERMS = ("_OFF", "_SCALE", "_COEFF")
# A user may have changed these to read an input. The output is written for, and checked as, an
# ordinary reader.
AS_USUAL = {
    "GDAL_DISABLE_READDIR_ON_OPEN": False,
    "GDAL_GEOREF_SOURCES": "PAM,INTERNAL,WORLDFILE",
    "GDAL_PAM_ENABLED": True,
}


class Georeferencing(NamedTuple):
    """A raster's transform, CRS, ground control points and RPCs."""

    transform: rasterio.Affine
    crs: CRS | None
    points: list[GroundControlPoint]
    rpcs: dict[str, str]
    epoch: float | None

    @classmethod
    def of(cls, metadata: Metadata) -> Georeferencing:
        """The georeferencing that this metadata asks for."""
        given = metadata.georeferencing
        transform = given.get("transform", rasterio.Affine.identity())
        return cls(
            transform,
            given.get("crs"),
            given.get("gcps", []),
            metadata.tags[0].get("RPC", {}),
            metadata.epoch,
        )

    @classmethod
    def read(cls, path: Path) -> Georeferencing:
        """The georeferencing that GDAL finds for a file, with its usual settings."""
        with environment(**AS_USUAL), open_raster(path) as dataset:
            points, crs = dataset.gcps
            return cls(
                dataset.transform,
                crs if points else dataset.crs,
                points,
                dataset.tags(ns="RPC"),
                dataset.epoch,
            )

    def lost_in(self, found: Georeferencing) -> list[str]:
        """The names of the parts that differ."""
        same = {
            "transform": _same_transform(self.transform, found.transform),
            "CRS": _same_crs(self.crs, found.crs),
            "control points": _same_points(self.points, found.points),
            "RPCs": _same_rpcs(self.rpcs, found.rpcs),
            "coordinate epoch": not self.epoch or math.isclose(self.epoch, found.epoch or 0),
        }
        return [name for name, kept in same.items() if not kept]


def create_faithfully(path: Path, metadata: Metadata, create: Callable[[Metadata], None]) -> None:
    """Calls `create`, and mends what GDAL then reads differently."""
    wanted = Georeferencing.of(metadata)
    create(metadata)
    found = Georeferencing.read(path)
    if len(found.points) == len(wanted.points) and not _same_points(wanted.points, found.points):
        # Where pixels are points, some releases of GDAL move control points the wrong way as they
        # create a file.
        points = [
            GroundControlPoint(
                2 * one.row - moved.row,
                2 * one.col - moved.col,
                one.x,
                one.y,
                one.z,
                one.id,
                one.info,
            )
            for one, moved in zip(wanted.points, found.points, strict=True)
        ]
        create(replace(metadata, georeferencing=metadata.georeferencing | {"gcps": points}))
        found = Georeferencing.read(path)
    keep_beside(path, wanted, found)


def keep_beside(path: Path, wanted: Georeferencing, found: Georeferencing) -> None:
    """Puts the georeferencing that the format has lost in GDAL's own side file.

    That file can hold anything, and counts first.
    """
    if not set(wanted.lost_in(found)) - {"RPCs"}:
        return
    from xml.etree import ElementTree

    side = path.with_name(f"{path.name}.aux.xml")
    root = ElementTree.parse(side).getroot() if side.exists() else ElementTree.Element("PAMDataset")
    for old in [child for child in root if child.tag in ("SRS", "GeoTransform", "GCPList")]:
        root.remove(old)
    crs = wanted.crs.to_wkt(version="WKT2_2019") if wanted.crs else ""
    epoch = {"coordinateEpoch": repr(wanted.epoch)} if wanted.epoch else {}
    if wanted.points:
        points = ElementTree.SubElement(root, "GCPList", Projection=crs)
        for point in wanted.points:
            place = {
                "Pixel": point.col,
                "Line": point.row,
                "X": point.x,
                "Y": point.y,
                "Z": point.z or 0,
            }
            ElementTree.SubElement(
                points,
                "GCP",
                {key: repr(float(value)) for key, value in place.items()},
                Id=str(point.id),
            )
    else:
        ElementTree.SubElement(root, "SRS", epoch).text = crs
        if not wanted.transform.is_identity:
            ElementTree.SubElement(root, "GeoTransform").text = ", ".join(
                map(repr, wanted.transform.to_gdal())
            )
    side.write_text(ElementTree.tostring(root, encoding="unicode"), encoding="utf-8")


def _same_transform(one: rasterio.Affine, other: rasterio.Affine) -> bool:
    if one == other:
        return True
    pixel = max(abs(one.a), abs(one.b), abs(one.d), abs(one.e))
    # The steps add up over a million pixels; the corner does not.
    slack = np.array([1e-6, 1e-6, 1] * 2) * PIXEL_TOLERANCE * pixel
    return bool(np.isclose(other[:6], one[:6], DIGITS, slack, equal_nan=True).all())


def _same_crs(one: CRS | None, other: CRS | None) -> bool:
    """Whether two CRSs place pixels alike.

    GeoTIFF's keys keep neither every name nor the order of the axes, and neither moves a pixel.
    """
    if not one:
        return not other or not (other.is_geographic or other.is_projected)
    return bool(other) and (
        one == other or (other is not None and one.to_dict() == other.to_dict())
    )


def _same_points(some: list[GroundControlPoint], others: list[GroundControlPoint]) -> bool:
    if not some or len(some) != len(others):
        return len(some) == len(others)
    one, other = (
        np.array([(p.row, p.col, p.x, p.y, p.z or 0) for p in points]).reshape(-1, 5)
        for points in (some, others)
    )
    return bool(
        np.isclose(other, one, DIGITS, [PIXEL_TOLERANCE] * 2 + [0] * 3, equal_nan=True).all()
    )


def _same_rpcs(some: dict[str, str], others: dict[str, str]) -> bool:
    one = _terms(some)
    other = _terms(others)
    return one.keys() == other.keys() and all(
        len(one[key]) == len(other[key])
        and all(
            math.isclose(a, b, rel_tol=DIGITS) or math.isnan(a)
            for a, b in zip(one[key], other[key], strict=True)
        )
        for key in one
    )


def _terms(rpcs: dict[str, str]) -> dict[str, list[float]]:
    """The numbers, without the units that some vendors put after them."""
    terms: dict[str, list[float]] = {
        key.upper(): [] for key in rpcs if key.upper().endswith(RPC_TERMS)
    }
    for key, text in rpcs.items():
        for word in text.replace(",", " ").split() if key.upper() in terms else ():
            try:
                terms[key.upper()].append(float(word))
            except ValueError:
                continue
    return terms
