"""The tutorial's commands run, and print what it shows."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import NLB, ROOT

COMMAND = re.compile(r"^    \$ (.*)\n((?:    [^$].*\n)*)", re.MULTILINE)
FIGURE = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?")
TIME = re.compile(r" in [\d.]+ s$", re.MULTILINE)
NEXT = "-- the next command --"


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The tutorial's folder, and for each command the text that is shown and that was printed."""
    folder = tmp_path_factory.mktemp("source")
    (folder / "examples").symlink_to(ROOT / "examples")
    steps = COMMAND.findall((ROOT / "docs/tutorial.md").read_text("utf-8"))
    script = f"\necho '{NEXT}'\n".join(command for command, _ in steps)
    path = f"{Path(NLB).parent}{os.pathsep}{os.environ['PATH']}"
    shell = subprocess.run(
        ["bash", "-c", f"exec 2>&1\n{script}"],
        cwd=folder,
        env=os.environ | {"PATH": path, "LC_ALL": "C.UTF-8"},
        stdout=subprocess.PIPE,
        text=True,
        timeout=300,
    )
    printed = TIME.sub("", shell.stdout).split(NEXT)
    return folder / "demo", [(shown, text) for (_, shown), text in zip(steps, printed, strict=True)]


def test_the_words_are_those_shown(followed):
    for shown, printed in followed[1]:
        assert FIGURE.sub("N", printed).split() == FIGURE.sub("N", shown).split()


def test_the_figures_are_near_those_shown(followed):
    for texts in followed[1]:
        shown, printed = ([float(figure) for figure in FIGURE.findall(text)] for text in texts)
        assert printed == pytest.approx(shown, rel=0.2, abs=0.75)  # they are shown rounded


@pytest.mark.parametrize("name", ["area.tif", "same.tif"])
def test_the_area_agrees_with_the_whole_band(followed, name):
    with rasterio.open(followed[0] / name) as area, rasterio.open(followed[0] / "blue.tif") as band:
        assert np.array_equal(area.read(1), band.read(1)[100:356, 100:356])
