"""Denoises a group of dates as the bands of one image, and publishes each date."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from nlb_cli.callbacks import ignore
from nlb_cli.io.read.open import is_whole, read_tags
from nlb_cli.io.write.atomic import AtomicOutput, atomic_output
from nlb_cli.io.write.files import check_options, main_file
from nlb_cli.io.write.formats.base import RasterFile
from nlb_cli.io.write.writer import Writer
from nlb_cli.jobs.inspection import Preview, all_exist, layer_files, may_replace, reserved_layers
from nlb_cli.jobs.raster import area_of
from nlb_cli.jobs.run import make_folder_of
from nlb_cli.jobs.series.families import Date
from nlb_cli.jobs.series.stack import Stack
from nlb_cli.noise.series import model_for_planes
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.report import account_tag
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.pipeline.tiles import RESULT
from nlb_cli.scene.layout import Layout, Source

WRITING_TILE = 1024


@dataclass(frozen=True)
class Group:
    """Dates that are denoised together."""

    dates: list[Date]
    guarded: list[str]  # the files that no output may replace
    overwrite: bool
    warn: Callable[[str], None]

    def among(self, dates: list[Date]) -> Group:
        """Returns the same group with only these dates."""
        return replace(self, dates=dates)

    def is_current(self) -> bool:
        """Whether every output is complete, and was made from these dates as they are now."""
        if not self.dates:
            return True
        scenes = [date.scene for date in self.dates]
        current = provenance.series_ids(scenes, self.dates[0].job.settings)
        for date in self.dates:
            output = Path(date.job.log.run.output)
            if date.job.redo or not output.exists() or not all_exist(date.job.settings):
                return False
            if read_tags(output).get("NLB_JOB_ID") not in current or not self._is_own(date):
                return False
            if not is_whole(output):
                return False
        return True

    def may_replace(self, date: Date) -> bool:
        """Whether the user said so, or the output was made from this date, and so loses nothing."""
        return self.overwrite or self._is_own(date)

    def _is_own(self, date: Date) -> bool:
        return provenance.is_date_of(Path(date.job.log.run.output), date.scene, self._names)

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
            areas = [area_of(date.job, date.scene) for date in self.dates]
            result = Stack.denoised(pipeline, self.dates, areas, file.encoding, first.folder, stack)
            for check in checks:
                check()
            for index, date in enumerate(self.dates):
                with ExitStack() as own:
                    output = self._reserve(date, own) if index else first
                    self._publish(result, index, output, identities[date.name], checks[index], own)

    def _publish(
        self,
        result: Stack,
        index: int,
        output: AtomicOutput,
        identity: dict[str, str],
        check_input: Callable[[], None],
        stack: ExitStack,
    ) -> None:
        date = self.dates[index]
        settings, log, area = date.job.settings, date.job.log, result.areas[index]
        run = _record(date, result.pipeline.log.run, result.layout, result.bands_of(index))
        before = result.before(index)
        main = main_file(date.scene, settings.writing, output.name, output.draft, log.warn, area)
        main = replace(
            main, class_maps=tuple(sorted({*before.layout.copied} - {*before.layout.alpha}))
        )
        layers = reserved_layers(settings, output, stack)
        files = layer_files(date.scene, main, layers) | {RESULT: main}
        pending = layers | {RESULT: output}
        renewed = self.overwrite or (output.target.exists() and self.may_replace(date))
        replacing = {name: may_replace(settings, name, renewed) for name in pending}
        for name, each in pending.items():
            each.check_free(replacing[name])
            tags = provenance.tags(run, identity if name == RESULT else {"NLB_CONTENT": name})
            source = result.layer(index, name, files[name].masked)
            file = replace(files[name], tags=tags)
            account = account_tag(run, settings.preview) if name == RESULT else None
            _write(result.pipeline, file, source, each, replacing[name], account)
        check_input()  # its mask was read again
        for name, each in pending.items():
            each.publish(replacing[name])
        run.status = "done"
        if settings.preview:
            Preview(date.scene, before, area, result.thumbnail_of(index)).draw(
                settings, output, log
            )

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
    pipeline: Pipeline,
    file: RasterFile,
    source: Source,
    output: AtomicOutput,
    overwrite: bool,
    account: str | None,
) -> None:
    file = replace(file, room=provenance.account_room(file.count) if account else 0)
    executor = pipeline.executor.prepare(None, file.shape[0] * file.shape[1] / WRITING_TILE**2)
    writer = Writer(
        file, executor, output.folder, WRITING_TILE, lambda: output.neighbours(overwrite)[1]
    )
    if account:
        writer.add_tag(provenance.ACCOUNT, account)
    writer.finish(source, pipeline.log.progress)
