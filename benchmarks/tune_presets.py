"""Derives the numbers of a tuned preset by a trust-region search.

It scores the result on scenes that it did not use.

    python benchmarks/tune_presets.py balanced --one-band pan/ --held-out other/
    python benchmarks/tune_presets.py fast --very-noisy --photographs
    python benchmarks/tune_presets.py quality --several-bands multi/ --sizes
    python benchmarks/tune_presets.py balanced --one-band pan/ --first-step --sizes

It tunes the real numbers, which cost no time. The sizes of patches, groups, windows and masks trade
gain for time, so --sizes prints that trade for each neighbouring size, and the choice is made
within a budget: fast may take 0.3 of bm3dcpu's time, balanced 0.55, and quality 4 times it.
"""

import argparse
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import suites
from scipy.optimize import minimize

from nlb_cli.methods.base import SceneSample
from nlb_cli.methods.nlbayes import passes, presets
from nlb_cli.methods.nlbayes.method import NlBayes, survey
from nlb_cli.methods.nlbayes.stages import LatticeStep, Plan
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window

STAGES = ("finish", "third", "second", "first")
# The factor by which each number is first moved. The gain is far more sensitive to some than to
# others.
MOVES = {
    "strength": 1.04,
    "beta": 1.1,
    "ridge": 1.1,
    "floor": 1.3,
    "taper": 1.3,
    "beta_growth": 1.3,
}
MOVES |= {"relative": 1.2, "steepness": 1.2}
MOVES |= dict.fromkeys(("half_growth", "peak", "knee", "prior", "pilot_weight"), 1.7)
MOST_TAPER = 0.9


@dataclass(frozen=True)
class Trial(NlBayes):
    """NL-Bayes with a plan under trial in place of its preset's."""

    fixed: Plan | None = None

    def plan(self, contrast: float, channels: int = 1) -> Plan:
        """Returns the plan under trial, or the preset's if there is none."""
        return self.fixed or super().plan(contrast, channels)


def score(plan: Plan, cases: list[suites.Case]) -> tuple[float, float]:
    """Returns a plan's mean gain, and the nanoseconds that it takes for each value."""
    gains = []
    seconds = 0.0
    for case in cases:
        shape = case.noisy.shape[1], case.noisy.shape[2]
        pixels = Pixels(Window(0, 0, *shape), case.noisy, np.ones(case.noisy.shape, bool))
        denoiser = Trial(fixed=plan).prepare(SceneSample([pixels], case.noise, print, shape))
        start = time.process_time()
        correction = denoiser.correction(pixels)
        seconds += time.process_time() - start
        gains.append(case.gain(case.noisy + correction))
    return float(np.mean(gains)), 1e9 * seconds / sum(case.noisy.size for case in cases)


def is_very_noisy(case: suites.Case) -> bool:
    """Whether the presets would take a case for very noisy.

    The mean of the bands stands in for their first component.
    """
    deviation = np.sqrt(np.mean(case.noise.bands[0].variance(case.clean)))
    first = case.noisy.sum(axis=0, keepdims=True) / (deviation * np.sqrt(len(case.noisy)))
    contrast = survey([(first.astype(np.float32), np.ones(first.shape[1:], bool))])[1]
    return contrast < (presets.LOW_JOINT_CONTRAST if len(case.noisy) > 1 else presets.LOW_CONTRAST)


def settings(plan: Plan, stages: Sequence[str]) -> Iterator[tuple[str, str, Any]]:
    """Yields the stage, name and value of every setting in these stages of a plan."""
    for name in stages:
        if stage := getattr(plan, name):
            yield from ((name, field.name, getattr(stage, field.name)) for field in fields(stage))


def changed(plan: Plan, stage: str, name: str, value: object) -> Plan:
    """Returns the plan with one setting of one stage replaced."""
    return replace(plan, **{stage: replace(getattr(plan, stage), **{name: value})})


def tune(plan: Plan, stages: Sequence[str], cases: list[suites.Case], trials: int) -> Plan:
    """Returns the best plan that the search finds within a number of trials."""
    free = [
        (stage, name, value)
        for stage, name, value in settings(plan, stages)
        if name in MOVES and value
    ]

    def moved(moves: np.ndarray) -> Plan:
        result = plan
        for (stage, name, value), move in zip(free, moves, strict=True):
            number = float(f"{value * MOVES[name] ** move:.3g}")
            result = changed(
                result, stage, name, min(number, MOST_TAPER) if name == "taper" else number
            )
        return result

    options = {"maxfev": trials, "initial_tr_radius": 1, "final_tr_radius": 0.1}
    found = minimize(
        lambda moves: -score(moved(moves), cases)[0],
        np.zeros(len(free)),
        method="COBYQA",
        options=options,
    )
    return moved(found.x)


def neighbours(plan: Plan, stages: Sequence[str]) -> Iterator[tuple[str, Plan]]:
    """Yields the plans that differ from this one in a single setting, each with a label."""
    for stage, name, value in settings(plan, stages):
        others: list[Any] = []
        if isinstance(getattr(plan, stage), LatticeStep) and name != "least_removed":
            others = [8 - value] if name == "cell" else []  # its kernel has no other sizes
        elif name in ("patch", "cell", "search", "group"):
            step = {"search": 2, "group": value // 5}.get(name, 1)
            least = getattr(getattr(plan, stage), "mask_side", 1) if name == "patch" else 1
            others = [other for other in (value - step, value + step) if other >= least]
        elif name == "mask":
            others = [mask for mask in (1, "cross", 3, "full") if mask != value]
        elif name in ("busy", "least_removed") and value:
            others = [0, value / 3, 3 * value]
        elif name == "once":
            others = [not value]
        yield from (
            (f"{stage}.{name} = {other}", changed(plan, stage, name, other))
            for other in others
            if other != 2
        )


def main() -> None:
    """Tunes the preset that the command line names, and prints its numbers and scores."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("preset", choices=presets.TUNED)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--one-band", nargs="+", type=Path, help="GeoTIFFs, or folders of them")
    source.add_argument("--several-bands", nargs="+", type=Path)
    source.add_argument("--photographs", action="store_true")
    parser.add_argument(
        "--held-out", nargs="+", type=Path, default=[], help="scenes that are only scored"
    )
    parser.add_argument(
        "--very-noisy", action="store_true", help="tune the plan for scenes of low contrast"
    )
    parser.add_argument(
        "--first-step", action="store_true", help="tune only the step that flags like --mask1 run"
    )
    parser.add_argument("--trials", type=int, default=150)
    parser.add_argument("--sizes", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    build = suites.several_bands if arguments.several_bands else suites.one_band
    given = (
        suites.photographs(suites.GREY)
        if arguments.photographs
        else build(arguments.one_band or arguments.several_bands)
    )
    cases, held_out = (
        [case for case in suite if is_very_noisy(case) == arguments.very_noisy]
        for suite in (given, build(arguments.held_out))
    )
    if not cases:
        raise SystemExit("this plan serves none of those scenes; add or leave out --very-noisy")
    before = (presets.JOINT if arguments.several_bands else presets.TUNED)[arguments.preset][
        arguments.very_noisy
    ]
    stages = ["first"] if arguments.first_step else STAGES
    before = replace(before, first=presets.TUNED_FIRST) if arguments.first_step else before
    after = tune(before, stages, cases, arguments.trials)
    print(after)
    for name, suite in (("tuned on", cases), ("held out", held_out)):
        if suite:
            print(
                f"{name}: {score(before, suite)[0]:.4f} dB before, "
                f"{score(after, suite)[0]:.4f} after"
            )
    for name, plan in [("as it is", after), *neighbours(after, stages)] if arguments.sizes else ():
        print("{:24}{:8.4f} dB{:7.0f} ns".format(name, *score(plan, cases)))
    for least in (0, 0.15, 0.35, 0.5, 0.7) if arguments.sizes and after.finish else ():
        with mock.patch.object(passes, "LEAST_SHRINKAGE", least):
            print("LEAST_SHRINKAGE = {:<6}{:8.4f} dB{:7.0f} ns".format(least, *score(after, cases)))


if __name__ == "__main__":
    main()
