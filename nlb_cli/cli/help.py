"""The help of the commands that take a job's options, in the groups of docs/reference.md."""

import click

from nlb_cli.cli.console import Command
from nlb_cli.limits import flag
from nlb_cli.options import GROUPS, declared

COMMON_TITLE = "Common options"
COMMON = ("--noise", "--preset", "--amount", "--strength", "--format", "--overwrite", "--jobs")
MESSAGES = ("--quiet", "--verbose", "--help")


class GroupedCommand(Command):
    """A command whose help lists its own and the common options first, and the rest in groups."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Writes each option once, under the title of its group."""
        rows = {
            max(parameter.opts, key=len): row
            for parameter in self.get_params(ctx)
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx))
        }
        groups = {str(group.__doc__): tuple(map(flag, declared(group))) for group in GROUPS}
        groups["Messages"] = MESSAGES
        own = [name for name in rows if not any(name in names for names in groups.values())]
        for title, names in {COMMON_TITLE: (*own, *COMMON), **groups}.items():
            if section := [rows.pop(name) for name in names if name in rows]:
                with formatter.section(title):
                    formatter.write_dl(section)
