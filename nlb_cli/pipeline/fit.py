"""Learns of a scene once, so that every tile is then treated alike."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nlb_cli.callbacks import ignore
from nlb_cli.corrections.direction import is_searchable
from nlb_cli.corrections.warning import plain_stripes
from nlb_cli.errors import NlbError
from nlb_cli.messages import flag, worded
from nlb_cli.methods.base import Denoiser, Method, Origin, SceneSample
from nlb_cli.methods.bounds import BoundedDenoiser
from nlb_cli.methods.power import keeping_power
from nlb_cli.methods.targets import keeping_targets
from nlb_cli.noise.account import judged, warn_of_doubts
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.request import NoiseRequest
from nlb_cli.parallel.blas import one_thread
from nlb_cli.parallel.executors import Serial
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.settings import Settings
from nlb_cli.scene.classify import classify
from nlb_cli.scene.layout import Layout, Source
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.sampling import sample
from nlb_cli.scene.thematic import BandHint

if TYPE_CHECKING:
    from nlb_cli.corrections.repair import Repair

NOT_SEARCHED = worded(
    t"has too few valid pixels together for {flag('destripe')} to look for stripes"
)


class Operation(NamedTuple):
    """A method that a job runs instead of denoising, such as one that adds noise."""

    name: str
    method: Method

    def describe(self) -> dict[str, Any]:
        """The operation's name and settings, for tags and digests."""
        return {"method": self.name} | {
            key: value for key, value in vars(self.method).items() if value is not None
        }


class Classification(NamedTuple):
    """Which of a scene's bands and values are imagery. The fit passes its warnings and time on."""

    layout: Layout
    warnings: list[str]
    seconds: float


@dataclass(frozen=True)
class SceneFit:
    """What was learnt of a scene. One with no imagery has only a layout."""

    layout: Layout
    sample: list[Pixels] = field(default_factory=list)
    noise: NoiseModel | None = None
    denoiser: Denoiser | None = None
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    repair: Repair | None = None  # if defects are to be removed


@one_thread()
def classify_scene(source: Source) -> Classification:
    """Classifies a scene. It may run on a worker, so it returns its warnings and its time."""
    warnings: list[str] = []
    start = time.perf_counter()
    layout = classify(source, warnings.append).layout
    return Classification(layout, warnings, time.perf_counter() - start)


@one_thread()
def fit_scene(
    source: Source,
    classes: Classification,
    settings: Settings,
    operation: Operation | None,
    origin: Callable[[Layout], Origin] | None,
    repair: Repair | None = None,
) -> SceneFit:
    """Fits the noise model and the method to a scene.

    It may run on a worker, so it returns its warnings and timings."""
    log = RunLog(
        Run("", "", warnings=[*classes.warnings], timings={"noise": classes.seconds}), ignore
    )
    warn = log.warn
    record = log.run
    with log.timed("noise"):
        source = replace(source, layout=classes.layout)  # type: ignore[type-var]
        layout = source.layout
        if not layout.image_bands:
            return SceneFit(layout, warnings=record.warnings)
        windows, noise = study_noise(source, settings.noise_for(layout), warn, repair)
    # Imported on demand, since start-up time counts.
    from nlb_cli.methods.mapped import prepare_denoiser

    with log.timed("prepare"):
        scene = SceneSample(
            windows, noise, warn, (layout.height, layout.width), origin(layout) if origin else None
        )
        if operation:
            denoiser = operation.method.prepare(scene)
        else:
            told = noise.stronger(settings.strength)
            denoiser = prepare_denoiser(settings.method, scene, settings.strength)
            denoiser = keeping_power(keeping_targets(denoiser, told), told)
            denoiser = BoundedDenoiser.of(denoiser, layout, windows, told)
        _check_alpha(source, windows, warn)
    return SceneFit(layout, windows, noise, denoiser, record.warnings, record.timings, repair)


@one_thread()
def estimate_scene_noise[AnySource: Source](
    name: str, source: AnySource, warn: Callable[[str], None]
) -> tuple[AnySource, list[Pixels], NoiseModel]:
    """The classified source, its sample and its noise, for callers that denoise nothing."""
    source = classify(source, warn)
    if not source.layout.image_bands:
        raise NlbError(f"{name}: no band is imagery, so there is no noise to estimate")
    return source, *study_noise(source, NoiseRequest(), warn)


def study_noise(
    source: Source,
    request: NoiseRequest,
    warn: Callable[[str], None],
    repair: Repair | None = None,
) -> tuple[list[Pixels], NoiseModel]:
    """The sample of a classified scene that has imagery, and the model of its noise."""
    hints = image_hints(source.layout)
    request.for_bands(len(hints))  # a model that does not fit is refused before any reading
    windows = repair.sample(source) if repair else sample(source)
    measured = windows
    for band, hint in enumerate(hints if repair and repair.destripe else ()):
        if any(pixels.varies(band) for pixels in windows) and not is_searchable(windows, band):
            warn(hint.about(f"band {hint.number} " + NOT_SEARCHED))
    if not (repair and repair.destripe) and (seen := plain_stripes(source, windows)):
        hint = hints[seen.band]
        finding = f"band {hint.number} has stripes {seen.orientation}"
        warn(hint.about(worded(t"{finding}; {flag('destripe')} removes them")))
        if seen.orientation.slope and request.model is None:
            from nlb_cli.corrections.repair import Repair

            # The estimate ignores stripes along the axes, and would take these for noise.
            despike = bool(repair and repair.darks)
            measured = Repair.of(source, Serial(), destripe=True, despike=despike).sample(source)
    model = judged(request.resolve(measured, source.layout.image_declared), windows)
    warn_of_doubts(model, hints, warn)
    return windows, model


def _check_alpha(source: Source, windows: list[Pixels], warn: Callable[[str], None]) -> None:
    layout = source.layout
    raws = [source.read(pixels.window) for pixels in windows[:8] if layout.alpha]
    for index in layout.alpha if raws else ():
        alpha = np.concatenate([raw.values[index].ravel() for raw in raws])
        if np.mean((alpha > 0) & (alpha < alpha.max())) > 0.5 * np.mean(alpha > 0):
            warn(
                worded(
                    t"band {band_numbers(layout)[index]} is tagged as alpha and is copied, but it "
                    t"looks like imagery; add {flag('no_alpha')} to have it denoised"
                )
            )


def image_hints(layout: Layout) -> list[BandHint]:
    """What is known of each band of imagery, such as its number in the input."""
    return [layout.hints[k] if layout.hints else BandHint(k + 1) for k in layout.image_bands]


def band_numbers(layout: Layout) -> list[int]:
    """The numbers that a layout's bands have in the input, counted from 1."""
    return [hint.number for hint in layout.hints] or list(range(1, layout.count + 1))
