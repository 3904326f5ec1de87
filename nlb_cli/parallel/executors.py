"""Where functions run, and the ways to keep the workers busy."""

import os
import pickle
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from nlb_cli.errors import NlbError
from nlb_cli.parallel.handles import release
from nlb_cli.scene.window import Window

KEPT_FUNCTIONS = 4

_thread = threading.local()


class ExecutorError(NlbError):
    """The fault lies with the workers, and not with the task."""


class WorkerLostError(ExecutorError):
    """A task's workers died, one after another."""


class ClusterError(ExecutorError):
    """The cluster as a whole is lost or unfit."""


class AbandonedError(ExecutorError):
    """The run is ending for a reason that arose elsewhere."""

    def __init__(self, message: str = "the run was stopped") -> None:
        super().__init__(message)


class InputFile(Protocol):
    """What an executor may ask of an input before the work begins."""

    @property
    def name(self) -> str:
        """The name for messages."""

    @property
    def is_plain_file(self) -> bool:
        """Whether every worker is expected to see it."""

    def unreachable(self) -> str | None:
        """Why the process that calls this cannot read it, if it cannot."""


class Executor(Protocol):
    """A place where calls run: this process, a pool of processes or a cluster."""

    @property
    def workers(self) -> int:
        """How many calls can run at once."""

    @property
    def depth(self) -> int:
        """How many tasks with small arguments and results should be in flight."""

    @property
    def spans_hosts(self) -> bool:
        """Whether the workers may be on other machines."""

    def prepare(self, source: InputFile | None, tasks: float) -> Executor:
        """Gets ready for about that many tiles' work on a source.

        It returns the executor to use for them.
        """

    def submit[Result](
        self, function: Callable[..., Result], *arguments: Any
    ) -> Callable[[], Result]:
        """Starts a call, and returns the function that waits for its result."""

    def abandon(self) -> None:
        """Makes every wait for a result end soon, in any thread."""


class Serial:
    """The executor that runs every call in this process."""

    workers = 1
    depth = 0
    spans_hosts = False

    def prepare(self, source: InputFile | None, tasks: float) -> Executor:
        """Returns this executor, which needs no preparation."""
        return self

    def submit[Result](
        self, function: Callable[..., Result], *arguments: Any
    ) -> Callable[[], Result]:
        """Returns a function that makes the call when its result is wanted."""
        return lambda: function(*arguments)

    def abandon(self) -> None:
        """Does nothing, since no call runs in the background."""
        pass


def is_task_failure(error: BaseException) -> bool:
    """Whether an error is an expected failure of the task, and not of the workers."""
    return isinstance(error, NlbError | OSError) and not isinstance(error, ExecutorError)


def portable(error: Exception) -> Exception:
    """The error in a form that can be sent from a worker.

    GDAL's own errors cannot, not even as causes.
    """
    trace = "".join(traceback.format_exception(error))
    error.__cause__ = error.__context__ = error.__traceback__ = None
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = NlbError(str(error))
    error.add_note(trace)
    return error


def attempt[Result](
    executor: Executor, function: Callable[..., Result], *arguments: Any
) -> Callable[[], Result]:
    """Submits a call, and runs it again in this process if it fails on a worker.

    The worker may not see what this process sees.
    """
    wait = executor.submit(function, *arguments)

    def result() -> Result:
        check_not_abandoned()
        try:
            return wait()
        except (NlbError, OSError) as error:
            if isinstance(executor, Serial) or not is_task_failure(error):
                raise
        return function(*arguments)

    return result


@dataclass(frozen=True)
class PickledFunction[Result]:
    """A function for many tasks.

    It is pickled once, and unpickled once in each thread that runs it.
    """

    label: bytes
    content: bytes

    def __call__(self, *arguments: Any) -> Result:
        unpacked = vars(_thread).setdefault("parcels", {})
        if self.label not in unpacked:
            while len(unpacked) >= KEPT_FUNCTIONS:
                del unpacked[next(iter(unpacked))]
            unpacked[self.label] = pickle.loads(self.content)
        return unpacked[self.label](*arguments)


def in_order[Result](
    executor: Executor,
    function: Callable[..., Result],
    calls: Iterable[tuple[Window, tuple[Any, ...]]],
    depth: int | None = None,
) -> Iterator[tuple[Window, Result]]:
    """The results of function(window, *arguments).

    Few are in flight at once, which bounds the memory.
    """
    pending: deque[tuple[Window, Callable[[], Result]]] = deque()
    if not isinstance(executor, Serial):
        function = PickledFunction(os.urandom(16), pickle.dumps(function, pickle.HIGHEST_PROTOCOL))

    def oldest() -> tuple[Window, Result]:
        check_not_abandoned()
        window, wait = pending.popleft()
        try:
            return window, wait()
        except WorkerLostError as error:
            raise WorkerLostError(
                f"{error} on {window}; is the machine short of memory?"
            ) from error

    for window, arguments in calls:
        pending.append((window, executor.submit(function, window, *arguments)))
        while len(pending) > min(executor.depth, depth or executor.depth):
            yield oldest()
    while pending:
        yield oldest()


def check_not_abandoned() -> None:
    """Raises AbandonedError if a call that runs side by side with this one has failed."""
    if any(failures for failures in getattr(_thread, "failures", ())):
        raise AbandonedError


def side_by_side[Result](
    executor: Executor, calls: Sequence[Callable[[], Result]], width: int | None = None
) -> list[Result]:
    """Runs calls that mostly wait for the executor, in threads.

    The first failure ends the others, and is raised.
    """
    if isinstance(executor, Serial) or len(calls) < 2:
        return [call() for call in calls]
    waiting = deque(enumerate(calls))
    results = dict[int, Result]()
    failures: list[BaseException] = []
    watched = (*getattr(_thread, "failures", ()), failures)

    def work(finished: threading.Event) -> None:
        _thread.failures = watched
        try:
            while waiting:
                check_not_abandoned()
                try:
                    number, call = waiting.popleft()
                except IndexError:
                    break
                results[number] = call()
        except BaseException as error:
            failures.append(error)
        finally:
            release()
            finished.set()

    started: list[threading.Event] = []  # a join that a signal has interrupted cannot be repeated
    try:
        for _ in range(min(width or executor.workers + 1, len(calls))):
            threading.Thread(
                target=partial(work, finished := threading.Event()), daemon=True
            ).start()
            started.append(finished)
        for finished in started:
            # a signal that lands in another thread does not end a wait
            while not finished.wait(0.2):
                pass
    except BaseException as error:
        failures.insert(0, error)
        executor.abandon()
        for finished in started:
            finished.wait()
    if failures:
        raise failures[0]
    return [results[number] for number in range(len(calls))]
