"""What a run tells of the noise that it found and removed, and each band's verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlb_cli.noise.grids import quantile
from nlb_cli.noise.model import UNCHANGED, BandNoise, NoiseModel
from nlb_cli.scene.pixels import Pixels, few_half_steps, few_values
from nlb_cli.scene.thematic import BandHint
from nlb_cli.scene.window import Window

# These choose words, and change no pixel.
ROUNDING = 0.35  # counts. Rounding leaves 0.29, and an estimate of that may be a fifth higher.
NEGLIGIBLE = 0.05  # noise under this share of the band's fine detail is next to none
# A band looks noisy if its noise is this share of its fine detail, and this share of its whole
# deviation.
DOMINANT = 0.5
VISIBLE = 0.1
# A band is nearly unchanged if less than this share of its noise was removed. Whoever gives a model
# may mean to leave most of the noise.
LITTLE = 0.15
LITTLE_AS_ASKED = 0.03
MOST_CHECKED = 4  # bands, in which the noise is estimated only to check a given model
CHECKED_SIDE = 256
CHECKED_WINDOWS = 4
MOST_LISTED = 8  # band numbers in a warning


@dataclass(frozen=True)
class Defects:
    """What --destripe and --despike took out of one band."""

    stripe_angles: tuple[float, ...]  # in degrees, clockwise from the columns
    stripes_rms: float  # in stored units
    bad_pixels: int

    def __str__(self) -> str:
        angles = " and ".join(f"{angle:.1f}°" for angle in self.stripe_angles)
        stripes = f"stripes of {self.stripes_rms:.4g} rms removed, at {angles} to the columns"
        pixels = f"{self.bad_pixels:,} bad pixel{'s' * (self.bad_pixels != 1)} repaired"
        found = [stripes] * bool(angles) + [pixels] * bool(self.bad_pixels)
        return "; ".join(found) or "no defects found"


@dataclass(frozen=True)
class BandAccount:
    """What became of one band."""

    band: int  # its number in the input
    noise_rms: float  # over the sample, in stored units
    removed_rms: float
    verdict: str = "denoised"  # or already clean, left unchanged
    reason: str = ""  # why it was left unchanged, or denoised cautiously
    unit: str = ""  # what its values were taken for, if its noise is radar speckle
    defects: Defects | None = None  # if they were looked for
    noise_interval: tuple[float, float] | None = None  # holds the true rms of 9 estimates in 10

    def __str__(self) -> str:
        ends = " ({:.3g} to {:.3g})".format(*self.noise_interval) if self.noise_interval else ""
        figures = f"; noise of {self.noise_rms:.4g} rms{ends}, {self.removed_rms:.4g} rms removed"
        unit = f"; speckle, with the values taken as {self.unit}" if self.unit else ""
        words = in_words(self.verdict, self.reason)
        if self.defects:
            words = f"{self.defects}; then {words}"
        return f"band {self.band}: {words}{figures if self.noise_rms else ''}{unit}"


def in_words(verdict: str, reason: str) -> str:
    """A verdict with its reason, if it has one."""
    if not reason:
        return verdict
    return f"{verdict}{'' if verdict == UNCHANGED else ' cautiously'}, because {reason}"


def judged(model: NoiseModel, sample: Sequence[Pixels]) -> NoiseModel:
    """The model, knowing the bands in which its noise is next to none."""
    clean = (index for index, band in enumerate(model.bands) if _is_negligible(band, sample, index))
    return replace(model, clean=tuple(clean))


def warn_of_doubts(
    model: NoiseModel, hints: Sequence[BandHint], warn: Callable[[str], None]
) -> None:
    """Warns once for all the bands of a date that have the same verdict for the same reason."""
    groups: dict[tuple[str, str], list[BandHint]] = {}
    for hint, band, verdict in zip(hints, model.bands, model.verdicts, strict=True):
        if band.doubt:
            groups.setdefault((hint.date, in_words(verdict, band.doubt)), []).append(hint)
    for (_, words), doubted in groups.items():
        group = list(dict.fromkeys(hint.number for hint in doubted))  # a cube's dates share one
        listed = ", ".join(map(str, group[:MOST_LISTED]))
        more = f" and {len(group) - MOST_LISTED} more" if len(group) > MOST_LISTED else ""
        subject = f"band {listed} is" if len(group) == 1 else f"bands {listed}{more} are"
        warn(doubted[0].about(f"{subject} {words}; --noise or --sigma overrules this"))


def account(
    model: NoiseModel,
    sample: Sequence[Pixels],
    hints: Sequence[BandHint],
    removed: Sequence[float],
    warn: Callable[[str], None],
    amount: float = 1.0,
    given: bool = False,
    judged: bool = True,
) -> list[BandAccount]:
    """Returns what became of each band, and warns of noisy bands that hardly changed.

    `removed` is each band's rms change over its valid pixels, of which `amount` was asked for. Only
    if `judged` is too small a change a finding.
    """
    accounts = []
    neglected: dict[str, list[tuple[BandHint, float, float]]] = {}  # by date
    checked = 0
    least = amount * (LITTLE_AS_ASKED if given else LITTLE)
    cause = (
        "the noise that was given is far too low"
        if given
        else "the method removed next to none of its noise"
    )
    for index, (band, verdict, change) in enumerate(
        zip(model.bands, model.verdicts, removed, strict=True)
    ):
        values = few_values(sample, index)
        reason = band.doubt
        seen = modelled = band.rms(values)
        if modelled and not amount:
            verdict = UNCHANGED
            reason = "--amount is 0"
        elif modelled and judged and not reason:
            with np.errstate(over="ignore", invalid="ignore"):
                deviation = values.std()
            detail = _fine_detail(sample, index)
            if given and change < least * min(deviation, 2 * detail) and checked < MOST_CHECKED:
                seen = _seen(sample, index).rms(values)
                checked += 1
            if (
                seen > max(VISIBLE * deviation, DOMINANT * detail, _rounding(values))
                and change < least * seen
            ):
                verdict = UNCHANGED
                reason = cause
                neglected.setdefault(hints[index].date, []).append((hints[index], seen, change))
        accounts.append(
            BandAccount(
                hints[index].number,
                float(f"{modelled:.4g}"),
                float(f"{change:.4g}"),
                verdict,
                reason,
                band.unit,
                noise_interval=None if given else band.interval,
            )
        )
    for (hint, seen, change), *more in neglected.values():
        others = f" (and {len(more)} more)" * bool(more)
        advice = (
            "is the noise that was given too low?"
            if given
            else "another method or preset may do better"
        )
        finding = f"band {hint.number}{others} looks noisy, at about {seen:.3g} rms"
        outcome = f"is nearly unchanged: {change:.3g} rms was removed"
        warn(hint.about(f"{finding}, but {outcome}; {advice}"))
    return accounts


def _is_negligible(noise: BandNoise, sample: Sequence[Pixels], band: int) -> bool:
    values = few_values(sample, band)
    rms = noise.rms(values)
    return 0 < rms <= max(_rounding(values), NEGLIGIBLE * _fine_detail(sample, band))


def _rounding(values: np.ndarray) -> float:
    """Whole numbers were rounded, whatever type holds them now."""
    return ROUNDING if np.array_equal(values, np.rint(values)) else 0.0


def _fine_detail(sample: Sequence[Pixels], band: int) -> float:
    """The typical step between neighbours in a row: about one deviation in white noise."""
    halves = few_half_steps(sample[:CHECKED_WINDOWS], band)
    return 2 * quantile(halves, 0.5) if halves.size else 0.0


def _seen(sample: Sequence[Pixels], band: int) -> BandNoise:
    """Estimates a band's noise quickly, from the middle of a few windows.

    The result is no noise unless it is beyond doubt.
    """
    from nlb_cli.noise.estimate.scene import estimate_noise

    middles = []
    for pixels in sample[:CHECKED_WINDOWS]:
        whole = pixels.window
        height, width = min(whole.height, CHECKED_SIDE), min(whole.width, CHECKED_SIDE)
        middle = Window(
            whole.top + (whole.height - height) // 2,
            whole.left + (whole.width - width) // 2,
            height,
            width,
        )
        middles.append(
            Pixels(whole, pixels.values[band : band + 1], pixels.valid[band : band + 1]).cropped(
                middle
            )
        )
    found = estimate_noise(middles, 1).bands[0]
    return BandNoise.white(0) if found.doubt else found
