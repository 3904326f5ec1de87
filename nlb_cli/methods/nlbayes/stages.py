"""The settings of single passes over a tile, and of a whole plan."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Bayes:
    """How a group of patches is filtered.

    With C the group's covariance and N the noise's times `beta`, a step removes strength (C + ridge
    N)⁻¹ N of each centred patch. The paper's second step is ridge 1. Its first is ridge 0, where a
    small one keeps the gain bounded.
    """

    patch: int
    beta: float
    ridge: float = 1.0
    strength: float = 1.0
    # how much beta grows in textured groups, where the pilot has kept more of the noise
    beta_growth: float = 0.0
    half_growth: float = 7.0  # a group's variance, in noise variances, at half that growth
    # how much less a patch's edge counts than its centre when estimates are averaged
    taper: float = 0.0
    joint: int = 1  # how many channels one Gaussian covers

    def window(self) -> np.ndarray:
        """Returns the weights along a patch's side with which estimates are averaged."""
        return (1 - self.taper * np.linspace(-1, 1, self.patch) ** 2).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class Step(Bayes):
    """One NL-Bayes step, whose groups are the patches nearest a reference in a search window."""

    search: int
    group: int
    mask: int | str = 1
    shape: str = "inf"
    # patches within this mean squared difference join a full group, up to `group_cap`
    tau: float = 0.0
    # if set, a group that reaches beyond this mean squared difference widens the mask to the patch
    busy: float = 0.0
    guides: int = 1  # on how many of the first channels patches are compared
    # if set, only a patch's first group filters it, about the pilot's mean
    once: bool = False
    # ground is left alone where the pilot has removed less than this share of the noise's variance
    least_removed: float = 0.0

    @property
    def group_cap(self) -> int:
        """The most patches that a group may hold."""
        return 2 * self.group if self.tau else self.group

    @property
    def mask_side(self) -> int:
        """The side of the mask, in pixels."""
        return (
            self.mask if isinstance(self.mask, int) else {"cross": 3, "full": self.patch}[self.mask]
        )

    @property
    def reach(self) -> int:
        """How far from a pixel the step reads, in pixels."""
        return self.search // 2 + self.patch

    def half_widths(self) -> np.ndarray:
        """How far the search reaches to each side, row by row."""
        radius = self.search // 2
        offsets = np.abs(np.arange(-radius, radius + 1))
        reach = {
            "1": radius - offsets,
            "2": np.sqrt(radius**2 - offsets**2),
            "inf": np.full_like(offsets, radius),
        }
        return reach[self.shape].astype(np.int32)


@dataclass(frozen=True, kw_only=True)
class CellStep(Bayes):
    """A second step with no search, whose groups are squares of positions of side `cell`."""

    cell: int

    @property
    def reach(self) -> int:
        """The margin that the step needs, in pixels."""
        return self.cell // 2 + self.patch

    def searching(self) -> Step:
        """The step of about the same reach that a flag for the search addresses."""
        shared = {field.name: getattr(self, field.name) for field in fields(Bayes)}
        return Step(
            **shared,
            search=self.cell + 2 | 1,
            group=self.cell**2,
            mask="full",
            guides=min(self.joint, 2),
        )


@dataclass(frozen=True, kw_only=True)
class LatticeStep(Bayes):
    """A second step for one channel, whose references are the middles of squares of side `cell`.

    A group is the patches nearest its reference. It filters those of them that lie in the square,
    so no mask is needed, and a processor can work on many groups at once.
    """

    cell: int
    patch: int = 3  # the kernel is compiled for these three sizes
    search: int = 5
    group: int = 19
    # against 1 for a patch. It is all that a pixel has if no member covers it.
    pilot_weight: float = 0.3
    least_removed: float = 0.0  # as for a `Step`

    @property
    def reach(self) -> int:
        """The margin that the step needs, in pixels."""
        return self.search + self.patch - 1


@dataclass(frozen=True, kw_only=True)
class Cosine:
    """Shrinkage in sliding cosine blocks.

    A coefficient y loses the share strength · t / (y² + t + prior · s).

    Here s is the scene's mean signal power at that frequency. The threshold t is `floor` where s is
    large, and up to `peak` more where s is below `knee`. All are in noise variances. A frequency is
    empty only by comparison with the others, so s is first divided by one plus its median, to the
    power `relative`.
    """

    size: int
    hop: int
    floor: float
    peak: float = 0.0
    knee: float = 1.0
    prior: float = 0.0
    relative: float = 0.0
    steepness: float = 1.0  # of the knee
    strength: float = 1.0


AnyStep = Step | CellStep | LatticeStep


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The stages that denoise a tile.

    `first` makes the pilot of `second`. That in turn is the pilot of `third`, and the two are
    averaged.
    """

    first: Step | Cosine
    second: AnyStep
    third: Step | None = None
    finish: Cosine | None = None
    keeps_features: bool = True
    flat_only: bool = False  # whether that is done on flat ground alone, which saves time

    @property
    def steps(self) -> list[AnyStep]:
        """The stages that filter groups of patches, in order."""
        stages = self.first, self.second, self.third
        return [stage for stage in stages if isinstance(stage, AnyStep)]

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels.

        Exact independence of tiles would take far more. This much leaves no measurable seam.
        """
        return max(8, *(step.reach for step in self.steps))


def adjusted(step: Step, changes: dict[str, Any]) -> Step:
    """Returns a step with the user's settings, to which its own patch or mask gives way.

    A mask that the step already has, or a narrower one, is taken to suit its own patch.
    """
    result = replace(step, **changes)
    suited = "patch" not in changes and result.mask_side <= step.mask_side
    if "mask" in changes:
        patch = result.patch if suited else max(result.patch, result.mask_side)
        return replace(result, patch=patch, busy=0.0)
    return (
        result
        if suited or result.mask_side <= result.patch
        else replace(result, mask=result.patch - 1 + result.patch % 2)
    )
