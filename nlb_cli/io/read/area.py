"""The part of a scene that --window or --bounds asks for, and its georeferencing."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.gdal.env import GDAL_ERRORS, cause, environment
from nlb_cli.io.read.metadata import SNAP_LOST, Metadata
from nlb_cli.messages import flag, subject, worded
from nlb_cli.scene.window import Window

DEGREES = "EPSG:4326"
POINTS = 21  # along each side of a box, since its sides curve in another system
SLACK = 1e-4  # pixels, by which bounds may pass a pixel's edge without taking that pixel
# The tags that count from the image's corner, by domain.
ORIGINS = {
    "RPC": ("LINE_OFF", "SAMP_OFF"),
    "RPC_INCOMPLETE": ("LINE_OFF", "SAMP_OFF"),
    "GEOLOCATION": ("LINE_OFFSET", "PIXEL_OFFSET"),
}
# These give the whole scene's size or corners, so they would be false of a part.
WHOLE_DOMAINS = ("xml:PDS4", "TRE")
WHOLE_TAGS = re.compile(r"samples|lines|map_info|geo_points|rpc_info|[xy]_start|NITF_IGEOLO")


@dataclass(frozen=True)
class Area:
    """A window in pixels, or bounds in the raster's CRS or in degrees."""

    window: tuple[int, ...] | None  # column, row, width and height
    bounds: tuple[float, ...] | None  # west, south, east and north
    geographic: bool

    @classmethod
    def of(cls, window: Any, bounds: Any, geographic: bool) -> Area | None:
        """Checks the options. None is the whole scene."""
        if window is not None and bounds is not None:
            raise UsageError(
                t"{flag('window')} and {flag('bounds')} both give the area; give only one"
            )
        if geographic and bounds is None:
            raise UsageError(
                t"{flag('geographic')} says how {flag('bounds')} is meant, and goes only with that"
            )
        if window is not None:
            window = _four("window", window.flatten() if hasattr(window, "col_off") else window)
            if not all(isinstance(n, Integral) or n.is_integer() for n in window):
                raise UsageError(t"{flag('window')} counts in whole pixels")
            if min(window[2:]) < 1:
                raise UsageError(t"{flag('window')} needs a width and a height of at least 1")
            return cls(tuple(map(int, window)), None, False)
        if bounds is None:
            return None
        west, south, east, north = bounds = tuple(map(float, _four("bounds", bounds)))
        # In degrees, an east that is less than the west lies beyond the antimeridian.
        if south >= north or west == east or (west > east and not geographic):
            raise UsageError(
                t"{flag('bounds')} goes west, south, east, north, and must hold some ground"
            )
        if geographic and (max(abs(south), abs(north)) > 90 or max(abs(west), abs(east)) > 360):
            raise UsageError(
                t"with {flag('geographic')}, {flag('bounds')} are degrees of longitude and latitude"
            )
        return cls(None, bounds, geographic)

    def describe(self) -> dict[str, Any]:
        """The options, as tags and digests store them."""
        return {name: value for name, value in vars(self).items() if value}

    def within(self, name: str, shape: tuple[int, int], metadata: Metadata | None) -> Window:
        """The area's pixels in a scene. What lies outside is cut off."""
        if self.window:
            left, top, width, height = self.window
            asked: Window | None = Window(top, left, height, width)
        else:
            asked = self._covering(name, shape, metadata)
        if not asked or not (found := asked.overlap(Window(0, 0, *shape))):
            raise NlbError(
                f"{name}: the area lies outside the scene, which is {shape[1]} x {shape[0]} pixels"
                + _hint(self, metadata, shape)
            )
        return found

    def _covering(self, name: str, shape: tuple[int, int], metadata: Any) -> Window | None:
        assert self.bounds
        if metadata is None:
            raise UsageError(
                t"an array has no georeferencing, so give {flag('window')} and not {flag('bounds')}"
            )
        try:
            with environment(), warnings.catch_warnings(action="ignore"):
                model, crs = _model(name, metadata, self.geographic)
                bounds: Sequence[float] = self.bounds
                if self.geographic:
                    bounds = _near(bounds, *_moved(crs, DEGREES, *_places(model, shape)))
                    if bounds[0] >= bounds[2] or bounds[1] >= bounds[3]:
                        return None
                xs, ys = _outline(*bounds)
                xs, ys = _moved(DEGREES, crs, xs, ys) if self.geographic else (xs, ys)
                rows, columns = _pixels(model, xs, ys)
                top, left = (math.floor(each.min() + SLACK) for each in (rows, columns))
                bottom, right = (math.ceil(each.max() - SLACK) for each in (rows, columns))
        except (*GDAL_ERRORS, ValueError, OverflowError, KeyError, TypeError) as error:
            raise NlbError(f"{name}: cannot place the bounds on it: {cause(error)}") from error
        return Window(top, left, max(bottom - top, 1), max(right - left, 1))


def part_of(metadata: Metadata, window: Window, warn: Callable[[str], None]) -> Metadata:
    """Returns the metadata of a part of a scene."""
    place = dict(metadata.georeferencing)
    if "transform" in place:
        whole = np.reshape(place["transform"], (3, 3))
        place["transform"] = Affine(*(whole @ _shift(window))[:2].ravel().tolist())
    if "gcps" in place:
        place["gcps"] = [
            GroundControlPoint(p.row - window.top, p.col - window.left, p.x, p.y, p.z, p.id, p.info)
            for p in place["gcps"]
        ]
    tags = {
        domain: {key: value for key, value in items.items() if not WHOLE_TAGS.fullmatch(key)}
        for domain, items in metadata.tags[0].items()
        if domain not in WHOLE_DOMAINS
    }
    for domain, keys in ORIGINS.items():
        for key, start in zip(keys, (window.top, window.left), strict=True):
            if words := tags.get(domain, {}).get(key, "").split():
                tags[domain][key] = repr(float(words[0]) - start)
    if lost := [*metadata.labels, *(set(WHOLE_DOMAINS) & metadata.tags[0].keys())]:
        warn(f"its tags in {', '.join(sorted(lost))} describe the whole scene, and are left out")
    if metadata.snap:
        warn(SNAP_LOST)
    return replace(
        metadata, georeferencing=place, tags=[tags, *metadata.tags[1:]], labels={}, snap=None
    )


def _four(option: str, given: Any) -> tuple[Any, ...]:
    numbers = tuple(np.ravel(np.asarray(given, object)))
    if len(numbers) != 4 or not all(isinstance(n, Real) and math.isfinite(n) for n in numbers):
        raise UsageError(t"{subject(option)} takes four numbers")
    return numbers


def _shift(window: Window) -> np.ndarray:
    return np.array([[1, 0, window.left], [0, 1, window.top], [0, 0, 1]])


def _model(name: str, metadata: Metadata, geographic: bool) -> tuple[Any, Any]:
    """What places the pixels, and the system of its coordinates."""
    place = metadata.georeferencing
    rpcs = metadata.tags[0].get("RPC")
    if "transform" in place and (place["crs"] or not geographic):
        return place["transform"], place["crs"]
    if rpcs and geographic:
        return RPC.from_gdal(rpcs), DEGREES
    if "gcps" in place and (place["crs"] or not geographic):
        return place["gcps"], place["crs"]
    advice = worded(t"give {flag('window')} instead")
    if rpcs:
        advice = worded(t"only RPCs place it, so add {flag('geographic')}")
    raise NlbError(t"{name} has no coordinate system for {flag('bounds')} to be in; {advice}")


def _outline(west: float, south: float, east: float, north: float) -> np.ndarray:
    """Points all over a box, since a pole within it is no extreme of its sides."""
    xs, ys = np.linspace(west, east, POINTS), np.linspace(south, north, POINTS)
    return np.reshape(np.meshgrid(xs, ys), (2, -1))


def _heights(model: Any) -> float | None:
    """RPCs are used at the scene's mean height."""
    return model.height_off if isinstance(model, RPC) else None


def _places(model: Any, shape: tuple[int, int]) -> np.ndarray:
    from rasterio.transform import xy

    columns, rows = _outline(0, 0, shape[1], shape[0])
    return np.array(xy(model, rows, columns, zs=_heights(model), offset="ul"))


def _pixels(model: Any, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    from rasterio.transform import rowcol

    return np.array(rowcol(model, xs, ys, zs=_heights(model), op=float))


def _moved(source: Any, target: Any, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    from rasterio.warp import transform

    return np.array((xs, ys) if source == target else transform(source, target, xs, ys))


def _near(bounds: Sequence[float], longitudes: np.ndarray, latitudes: np.ndarray) -> list[float]:
    """Cuts bounds to a scene's surroundings, since its model means nothing far away."""
    west, south, east, north = bounds
    east += 360 * (east < west)
    middle = longitudes[len(longitudes) // 2]
    longitudes = middle + (longitudes - middle + 180) % 360 - 180
    turns = 360 * round((middle - (west + east) / 2) / 360)
    wider, taller = np.ptp(longitudes) / 4, np.ptp(latitudes) / 4
    if east - west >= 360:
        west, east, turns = -math.inf, math.inf, 0
    return [
        max(west + turns, longitudes.min() - wider),
        max(south, latitudes.min() - taller),
        min(east + turns, longitudes.max() + wider),
        min(north, latitudes.max() + taller),
    ]


def _hint(area: Area, metadata: Metadata | None, shape: tuple[int, int]) -> str:
    """Where the scene does lie, for bounds that are in its own CRS."""
    if area.window or area.geographic or not metadata or "transform" not in metadata.georeferencing:
        return ""
    xs, ys = _places(metadata.georeferencing["transform"], shape)
    ends = " ".join(f"{end:.10g}" for end in (xs.min(), ys.min(), xs.max(), ys.max()))
    return worded(t" within {ends}; for degrees, add {flag('geographic')}")
