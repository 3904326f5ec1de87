"""What the commands that take a job's options share: --config, and the groups of their help."""

import os
import shlex
import sys
from typing import Any

import click
from click.core import ParameterSource

from nlb_cli.cli import completion
from nlb_cli.cli.console import Command
from nlb_cli.messages import flag
from nlb_cli.options import GROUPS, OPTIONS, RUN_OPTIONS, RunOptions, declared
from nlb_cli.pipeline.sections import Sections, overruled
from nlb_cli.urls import public

COMMON_TITLE = "Common options"
COMMON = ("--noise", "--preset", "--amount", "--strength", "--format", "--overwrite", "--jobs")
MESSAGES = ("--quiet", "--verbose", "--help")
SCENE_OPTIONS = OPTIONS.keys() - RUN_OPTIONS


def command_line() -> str:
    """The command that is running, as a shell would take it, without the secrets of URLs."""
    return shlex.join([os.path.basename(sys.argv[0]), *map(public, sys.argv[1:])])


class JobCommand(Command):
    """A command that reads --config, and hands its callback each scene's options as `sections`."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.params.append(
            click.Option(
                ["--config"],
                metavar="FILE.toml",
                envvar="NLB_CONFIG",
                shell_complete=completion.files,
                help="Take options from this file too.  [default: $NLB_CONFIG]",
            )
        )

    def settle(self, ctx: click.Context) -> None:
        """Puts the file's options under those of the command line."""
        top: dict[str, Any] = {}
        by_pattern: list[tuple[str, dict[str, Any]]] = []
        if path := ctx.params.pop("config"):
            from nlb_cli.cli.config import read_config  # on demand, since start-up time counts

            top, by_pattern = read_config(path, ctx, SCENE_OPTIONS)
        typed = {
            name: value
            for name, value in ctx.params.items()
            if ctx.get_parameter_source(name) == ParameterSource.COMMANDLINE
        }
        merged = ctx.params | overruled(top, typed)
        ctx.params = {name: value for name, value in merged.items() if name not in SCENE_OPTIONS}
        ctx.params["sections"] = Sections(_of_a_scene(top), by_pattern, _of_a_scene(typed))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Writes each option once, under the title of its group in docs/reference.md."""
        rows = {
            max(parameter.opts, key=len): row
            for parameter in self.get_params(ctx)
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx))
        }
        groups: dict[str, tuple[str, ...]] = {
            str(group.__doc__): tuple(map(flag, declared(group))) for group in GROUPS
        }
        groups[str(RunOptions.__doc__)] += ("--config",)
        groups["Messages"] = MESSAGES
        own = [name for name in rows if not any(name in names for names in groups.values())]
        for title, names in {COMMON_TITLE: (*own, *COMMON), **groups}.items():
            if section := [rows.pop(name) for name in names if name in rows]:
                with formatter.section(title):
                    formatter.write_dl(section)


def _of_a_scene(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in SCENE_OPTIONS}
