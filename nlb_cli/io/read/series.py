"""Rasters of one place at several dates, read as the bands of one image."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from rasterio import Affine
from rasterio.rpc import RPC
from rasterio.transform import xy

from nlb_cli.io.gdal.env import GDAL_ERRORS, environment
from nlb_cli.io.read.open import Input
from nlb_cli.scene.layout import Layout, Raw, Source
from nlb_cli.scene.window import Window

GRID_TOLERANCE = 0.05  # pixels, by which two grids may differ at any corner
MODEL_TOLERANCE = 0.1  # the same for RPCs and control points, as a share of the scene's extent


def common_share(scene: Input, other: Input) -> float:
    """The share of the larger scene that both cover, or 0 if they differ in kind or grid."""
    transforms = [_transform(each) for each in (scene, other)]
    if _kind(scene) != _kind(other) or transforms.count(None) == 1:
        return 0.0
    if None in transforms:
        return float(_coincide(scene, other))
    shifts = _shifts(scene, other)
    if np.abs(shifts - np.rint(shifts[:, :1])).max() > GRID_TOLERANCE:
        return 0.0
    places = place_on(scene, other), place_on(other, other)
    common = places[0].overlap(places[1])
    larger = max(place.height * place.width for place in places)
    return common.height * common.width / larger if common else 0.0


def place_on(scene: Input, reference: Input) -> Window:
    """Where a scene lies on the pixels of another, whose grid it shares."""
    left, top = (0, 0) if _transform(scene) is None else _shifts(scene, reference)[:, 0]
    return Window(round(top), round(left), scene.source.layout.height, scene.source.layout.width)


@dataclass(frozen=True)
class SeriesSource:
    """Every date's bands in turn, over all the ground that any of them covers."""

    layout: Layout
    dates: tuple[Source, ...]
    places: tuple[Window, ...]

    @classmethod
    def of(
        cls, dates: Sequence[Source], places: Sequence[Window], names: Sequence[str]
    ) -> SeriesSource:
        """Stacks sources of one kind, whose places are on one grid. Warnings use their names."""
        top = min(place.top for place in places)
        left = min(place.left for place in places)
        places = [place.within(Window(top, left, 0, 0)) for place in places]
        layouts = [date.layout for date in dates]
        count = layouts[0].count
        layout = replace(
            layouts[0],
            height=max(place.top + place.height for place in places),
            width=max(place.left + place.width for place in places),
            nodata=tuple(values for each in layouts for values in each.nodata),
            alpha=(),  # a date's alpha band hides only that date, so it is in the mask
            copied=tuple(
                date * count + band
                for date, each in enumerate(layouts)
                for band in sorted({*each.alpha, *each.copied})
            ),
            hints=tuple(
                replace(hint, date=name)
                for each, name in zip(layouts, names, strict=True)
                for hint in each.hints
            ),
            declared=tuple(declared for each in layouts for declared in each.declared),
        )
        return cls(layout, tuple(dates), tuple(places))

    @property
    def shareable(self) -> bool:
        """Whether a worker process can read every date for itself."""
        return all(date.shareable for date in self.dates)

    def read(self, window: Window) -> Raw:
        """Reads a window of every date. What lies outside a date's footprint is masked."""
        shape = len(self.dates), self.dates[0].layout.count, window.height, window.width
        values = np.zeros(shape, self.layout.dtype)
        mask = np.zeros(shape, bool)
        for index, (date, place) in enumerate(zip(self.dates, self.places, strict=True)):
            if common := window.overlap(place):
                raw = date.read(common.within(place))
                inside = (index, slice(None), *common.within(window).slices)
                values[inside] = raw.values
                mask[inside] = date.layout.present(raw)
        return Raw(values.reshape(-1, *shape[2:]), mask.reshape(-1, *shape[2:]))


def _transform(scene: Input) -> Affine | None:
    return scene.metadata.georeferencing.get("transform")


def _shifts(scene: Input, reference: Input) -> np.ndarray:
    """The columns and rows by which three corners move, from one scene's pixels to another's."""
    layout = scene.source.layout
    corners = np.array([[0, layout.width, 0], [0, 0, layout.height], [1, 1, 1]])
    own, base = (each.metadata.georeferencing["transform"] for each in (scene, reference))
    return (np.reshape(~base, (3, 3)) @ np.reshape(own, (3, 3)) @ corners - corners)[:2]


def _coincide(scene: Input, other: Input) -> bool:
    """Whether two scenes with no transform have one size, and one place if they tell of any."""
    if len({(each.source.layout.height, each.source.layout.width) for each in (scene, other)}) > 1:
        return False
    corners, others = _corners(scene), _corners(other)
    if corners is None or others is None:
        return corners is others
    extent = np.ptp(corners, axis=1).max()
    return bool(np.abs(corners - others).max() <= MODEL_TOLERANCE * extent)


def _corners(scene: Input) -> np.ndarray | None:
    """Where a scene's control points or RPCs put its corners. They are NaN if those are unsound."""
    layout = scene.source.layout
    points, rpcs = scene.metadata.georeferencing.get("gcps"), scene.metadata.tags[0].get("RPC")
    if not (points or rpcs):
        return None
    rows, columns = [0, 0, layout.height, layout.height], [0, layout.width] * 2
    try:
        with environment(), warnings.catch_warnings(action="ignore"):
            model = points or RPC.from_gdal(rpcs)
            return np.array(xy(model, rows, columns, zs=None if points else model.height_off))
    except (KeyError, TypeError, ValueError, *GDAL_ERRORS):
        return np.full((2, 4), np.nan)


def _kind(scene: Input) -> tuple[object, ...]:
    """What the dates of one stack have in common."""
    layout = scene.source.layout
    crs = scene.metadata.georeferencing.get("crs")
    storage = layout.dtype, str(scene.nodata), scene.bits, layout.saturated
    return crs, layout.count, layout.alpha, *storage
