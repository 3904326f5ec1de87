"""The right to write one output, and its all-or-nothing arrival."""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from nlb_cli.errors import NlbError, UsageError

SIDECARS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")


class BusyError(NlbError):
    """Another run is writing the same output."""


@dataclass(frozen=True)
class Claim:
    name: str  # as the user gave it
    target: Path
    folder: Path  # beside the target, and removed afterwards

    @property
    def draft(self) -> Path:
        """Alone in its folder, with any side files that GDAL writes for it."""
        return self.folder / "draft" / self.target.name

    def check_free(self, overwrite: bool) -> None:
        if self.target.exists() and not overwrite:
            raise NlbError(f"{self.name} exists; add --overwrite to replace it")

    def flush(self) -> None:
        """Waits until the draft is on the disk, which it must be before it is published."""
        for file in self.draft.parent.iterdir():
            _flush(file)

    def publish(self, overwrite: bool) -> None:
        self.check_free(overwrite)
        try:
            self.flush()
            for sidecar in _sidecars(self.target):
                if os.path.lexists(sidecar):
                    os.unlink(sidecar)
            for file in sorted(self.draft.parent.iterdir(), key=lambda file: file == self.draft):
                file.replace(self.target.with_name(file.name))
        except OSError as error:
            raise NlbError(f"{self.name}: cannot write: {error.strerror}") from error
        with suppress(OSError):  # not every file system can
            _flush(self.target.parent)


def same_file(path: str | os.PathLike[str], others: Iterable[str | os.PathLike[str]]) -> bool:
    real, exists = os.path.realpath(path), os.path.exists(path)
    return any(
        real == os.path.realpath(other) or (exists and os.path.exists(other) and os.path.samefile(path, other))
        for other in others
    )


@contextmanager
def claim(name: str, inputs: Iterable[str]) -> Iterator[Claim]:
    """The lock is the kernel's, so it dies with the process. Whoever takes it clears what a killed run left."""
    target = _checked_target(name, list(inputs))
    short = target.name if len(target.name.encode()) < 200 else hashlib.sha256(target.name.encode()).hexdigest()
    lock, folder = target.with_name(f".{short}.nlb-lock"), target.with_name(f".{short}.nlb-work")
    try:
        descriptor = _lock(lock)
    except BlockingIOError:
        raise BusyError(f"{name}: another nlb run is writing it") from None
    except OSError as error:
        raise NlbError(f"{name}: cannot write in {target.parent}: {error.strerror}") from error
    try:
        shutil.rmtree(folder, ignore_errors=True)
        claimed = Claim(name, target, folder)
        try:
            claimed.draft.parent.mkdir(parents=True)
        except OSError as error:
            raise NlbError(f"{name}: cannot write in {target.parent}: {error.strerror}") from error
        yield claimed
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _checked_target(name: str, inputs: list[str]) -> Path:
    if name.startswith("/vsi") or "://" in name:
        raise UsageError(
            f"{name}: the output must be a local file, which can be checked and renamed; upload it afterwards"
        )
    target = Path(os.path.realpath(name))
    try:
        str(target).encode()
    except UnicodeEncodeError:
        raise NlbError(f"{name}: GDAL needs file names in UTF-8; choose another") from None
    if name.endswith("/") or (os.path.exists(target) and not os.path.isfile(target)):
        raise NlbError(f"{name} is not a regular file; give the output's file name")
    if any(same_file(path, inputs) for path in (str(target), *_sidecars(target))):
        raise NlbError(f"{name} is the input, or one of its files; write the output elsewhere")
    return target


def _sidecars(target: Path) -> list[str]:
    return [f"{target}{suffix}" for suffix in (*SIDECARS, ".OVR", ".MSK")]


def _lock(path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed this file between the open and the lock.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                    return descriptor
        except OSError:
            os.close(descriptor)
            raise
        os.close(descriptor)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
