"""Reads hand-edited text files, saves small files whole, and makes names printable."""

import codecs
import os
from contextlib import suppress
from pathlib import Path

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.urls import public

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    """Reads a Unicode text file, and refuses one of more than `limit` bytes."""
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from error
    if len(content) > limit:
        raise UsageError(f"{path}: larger than the limit of {limit >> 20} MiB")
    try:
        return content.decode(_encoding(content)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UsageError(
            f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8"
        ) from error


def _encoding(content: bytes) -> str:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    if content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if content[:1] == b"\0" else "utf-8"


def one_line(text: str) -> str:
    """Escapes unprintable characters, such as line breaks in a file's name, and hides queries."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in public(text))


def save(path: str, content: str | bytes) -> None:
    """Writes a small file, whole or not at all."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".nlb-{os.urandom(8).hex()}.part")  # a batch's threads save too
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device
            Path(path).write_bytes(data)
        else:
            draft.write_bytes(data)
            draft.replace(target)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise NlbError(f"{path}: cannot write: {error.strerror}") from error
