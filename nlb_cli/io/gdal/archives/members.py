"""What an archive holds, whatever its format, and the limits on that."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import IO, Any, Literal, NamedTuple

from nlb_cli.errors import NlbError

MAX_MEMBERS = 100_000  # with the folders, and with all that links lead to
MAX_DEPTH = 64  # in folders
MAX_HEADER_BYTES = 64 << 20  # of a zip's directory, or of a tar's names and attributes
CHUNK_BYTES = 1 << 20


class Region(NamedTuple):
    """A run of a member's bytes, and where GDAL finds it."""

    start: int  # in the member
    size: int
    file: str
    offset: int  # in the file


@dataclass(frozen=True, eq=False)
class Member:
    """One entry of an archive."""

    name: str
    kind: Literal["file", "folder", "link", "other"]
    size: int = 0
    modified: int = 0  # in seconds
    leads_to: str = ""  # of a link, from the top of the archive
    regions: tuple[Region, ...] = ()  # what they leave out is zeros
    info: Any = None  # zipfile's or tarfile's own record


class Listing(NamedTuple):
    """An archive's members, in the order in which they are stored."""

    members: list[Member]
    misread: bool  # GDAL would get some name or content wrong


# Gives a member's bytes in chunks, and raises if they are damaged.
Reader = Callable[[Member], Iterator[bytes]]
Reading = AbstractContextManager[Reader]


class Bounded(io.BufferedIOBase):
    """Stops a parser that is about to take more header bytes into memory than the limit."""

    def __init__(self, file: IO[bytes], shown: str) -> None:
        self._file = file
        self._shown = shown
        self._left = MAX_HEADER_BYTES
        self.last_read = b""

    def read(self, size: int | None = -1) -> bytes:
        # A single block is a tar's plain header, and those are bounded by the members' number.
        if size is not None and size > 512:
            self._left -= size
        if self._left < 0:
            raise NlbError(
                f"{self._shown}: the archive is damaged, or its list of members is larger than "
                f"the limit of {MAX_HEADER_BYTES >> 20} MiB"
            )
        self.last_read = self._file.read(-1 if size is None else size)
        return self.last_read

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()


def check_count(count: int, shown: str) -> None:
    """Refuses an archive with too many members."""
    if count > MAX_MEMBERS:
        raise NlbError(f"{shown}: holds more than the limit of {MAX_MEMBERS:,} files and folders")


def steps(name: str) -> list[str]:
    """The folders and the file in a name, with either kind of slash."""
    return [step for step in name.replace("\\", "/").split("/") if step not in ("", ".")]


def is_absolute(name: str) -> bool:
    """Whether a name begins at the root of a disk, on any system."""
    return bool(re.match(r"[/\\]|[A-Za-z]+:[/\\]", name))


@contextmanager
def naming_damage(shown: str) -> Iterator[None]:
    """Python's parsers and decoders raise errors of a dozen kinds on damaged bytes."""
    try:
        yield
    except NlbError, MemoryError:
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise NlbError(f"{shown}: cannot read: {error.strerror}") from error
    except Exception as error:
        reason = " ".join(str(error).split())[:300]
        raise NlbError(
            f"{shown}: cannot read the archive; is it damaged or cut short? {reason}".rstrip()
        ) from error
