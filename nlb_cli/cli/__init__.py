"""The `nlb` command. Only this package prints or exits."""

import gc
import importlib
import os

import click

from nlb_cli.cli.console import Command, guarded
from nlb_cli.parallel.process import (
    SINGLE_THREADED,
    defer_import,
    keep_freed_memory,
    leave_at_once,
    use_utf8_names,
)
from nlb_cli.version import VERSION

COMMANDS = ("denoise", "batch", "series", "status", "noise", "simulate", "compare", "bench")


class Commands(click.Group):
    """Loads only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """The commands' names, in the order of the help."""
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> Command | None:
        """Imports the named command, or returns None if there is none."""
        return (
            importlib.import_module(f"{__name__}.{cmd_name}").command
            if cmd_name in COMMANDS
            else None
        )


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="nlb")
def nlb() -> None:
    """Denoise satellite rasters."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def main() -> None:
    """Sets up the process, runs the command line, and exits."""
    use_utf8_names()
    os.environ.update(SINGLE_THREADED)
    keep_freed_memory()
    defer_import("boto3")
    gc.disable()  # until the command is loaded, since imports make many objects and no garbage
    with guarded():
        nlb.main(prog_name="nlb", standalone_mode=False)
    leave_at_once()
