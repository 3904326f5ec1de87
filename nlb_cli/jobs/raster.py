"""The job that writes one raster, and perhaps its residual."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from nlb_cli.errors import UsageError
from nlb_cli.io.folders import same_file
from nlb_cli.io.gdal.archives.checks import check_rasters
from nlb_cli.io.read.open import Input, open_input
from nlb_cli.io.write.atomic import AtomicOutput, atomic_output
from nlb_cli.io.write.files import JPEG2000_COST, check_options, main_file, residual_file
from nlb_cli.jobs.run import Draft, Job, SceneTask, make_folder_of
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.fit import SceneFit
from nlb_cli.pipeline.steps import Output
from nlb_cli.pipeline.tiles import RESIDUAL, RESULT
from nlb_cli.scene.layout import Source
from nlb_cli.scene.pixels import Pixels

Inspect = Callable[[Source, Sequence[Pixels], str], None]


@dataclass(frozen=True)
class RasterJob(Job[Input]):
    """The job that denoises one raster, or one scene of a product, into one file."""

    inspect: Inspect | None = None  # sees the input, its sample and the finished output's path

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
        return *scene.files, *scene.product_files, *self.settings.files

    def reserve(self, opened: Input, make_folder: bool) -> AbstractContextManager[AtomicOutput]:
        """Locks the output file's name."""
        if make_folder:
            make_folder_of(self.log.run.output)
        return atomic_output(self.log.run.output, self.guarded_files(opened))

    def is_current(self, opened: Input) -> bool:
        """Whether the digests in the output's tags match this input and these settings."""
        return provenance.is_current(Path(self.log.run.output), opened, self.settings)

    def is_renewable(self, opened: Input, output: AtomicOutput) -> bool:
        """Whether the output's tags name this input."""
        return provenance.is_made_from(output.target, opened)

    def draft(
        self, opened: Input, output: AtomicOutput, overwrite: bool, stack: ExitStack
    ) -> Draft:
        """Begins the file, and its residual if one is wanted."""
        return RasterDraft(self, opened, output, overwrite, stack)


class RasterDraft:
    """The files of a raster job, until they are published."""

    def __init__(
        self, job: RasterJob, scene: Input, output: AtomicOutput, overwrite: bool, stack: ExitStack
    ) -> None:
        self._job = job
        self._scene = scene
        self._overwrite = overwrite
        self._stack = stack
        self._check_input = scene.watched(job.settings.method_files)
        self._pending = {RESULT: output}
        self._sampled: tuple[Source, Sequence[Pixels]] | None = None
        if residual := job.settings.residual:
            if same_file(residual, [output.target]):
                raise UsageError(f"--residual {residual} is the output; give it a name of its own")
            self._pending[RESIDUAL] = stack.enter_context(atomic_output(residual, output.inputs))

    def scenes(self) -> Iterator[SceneTask]:
        """Checks all that can be checked before the work, and prepares the one scene."""
        job = self._job
        scene = self._scene
        result = self._pending[RESULT]
        main = main_file(scene, job.settings.writing, result.name, result.draft, job.log.warn)
        files = {RESULT: main}
        if RESIDUAL in self._pending:
            files[RESIDUAL] = residual_file(scene, main, self._pending[RESIDUAL])
        self._check_free()
        check_options(main, result.folder, job.log.warn)
        # The identity is taken before any reading, in case the input changes meanwhile.
        identities = {
            RESULT: provenance.identity(scene, job.settings, job.pipeline.asked()),
            RESIDUAL: provenance.RESIDUAL,
        }
        check_rasters(scene.archived)  # only now, so that skipping a finished scene stays quick
        outputs = {
            name: Output(files[name], each.folder, identities[name], partial(self._staying, each))
            for name, each in self._pending.items()
        }
        cost = 1 + JPEG2000_COST * (main.format == "JP2")
        pipeline = job.pipeline.with_workers(scene, cost, check_access=True)
        source = self._stack.enter_context(pipeline.decoded(scene, result.folder))
        yield SceneTask(pipeline, scene, source, main.encoding, outputs)

    def add(self, task: SceneTask, fit: SceneFit) -> None:
        """Checks the input again, warns of side files, and keeps the sample for the preview."""
        self._check_input()
        main = task.outputs[RESULT].file
        written = main.path.parent.iterdir()
        beside = sorted(path.name for path in written if path.suffix in (".xml", ".msk"))
        if beside and "PROFILE" not in main.co:
            self._job.log.warn(
                f"what the output's format cannot hold is in {' and '.join(beside)}; "
                "keep them together"
            )
        if fit.noise:
            source = replace(task.source, layout=fit.layout)  # type: ignore[type-var]
            self._sampled = source, fit.sample

    def publish(self) -> None:
        """Publishes the residual first, so that whoever sees the output can count on it."""
        job = self._job
        self._check_free()
        for pending in reversed(self._pending.values()):
            pending.publish(self._overwrite)
        job.log.run.status = "done"
        if job.inspect and self._sampled:
            job.inspect(*self._sampled, str(self._pending[RESULT].target))
        elif job.inspect:
            job.log.warn("nothing was denoised, so no preview is drawn")

    def _check_free(self) -> None:
        for pending in self._pending.values():
            pending.check_free(self._overwrite)

    def _staying(self, pending: AtomicOutput) -> list[Path]:
        return pending.neighbours(self._overwrite)[1]
