"""Failures that a user can act on. Each message is one line that names the cause."""

import sys
from pathlib import Path
from string.templatelib import Template

from nlb_cli.messages import worded
from nlb_cli.urls import public


class NlbError(Exception):
    """A job failed."""

    exit_code = 1

    def __init__(self, *parts: object) -> None:
        super().__init__(*map(_shown, parts))


def _shown(part: object) -> object:
    return worded(part).edited(public) if isinstance(part, str | Template) else part


class UsageError(NlbError, ValueError):
    """A setting is wrong, whatever the input."""

    exit_code = 2


class NlbWarning(UserWarning):
    """The job went on, but the result may not be what was meant."""


def missing_extra(feature: str, extra: str) -> NlbError:
    """The error that tells the user which optional extra a feature needs."""
    # Each tool leaves a receipt in the environments that it makes, where pip may be absent.
    receipts = {"pipx_metadata.json": "pipx install --force", "uv-receipt.toml": "uv tool install"}
    tools = (tool for name, tool in receipts.items() if Path(sys.prefix, name).exists())
    command = f"{next(tools, 'pip install')} '.[{extra}]'"
    return NlbError(t"{feature} needs the {extra} extra; in nlb's source folder, run: {command}")
