"""Tells how each input of a batch or a series ended, now and for `nlb status`."""

import os
from collections.abc import Callable

from nlb_cli.cli.console import Console, explain, say, show_traceback
from nlb_cli.errors import NlbError
from nlb_cli.jobs.discover.pairs import Gathered
from nlb_cli.jobs.discover.search import MASK, PICTURE
from nlb_cli.jobs.problems import FAILED, PASSED_OVER, Problems
from nlb_cli.parallel.executors import ClusterError
from nlb_cli.pipeline.log import Run
from nlb_cli.urls import public


class Outcomes:
    """Prints verdicts and failures, and keeps the output folder's notes of problems up to date."""

    def __init__(self, found: Gathered, out_dir: str, console: Console) -> None:
        self.passed = [(item.path, item.reason) for item in found.passed]
        self._console = console
        self._start = len(os.path.join(out_dir, ""))
        self._problems = Problems.of(out_dir)
        self._shown = {pair.input: pair.shown for pair in found.pairs}
        self._last: BaseException | None = None
        self._noted: set[str] = set()
        # A product's masks and previews are meant to be left alone.
        for item in (item for item in found.passed if item.reason not in (MASK, PICTURE)):
            self._note(item.shown, PASSED_OVER, item.path, None, item.reason)

    def ended(self, run: Run, error: BaseException | None) -> None:
        """Takes in a run that has ended."""
        output = run.output[self._start :]
        shown = self._shown[run.input]
        if error is not None:
            run.error = explain(error)
            self._name(run, error)
            if isinstance(error, Exception):  # a signal is no fault of the scene's
                self._note(f"{shown}\n{output}", FAILED, run.input, output, run.error)
            return
        for verdict in run.verdicts():
            self._console.detail(f"{run.input}: {verdict}")
        self._console.tell(f"{run.output}: {run.status}")
        if run.status != "busy":
            over = {shown, f"{shown}\n{output}"} - self._noted
            self._carefully(lambda: self._problems.clear(*over))

    def _name(self, run: Run, error: BaseException) -> None:
        """Names a failure once, though it may end several runs. Some end the whole command."""
        if (
            not isinstance(error, Exception)
            or isinstance(error, ClusterError)
            or error is self._last
        ):
            return
        self._last = error
        assert run.error
        line = run.error if public(run.input) in run.error else f"{run.input}: {run.error}"
        if self._console.verbose:
            show_traceback(error)
        say(f"error: {line}")

    def _note(self, key: str, status: str, name: str, output: str | None, why: str) -> None:
        while key in self._noted:  # inputs of one name, from several folders
            key += "\n"
        self._noted.add(key)
        self._carefully(lambda: self._problems.note(key, status, name, output, why))

    def _carefully(self, change: Callable[[], None]) -> None:
        """A note that cannot be kept stops nothing."""
        try:
            change()
        except NlbError as error:
            self._console.detail(f"nlb status will not know of it: {error}")
