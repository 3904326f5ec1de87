"""Denoises a group of dates as the bands of one image, and publishes each date."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError
from nlb_cli.io.folders import new_folder
from nlb_cli.io.read.open import is_whole, read_tags
from nlb_cli.io.read.scratch import Scratch
from nlb_cli.io.read.series import SeriesSource, place_on
from nlb_cli.io.write.atomic import AtomicOutput, atomic_output
from nlb_cli.io.write.files import check_options, main_file
from nlb_cli.io.write.formats.base import RasterFile
from nlb_cli.io.write.writer import Writer
from nlb_cli.jobs.run import make_folder_of
from nlb_cli.jobs.series.families import Date
from nlb_cli.noise.series import model_for_planes
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.scene.layout import Layout, Raw, Source
from nlb_cli.scene.window import Window

WRITING_TILE = 1024


@dataclass(frozen=True)
class Group:
    """Dates that are denoised together."""

    dates: list[Date]
    guarded: list[str]  # the files that no output may replace
    overwrite: bool
    warn: Callable[[str], None]

    def among(self, dates: list[Date]) -> "Group":
        """Returns the same group with only these dates."""
        return replace(self, dates=dates)

    def is_current(self) -> bool:
        """Whether every output is complete, and was made from these dates as they are now."""
        for date in self.dates:
            output = Path(date.job.log.run.output)
            if date.job.redo or not output.exists():
                return False
            if not self._identities[date.name].items() <= read_tags(output).items():
                return False
            if not is_whole(output):
                return False
        return True

    def may_replace(self, date: Date) -> bool:
        """Whether the user said so, or the output was made from this date, and so loses nothing."""
        output = Path(date.job.log.run.output)
        return self.overwrite or provenance.is_date_of(output, date.scene, self._names)

    def denoise(self) -> None:
        """Denoises the dates into scratch files, and then writes and publishes each in turn.

        The first output's lock stands for the group, since a lock for each date would keep a file
        open for each.
        """
        identities = self._identities  # before any reading, in case an input changes meanwhile
        checks = [date.scene.watched() for date in self.dates]
        pipeline = _pipeline_for(self.dates, self.warn)
        writing = pipeline.settings.writing
        with pipeline.log.timed("total"), ExitStack() as stack:
            first = self._reserve(self.dates[0], stack)
            file = main_file(self.dates[0].scene, writing, first.name, first.draft, ignore)
            check_options(file, first.folder, pipeline.log.warn)
            source = self._stacked(pipeline, first.folder, stack)
            layout = source.layout
            stored = Layout(layout.height, layout.width, file.encoding.dtype, ((),) * file.count)
            tile = pipeline.settings.tile_for(layout)
            scratches = [
                Scratch(stored, 0, (tile, tile), new_folder(first.folder)) for _ in self.dates
            ]
            layout = pipeline.denoise_into(source, file.encoding, _DateSink(scratches)).layout
            for check in checks:
                check()
            for index, date in enumerate(self.dates):
                bands = range(index * file.count, (index + 1) * file.count)
                run = _record(date, pipeline.log.run, layout, bands)
                copied = {band - bands.start for band in layout.copied if band in bands}
                with ExitStack() as own:
                    output = self._reserve(date, own) if index else first
                    file = replace(
                        main_file(
                            date.scene, writing, output.name, output.draft, date.job.log.warn
                        ),
                        tags=provenance.tags(run, identities[date.name]),
                        class_maps=tuple(sorted(copied - {*date.scene.source.layout.alpha})),
                    )
                    parts = scratches[index], source.places[index], source.dates[index]
                    replacing = self.overwrite or (
                        output.target.exists() and self.may_replace(date)
                    )
                    _write(pipeline, file, _Denoised(*parts, file.masked), output, replacing)
                    checks[index]()  # its mask was read again
                    output.publish(replacing)
                run.status = "done"

    @property
    def _names(self) -> list[str]:
        return [Path(date.name).name for date in self.dates]

    @cached_property
    def _identities(self) -> dict[str, dict[str, str]]:
        scenes = [date.scene for date in self.dates]
        found = provenance.date_identities(scenes, self.dates[0].job.settings)
        return {date.name: identity for date, identity in zip(self.dates, found, strict=True)}

    def _reserve(self, date: Date, stack: ExitStack) -> AtomicOutput:
        make_folder_of(date.job.log.run.output)
        return stack.enter_context(atomic_output(date.job.log.run.output, self.guarded))

    def _stacked(self, pipeline: Pipeline, folder: Path, stack: ExitStack) -> SeriesSource:
        scenes = [date.scene for date in self.dates]
        sources = [stack.enter_context(pipeline.decoded(scene, folder)) for scene in scenes]
        places = [place_on(scene, scenes[0]) for scene in scenes]
        return SeriesSource.of(sources, places, [date.name for date in self.dates])


@dataclass(frozen=True)
class _GroupLog(RunLog):
    """Hands each warning that begins with a date's name to that date's own log."""

    dates: Sequence[Date] = field(default=(), kw_only=True)

    def warn(self, message: str) -> None:
        for date in self.dates:
            if message.startswith(prefix := f"{date.name}: "):
                return date.job.log.warn(message.removeprefix(prefix))
        return super().warn(message)


def _pipeline_for(dates: list[Date], warn: Callable[[str], None]) -> Pipeline:
    """A given noise model describes one date's bands, and serves every date."""
    first = dates[0].job
    name = first.log.run.input + (f" and {len(dates) - 1} more" if dates[1:] else "")
    settings = first.settings
    noise = settings.noise
    if noise.model and not noise.uniform:
        entries = range(len(noise.model.bands))
        planes = [(date, entry) for date in range(len(dates)) for entry in entries]
        model = model_for_planes(noise.model, planes)
        noise = replace(noise, model=model, name=f"{noise.name}, over {len(dates)} date(s),")
        settings = replace(settings, noise=noise)
    log = _GroupLog(Run(name, name), warn, first.log.progress, dates=dates)
    return replace(first.pipeline, settings=settings, log=log)


def _record(date: Date, whole: Run, layout: Layout, bands: range) -> Run:
    """Fills a date's record with its share of the group's."""
    run = date.job.log.run
    entries = [entry for entry, band in enumerate(layout.image_bands) if band in bands]
    run.shape = len(bands), date.scene.source.layout.height, date.scene.source.layout.width
    run.settings = whole.settings
    run.timings = whole.timings
    run.warnings += whole.warnings
    if whole.noise and entries:
        run.noise = whole.noise.select(entries)
        run.bands = [whole.bands[entry] for entry in entries]
    return run


def _write(
    pipeline: Pipeline, file: RasterFile, source: Source, output: AtomicOutput, overwrite: bool
) -> None:
    executor = pipeline.executor.prepare(None, file.shape[0] * file.shape[1] / WRITING_TILE**2)
    writer = Writer(
        file, executor, output.folder, WRITING_TILE, lambda: output.neighbours(overwrite)[1]
    )
    writer.finish(source, pipeline.log.progress)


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
class _Denoised:
    """One date's result within its own footprint, with its input's mask."""

    scratch: Scratch
    place: Window
    original: Source
    masked: bool

    @property
    def layout(self) -> Layout:
        return replace(self.scratch.layout, height=self.place.height, width=self.place.width)

    @property
    def shareable(self) -> bool:
        return self.original.shareable

    def read(self, window: Window) -> Raw:
        moved = replace(window, top=window.top + self.place.top, left=window.left + self.place.left)
        mask = self.original.read(window).mask if self.masked else None
        return Raw(self.scratch.read(moved).values, mask)
