"""The declared options as click's decorators, in the sets that several commands share."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from nlb_cli import options as declarations
from nlb_cli.cli import completion
from nlb_cli.io.write.options import FORMATS
from nlb_cli.messages import flag
from nlb_cli.options import OPTIONS, declared

Decorator = Callable[[Any], Any]
NAMES_A_FILE = re.compile(r"FILE|DIR|[A-Z]\.[a-z]")  # in a metavar, as RUN.json does


def together(*decorators: Decorator) -> Decorator:
    """Combines decorators into one, as if they were stacked in this order."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _pairs(
    ctx: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> dict[str, str]:
    pairs = [value.partition("=") for value in values]
    for key, equals, value in pairs:
        if not key.strip() or not equals:
            raise click.BadParameter(f"{key}{equals}{value} is not KEY=VALUE")
    return {key.strip(): value.strip() for key, _, value in pairs}


def _joined(ctx: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> str | None:
    return ",".join(values) if values else None


def option(name: str, **changes: Any) -> Decorator:
    """The click decorator of a declared option, with any `changes` to its declaration.

    An option that is left out reaches the command as None.
    """
    declaration = replace(OPTIONS[name], **changes)
    readers: dict[type, dict[str, Any]] = {
        bool: {"is_flag": True, "default": None},
        list: {"multiple": True, "callback": _joined},
        dict: {"multiple": True, "callback": _pairs},
    }
    return click.option(
        *filter(None, (declaration.short, flag(name))),
        metavar=declaration.metavar,
        help=declaration.help
        + (f"  [default: {declaration.default}]" if declaration.default else ""),
        shell_complete=completion.choices(
            declaration.offered or declaration.words,
            or_files=bool(NAMES_A_FILE.search(declaration.metavar or "")),
        ),
        **readers.get(declaration.kind, {"type": declaration.kind, "nargs": declaration.count}),
    )


def _groups(*groups: type) -> Decorator:
    return together(*map(option, declared(*groups)))


segment = option("segment")
overwrite = option("overwrite")
reading = _groups(declarations.BandOptions, declarations.PixelOptions)
writing_one_raster = together(
    option("dtype"),
    option("format", metavar="|".join(FORMATS), words=FORMATS, help="The output's format."),
    option("co"),
    overwrite,
)
inspection = _groups(declarations.InspectionOptions)
inspection_folders = together(
    option("residual", metavar="DIR", help="A folder for what was removed from each scene."),
    option("uncertainty", metavar="DIR", help="A folder for each scene's standard errors."),
    option("preview", metavar="DIR", help="A folder for a web page about each scene."),
)
job = _groups(
    *(group for group in declarations.GROUPS if group is not declarations.InspectionOptions)
)
data_range = click.option(
    "--data-range",
    type=float,
    metavar="D",
    help="The peak in PSNR and MSSIM.  [default: the integer type's range, or the values']",
)
