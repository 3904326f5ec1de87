"""Spells a message's options for Python, whose callers know `overwrite=True`, not `--overwrite`."""

from collections.abc import Iterator
from contextlib import contextmanager

from nlb_cli.errors import NlbError
from nlb_cli.messages import Mention, Message
from nlb_cli.options import OPTIONS


def in_python(message: str) -> str:
    """The message with keywords for flags."""
    parts = Message(message).parts
    return "".join(_keyword(part) if isinstance(part, Mention) else part for part in parts)


@contextmanager
def errors_in_python() -> Iterator[None]:
    """Respells any NlbError that passes through."""
    try:
        yield
    except NlbError as error:
        error.args = tuple(in_python(own) if isinstance(own, str) else own for own in error.args)
        raise


def _keyword(mention: Mention) -> str:
    if mention.is_subject or mention.name not in OPTIONS:
        return mention.name
    kind = OPTIONS[mention.name].kind
    if kind is bool:
        return f"{mention.name}=True"
    if mention.value is None:
        return f"{mention.name}="
    return f"{mention.name}={_literal(kind, str(mention.value))}"


def _literal(kind: type, typed: str) -> str:
    """A value of the command line's, as Python writes it."""
    if kind is dict:
        key, _, value = typed.partition("=")
        return f'{{"{key}": "{value}"}}'
    if kind is list and typed != "all":
        return f"[{typed.replace(',', ', ')}]"
    return typed if typed.isdecimal() else f'"{typed}"'
