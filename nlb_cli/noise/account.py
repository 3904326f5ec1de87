"""Reports the noise that a run found and removed, and gives each band its verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlb_cli.messages import flag, worded
from nlb_cli.noise.grids import quantile
from nlb_cli.noise.model import UNCHANGED, BandNoise, NoiseModel
from nlb_cli.scene.pixels import Pixels, few_half_steps, few_values
from nlb_cli.scene.thematic import BandHint
from nlb_cli.scene.window import Window

# These limits choose the words of a report, and change no pixel. "Detail" is `_fine_detail`.
# A band is already clean if its noise is under either of these.
MAX_ROUNDING_RMS = 0.35  # counts: rounding leaves 1 / √12, and its estimate may be a fifth higher
MAX_CLEAN_NOISE_TO_DETAIL = 0.05
# A band looks noisy if its noise is over both of these.
MIN_NOISE_TO_DETAIL = 0.5
MIN_NOISE_TO_DEVIATION = 0.1
# A band is nearly unchanged if less than this share of its noise was removed.
MIN_SHARE_REMOVED = 0.15
MIN_SHARE_REMOVED_IF_GIVEN = 0.03  # whoever gives a model may mean to leave most of the noise
# A given model is checked against a quick estimate, from this much of the sample.
MAX_CHECKED_BANDS = 4
CHECKED_SIDE = 256
CHECKED_WINDOWS = 4
MAX_LISTED_BANDS = 8  # in a warning


@dataclass(frozen=True)
class Defects:
    """What --destripe and --despike took out of one band."""

    stripe_angles: tuple[float, ...]  # in degrees, clockwise from the columns
    stripes_rms: float  # in stored units
    bad_pixels: int

    def __str__(self) -> str:
        found = []
        if self.stripe_angles:
            angles = " and ".join(f"{angle:.1f}°" for angle in self.stripe_angles)
            found.append(
                f"stripes of {self.stripes_rms:.4g} rms removed, at {angles} to the columns"
            )
        if self.bad_pixels:
            noun = "pixel" if self.bad_pixels == 1 else "pixels"
            found.append(f"{self.bad_pixels:,} bad {noun} repaired")
        return "; ".join(found) or "no defects found"


@dataclass(frozen=True)
class BandAccount:
    """One band's noise, the change made to it, and its verdict."""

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
    return f"{verdict}{'' if verdict == UNCHANGED else ' cautiously'}, because " + reason


def judged(model: NoiseModel, sample: Sequence[Pixels]) -> NoiseModel:
    """Returns the model with `clean` set to the bands whose noise is negligible."""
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
        listed = ", ".join(map(str, group[:MAX_LISTED_BANDS]))
        more = f" and {len(group) - MAX_LISTED_BANDS} more" if len(group) > MAX_LISTED_BANDS else ""
        subject = f"band {listed} is" if len(group) == 1 else f"bands {listed}{more} are"
        message = worded(t"{subject} {words}; {flag('noise')} or {flag('sigma')} overrules this")
        warn(doubted[0].about(message))


def account(
    model: NoiseModel,
    sample: Sequence[Pixels],
    hints: Sequence[BandHint],
    removed: Sequence[float],
    warn: Callable[[str], None],
    *,
    amount: float = 1.0,
    given: bool = False,
    judged: bool = True,
) -> list[BandAccount]:
    """Returns what became of each band, and warns of noisy bands that hardly changed.

    `removed` is each band's rms change over its valid pixels, and `amount` is `--amount`. `given`
    says that the user gave the model. Unless `judged` is true, a small change gets no warning.
    """
    accounts = []
    neglected: dict[str, list[tuple[BandHint, float, float]]] = {}  # by date
    checked = 0
    if given:
        min_share = amount * MIN_SHARE_REMOVED_IF_GIVEN
        cause = "the noise that was given is far too low"
        advice = "is the noise that was given too low?"
    else:
        min_share = amount * MIN_SHARE_REMOVED
        cause = "the method removed next to none of its noise"
        advice = "another method or preset may do better"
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
            # Noise seldom exceeds the band's deviation or twice its detail, so a larger change
            # needs no check.
            suspect = given and change < min_share * min(deviation, 2 * detail)
            if suspect and checked < MAX_CHECKED_BANDS:
                seen = _quick_estimate(sample, index).rms(values)
                checked += 1
            looks_noisy = seen > max(
                MIN_NOISE_TO_DEVIATION * deviation,
                MIN_NOISE_TO_DETAIL * detail,
                _rounding_limit(values),
            )
            if looks_noisy and change < min_share * seen:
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
        others = f" (and {len(more)} more)" if more else ""
        finding = f"band {hint.number}{others} looks noisy, at about {seen:.3g} rms"
        outcome = f"is nearly unchanged: {change:.3g} rms was removed"
        warn(hint.about(f"{finding}, but {outcome}; {advice}"))
    return accounts


def _is_negligible(noise: BandNoise, sample: Sequence[Pixels], band: int) -> bool:
    values = few_values(sample, band)
    rms = noise.rms(values)
    return (
        0
        < rms
        <= max(_rounding_limit(values), MAX_CLEAN_NOISE_TO_DETAIL * _fine_detail(sample, band))
    )


def _rounding_limit(values: np.ndarray) -> float:
    """The most noise that rounding explains. Whole numbers were rounded, whatever their type."""
    return MAX_ROUNDING_RMS if np.array_equal(values, np.rint(values)) else 0.0


def _fine_detail(sample: Sequence[Pixels], band: int) -> float:
    """The typical step between neighbours in a row: about one deviation in white noise."""
    halves = few_half_steps(sample[:CHECKED_WINDOWS], band)
    return 2 * quantile(halves, 0.5) if halves.size else 0.0


def _quick_estimate(sample: Sequence[Pixels], band: int) -> BandNoise:
    """Estimates a band's noise quickly, from the middle of a few windows.

    A doubtful estimate is returned as no noise.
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
        one_band = Pixels(whole, pixels.values[band : band + 1], pixels.valid[band : band + 1])
        middles.append(one_band.cropped(middle))
    found = estimate_noise(middles, 1).bands[0]
    return BandNoise.white(0) if found.doubt else found
