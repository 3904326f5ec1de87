"""The command line, the keywords and the reference page are one set of options."""

import importlib.util
import inspect
import subprocess
import sys

import click
import numpy as np
import pytest
from support import ROOT

import nlb_cli
from nlb_cli.cli import nlb
from nlb_cli.cli.denoise import command
from nlb_cli.messages import flag
from nlb_cli.options import OPTIONS
from nlb_cli.pipeline.settings import Settings
from nlb_cli.wavelets.ccsds import Ccsds

STEPS = " ".join(
    f"--{name}{step}"
    for name in ("mask", "shape", "patch", "search", "group", "beta")
    for step in (1, 2)
)
FILES = "-b --bidx --nodata --no-alpha --overwrite"
WRITING = "-t --dtype -f --format --co"
JOB = f"""--noise --sigma --method --preset {STEPS} --tau2 --separate-bands
    --distance --preselect --radius --strength
    --estimator --intervals --ccsds --segment --ccsds-offset {FILES} {WRITING}
    -j --jobs --tile-size --scheduler --report"""
FIRST_RELEASE = {
    "denoise": f"{JOB} --preview",
    "batch": f"{JOB} --out-dir --from-file --suffix",
    "noise": f"{FILES} -o --output --plot",
    "simulate": f"""{FILES} {WRITING} --seed --sigma --noise --poisson
        --ccsds --transform --segment --intervals""",
    "compare": "--json --data-range --diff --nodata",
    "bench": """--sigma --noise --method --external --sweep --repeats --seed --crop --frames
        --data-range --timeout --format --csv --json --html""",
}
OUTSIDE_SETTINGS = (
    "source",
    "target",
    "quiet",
    "verbose",
    "overwrite",
    "jobs",
    "scheduler",
    "report",
    "preview",
)


def typed(words):
    given = command.make_context("denoise", ["in", "out", *words.split()]).params
    return Settings.of(
        **{name: value for name, value in given.items() if name not in OUTSIDE_SETTINGS}
    )


@pytest.mark.parametrize("name", FIRST_RELEASE)
def test_every_released_flag_is_still_there(name):
    flags = {
        word for option in nlb.get_command(click.Context(nlb), name).params for word in option.opts
    }
    assert {*FIRST_RELEASE[name].split(), "-q", "--quiet", "-v", "--verbose"} <= flags


def test_the_keywords_are_the_commands_options():
    keywords = inspect.signature(nlb_cli.denoise_file).parameters.keys() - {
        "source",
        "target",
        "alpha",
    }
    flags = {option.opts[-1] for option in command.params if isinstance(option, click.Option)}
    assert set(map(flag, keywords)) == flags - {"--quiet", "--verbose", "--config"}
    assert all(
        f"{name}: {option.help}" in nlb_cli.denoise_file.__doc__ for name, option in OPTIONS.items()
    )


def test_the_reference_page_is_up_to_date():
    spec = importlib.util.spec_from_file_location("reference", ROOT / "docs/reference.py")
    spec.loader.exec_module(reference := importlib.util.module_from_spec(spec))
    page = reference.PAGE.read_text("utf-8")
    assert page == reference.rewritten(page), "run python docs/reference.py"
    assert all(f"`{name}`" in page for name in [*OPTIONS, *nlb_cli.Run.__dataclass_fields__])


def test_each_stated_default_is_the_real_one():
    stated = {
        name: option
        for name, option in OPTIONS.items()
        if option.default and " " not in option.default
    }
    del stated["bidx"]  # "all" describes it, and is not a value
    assert float(stated.pop("ccsds_offset").default) == Ccsds.offset
    assert len(stated) >= 7
    for name, option in stated.items():
        method = next(
            (
                f"--method {method}"
                for method in ("ovnlm", "wnlb")
                if option.help.startswith(method)
            ),
            "",
        )
        assert typed(f"{method} {flag(name)} {option.default}") == typed(method), name


@pytest.mark.parametrize(
    ("words", "keywords"),
    [
        (
            "-t UInt16 -f cog --shape2 Inf --mask1 CROSS",
            {"dtype": np.uint16, "format": "COG", "shape2": "inf", "mask1": "cross"},
        ),
        (
            "-t Byte --noise Pléiades --preset Paper-D",
            {"dtype": "uint8", "noise": "pleiades", "preset": "paper-d"},
        ),
        ("--noise Ple\u0301iades -t FLOAT32", {"noise": "PLEIADES", "dtype": "Float32"}),
        (
            "--method OVNLM --distance Euclidean --noise MAD",
            {"method": "ovnlm", "distance": "euclidean", "noise": "mad"},
        ),
        (
            "--method Wnlb --estimator PAPER --ccsds Float",
            {"method": "wnlb", "estimator": "paper", "ccsds": "float"},
        ),
        (
            "--no-alpha -b 3,1 -b 2 -f Product",
            {"no_alpha": True, "bidx": np.array([3, 1, 2]), "format": "product"},
        ),
        (
            "--no-alpha --co compress=lzw --amount 0.5",
            {"alpha": False, "co": {"COMPRESS": "lzw"}, "amount": 0.5},
        ),
    ],
)
def test_flags_in_any_case_and_keywords_give_the_same_settings(words, keywords):
    assert typed(words) == Settings.of(**keywords) != Settings.of()


def test_new_options_leave_the_description_of_settings_alone_until_used():
    assert typed("--amount 1 --residual r.tif").describe() == {"method": "nlbayes"}
    assert typed("--amount 0.5 --copy-bands 2").describe() == {
        "method": "nlbayes",
        "amount": 0.5,
        "copy_bands": (2,),
    }


def test_importing_the_package_loads_nothing_heavy():
    script = """import sys, nlb_cli
assert "numpy" not in sys.modules
nlb_cli.denoise
assert not {"scipy", "xarray", "dask", "matplotlib"} & sys.modules.keys()"""
    subprocess.run([sys.executable, "-c", script], check=True)
