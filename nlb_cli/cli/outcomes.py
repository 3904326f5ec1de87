"""Tells how each input of a batch or a series ended, now and for `nlb status`."""

import os
from collections import Counter
from collections.abc import Callable
from pathlib import PurePath

from nlb_cli.cli.console import Console, explain, say, show_traceback
from nlb_cli.errors import NlbError
from nlb_cli.jobs.discover.pairs import Gathered
from nlb_cli.jobs.discover.search import MASK, PICTURE
from nlb_cli.jobs.problems import FAILED, PASSED_OVER, Problems
from nlb_cli.parallel.executors import ClusterError
from nlb_cli.pipeline.log import Run
from nlb_cli.urls import public

AGAIN = "\n"  # ends the key of a further input of the same name


class Outcomes:
    """Prints verdicts and failures, and keeps the output folder's notes of problems up to date."""

    def __init__(self, found: Gathered, out_dir: str, console: Console) -> None:
        self.passed = [(item.path, item.reason) for item in found.passed]
        self._console = console
        self._start = len(os.path.join(out_dir, ""))
        self._problems = Problems.of(out_dir)
        self._shown = {pair.input: pair.shown for pair in found.pairs}
        self._claims = Counter(pair.output for pair in found.pairs)
        self._last: BaseException | None = None
        self._noted: set[str] = set()
        # A product's masks and previews are meant to be left alone.
        for item in (item for item in found.passed if item.reason not in (MASK, PICTURE)):
            self._note(item.shown, PASSED_OVER, item.path, None, item.reason)
        # An archive that was half sent, or a folder that was not mounted, can be searched now.
        holders = {str(above) for pair in found.pairs for above in PurePath(pair.shown).parents}
        self._clear(holders.union(found.searched).difference(self._shown.values()))

    def ended(self, run: Run, error: BaseException | None) -> None:
        """Takes in a run that has ended."""
        shown = self._shown[run.input]
        if error is not None:
            run.error = explain(error)
            self._name(run, error)
            if isinstance(error, Exception):  # a signal is no fault of the scene's
                output = run.output[self._start :] if self._claims[run.output] == 1 else None
                self._note(shown, FAILED, run.input, output, run.error)
            return
        for verdict in run.verdicts():
            self._console.detail(f"{run.input}: {verdict}")
        self._console.tell(f"{run.output}: {run.status}")
        if run.status != "busy":
            self._clear({shown, shown + AGAIN})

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
        while key in self._noted:
            key += AGAIN
        self._noted.add(key)
        self._carefully(lambda: self._problems.note(key, status, name, output, why))

    def _clear(self, keys: set[str]) -> None:
        self._carefully(lambda: self._problems.clear(*(keys - self._noted)))

    def _carefully(self, change: Callable[[], None]) -> None:
        """A note that cannot be kept stops nothing."""
        try:
            change()
        except NlbError as error:
            self._console.detail(f"nlb status will not know of it: {error}")
