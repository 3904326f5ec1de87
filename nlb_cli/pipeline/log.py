"""What happens during a job: its warnings, progress and timings."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nlb_cli.callbacks import Progress, no_progress
from nlb_cli.messages import worded
from nlb_cli.noise.account import BandAccount
from nlb_cli.noise.model import NoiseModel
from nlb_cli.urls import public


@dataclass
class Run:
    """The record of one job. It fills as the job goes, so that a failed one has a record too."""

    input: str
    output: str
    status: str = "failed"  # or done, skipped, busy
    error: str | None = None
    shape: tuple[int, int, int] | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    noise: NoiseModel | None = None
    timings: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # of each band of imagery: its noise and its verdict
    bands: list[BandAccount] = field(default_factory=list)
    scenes: list[SceneRun] = field(default_factory=list)  # the finished ones of a delivery

    def verdicts(self) -> list[str]:
        """What became of each band, in words."""
        of_scenes = [f"{scene.name}: {band}" for scene in self.scenes for band in scene.run.bands]
        return of_scenes or list(map(str, self.bands))


class SceneRun(NamedTuple):
    """The record of one scene of a delivery."""

    name: str
    files: list[str]  # within the delivery
    run: Run


@dataclass(frozen=True)
class RunLog:
    """Fills a job's record, and passes its warnings and progress to the caller."""

    run: Run
    on_warning: Callable[[str], None]
    progress: Progress = no_progress

    def warn(self, message: str) -> None:
        """Records a warning, and passes it on with the input's name."""
        self.run.warnings.append(worded(message).edited(public))
        self.on_warning(worded(t"{self.run.input}: {message}").edited(public))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Adds the time that the block takes to a stage's timing."""
        start = time.perf_counter()
        try:
            yield
        finally:
            earlier = self.run.timings.get(stage, 0)
            self.run.timings[stage] = round(earlier + time.perf_counter() - start, 4)
