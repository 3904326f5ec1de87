"""The user's NL-Bayes options, and the plan that they make of a preset."""

import math
from dataclasses import dataclass, replace
from typing import Any

from nlb_cli.errors import UsageError
from nlb_cli.limits import check_choice, check_real, check_whole
from nlb_cli.messages import flag, subject
from nlb_cli.methods import defaults
from nlb_cli.methods.nlbayes import presets
from nlb_cli.methods.nlbayes.stages import CellStep, LatticeStep, Plan, Step, adjusted

MAX_PATCH = 11
MAX_SEARCH = 101
MAX_GROUP = 2048
MASK_WORDS = ("cross", "full")
SHAPES = ("1", "2", "inf")


@dataclass(frozen=True)
class NlBayesSettings:
    """A preset, and the paper's parameters on top of it. None keeps the preset's value."""

    preset: str = defaults.PRESET
    patch1: int | None = None
    patch2: int | None = None
    search1: int | None = None
    search2: int | None = None
    group1: int | None = None
    group2: int | None = None
    beta1: float | None = None
    beta2: float | None = None
    tau2: float | None = None
    mask1: int | str | None = None
    mask2: int | str | None = None
    shape1: float | str | None = None
    shape2: float | str | None = None

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, presets.NAMES)
        for number in (1, 2):
            _check(self._changes(number), number)

    def _changes(self, number: int) -> dict[str, Any]:
        names = ("patch", "search", "group", "beta", "tau", "mask", "shape")
        changes = {
            name: value
            for name in names
            if (value := getattr(self, f"{name}{number}", None)) is not None
        }
        if isinstance(mask := changes.get("mask"), str) and mask.isdecimal():
            changes["mask"] = int(mask)
        if isinstance(shape := changes.get("shape"), int | float):
            changes["shape"] = "inf" if shape == math.inf else f"{shape:g}"
        return changes

    def plan(self, contrast: float, channels: int = 1) -> Plan:
        """Returns the preset's plan for a scene, with the user's parameters applied."""
        plan = presets.preset_plan(self.preset, contrast, channels)
        if first := self._changes(1):
            pilot = plan.first if isinstance(plan.first, Step) else presets.TUNED_FIRST
            plan = replace(plan, first=adjusted(pilot, first))
        if first.keys() & {"beta", "group", "patch"} and not isinstance(plan.second, CellStep):
            # What such a pilot removes no longer tells where there is noise to remove.
            plan = replace(plan, second=replace(plan.second, least_removed=0.0))
        second = self._changes(2)
        step = plan.second
        if isinstance(step, LatticeStep):
            if second.keys() <= {"beta", "shape"} and second.get("shape", "inf") == "inf":
                return replace(plan, second=replace(step, beta=second.get("beta", step.beta)))
            step = replace(presets.TUNED_SECOND, least_removed=step.least_removed)
        elif isinstance(step, CellStep):
            if second.keys() <= {"patch", "beta"}:
                return replace(plan, second=replace(step, **second))
            step = step.searching()
        # The third step differs from the second by its patch, so a given patch leaves it no
        # purpose.
        third = adjusted(plan.third, second) if plan.third and "patch" not in second else None
        return replace(plan, second=adjusted(step, second), third=third)


def _check(changes: dict[str, Any], number: int) -> None:
    for name, low, high in (
        ("patch", 2, MAX_PATCH),
        ("search", 3, MAX_SEARCH),
        ("group", 2, MAX_GROUP),
    ):
        if name in changes:
            check_whole(f"{name}{number}", changes[name], low, high)
    if changes.get("search", 1) % 2 == 0:
        raise UsageError(
            t"{flag(f'search{number}')} is the side of a centred window and must be odd, not "
            t"{changes['search']}"
        )
    check_real(f"beta{number}", changes.get("beta", 1), 0.01, 100)
    check_real(f"tau{number}", changes.get("tau", 0), 0, 1e6)
    check_choice(f"shape{number}", changes.get("shape", "inf"), SHAPES)
    mask = changes.get("mask", 1)
    if mask not in MASK_WORDS and (isinstance(mask, str | float) or mask < 1 or mask % 2 == 0):
        raise UsageError(
            t"{subject(f'mask{number}')} must be a positive odd number, cross or full, not {mask}"
        )
    # Judged by the paper's patch, so that the same flags are accepted with every preset and on
    # every scene.
    patch = changes.get("patch", presets.PAPER_FIRST.patch)
    if {"cross": 3, "full": patch}.get(mask, mask) > patch:
        raise UsageError(
            t"{flag(f'mask{number}', mask)} is wider than the patch ({patch}); "
            t"narrow it or raise {flag(f'patch{number}')}"
        )
