"""The NL-Bayes presets.

benchmarks/tune_presets.py derives the tuned ones' numbers, and docs/method.md explains them.
"""

from dataclasses import replace

from nlb_cli.methods.nlbayes.stages import CellStep, Cosine, LatticeStep, Plan, Step

PAPER_FIRST = Step(patch=5, search=27, group=74, beta=1.0, ridge=0.02)
PAPER_SECOND = Step(patch=5, search=25, group=30, beta=1.6, tau=2.5)


def _paper(mask1: int, mask2: int, shape: str = "inf") -> Plan:
    return Plan(
        first=replace(PAPER_FIRST, mask=mask1, shape=shape),
        second=replace(PAPER_SECOND, mask=mask2, shape=shape),
        keeps_features=False,
    )


PAPER = {
    "paper-a": _paper(1, 1),
    "paper-b": _paper(3, 1),
    "paper-c": _paper(5, 3),
    "paper-d": _paper(5, 5, "1"),
}

# What a tuned preset runs in place of its cosine pilot when a flag addresses the first step.
TUNED_FIRST = Step(
    patch=4,
    search=15,
    group=24,
    mask=5,
    beta=1.0,
    ridge=0.4,
    strength=1.2,
    beta_growth=0.4,
    taper=0.3,
    once=True,
)

# And in place of its lattice, when a flag addresses the second step's patches, search or mask.
TUNED_SECOND = Step(
    patch=4,
    search=7,
    group=26,
    mask=3,
    busy=25,
    beta=0.75,
    ridge=0.86,
    strength=1.05,
    beta_growth=0.36,
    half_growth=6,
    taper=0.2,
    once=True,
)

# Below this contrast, in noise deviations, a scene counts as very noisy. Its empty frequencies are
# then not the optics' doing, so they are not cut, and larger patches and groups are needed to find
# its structure.
LOW_CONTRAST = 2.5
LOW_JOINT_CONTRAST = 4.5  # of the first component, which gathers the contrast of all bands

PILOT = Cosine(size=8, hop=4, floor=2.25, peak=5.4, knee=0.34)
PLAIN_FINISH = Cosine(size=16, hop=8, floor=0.24, peak=7.9, knee=0.07, prior=1.7, strength=0.865)
FINISH = Cosine(
    size=16,
    hop=8,
    floor=0.083,
    peak=4,
    knee=0.072,
    prior=3.8,
    strength=0.83,
    relative=0.86,
    steepness=1.5,
)
FAINT_FINISH = replace(PLAIN_FINISH, floor=0.01, peak=0.2, knee=0.03)
FINE = Step(
    patch=4, search=15, group=18, mask="cross", beta=0.775, ridge=1.05, beta_growth=0.7, taper=0.33
)
LATTICE = LatticeStep(
    cell=3,
    beta=0.73,
    ridge=0.88,
    strength=1.055,
    beta_growth=0.37,
    half_growth=10,
    taper=0.18,
    least_removed=0.02,
)
WIDE = Step(patch=7, search=27, group=50, mask=3, beta=1.2, tau=0.2, taper=0.2, guides=2)

# Each has a plan for ordinary scenes, and one for very noisy ones.
TUNED = {
    "fast": (
        Plan(
            first=replace(PILOT, floor=2.1, peak=18, knee=0.3, steepness=1.2),
            second=replace(LATTICE, cell=5, beta=0.69, half_growth=14, pilot_weight=0.7),
            flat_only=True,
        ),
        Plan(
            first=replace(PILOT, floor=3.08, peak=16.9, knee=0.105, strength=1.08),
            second=CellStep(patch=4, cell=7, beta=0.83, strength=1.04),
        ),
    ),
    "balanced": (
        Plan(
            first=replace(PILOT, relative=0.3),
            second=LATTICE,
            finish=replace(FINISH, floor=0.07, peak=3.5, knee=0.076, strength=0.84),
        ),
        Plan(
            first=replace(PILOT, floor=0.83, peak=3.5, knee=0.86),
            second=Step(patch=4, search=15, group=40, mask=3, beta=1.0, ridge=0.91, taper=0.39),
            finish=replace(PLAIN_FINISH, floor=0.084, peak=3.4, strength=0.9),
        ),
    ),
    "quality": (
        Plan(
            first=Step(
                patch=4, search=23, group=36, mask=3, beta=1.0, ridge=0.2, strength=1.15, taper=0.55
            ),
            second=FINE,
            third=replace(FINE, patch=6, group=32, mask=3, beta=0.9, ridge=0.9, beta_growth=0.4),
            finish=FINISH,
        ),
        Plan(
            first=Step(
                patch=5, search=19, group=60, mask=3, beta=1.0, ridge=0.5, strength=1.6, taper=0.4
            ),
            second=replace(WIDE, search=37),
            finish=FAINT_FINISH,
        ),
    ),
}

# Small patches across up to four components measure better than larger ones on each component
# alone.
JOINT_STEP = Step(
    patch=3,
    search=15,
    group=64,
    mask=3,
    beta=0.85,
    ridge=0.95,
    beta_growth=0.4,
    taper=0.2,
    joint=4,
    guides=2,
)
JOINT_FIRST = replace(
    JOINT_STEP, search=19, group=80, beta=1.0, ridge=0.15, strength=1.1, beta_growth=0.0
)
JOINT_CELLS = CellStep(patch=3, cell=9, beta=0.85, ridge=0.95, beta_growth=0.4, taper=0.44, joint=4)
JOINT = {
    "fast": (
        Plan(first=replace(PILOT, floor=2.93), second=JOINT_CELLS),
        Plan(
            first=replace(PILOT, floor=1.08, peak=10, knee=0.3, strength=1.04),
            second=replace(JOINT_CELLS, cell=11, beta=1.0, beta_growth=0.18, taper=0.57),
        ),
    ),
    "balanced": (
        Plan(
            first=replace(PILOT, floor=1.73, peak=3.2, relative=0.3),
            second=replace(
                JOINT_STEP,
                group=72,
                beta=0.93,
                beta_growth=0.3,
                half_growth=3.5,
                taper=0.5,
                once=True,
                least_removed=0.04,
            ),
            finish=replace(FINISH, peak=2.0, strength=0.9),
        ),
        Plan(
            first=replace(PILOT, floor=0.83, peak=10, knee=0.3),
            second=replace(
                JOINT_STEP, beta=0.775, ridge=0.867, strength=0.96, beta_growth=0.11, taper=0.26
            ),
            finish=replace(PLAIN_FINISH, peak=2.0, prior=1.0),
        ),
    ),
    "quality": (
        Plan(
            first=JOINT_FIRST,
            second=replace(JOINT_STEP, group=40, mask=1),
            third=replace(
                FINE, patch=5, search=21, group=30, mask=3, beta=0.85, ridge=0.96, guides=2
            ),
            finish=replace(PLAIN_FINISH, floor=0.023, peak=2.8, prior=2.9, strength=0.94),
        ),
        Plan(
            first=replace(JOINT_FIRST, ridge=0.5, strength=1.6),
            second=Step(
                patch=4,
                search=25,
                group=64,
                mask=3,
                beta=1.1,
                tau=0.2,
                taper=0.2,
                joint=4,
                guides=3,
            ),
            third=replace(WIDE, beta=0.9),
            finish=FAINT_FINISH,
        ),
    ),
}

NAMES = (*TUNED, *PAPER)


def preset_plan(name: str, contrast: float, channels: int) -> Plan:
    """Returns a preset's plan for a scene of this contrast and number of channels."""
    if name in PAPER:
        return PAPER[name]
    plans, low = (JOINT, LOW_JOINT_CONTRAST) if channels > 1 else (TUNED, LOW_CONTRAST)
    ordinary, very_noisy = plans[name]
    return very_noisy if contrast < low else ordinary
