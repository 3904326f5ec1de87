"""The denoisers that a benchmark compares."""

import itertools
import re
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from nlb_cli.api import denoise
from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.read.open import open_input
from nlb_cli.io.write.plain import write_plain
from nlb_cli.limits import check_choice
from nlb_cli.methods import METHODS, build_method
from nlb_cli.methods.nlbayes.presets import NAMES as PRESETS
from nlb_cli.methods.nlbayes.settings import SHAPES
from nlb_cli.noise.model import NoiseModel
from nlb_cli.scene.layout import read_whole
from nlb_cli.scene.options import ReadOptions

NAMES = (*METHODS, *PRESETS)
DEFAULT_METHODS = ("nlbayes", "mean", "gaussian", "median", "bilateral", "guided", "tv", "nlm")
PLACEHOLDER = re.compile(r"\{(input|output|sigma)\}")


class BenchMethod(Protocol):
    """A denoiser that a benchmark can run."""

    @property
    def name(self) -> str:
        """The name shown in the results."""

    @property
    def strengths(self) -> tuple[float | None, ...]:
        """The settings among which its best is sought."""

    def run(
        self, noisy: np.ndarray, valid: np.ndarray, noise: NoiseModel, strength: float | None
    ) -> np.ndarray:
        """Returns the denoised form of a (bands, rows, columns) image."""


@dataclass(frozen=True)
class Builtin:
    """One of nlb's own methods, with its options."""

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    strengths: tuple[float | None, ...] = (None,)

    @classmethod
    def named(cls, name: str) -> Builtin:
        """A method, or a preset of NL-Bayes."""
        check_choice("method", name, NAMES)
        if name in PRESETS:
            return cls(name, {"preset": name})
        return cls(name, {"method": name}, getattr(build_method(name), "candidates", (None,)))

    def run(
        self, noisy: np.ndarray, valid: np.ndarray, noise: NoiseModel, strength: float | None
    ) -> np.ndarray:
        """Denoises the image in this process."""
        return denoise(noisy, valid=valid, noise=noise, strength=strength, **self.options)


def sweep() -> list[Builtin]:
    """The paper's 81 combinations of masks and shapes, and PasteBoost."""
    combinations = [
        *itertools.product((1, 3, 5), (1, 3, 5), SHAPES, SHAPES),
        ("cross", "cross", "inf", "inf"),
    ]
    return [
        Builtin(
            "PasteBoost" if mask1 == "cross" else f"mask {mask1}/{mask2} shape {shape1}/{shape2}",
            {
                "preset": "paper-a",
                "mask1": mask1,
                "mask2": mask2,
                "shape1": shape1,
                "shape2": shape2,
            },
        )
        for mask1, mask2, shape1, shape2 in combinations
    ]


@dataclass(frozen=True)
class External:
    """A denoiser that runs as another program."""

    name: str
    words: tuple[str, ...]
    timeout: float
    strengths: tuple[float | None, ...] = (None,)

    @classmethod
    def parse(cls, text: str, timeout: float) -> External:
        """Reads the NAME='COMMAND' of --external, and checks that the program exists."""
        name, _, command = text.partition("=")
        if not name or "{input}" not in command or "{output}" not in command:
            raise UsageError(
                f"--external must be NAME='command {{input}} {{output}} {{sigma}}', not {text}"
            )
        try:
            words = tuple(shlex.split(command))
        except ValueError as error:
            raise UsageError(f"--external {name}: {error}") from error
        if not shutil.which(words[0]):
            raise UsageError(f"--external {name}: no program named {words[0]}")
        return cls(name, words, timeout)

    def run(
        self, noisy: np.ndarray, valid: np.ndarray, noise: NoiseModel, strength: float | None
    ) -> np.ndarray:
        """Runs the program on the image, through float32 TIFF files.

        The command is split before the names go in, and no shell sees it.
        """
        variance = np.mean(
            [band.variance(plane) for band, plane in zip(noise.bands, noisy, strict=True)],
            where=valid,
        )
        with tempfile.TemporaryDirectory() as folder:
            fill = {
                "input": f"{folder}/noisy.tif",
                "output": f"{folder}/denoised.tif",
                "sigma": f"{np.sqrt(variance):.6g}",
            }
            write_plain(fill["input"], noisy)
            command = [PLACEHOLDER.sub(lambda match: fill[match[1]], word) for word in self.words]
            try:
                result = subprocess.run(
                    command, stdin=subprocess.DEVNULL, capture_output=True, timeout=self.timeout
                )
            except subprocess.TimeoutExpired:
                raise NlbError(f"still running after {self.timeout:g} s; see --timeout") from None
            except OSError as error:
                raise NlbError(f"cannot run {command[0]}: {error.strerror}") from error
            if result.returncode:
                last = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                raise NlbError(f"exit status {result.returncode}: {last[-200:]}")
            if not Path(fill["output"]).exists():
                raise NlbError("it wrote no output")
            source = open_input(fill["output"], ReadOptions(auto_mask=False), ignore).source
            if (
                shape := (source.layout.count, source.layout.height, source.layout.width)
            ) != noisy.shape:
                raise NlbError(f"its output has shape {shape}, not {noisy.shape}")
            return read_whole(source).values
