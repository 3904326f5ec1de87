"""Messages that hold the options they mention as data, so that each caller can spell them.

    raise NlbError(t"{path} exists; add {flag('overwrite')} to replace it")

A message is also a plain string, in the command line's spelling.
"""

from collections.abc import Callable
from string.templatelib import Template, convert
from typing import NamedTuple, Self


class Mention(NamedTuple):
    """An option within a message."""

    name: str  # its keyword
    value: object = None
    short: str | None = None  # the flag to show in place of the long one
    is_subject: bool = False  # the message is about it, and does not propose it

    def __str__(self) -> str:
        typed = self.short or "--" + self.name.replace("_", "-")
        return typed if self.value is None else f"{typed} {self.value}"


class Message(str):
    """A string that remembers which of its parts are options."""

    parts: tuple[str | Mention, ...]

    def __new__(cls, *pieces: str | Mention) -> Self:
        """Joins texts, options and other messages."""
        parts: list[str | Mention] = []
        for piece in pieces:
            for part in piece.parts if isinstance(piece, Message) else [piece]:
                if parts and isinstance(part, str) and isinstance(parts[-1], str):
                    parts[-1] += part
                else:
                    parts.append(part)
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(parts)
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def edited(self, change: Callable[[str], str]) -> Message:
        """The message with a change made to each text between its options."""
        return Message(*(change(part) if isinstance(part, str) else part for part in self.parts))


def flag(name: str, value: object = None, short: str | None = None) -> Message:
    """Mentions an option by its keyword, perhaps with a value as the command line takes it."""
    return Message(Mention(name, value, short))


def subject(name: str) -> Message:
    """Mentions the option that a message finds fault with."""
    return Message(Mention(name, is_subject=True))


def worded(text: Template | str) -> Message:
    """Fills in a template, and keeps the options of any message or error within it."""
    if isinstance(text, str):
        return Message(text)
    pieces = []
    for piece in text:
        if isinstance(piece, str):
            pieces.append(piece)
        elif piece.conversion or piece.format_spec:
            pieces.append(format(convert(piece.value, piece.conversion), piece.format_spec))
        else:
            pieces.append(_text_of(piece.value))
    return Message(*pieces)


def _text_of(value: object) -> str:
    held = value.args[0] if isinstance(value, Exception) and len(value.args) == 1 else value
    return held if isinstance(held, Message) else format(value)


AS_PRODUCT = flag("format", "product", "-f")
