"""Python's messages speak of keywords, and not of flags."""

import ast
import pickle
import re

import numpy as np
import pytest
from support import ROOT

from nlb_cli import NlbError, UsageError, denoise, denoise_file
from nlb_cli.errors import missing_extra
from nlb_cli.keywords import in_python
from nlb_cli.messages import AS_PRODUCT, flag, subject, worded
from nlb_cli.options import OPTIONS

FLAG = re.compile(r"(?<![^\s(])(?:--([a-z][a-z0-9-]*)|-[bft] )")
# Python's callers never get here, or the flag is meant as it stands.
COMMAND_ONLY = ("cli", "evaluate", "jobs/discover", "jobs/series")
LITERAL = ("`nlb ", "--amount is 0")


@pytest.mark.parametrize(
    ("mention", "command", "python"),
    [
        (subject("amount"), "--amount", "amount"),
        (flag("no_alpha"), "--no-alpha", "no_alpha=True"),
        (flag("noise"), "--noise", "noise="),
        (flag("copy_bands", "1,2"), "--copy-bands 1,2", "copy_bands=[1, 2]"),
        (flag("copy_bands", "all"), "--copy-bands all", 'copy_bands="all"'),
        (AS_PRODUCT, "-f product", 'format="product"'),
        (flag("co", "BIGTIFF=YES"), "--co BIGTIFF=YES", 'co={"BIGTIFF": "YES"}'),
        (flag("mask1", 7), "--mask1 7", "mask1=7"),
    ],
)
def test_an_option_keeps_both_spellings_on_its_way_from_a_worker(mention, command, python):
    error = pickle.loads(pickle.dumps(NlbError(t"{0.5:.0%} needs {mention}")))
    message = "a --sigma.tif: " + worded(t"{error}") + "."
    assert message == f"a --sigma.tif: 50% needs {command}."
    assert in_python(message) == f"a --sigma.tif: 50% needs {python}."


def test_no_message_spells_an_option_as_plain_text():
    """Write t"add {flag('overwrite')}", as nlb_cli/messages.py shows."""
    found = []
    for path in (ROOT / "nlb_cli").rglob("*.py"):
        if str(path.relative_to(ROOT / "nlb_cli")).startswith(COMMAND_ONLY):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
        for text in (text for text in texts if isinstance(text, str)):
            names = {name.replace("-", "_") or "format" for name in FLAG.findall(text)}
            if names & OPTIONS.keys() and not any(own in text for own in LITERAL):
                found.append(f"{path.name}: {text}")
    assert found == []


def test_an_error_names_the_keyword_and_leaves_the_files_name(scene, tmp_path):
    target = tmp_path / "my --sigma 3.tif"
    target.touch()
    with pytest.raises(NlbError, match=r"my --sigma 3\.tif exists; add overwrite=True to"):
        denoise_file(scene, target, jobs=1)


def test_each_function_points_to_the_other():
    for names in (["a.tif"], ["a.tif", "b.tif"]):
        with pytest.raises(UsageError, match="denoise_file"):
            denoise(*names)
    with pytest.raises(UsageError, match="call denoise"):
        denoise_file(np.zeros((8, 8)), "b.tif")


@pytest.mark.parametrize(
    ("receipt", "command"),
    [("pipx_metadata.json", "pipx install --force"), ("uv-receipt.toml", "uv tool install")],
)
def test_advice_on_an_extra_fits_the_installer(tmp_path, monkeypatch, receipt, command):
    (tmp_path / receipt).touch()
    monkeypatch.setattr("sys.prefix", str(tmp_path))
    assert str(missing_extra(flag("scheduler"), "cluster")).endswith(f"{command} '.[cluster]'")
