"""Locks an output's name, and publishes the output whole or not at all."""

import ctypes
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.folders import clear, flush, same_file
from nlb_cli.io.gdal import bucket
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.io.write import sidecars
from nlb_cli.io.write.locks import locked
from nlb_cli.messages import flag

AT_FDCWD = -100
RENAME_EXCHANGE = 2


class BusyError(NlbError):
    """Another run is writing the same output."""


@dataclass(frozen=True)
class AtomicOutput:
    """An output that is written as a draft, and takes its name only when complete."""

    name: str  # as the user gave it
    target: Path
    folder: Path  # beside the target, and removed afterwards
    is_folder: bool = False
    inputs: tuple[str, ...] = ()  # files that must come to no harm
    is_held: Callable[[], bool] | None = field(default=None, compare=False)
    # A .RPB or the like may be someone else's. With this it stays, unless the draft has its own.
    spares_neighbours: bool = False

    @property
    def draft(self) -> Path:
        """The path to write to before publishing.

        It is alone in its folder, with any side files that GDAL writes for it.
        """
        return self.folder / "draft" / self.target.name

    def guarding(self, inputs: Iterable[str]) -> AtomicOutput:
        """A copy that protects these inputs too. Refuses an output that would harm one."""
        guarded = replace(self, inputs=(*self.inputs, *inputs))
        if self.is_folder:
            for path in map(os.path.realpath, guarded.inputs):
                if self.target.is_relative_to(path) or Path(path).is_relative_to(self.target):
                    raise NlbError(
                        f"{self.name} is the input, holds it or lies in it; "
                        "write the output elsewhere"
                    )
        elif any(
            same_file(path, guarded.inputs) for path in (self.target, *sidecars.own(self.target))
        ):
            raise NlbError(
                f"{self.name} is the input, or one of its files; write the output elsewhere"
            )
        return guarded

    def exists(self) -> bool:
        """Whether there is an output of this name already."""
        return bucket.exists(self.name if bucket.is_in_bucket(self.name) else self.target)

    def check_free(self, overwrite: bool) -> None:
        """Refuses an output that exists, unless it may be overwritten."""
        if not overwrite and self.exists():
            raise NlbError(t"{self.name} exists; add {flag('overwrite')} to replace it")

    def neighbours(self, overwrite: bool) -> tuple[list[Path], list[Path]]:
        """The side files that publishing removes, and those that stay.

        GDAL will read those that stay with the output. This refuses a draft whose own side files
        would replace or describe what is not ours.
        """
        written = [
            self.target.with_name(path.name)
            for path in self.draft.parent.iterdir()
            if path != self.draft
        ]
        removed = sidecars.own(self.target)
        shared = sidecars.shared(self.target)
        replaceable = [
            path for path in shared if not self.spares_neighbours or same_file(path, written)
        ]
        owners = partial(sidecars.other_owners, self.target)
        removed += [
            path
            for path in replaceable
            if overwrite and not owners(path) and not same_file(path, self.inputs)
        ]
        for path in written:
            if same_file(path, self.inputs):
                raise NlbError(f"{path} is one of the input's files; give the output another name")
            if others := owners(path):
                raise NlbError(
                    f"{path} would also describe {others[0].name}; give the output another name"
                )
            if os.path.lexists(path) and not same_file(path, removed):
                raise NlbError(t"{path} exists; add {flag('overwrite')} to replace it")
        return removed, [path for path in shared if path not in removed]

    def publish(self, overwrite: bool) -> None:
        """Flushes the draft to disk, and moves it and its side files into place."""
        self.check_free(overwrite)
        if self.is_held and not self.is_held():
            raise BusyError(f"{self.name}: another nlb run took it over while this one stood still")
        try:
            for folder, _, names in os.walk(self.draft.parent):
                for name in names:
                    if not os.path.islink(os.path.join(folder, name)):
                        flush(Path(folder, name))
            if self.is_folder:
                self._publish_folder()
            else:
                for path in self.neighbours(overwrite)[0]:
                    path.unlink(missing_ok=True)  # two spellings may be one file
                for file in sorted(
                    self.draft.parent.iterdir(), key=lambda file: file == self.draft
                ):
                    file.replace(self.target.with_name(file.name))
        except OSError as error:
            raise NlbError(f"{self.name}: cannot write: {error.strerror}") from error
        with suppress(OSError):  # not every file system can
            flush(self.target.parent)

    def _publish_folder(self) -> None:
        for folder, _, _ in os.walk(self.draft):
            with suppress(OSError):
                flush(Path(folder))
        if not self.target.exists():
            self.draft.rename(self.target)
        elif not _exchange(self.draft, self.target):
            try:
                self.target.rename(_set_aside(self))
                self.draft.rename(self.target)
            finally:
                _restore(self)


class BucketOutput(AtomicOutput):
    """An output that is drafted on disk, and uploaded when it is complete. It has no lock."""

    def neighbours(self, overwrite: bool) -> tuple[list[Path], list[Path]]:
        """A bucket's side files are not looked at."""
        return [], []

    def publish(self, overwrite: bool) -> None:
        """Uploads the side files and then the draft, and removes an earlier output's side files."""
        replacing = overwrite and self.exists()
        self.check_free(overwrite)
        folder = os.path.dirname(self.name)
        files = sorted(self.draft.parent.iterdir(), key=lambda file: file == self.draft)
        for path in files:
            with open(path, "rb") as file:
                bucket.upload(file, f"{folder}/{path.name}")
        stale = {self.target.name + end for end in sidecars.OWN} - {path.name for path in files}
        for name in sorted(stale) if replacing else ():
            bucket.remove(f"{folder}/{name}")


@contextmanager
def atomic_output(name: str, inputs: Iterable[str], folder: bool = False) -> Iterator[AtomicOutput]:
    """Locks an output's name, and yields the output with a place for its draft.

    The lock dies with the process. Whoever takes it clears what a killed run left.
    """
    if bucket.is_in_bucket(name) and not folder:
        with _bucket_output(name, inputs) as output:
            yield output
        return
    target = _checked_target(name, folder)
    short = (
        target.name
        if len(target.name.encode()) < 200
        else hashlib.sha256(target.name.encode()).hexdigest()
    )
    work_folder = target.with_name(f".{short}.nlb-work")
    pending = AtomicOutput(name, target, work_folder, folder).guarding(inputs)
    with ExitStack() as stack:
        try:
            is_held = stack.enter_context(locked(target.with_name(f".{short}.nlb-lock")))
            _restore(pending)
            stack.callback(lambda: clear(pending.folder) if is_held() else None)
            clear(pending.folder)
            (pending.draft if folder else pending.draft.parent).mkdir(parents=True)
        except BlockingIOError:
            raise BusyError(f"{name}: another nlb run is writing it") from None
        except OSError as error:
            raise NlbError(f"{name}: cannot write in {target.parent}: {error.strerror}") from error
        yield replace(pending, is_held=is_held)


@contextmanager
def _bucket_output(name: str, inputs: Iterable[str]) -> Iterator[AtomicOutput]:
    target = Path(virtual_path(name))
    if name.endswith("/") or len(target.parts) < 4 or str(target) != virtual_path(name):
        raise UsageError(f"{name} names no file in a bucket, as s3://bucket/out.tif does")
    with tempfile.TemporaryDirectory(prefix="nlb-", ignore_cleanup_errors=True) as scratch:
        output = BucketOutput(name, target, Path(scratch)).guarding(inputs)
        output.exists()  # so that wrong credentials are found before the work
        output.draft.parent.mkdir()
        yield output


def check_writable(name: str, buckets: bool) -> None:
    """Refuses a place where an output could not appear whole or not at all."""
    if (name.startswith("/vsi") or "://" in name) and not (buckets and bucket.is_in_bucket(name)):
        places = "local, or in an s3://, gs:// or oss:// bucket" if buckets else "local"
        raise UsageError(f"{name}: this output must be {places}; upload it afterwards")


def _checked_target(name: str, folder: bool) -> Path:
    check_writable(name, buckets=not folder)
    target = Path(os.path.realpath(name))
    try:
        str(target).encode()
    except UnicodeEncodeError:
        raise NlbError(f"{name}: GDAL needs file names in UTF-8; choose another") from None
    if folder:
        if not target.name or (os.path.exists(target) and not os.path.isdir(target)):
            raise NlbError(f"{name} cannot be the output's folder; give the name of a new one")
    elif name.endswith("/") or (os.path.exists(target) and not os.path.isfile(target)):
        raise NlbError(f"{name} is not a regular file; give the output's file name")
    return target


def _set_aside(pending: AtomicOutput) -> Path:
    return pending.folder / "replaced"


def _restore(pending: AtomicOutput) -> None:
    """Puts an old folder back, if its successor did not arrive."""
    if os.path.isdir(_set_aside(pending)) and not os.path.lexists(pending.target):
        _set_aside(pending).rename(pending.target)


def _exchange(one: Path, other: Path) -> bool:
    """In one step, where the system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None)
    return swap is not None and not swap(
        AT_FDCWD, bytes(one), AT_FDCWD, bytes(other), RENAME_EXCHANGE
    )
