"""The course of every job: open, classify, fit, tiles, verify, publish."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import NamedTuple, Protocol

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.bucket import is_in_bucket
from nlb_cli.io.read.open import Input
from nlb_cli.io.write.atomic import AtomicOutput, BusyError
from nlb_cli.pipeline.fit import SceneFit
from nlb_cli.pipeline.log import RunLog
from nlb_cli.pipeline.sections import Sections
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Output, Pipeline, TileSink
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.layout import Source


def run_job(job: Job, overwrite: bool, resume: bool = False) -> None:
    """Takes a job from its input's name to its published output.

    With `resume`, an output that is current is skipped unless the job is to be redone, and any
    other output of the same input is renewed. The rest are replaced only with `overwrite`.
    """
    log = job.log
    with log.timed("total"), ExitStack() as stack:
        held_back: list[str] = []  # so that a rerun that skips the job is silent
        opened = job.open(held_back.append if resume else log.warn)
        output = stack.enter_context(job.reserve(opened, make_folder=resume))
        exists = resume and output.exists()
        if exists and not job.redo and job.is_current(opened):
            log.run.status = "skipped"
            return
        for message in held_back:
            log.warn(message)
        if exists and not overwrite:
            overwrite = job.is_renewable(opened, output)
            output = replace(output, spares_neighbours=job.redo)

        draft = job.draft(opened, output, overwrite, stack)
        for task in draft.scenes():
            pipeline = task.pipeline
            classes = pipeline.classify(task.source)
            fit = pipeline.fit(task.source, classes, task.scene)
            writers = pipeline.write_tiles(
                task.source, fit, task.encoding, task.outputs, task.others
            )
            pipeline.verify(writers, task.outputs)
            draft.add(task, fit)
        draft.publish()


def resume_job(job: Job, overwrite: bool) -> None:
    """Runs a job of a batch. An output that another run is writing is left to that run."""
    try:
        run_job(job, overwrite, resume=True)
    except BusyError:
        job.log.run.status = "busy"


def is_done(job: Job) -> bool:
    """Whether `resume_job` would skip the job. This takes no lock and creates nothing."""
    return not job.redo and job.is_current(job.open(ignore))


def make_folder_of(output: str) -> None:
    """Creates the folder that an output goes in."""
    if is_in_bucket(output):
        return
    try:
        os.makedirs(os.path.dirname(output), exist_ok=True)
    except OSError as error:
        raise NlbError(f"{output}: cannot create its folder: {error.strerror}") from error


class SceneTask(NamedTuple):
    """One scene that is ready to be denoised, and the files that it goes to."""

    pipeline: Pipeline
    scene: Input
    source: Source  # the scene's pixels, in a form that is cheap to read
    encoding: Encoding
    outputs: dict[str, Output]
    others: Mapping[str, TileSink] = MappingProxyType({})  # that see the result too


class Draft(Protocol):
    """An output in the making, which nobody else can see yet."""

    def scenes(self) -> Iterator[SceneTask]:
        """Prepares each scene in its turn."""

    def add(self, task: SceneTask, fit: SceneFit) -> None:
        """Takes in a scene whose files are complete."""

    def publish(self) -> None:
        """Gives the output its name, in one step."""


@dataclass(frozen=True)
class Job[Opened](ABC):
    """One input and one output. `run_job` asks it for whatever depends on their kind."""

    pipeline: Pipeline
    side_files: tuple[str, ...] = ()  # reports and pictures that the caller will write
    redo: bool = field(default=False, kw_only=True)  # even if its output is current
    sections: Sections | None = field(default=None, kw_only=True)  # for a delivery's scenes

    @property
    def settings(self) -> Settings:
        """What the user asked for."""
        return self.pipeline.settings

    @property
    def log(self) -> RunLog:
        """The job's record, which also names its input and its output."""
        return self.pipeline.log

    @abstractmethod
    def open(self, warn: Callable[[str], None]) -> Opened:
        """Finds the input, and refuses what cannot be done with it."""

    @abstractmethod
    def reserve(self, opened: Opened, make_folder: bool) -> AbstractContextManager[AtomicOutput]:
        """Locks the output's name, and guards the input's files."""

    @abstractmethod
    def is_current(self, opened: Opened) -> bool:
        """Whether the output is complete, and was made from this input with these settings."""

    @abstractmethod
    def is_renewable(self, opened: Opened, output: AtomicOutput) -> bool:
        """Whether the output was made from this input, so that replacing it loses nothing."""

    @abstractmethod
    def draft(
        self, opened: Opened, output: AtomicOutput, overwrite: bool, stack: ExitStack
    ) -> Draft:
        """Begins the output. What is put on `stack` lasts until the job ends."""
