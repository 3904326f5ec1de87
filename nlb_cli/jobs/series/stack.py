"""A group's dates as the bands of one image, denoised into scratch files for each date."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from nlb_cli.errors import NlbError
from nlb_cli.io.folders import new_folder
from nlb_cli.io.read.scratch import Scratch
from nlb_cli.io.read.series import SeriesSource, place_on
from nlb_cli.io.write.files import residual_dtype
from nlb_cli.jobs.inspection import Thumbnail
from nlb_cli.jobs.series.families import Date
from nlb_cli.pipeline.steps import Pipeline, TileSink
from nlb_cli.pipeline.tiles import RESIDUAL, RESULT, UNCERTAINTY
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.layout import Cropped, Layout, Raw, Source
from nlb_cli.scene.window import Window


@dataclass(frozen=True)
class Stack:
    """The denoised dates of a group."""

    pipeline: Pipeline
    source: SeriesSource
    layout: Layout  # classified
    areas: Sequence[Window | None]  # in each date's own pixels
    places: list[Window]  # of what each date wants, in the scratch files
    scratches: dict[str, list[Scratch]]  # by layer and date
    thumbnail: Thumbnail | None

    @classmethod
    def denoised(
        cls,
        pipeline: Pipeline,
        dates: Sequence[Date],
        areas: Sequence[Window | None],
        encoding: Encoding,
        folder: Path,
        stack: ExitStack,
    ) -> Stack:
        """Denoises all that any date's area takes in."""
        scenes = [date.scene for date in dates]
        sources = [
            stack.enter_context(replace(pipeline, area=area).decoded(scene, folder))
            for scene, area in zip(scenes, areas, strict=True)
        ]
        footprints = [place_on(scene, scenes[0]) for scene in scenes]
        source = SeriesSource.of(sources, footprints, [date.name for date in dates])
        pairs = zip(areas, source.places, strict=True)
        places = [area.placed(place) if area else place for area, place in pairs]
        whole = _around(places)
        pipeline = replace(pipeline, area=whole if any(areas) else None)
        layout, settings = source.layout, pipeline.settings
        residual = residual_dtype(layout.dtype, encoding.dtype)
        dtypes = {RESULT: encoding.dtype, RESIDUAL: residual, UNCERTAINTY: "float32"}
        tile, bands = settings.tile_for(layout), ((),) * (layout.count // len(dates))

        def scratch(name: str) -> Scratch:
            stored = Layout(whole.height, whole.width, dtypes[name], bands)
            return Scratch(stored, 0, (tile, tile), new_folder(folder), pipeline.seams(layout))

        scratches = {name: [scratch(name) for _ in dates] for name in (RESULT, *settings.layers)}
        sinks: dict[str, TileSink] = {name: _DateSink(own) for name, own in scratches.items()}
        if thumbnail := Thumbnail(layout, whole) if settings.preview else None:
            sinks["thumbnail"] = thumbnail
        layout = pipeline.denoise_into(source, encoding, sinks).layout
        places = [place.within(whole) for place in places]
        return cls(pipeline, source, layout, areas, places, scratches, thumbnail)

    def bands_of(self, index: int) -> range:
        """A date's bands among the stack's."""
        count = self.source.dates[index].layout.count
        return range(index * count, (index + 1) * count)

    def before(self, index: int) -> Source:
        """A date as it was, knowing which of its bands were copied."""
        date, bands = self.source.dates[index], self.bands_of(index)
        copied = tuple(band - bands.start for band in self.layout.copied if band in bands)
        return replace(date, layout=replace(date.layout, copied=copied))  # type: ignore[type-var]

    def layer(self, index: int, name: str, masked: bool) -> Source:
        """A date's result, residual or uncertainty."""
        date, area = self.source.dates[index], self.areas[index]
        values = Cropped.of(self.scratches[name][index], self.places[index])
        original = Cropped.of(date, area) if area else date
        return _Masked(values, original, name == RESIDUAL) if masked else values

    def thumbnail_of(self, index: int) -> np.ndarray:
        """A few of a date's denoised pixels."""
        assert self.thumbnail
        return self.thumbnail.of(self.bands_of(index), self.places[index])


def _around(windows: Sequence[Window]) -> Window:
    top, left = min(each.top for each in windows), min(each.left for each in windows)
    bottom, right = (max(each.slices[axis].stop for each in windows) for axis in (0, 1))
    return Window(top, left, bottom - top, right - left)


@dataclass(frozen=True)
class _DateSink:
    """Shares each tile out among the dates' scratch copies."""

    scratches: list[Scratch]

    @property
    def encode_tile(self) -> Callable[[Window, Raw], list[Raw | None]]:
        return partial(_offer, self.scratches)

    def accept(self, window: Window, encoded: list[Raw | None]) -> None:
        for scratch, unwritten in zip(self.scratches, encoded, strict=True):
            try:
                if unwritten:
                    scratch.write(window, unwritten)
            except OSError as error:
                raise NlbError(f"cannot write in {scratch.folder}: {error.strerror}") from error


def _offer(scratches: list[Scratch], window: Window, raw: Raw) -> list[Raw | None]:
    dates = raw.values.reshape(len(scratches), -1, window.height, window.width)
    return [each.offer(window, Raw(date)) for each, date in zip(scratches, dates, strict=True)]


@dataclass(frozen=True)
class _Masked:
    """One date's values, with its input's mask, or with the mask of where any band is present."""

    values: Source
    original: Source
    by_presence: bool

    @property
    def layout(self) -> Layout:
        return self.values.layout

    @property
    def shareable(self) -> bool:
        return self.original.shareable

    def read(self, window: Window) -> Raw:
        raw = self.original.read(window)
        present = self.original.layout.present(raw).max(axis=0, keepdims=True)
        return Raw(self.values.read(window).values, present if self.by_presence else raw.mask)
