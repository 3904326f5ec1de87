"""Many scenes, some of which may have been done before, with all workers busy throughout.

A small scene is done whole by one worker; this process only locks its output and renames it. A
large one is shared out by tiles, and the next is begun before it ends.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace

from nlb_cli.callbacks import Advance, Progress, ignore
from nlb_cli.errors import NlbError
from nlb_cli.io.folders import new_folder
from nlb_cli.io.gdal.paths import gdal_path, is_private
from nlb_cli.io.read.open import Input
from nlb_cli.io.write.atomic import AtomicOutput, BusyError, atomic_output
from nlb_cli.jobs.raster import RasterDraft, RasterJob
from nlb_cli.jobs.run import Draft, Job, make_folder_of, resume_job, run_job
from nlb_cli.parallel.executors import (
    AbandonedError,
    ClusterError,
    Serial,
    WorkerLostError,
    check_not_abandoned,
    portable,
    side_by_side,
)
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.log import Run, RunLog

# In samples. A worker does a scene alone if it is about one tile, or if it is small and there are
# enough for all.
ONE_TILE = 3 << 19
SMALL = 1 << 24
# For each worker, the denoising that should lie ahead: enough to last while the next scene's noise
# is estimated.
BACKLOG = 1 << 24
SPARE_THREADS = 32


def run_batch(
    jobs: Sequence[Job],
    overwrite: bool,
    began: Callable[[Job], None],
    ended: Callable[[Job, BaseException | None], None],
) -> None:
    """Runs many jobs, and calls `began` and `ended` for each.

    A scene's failure goes to `ended`. Only one that every other scene would share is raised as
    well.
    """
    if not jobs:
        return
    executor = jobs[0].pipeline.executor.prepare(None, len(jobs)) if len(jobs) > 1 else Serial()
    waiting = list(reversed(jobs))
    lock = threading.Lock()
    backlog = _Backlog(BACKLOG * executor.workers)
    abandoned = list[Job]()

    def next_scene() -> None:
        with lock:
            began(job := waiting.pop())
            limit = SMALL if len(waiting) >= 2 * executor.workers else ONE_TILE
        failure = None
        try:
            if isinstance(executor, Serial):
                resume_job(job, overwrite)
            else:
                _resume_among_others(job, overwrite, limit, backlog)
        except AbandonedError:
            abandoned.append(job)
            raise
        except BaseException as error:
            failure = error
        with lock:
            ended(job, failure)
        if failure and (isinstance(failure, ClusterError) or not isinstance(failure, Exception)):
            raise failure

    try:
        side_by_side(
            executor,
            [next_scene] * len(jobs),
            executor.workers + min(executor.workers, SPARE_THREADS),
        )
    except BaseException as error:
        for job in abandoned:
            ended(job, error)
        raise


@dataclass
class _Outcome:
    """Of a worker's try at a whole scene. With no record, the scene is left to the command."""

    samples: int = 0
    record: Run | None = None
    failure: Exception | None = None
    draft: AtomicOutput | None = None  # verified, and ready to be published
    replacing: bool = False


def _resume_among_others(job: Job, overwrite: bool, limit: int, backlog: _Backlog) -> None:
    samples = 0
    run = job.log.run
    # A method's files count in the output's digest, and another host may not have them.
    local_files = job.pipeline.executor.spans_hosts and job.settings.method_files
    several_files = job.settings.layers or job.settings.preview  # which the command publishes
    if isinstance(job, RasterJob) and not (local_files or several_files or is_private(run.input)):
        try:
            outcome = _on_one_worker(job, overwrite, limit)
        except BusyError:
            run.status = "busy"
            return
        if outcome.record:
            return
        samples = outcome.samples
    # Scenes of unknown size run two at a time.
    with backlog.admitted(samples or backlog.limit // 2, job) as progress:
        pipeline = replace(job.pipeline, log=replace(job.log, progress=progress), one_of_many=True)
        resume_job(replace(job, pipeline=pipeline), overwrite)


def _on_one_worker(job: RasterJob, overwrite: bool, limit: int) -> _Outcome:
    run = job.log.run
    executor = job.pipeline.executor
    # Other hosts have working directories of their own.
    name = gdal_path(run.input) if executor.spans_hosts else run.input
    pipeline = replace(job.pipeline, executor=Serial(), log=RunLog(Run(name, run.output), ignore))
    side_files = tuple(map(os.path.abspath, job.side_files))
    make_folder_of(run.output)
    with atomic_output(run.output, ()) as output:
        inputs = tuple(map(os.path.abspath, job.settings.files))
        lent = replace(output, folder=new_folder(output.folder), inputs=inputs, is_held=None)
        sent = _WorkerJob(pipeline, side_files, redo=job.redo, lent=lent, limit=limit)
        try:
            outcome = executor.submit(_run_on_worker, sent, overwrite)()
        except WorkerLostError as error:
            raise WorkerLostError(f"{error}; is the machine short of memory?") from error
        if record := outcome.record:
            vars(run).update(vars(record), input=run.input, warnings=[])
            for message in record.warnings:
                job.log.warn(message)
            if outcome.failure:
                raise outcome.failure
            if outcome.draft:
                replace(outcome.draft, is_held=output.is_held).publish(outcome.replacing)
                run.status = "done"
    return outcome


class _LeftToCommand(Exception):
    """A worker cannot see the scene's files, or the scene is too large for one worker."""


@dataclass(frozen=True, kw_only=True)
class _WorkerJob(RasterJob):
    """A raster job on a worker. The command holds the output's lock, and publishes it."""

    lent: AtomicOutput
    limit: int  # in samples
    outcome: _Outcome = field(default_factory=_Outcome)

    def open(self, warn: Callable[[str], None]) -> Input:
        try:
            scene = super().open(warn)
        except NlbError:
            # The command may see what this worker does not, and will tell the cause if not.
            raise _LeftToCommand from None
        layout = scene.source.layout
        self.outcome.samples = layout.count * layout.height * layout.width
        return scene

    def reserve(self, opened: Input, make_folder: bool) -> AbstractContextManager[AtomicOutput]:
        # Each try has a folder of its own, which it can make only if it sees the command's.
        try:
            output = replace(self.lent, folder=new_folder(self.lent.folder))
            output.draft.parent.mkdir()
        except OSError:
            raise _LeftToCommand from None
        return nullcontext(output.guarding(self.guarded_files(opened)))

    def is_current(self, opened: Input) -> bool:
        # The output's name may be relative to the command's directory.
        return provenance.is_current(self.lent.target, opened, self.settings)

    def draft(
        self, opened: Input, output: AtomicOutput, overwrite: bool, stack: ExitStack
    ) -> Draft:
        if self.outcome.samples > self.limit:
            raise _LeftToCommand
        self.outcome.draft = output
        self.outcome.replacing = overwrite
        return _WorkerDraft(self, opened, output, overwrite, stack)


class _WorkerDraft(RasterDraft):
    def publish(self) -> None:
        """The command does this, since it holds the lock."""


def _run_on_worker(job: _WorkerJob, overwrite: bool) -> _Outcome:
    try:
        run_job(job, overwrite, resume=True)
    except _LeftToCommand:
        return _Outcome(job.outcome.samples)
    except Exception as error:
        return _Outcome(record=job.log.run, failure=portable(error))
    return replace(job.outcome, record=job.log.run)


class _Backlog:
    """Admits a large scene when little is left to denoise of those before it."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._samples = 0.0
        self._turn = threading.Lock()
        self._changed = threading.Condition()

    @contextmanager
    def admitted(self, samples: float, job: Job) -> Iterator[Progress]:
        left = samples

        def work_off(done: float) -> None:
            nonlocal left
            with self._changed:
                self._samples -= min(done, left)
                left -= min(done, left)
                self._changed.notify()

        @contextmanager
        def progress(stage: str, pixels: int) -> Iterator[Advance]:
            with job.log.progress(stage, pixels) as advance:

                def both(done: int) -> None:
                    advance(done)
                    work_off(samples * done / pixels)

                # A product has several scenes, so one's progress says little of the whole.
                counts = stage == job.settings.method_name and isinstance(job, RasterJob)
                yield both if counts else advance

        with self._turn, self._changed:
            while self._samples >= self.limit:
                check_not_abandoned()
                self._changed.wait(0.2)
            self._samples += samples
        try:
            check_not_abandoned()
            yield progress
        finally:
            work_off(left)
