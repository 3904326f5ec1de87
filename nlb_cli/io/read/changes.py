"""Notices an input that changes while it is read, which would give a result of two scenes."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import remote

Stamps = Mapping[str, tuple[int, ...] | None]


def stamps_of(paths: Iterable[str]) -> Stamps:
    """What the system says of each file, all of which any writing or replacing changes."""
    # GDAL's own tools rewrite .aux.xml whenever someone asks for statistics.
    return {os.path.abspath(path): _stamp(path) for path in paths if not path.endswith(".aux.xml")}


def watch(name: str, stamps: Stamps, served: Sequence[str] = ()) -> Callable[[], None]:
    """Returns a check that fails if any of the files, on disk or on a server, has changed."""
    before = remote.states(served)

    def check() -> None:
        others = [path for path, stamp in stamps.items() if _stamp(path) != stamp]
        pairs = zip(before, remote.states(served), strict=True)
        if others or any(old != new and old.is_known and new.is_known for old, new in pairs):
            raise changed(
                name, others[0] if others and others[0] != os.path.abspath(name) else "it"
            )

    return check


def changed(name: str, part: str) -> NlbError:
    """The error for an input of which some part has changed."""
    return NlbError(
        f"{name}: {part} changed while nlb was reading, so nothing is written; "
        "run again once it is complete"
    )


def _stamp(path: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
