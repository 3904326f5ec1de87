"""Runs a function over windows of a source.

Workers read for themselves, for as long as they can.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from nlb_cli.errors import NlbError
from nlb_cli.parallel.executors import Executor, Serial, in_order, is_task_failure
from nlb_cli.scene.layout import Raw, Source, read_each
from nlb_cli.scene.window import Window

# A Dask task costs the command some milliseconds, which is several percent of the work in a tile.
LARGEST_BUNDLE = 8
TASKS_FOR_EACH = 3


def _itself(window: Window) -> Window:
    return window


def over_windows[Result](
    executor: Executor,
    function: Callable[[Window, Raw], Result],
    source: Source,
    windows: Sequence[Window],
    reach: Callable[[Window], Window] = _itself,
) -> Iterator[tuple[Window, Result]]:
    """The results of function(window, source.read(reach(window))), in order.

    If a worker fails, this process reads the remaining windows and sends their pixels. So whatever
    it can read works with any workers, and what it cannot read fails with the true cause.
    """
    done = 0
    if source.shareable and not isinstance(executor, Serial):
        size = bundle_size(executor, len(windows)) if executor.spans_hosts else 1
        bundles = (
            (windows[first], (windows[first : first + size],))
            for first in range(0, len(windows), size)
        )
        depth = max(executor.depth // size, 2 * executor.workers)
        results = in_order(executor, partial(_on_read, function, source, reach), bundles, depth)
        while done < len(windows):
            try:
                _, bundle = next(results)
            except (NlbError, OSError) as error:
                if not is_task_failure(error):
                    raise
                break
            yield from zip(windows[done : done + size], bundle, strict=True)
            done += size
    raws = read_each(source, [reach(window) for window in windows[done:]])
    calls = ((window, (raw,)) for window, raw in zip(windows[done:], raws, strict=True))
    if done < len(windows):
        yield from in_order(executor, function, calls, 2 * executor.workers)


def bundle_size(executor: Executor, items: int, largest: int = LARGEST_BUNDLE) -> int:
    """How many tiles' work to put in one task, where tasks are costly.

    Each worker still gets several tasks.
    """
    return max(1, min(largest, items // (TASKS_FOR_EACH * executor.workers)))


def _on_read[Result](
    function: Callable[[Window, Raw], Result],
    source: Source,
    reach: Callable[[Window], Window],
    _: Window,
    bundle: Sequence[Window],
) -> list[Result]:
    return [function(window, source.read(reach(window))) for window in bundle]
