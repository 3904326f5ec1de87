"""Runs tasks on a dask.distributed cluster."""

import json
import os
import pickle
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from nlb_cli.errors import NlbError, UsageError, missing_extra
from nlb_cli.messages import flag
from nlb_cli.parallel.executors import (
    AbandonedError,
    ClusterError,
    Executor,
    InputFile,
    WorkerLostError,
    portable,
)
from nlb_cli.textfile import read_text
from nlb_cli.version import VERSION

try:
    import dask
    import distributed
except ImportError as error:
    raise missing_extra(flag("scheduler"), "cluster") from error

POLL_SECONDS = 2
# beyond what the workers can take, since an adaptive cluster grows with its queue
QUEUED_TASKS = 64
# Evaluated on the workers, where a function of ours could not even be unpickled if nlb is missing.
ASK_VERSION = "__import__('nlb_cli').__version__"


def _patience(variable: str, default: float) -> float:
    try:
        seconds = float(os.environ.get(variable) or default)
    except ValueError:
        seconds = -1
    if not seconds >= 0:
        raise UsageError(f"{variable} must be a number of seconds")
    return min(seconds, 1e8)


def _checked_call(version: str, call: bytes) -> tuple[Any, Exception | None]:
    """Workers can join after the others were checked.

    The call is packed, or Dask would search it for tasks. Its error is returned, to be told from
    the cluster's own.
    """
    if version != VERSION:
        raise ClusterError(
            f"a worker has nlb {VERSION}, but this is {version}; install the same everywhere"
        )
    function, arguments = pickle.loads(call)
    try:
        return function(*arguments), None
    except Exception as error:
        return None, portable(error)


class Cluster:
    """The executor that runs tasks on the workers of a Dask cluster."""

    spans_hosts = True

    def __init__(self, client: distributed.Client, address: str, timeout: float) -> None:
        self._client = client
        self._address = address
        self._timeout = timeout
        self._wait_for_workers = _patience("NLB_WORKER_TIMEOUT", 60)
        self._counted = time.monotonic()
        self._abandoned = False
        self._threads = self._await_workers()
        for worker, version in self._ask(eval, ASK_VERSION, {}).items():
            if version != VERSION:
                has = "no working nlb" if isinstance(version, BaseException) else f"nlb {version}"
                raise NlbError(
                    f"worker {worker} has {has}, but this is {VERSION}; install the same everywhere"
                )

    @property
    def workers(self) -> int:
        """The number of worker threads.

        Counted again now and then, since queues add workers as they can.
        """
        if time.monotonic() - self._counted > 5 * POLL_SECONDS:
            self._threads = self._await_workers()
            self._counted = time.monotonic()
        return self._threads

    @property
    def depth(self) -> int:
        """How many tasks should be in flight."""
        return 4 * self.workers + QUEUED_TASKS

    def prepare(self, source: InputFile | None, tasks: float) -> Executor:
        """Checks that the workers can see the input.

        A plain file that they cannot see is a mistake. What else they cannot read is read for them.
        """
        if source and source.is_plain_file:
            for worker, reason in self._ask(type(source).unreachable, source).items():
                # that one has just died, and its work goes elsewhere
                if reason and not isinstance(reason, OSError):
                    raise NlbError(
                        f"{source.name}: worker {worker} cannot see it ({reason}); "
                        "use storage that they share"
                    )
        return self

    def abandon(self) -> None:
        """Makes every wait for a result end soon."""
        self._abandoned = True

    def submit[Result](
        self, function: Callable[..., Result], *arguments: Any
    ) -> Callable[[], Result]:
        """Sends a call to the cluster, and returns the function that waits for its result."""
        with self._connection():
            future = self._client.submit(
                _checked_call,
                VERSION,
                pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL),
                pure=False,
            )

        def wait() -> Result:
            result, error = self._result(future)
            if error:
                raise error
            return result

        return wait

    def _result(self, future: distributed.Future) -> Any:
        while True:
            with self._connection():
                try:
                    with suppress(TimeoutError):
                        return future.result(timeout=POLL_SECONDS)
                except distributed.KilledWorker as error:
                    raise WorkerLostError("the cluster's workers died in turn") from error
            self._await_workers()

    def _await_workers(self) -> int:
        deadline = time.monotonic() + self._wait_for_workers
        demand = None
        while True:
            with self._connection():
                threads = sum(_within(self._timeout, self._client.nthreads).values())
                # an adaptive cluster starts workers only for tasks
                if not threads and demand is None:
                    demand = self._client.submit(abs, 0, pure=False)
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"the scheduler at {self._address} had no workers for "
                    f"{self._wait_for_workers:g} s; "
                    "start some, or raise NLB_WORKER_TIMEOUT"
                )
            time.sleep(0.2)

    def _ask(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        with self._connection():
            return _within(
                self._timeout + 30,
                lambda: self._client.run(function, *arguments, on_error="return"),
            )

    @contextmanager
    def _connection(self) -> Iterator[None]:
        if self._abandoned:
            raise AbandonedError
        try:
            yield
        except NlbError:
            raise
        except Exception as error:
            lost = (
                isinstance(error, OSError | distributed.CancelledError)
                or self._client.status != "running"
            )
            if lost or self._client.scheduler is None:
                raise ClusterError(
                    f"lost the scheduler at {self._address}, or it stopped answering"
                ) from error
            raise


def _within[Result](seconds: float, call: Callable[[], Result]) -> Result:
    """Runs a call with a time limit.

    Dask's own time limits do not cover a peer that accepts a connection and then says nothing.
    """
    outcome: Future[Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return outcome.result(seconds)


def _address(scheduler: str, timeout: float) -> str:
    """The scheduler's address, as given or from its file.

    A job script often starts the scheduler just before nlb, so its file may be missing or half
    written.
    """
    if "://" in scheduler or (
        re.fullmatch(r"[^/]*:\d+", scheduler) and not os.path.exists(scheduler)
    ):
        return scheduler
    deadline = time.monotonic() + timeout
    while True:
        if exists := os.path.exists(scheduler):
            with suppress(ValueError, KeyError, TypeError):
                return str(json.loads(read_text(scheduler, 16 << 20))["address"])
        if time.monotonic() > deadline:
            break
        time.sleep(0.1)
    if exists:
        raise NlbError(t"{flag('scheduler', scheduler)}: not a scheduler file; it holds no address")
    raise NlbError(
        t"{flag('scheduler', scheduler)}: no such scheduler file after {timeout:g} s "
        t"(NLB_SCHEDULER_TIMEOUT), and not an address such as tcp://host:8786"
    )


@contextmanager
def connect(scheduler: str) -> Iterator[Cluster]:
    """Connects to a Dask scheduler, given its address or its file."""
    timeout = _patience("NLB_SCHEDULER_TIMEOUT", 15)
    address = _address(scheduler, timeout)
    with dask.config.set({"distributed.comm.timeouts.connect": f"{timeout}s"}):
        try:
            client = _within(
                timeout + 1,
                lambda: distributed.Client(address, timeout=timeout, set_as_default=False),
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise NlbError(
                f"no scheduler answers at {address}: {str(error) or 'timed out'}"
            ) from error
        try:
            yield Cluster(client, address, timeout)
        finally:
            with suppress(Exception):
                _within(2 * POLL_SECONDS, lambda: client.close(timeout=POLL_SECONDS))
