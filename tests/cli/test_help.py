"""The grouped help, and what the shell offers when Tab is pressed."""

import re
import subprocess

import click
import pytest
from click.shell_completion import ShellComplete
from click.testing import CliRunner
from support import NLB

from nlb_cli.cli import COMMANDS, nlb
from nlb_cli.cli.job import COMMON, COMMON_TITLE
from nlb_cli.messages import flag
from nlb_cli.options import GROUPS, OPTIONS, declared
from nlb_cli.pipeline.settings import Settings


def parameters(name):
    return nlb.get_command(click.Context(nlb), name).params


@pytest.mark.parametrize("name", ["denoise", "batch", "series"])
def test_each_option_is_listed_once_in_its_group_after_the_examples(name):
    text = CliRunner().invoke(nlb, [name, "--help"]).output
    opening, *parts = re.split(r"^(\w[\w ]*):\n", text, flags=re.MULTILINE)
    assert opening.count(f"  nlb {name} ") in (2, 3) and parts[0] == COMMON_TITLE
    listed = [
        (found, title)
        for title, rows in zip(parts[::2], parts[1::2], strict=True)
        for found in re.findall(r"^  (?:-\w, )?(--[\w-]+)", rows, re.MULTILINE)
    ]
    titles = {flag(option): group.__doc__ for group in GROUPS for option in declared(group)}
    titles["--config"] = titles["--report"]
    titles |= dict.fromkeys(COMMON, COMMON_TITLE)
    titles |= dict.fromkeys(("--quiet", "--verbose", "--help"), "Messages")
    flags = [option.opts[-1] for option in parameters(name) if isinstance(option, click.Option)]
    assert sorted(listed) == sorted(
        (each, titles.get(each, COMMON_TITLE)) for each in (*flags, "--help")
    )


def offered(line):
    *words, typed = line.split(" ")
    items = ShellComplete(nlb, {}, "nlb", "_NLB_COMPLETE").get_completions(words, typed)
    return [item.value if item.type == "plain" else f"<{item.type}>" for item in items]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("batch a b inc", ["<file>"]),
        ("batch a --out-dir de", ["<dir>"]),
        ("denoise a b -f c", ["COG"]),
        ("simulate a b -f ", ["GTiff", "COG"]),
        ("denoise a b --preset fast --noise pl", ["pleiades", "pleiades-product"]),
        ("denoise a b --noise models/", ["<file>"]),
        ("denoise a b --amount ", []),
        ("bench a --method ov", ["ovnlm"]),
    ],
)
def test_tab_offers_what_suits_the_place(line, expected):
    assert offered(line) == expected


@pytest.mark.parametrize("name", COMMANDS)
def test_every_path_is_completed(name):
    for parameter in parameters(name):
        is_path = re.search(r"FILE|DIR|LIST|\.json|\.png", parameter.metavar or "")
        if is_path or isinstance(parameter, click.Argument):
            items = parameter.shell_complete(click.Context(nlb), "./")
            assert [item.type for item in items] in (["file"], ["dir"]), parameter.name


@pytest.mark.parametrize("name", ["noise", "preset", "format", "dtype"])
def test_what_is_offered_is_accepted(name):
    words = offered(f"denoise a b {flag(name)} ")
    assert len(words) > 2 and OPTIONS[name].default in (*words, "the input's")
    for word in words:
        Settings.of(**{name: word})


def test_the_script_for_bash_completes_a_choice():
    script = """eval "$(_NLB_COMPLETE=bash_source "$0")"
        COMP_WORDS=(nlb denoise a b -f C) COMP_CWORD=5
        _nlb_completion "$0"
        echo "${COMPREPLY[@]}"
    """
    assert subprocess.check_output(["bash", "-c", script, NLB], text=True) == "COG\n"
