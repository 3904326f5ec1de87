"""Messages, progress, signals and exit codes."""

import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import click

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError
from nlb_cli.textfile import one_line
from nlb_cli.urls import public

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Stopped(BaseException):
    """A signal arrived. Unwinding removes the unfinished output and the workers."""

    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.number = number


def say(message: str) -> None:
    """Prints a message as one line on standard error."""
    click.echo(f"nlb: {one_line(message)}", err=True)


def show_traceback(error: BaseException) -> None:
    """Prints where an exception came from."""
    click.echo(public("".join(traceback.format_exception(error))), err=True, nl=False)


class _PublicFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return public(super().format(record))


def explain(error: BaseException) -> str:
    """Words an exception as a message for the user."""
    if isinstance(error, click.ClickException):
        return " ".join(error.format_message().split())
    if isinstance(error, NlbError | Stopped):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller --tile-size or fewer --jobs"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {type(error).__name__}: {error}; -v shows where"


@contextmanager
def guarded(verbose: bool = False) -> Iterator[None]:
    """Turns any failure into one line and an exit code."""

    def stop(number: int, _: object) -> None:
        for other in SIGNALS:  # a second signal must not cut the cleaning short
            signal.signal(other, signal.SIG_IGN)
        raise Stopped(number)

    previous = {number: signal.getsignal(number) for number in SIGNALS}
    for number, handler in previous.items():
        if handler != signal.SIG_IGN or number != signal.SIGHUP:  # nohup keeps its effect
            signal.signal(number, stop)
    try:
        yield
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.exceptions.Exit:
        raise
    except (Exception, Stopped) as error:
        if verbose:
            show_traceback(error)
        with suppress(OSError):
            say(f"error: {explain(error)}")
        sys.exit(
            128 + error.number if isinstance(error, Stopped) else getattr(error, "exit_code", 1)
        )
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _muted_libraries() -> Iterator[None]:
    """libtiff prints straight to the descriptor.

    Its errors reach us as exceptions too, so that is only noise.
    """
    logging.getLogger().addHandler(logging.NullHandler())
    original = sys.stderr
    if original is None or original is not sys.__stderr__:
        yield
        return
    with open(
        os.dup(2), "w", buffering=1, encoding=sys.stderr.encoding, errors="backslashreplace"
    ) as ours:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        sys.stderr = ours
        try:
            yield
        finally:
            sys.stderr = original
            os.dup2(ours.fileno(), 2)


@contextmanager
def _without_decoding_tracebacks() -> Iterator[None]:
    """rasterio prints two tracebacks, and goes on, when a message of GDAL's is not in UTF-8."""
    uncaught, unraisable = sys.excepthook, sys.unraisablehook

    def on_uncaught(kind: type[BaseException], *details: Any) -> None:
        if kind is not UnicodeDecodeError:
            uncaught(kind, *details)

    def on_unraisable(found: Any) -> None:
        if found.exc_type is not UnicodeDecodeError:
            unraisable(found)

    sys.excepthook, sys.unraisablehook = on_uncaught, on_unraisable
    try:
        yield
    finally:
        sys.excepthook, sys.unraisablehook = uncaught, unraisable


@dataclass(frozen=True)
class Console:
    """Prints a command's messages and progress, as -q and -v allow."""

    quiet: bool = False
    verbose: bool = False

    def warn(self, message: str) -> None:
        """Prints a warning, unless -q was given."""
        if not self.quiet:
            say(f"warning: {message}")

    def tell(self, message: str) -> None:
        """Prints only to a terminal or with -v, since cron mails whatever is printed."""
        if self.verbose or self._watched:
            say(message)

    def detail(self, message: str) -> None:
        """Prints a message only with -v."""
        if self.verbose:
            say(message)

    @property
    def _watched(self) -> bool:
        return not self.quiet and sys.stderr is not None and sys.stderr.isatty()

    @contextmanager
    def progress(self, stage: str, total: int, unit: str = "px") -> Iterator[Callable[[int], Any]]:
        """Shows a progress bar on a terminal, and yields the function that advances it."""
        if not self._watched:
            yield ignore
            return
        from tqdm import tqdm

        with tqdm(
            total=total, desc=one_line(stage), unit=unit, unit_scale=unit == "px", file=sys.stderr
        ) as bar:
            yield bar.update


class Command(click.Command):
    """Adds -q and -v, and hands the callback a `console`.

    It behaves the same under `nlb` and under `rio`.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params += [
            click.Option(["-q", "--quiet"], is_flag=True, help="Print no warnings or progress."),
            click.Option(
                ["-v", "--verbose"],
                is_flag=True,
                help="Print a summary, GDAL's messages and tracebacks.",
            ),
        ]

    def settle(self, ctx: click.Context) -> None:
        """Lets a kind of command change its parameters before they are used."""

    def invoke(self, ctx: click.Context) -> Any:
        """Runs the command, and turns any failure into one line and an exit code."""
        with guarded():
            self.settle(ctx)
        ctx.params["console"] = console = Console(
            bool(ctx.params.pop("quiet")), bool(ctx.params.pop("verbose"))
        )
        # For good, since the filters that a thread sets for a while can be undone by another.
        warnings.filterwarnings(
            "ignore", "(The given matrix is equal to Affine.identity|Dataset has no geotransform)"
        )
        with guarded(console.verbose):
            if console.verbose:
                handler = logging.StreamHandler()
                handler.setFormatter(_PublicFormatter("%(name)s: %(message)s"))
                logging.basicConfig(handlers=[handler])
                return super().invoke(ctx)
            with _muted_libraries(), _without_decoding_tracebacks():
                return super().invoke(ctx)
