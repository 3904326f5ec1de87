"""Rewrites the tables of reference.md from the code's own declarations: python docs/reference.py"""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

import nlb_cli
from nlb_cli.cli import COMMANDS, nlb
from nlb_cli.messages import flag
from nlb_cli.options import GROUPS, OPTIONS, ArrayOptions, declared

PAGE = Path(__file__).with_suffix(".md")
BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# Arrays take every option of a method but those that need an input file.
ARRAY_KEYWORDS = ArrayOptions.__annotations__.keys() - {"intervals", "bounds", "geographic"}


def row(*cells: str) -> str:
    """Returns one row of a Markdown table."""
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def job_options() -> Iterator[str]:
    """Yields the lines of the tables of a job's options, one table for each group."""
    for group in GROUPS:
        yield from (
            f"### {group.__doc__}",
            "",
            row("Option", "Keyword", "Meaning"),
            "|---" * 3 + "|",
        )
        options = declared(group)
        for name, option in options.items():
            # The two steps' options share a row.
            if name.endswith("2") and name[:-1] + "1" in options:
                continue
            names = [name, name[:-1] + "2"] if name.endswith("1") else [name]
            meaning = option.help.replace(", step 1", "") if names[1:] else option.help
            if option.default and option.default != "the preset's":
                meaning += f" Default: {option.default}."
            flags = ", ".join(filter(None, (option.short, *map(flag, names))))
            keywords = ", ".join(f"`{own}`" for own in names)
            keywords += "" if name in ARRAY_KEYWORDS else " (files)"
            yield row(
                f"`{flags} {option.metavar}`" if option.metavar else f"`{flags}`", keywords, meaning
            )
        yield ""


def other_commands() -> Iterator[str]:
    """Yields the lines that describe the options of each command but `denoise`."""
    context = click.Context(nlb)
    shared = {parameter.help: parameter for parameter in options_of("denoise", context)}
    of_batch = {parameter.help for parameter in options_of("batch", context)}
    for name in COMMANDS[1:]:
        command = nlb.get_command(context, name)
        own = []
        borrowed = []
        assert command and command.help
        for parameter in options_of(name, context):
            if name == "series" and parameter.help in of_batch:
                continue
            if parameter.help not in shared:
                typed, meaning = parameter.get_help_record(context) or ("", "")
                own.append(row(f"`{typed}`", " ".join(meaning.split())))
            elif parameter.name in OPTIONS:
                borrowed.append(flag(parameter.name))
        usage = " ".join(command.collect_usage_pieces(context))
        yield from (
            f"### nlb {name}",
            "",
            f"    nlb {name} {usage}",
            "",
            inspect.cleandoc(command.help).split("\n\n")[0],
            "",
        )
        yield from (row("Option", "Meaning"), "|---|---|", *own, "")
        if name == "series":
            taken = {parameter.name for parameter in options_of(name, context)}
            lacking = [own.opts[0] for own in options_of("batch", context) if own.name not in taken]
            yield from (f"It also takes the options of `batch`, except {listed(lacking)}.", "")
        elif len(borrowed) > len(OPTIONS) / 2:
            yield from ("It also takes the other options of `denoise`.", "")
        elif borrowed:
            yield from (f"It also takes these options of `denoise`: {listed(borrowed)}.", "")


def options_of(name: str, context: click.Context) -> list[click.Option]:
    """Returns the options that a command's help shows."""
    command = nlb.get_command(context, name)
    assert command
    return [
        parameter
        for parameter in command.params
        if isinstance(parameter, click.Option) and not parameter.hidden
    ]


def listed(flags: Iterable[str]) -> str:
    """Returns flags as Markdown code, separated by commas."""
    return ", ".join(f"`{name}`" for name in flags)


def functions() -> Iterator[str]:
    """Yields the lines that describe each Python function, from its signature and summary."""
    for function in (nlb_cli.denoise, nlb_cli.denoise_file, nlb_cli.estimate_noise):
        parameters = inspect.signature(function).parameters
        own = [
            name + "=None" * (name in ("valid", "together"))
            for name in parameters
            if name not in (*OPTIONS, "alpha")
        ]
        text = (function.__doc__ or "").partition("\n")[0]
        yield from (f"### `{function.__name__}({', '.join(own)}, **options)`", "", text, "")


def rewritten(page: str) -> str:
    """Returns the page with each generated block written anew."""
    blocks = {block.__name__: block for block in (job_options, other_commands, functions)}
    return BLOCK.sub(lambda found: found[1] + "\n".join(["", *blocks[found[2]](), found[3]]), page)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text("utf-8")), "utf-8")
