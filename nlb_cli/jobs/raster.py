"""The job that writes one raster, and perhaps its residual, uncertainty and preview."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from nlb_cli.errors import UsageError
from nlb_cli.io.folders import same_file
from nlb_cli.io.gdal.archives.checks import check_rasters
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.io.read.open import Input, open_input
from nlb_cli.io.write.atomic import AtomicOutput, atomic_output
from nlb_cli.io.write.files import JPEG2000_COST, check_options, main_file
from nlb_cli.jobs.inspection import (
    Preview,
    Thumbnail,
    all_exist,
    layer_files,
    may_replace,
    reserved_layers,
)
from nlb_cli.jobs.product import record
from nlb_cli.jobs.run import Draft, Job, SceneTask, make_folder_of
from nlb_cli.messages import flag, worded
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.fit import SceneFit
from nlb_cli.pipeline.report import account_tag
from nlb_cli.pipeline.steps import Output
from nlb_cli.pipeline.tiles import RESULT
from nlb_cli.scene.window import Window


@dataclass(frozen=True)
class RasterJob(Job[Input]):
    """The job that denoises one raster, or one scene of a product, into one file."""

    def open(self, warn: Callable[[str], None]) -> Input:
        """Opens the raster, and refuses a report or picture that would replace one of its files."""
        run = self.log.run
        scene = open_input(run.input, self.settings.reading, warn, checked=False)
        for path in self.side_files:
            if same_file(path, (run.output, *scene.files, *scene.product_files)):
                raise UsageError(
                    f"{path} is the input or the output; "
                    "give the report or picture a name of its own"
                )
        return scene

    def guarded_files(self, scene: Input) -> tuple[str, ...]:
        """The files that no output may replace."""
        return *scene.files, *scene.remote, *scene.product_files, *self.settings.files

    def reserve(self, opened: Input, make_folder: bool) -> AbstractContextManager[AtomicOutput]:
        """Locks the output file's name."""
        if make_folder:
            make_folder_of(self.log.run.output)
        return atomic_output(self.log.run.output, self.guarded_files(opened))

    def is_current(self, opened: Input) -> bool:
        """Whether the digests in the output's tags match this input and these settings."""
        output = Path(virtual_path(self.log.run.output))
        return provenance.is_current(output, opened, self.settings) and all_exist(self.settings)

    def is_renewable(self, opened: Input, output: AtomicOutput) -> bool:
        """Whether the output's tags name this input."""
        return provenance.is_made_from(output.target, opened, self.settings)

    def draft(
        self, opened: Input, output: AtomicOutput, overwrite: bool, stack: ExitStack
    ) -> Draft:
        """Begins the file, and the other layers that are wanted."""
        return RasterDraft(self, opened, output, overwrite, stack)


def warn_if_denoised(job: RasterJob, scene: Input) -> None:
    """Warns of an input that nlb denoised, alone or as an image of a delivery's copy."""
    if "NLB_JOB_ID" in scene.own_tags:
        denoised = '"simulate"' not in scene.own_tags.get("NLB_SETTINGS", "")
    else:
        denoised = bool(scene.files) and record.lists(scene.files[-1])
    if denoised and not job.pipeline.operation:
        job.log.warn(record.DENOISED_BEFORE)


def area_of(job: RasterJob, scene: Input) -> Window | None:
    """The part of a scene that a job is to write, unless that is all of it."""
    layout, area = scene.source.layout, job.settings.area
    if area is None:
        return None
    found = area.within(job.log.run.input, (layout.height, layout.width), scene.metadata)
    if area.window and (found.width, found.height) != area.window[2:]:
        job.log.warn(worded(t"{flag('window')} reaches beyond the scene, so the output is {found}"))
    return None if (found.height, found.width) == (layout.height, layout.width) else found


class RasterDraft:
    """The files of a raster job, until they are published."""

    def __init__(
        self, job: RasterJob, scene: Input, output: AtomicOutput, overwrite: bool, stack: ExitStack
    ) -> None:
        self._job = job
        self._scene = scene
        self._stack = stack
        self._check_input = scene.watched(job.settings.method_files)
        self._layers = reserved_layers(job.settings, output, stack)
        self._pending = {RESULT: output, **self._layers}
        self._replacing = {k: may_replace(job.settings, k, overwrite) for k in self._pending}
        self._thumbnail: Thumbnail | None = None
        self._preview: Preview | None = None

    def scenes(self) -> Iterator[SceneTask]:
        """Checks all that can be checked before the work, and prepares the one scene."""
        job = self._job
        scene = self._scene
        result = self._pending[RESULT]
        area = area_of(job, scene)
        main = main_file(scene, job.settings.writing, result.name, result.draft, job.log.warn, area)
        files = {RESULT: main, **layer_files(scene, main, self._layers)}
        self._check_free()
        check_options(main, result.folder, job.log.warn)
        warn_if_denoised(job, scene)
        # The identity is taken before any reading, in case the input changes meanwhile.
        identities = {name: {"NLB_CONTENT": name} for name in self._layers}
        identities[RESULT] = provenance.identity(scene, job.settings, job.pipeline.asked())
        check_rasters(scene.archived)  # only now, so that skipping a finished scene stays quick
        outputs = {
            name: Output(files[name], each.folder, identities[name], partial(self._staying, name))
            for name, each in self._pending.items()
        }
        account = partial(account_tag, job.log.run, job.settings.preview)
        outputs[RESULT] = outputs[RESULT]._replace(account=account)
        cost = 1 + JPEG2000_COST * (main.format == "JP2")
        pipeline = replace(job.pipeline, area=area).with_workers(scene, cost, check_access=True)
        source = self._stack.enter_context(pipeline.decoded(scene, result.folder))
        self._thumbnail = Thumbnail(source.layout, area) if job.settings.preview else None
        others = {"thumbnail": self._thumbnail} if self._thumbnail else {}
        yield SceneTask(pipeline, scene, source, main.encoding, outputs, others)

    def add(self, task: SceneTask, fit: SceneFit) -> None:
        """Checks the input again, warns of side files, and keeps what the preview needs."""
        self._check_input()
        main = task.outputs[RESULT].file
        written = main.path.parent.iterdir()
        beside = sorted(path.name for path in written if path.suffix in (".xml", ".msk"))
        if beside and "PROFILE" not in main.co:
            self._job.log.warn(
                f"what the output's format cannot hold is in {' and '.join(beside)}; "
                "keep them together"
            )
        if self._thumbnail:
            source = replace(task.source, layout=fit.layout)  # type: ignore[type-var]
            self._preview = Preview(self._scene, source, task.pipeline.area, self._thumbnail.values)

    def publish(self) -> None:
        """Publishes the result last, so that whoever sees it can count on the other layers."""
        job = self._job
        self._check_free()
        for name, pending in reversed(self._pending.items()):
            pending.publish(self._replacing[name])
        job.log.run.status = "done"
        if self._preview:
            self._preview.draw(job.settings, self._pending[RESULT], job.log)

    def _check_free(self) -> None:
        for name, pending in self._pending.items():
            pending.check_free(self._replacing[name])

    def _staying(self, name: str) -> list[Path]:
        return self._pending[name].neighbours(self._replacing[name])[1]
