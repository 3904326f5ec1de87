"""Reads options from a TOML file, each as the command line would read it."""

import difflib
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import click

from nlb_cli.errors import UsageError
from nlb_cli.messages import flag
from nlb_cli.textfile import read_text

MAX_BYTES = 1 << 20
SECTIONS = "inputs"
# One file may serve several commands, so those that lack these ignore them.
BATCH_OPTIONS = {"out_dir", "from_file", "suffix", "include", "exclude", "dry_run", "redo"}
# Relative names count from the file's folder, since cron's working directory is no help.
PATHS = {"out_dir", "from_file", "report", "residual", "uncertainty", "preview", "intervals"}
PATHS_OR_WORDS = {"noise", "scheduler"}


class Config(NamedTuple):
    """The options of a file, by keyword."""

    top: dict[str, Any]
    by_pattern: list[tuple[str, dict[str, Any]]]


def read_config(path: str, ctx: click.Context, of_a_scene: Collection[str]) -> Config:
    """Reads a file's options for the running command. A section takes only those `of_a_scene`."""
    text = re.sub(r"\r\n?", "\n", read_text(path, MAX_BYTES)).rstrip("\x1a")
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(
            f"{path} is not valid TOML: {error}; words and patterns need straight quotes"
        ) from error
    sections = document.pop(SECTIONS, {})
    if not isinstance(sections, dict) or not all(isinstance(v, dict) for v in sections.values()):
        raise UsageError(f'{path}: {SECTIONS} holds only sections, as in [{SECTIONS}."*_P_*"]')
    reader = _Reader(path, ctx, of_a_scene)
    return Config(
        reader.options(document, None),
        [(pattern, reader.options(table, pattern)) for pattern, table in sections.items()],
    )


@dataclass(frozen=True)
class _Reader:
    path: str
    ctx: click.Context
    of_a_scene: Collection[str]

    def options(self, table: Mapping[str, Any], pattern: str | None) -> dict[str, Any]:
        where = self.path if pattern is None else f"{self.path}, section {pattern}"
        parameters = {
            _keyword(max(own.opts, key=len)): own
            for own in self.ctx.command.params
            if isinstance(own, click.Option) and own.name not in ("config", "help")
        }
        found = {}
        for key, value in table.items():
            name = _keyword(key)
            if name not in parameters.keys() | BATCH_OPTIONS:
                raise UsageError(f"{where}: {key} is not an option{_hint(name, value, parameters)}")
            if pattern is not None and (name not in self.of_a_scene or value == "product"):
                raise UsageError(
                    f"{where}: {key} holds for the whole run; put it above the sections"
                )
            if not (parameter := parameters.get(name)):
                continue
            if parameter.name in found:
                raise UsageError(f"{where}: {key} is given twice")
            try:
                found[str(parameter.name)] = self._value(parameter, name, value)
            except click.BadParameter as error:
                raise UsageError(f"{where}: {key}: {error.message}") from error
        return found

    def _value(self, parameter: click.Option, name: str, value: Any) -> Any:
        if parameter.is_flag:
            if not isinstance(value, bool):
                raise click.BadParameter("it takes true or false, without quotes")
            return value or None
        if name == "co" and isinstance(value, dict):
            answers = {
                key: "YES" if own else "NO" for key, own in value.items() if isinstance(own, bool)
            }
            value = [f"{key}={own}" for key, own in (value | answers).items()]
        values = value if isinstance(value, list) else [value]
        if any(isinstance(own, bool | dict | list) for own in values):
            raise click.BadParameter(f"it takes {parameter.metavar}")
        words = [self._placed(name, str(own)) for own in values]
        if parameter.nargs > 1:
            typed: Any = " ".join(words).replace(",", " ").split()
        else:
            typed = words if parameter.multiple else ",".join(words)
        cast = parameter.type_cast_value(self.ctx, typed)
        return parameter.callback(self.ctx, parameter, cast) if parameter.callback else cast

    def _placed(self, name: str, word: str) -> str:
        if name not in PATHS | PATHS_OR_WORDS or "://" in word or word in ("", "-"):
            return word
        beside = os.path.join(os.path.dirname(self.path), os.path.expanduser(word))
        is_path = name in PATHS or word.lower().endswith(".json") or os.path.isfile(beside)
        return beside if is_path else word


def _keyword(key: str) -> str:
    return key.strip().lstrip("-").replace("-", "_").lower()


def _hint(name: str, value: Any, known: Mapping[str, Any]) -> str:
    if near := difflib.get_close_matches(name, [*known, *BATCH_OPTIONS, SECTIONS], 1, 0.7):
        return f"; is it {flag(near[0])[2:]}?"
    return f'; a section begins as [{SECTIONS}."PATTERN"]' if isinstance(value, dict) else ""
