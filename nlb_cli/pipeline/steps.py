"""The steps that take one scene from its source to its outputs: classify, fit, tiles and verify."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from nlb_cli.callbacks import no_progress
from nlb_cli.io.read.cache import lazily_readable, readable
from nlb_cli.io.read.intervals import FileOrigin
from nlb_cli.io.read.open import Input
from nlb_cli.io.read.scratch import Seams
from nlb_cli.io.write.files import residual_dtype
from nlb_cli.io.write.formats.base import RasterFile
from nlb_cli.io.write.writer import Writer
from nlb_cli.messages import flag, worded
from nlb_cli.methods.base import Origin
from nlb_cli.noise.account import BandAccount, Defects, account
from nlb_cli.noise.model import NoiseModel
from nlb_cli.parallel.executors import Executor, Serial, attempt
from nlb_cli.parallel.handles import release
from nlb_cli.parallel.map import over_windows
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.fit import (
    Classification,
    Operation,
    SceneFit,
    classify_scene,
    fit_scene,
    image_hints,
)
from nlb_cli.pipeline.log import RunLog
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.tiles import RESIDUAL, RESULT, UNCERTAINTY, TileStats, TileWork, deliver_tile
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.layout import Layout, Raw, Source
from nlb_cli.scene.pixels import few_values
from nlb_cli.scene.window import Window, grid

if TYPE_CHECKING:
    from nlb_cli.corrections.repair import Repair


class Output(NamedTuple):
    """A raster file that a scene's tiles go to."""

    file: RasterFile
    folder: Path  # for scratch files
    identity: dict[str, str] | None = None  # with these tags, the file gets the run's own too
    neighbours: Callable[[], list[Path]] = list  # the side files that will stand beside it
    verify: bool = True
    account: Callable[[], str] | None = None  # gives the tag that says what the run did


class TileSink(Protocol):
    """A destination for finished tiles.

    `encode_tile` runs on a worker, and `accept` takes what it returns, in this process.
    """

    @property
    def encode_tile(self) -> Callable[[Window, Raw], Any]:
        """A function that can be pickled."""

    def accept(self, window: Window, encoded: Any) -> None:
        """Stores one tile. Tiles arrive in reading order."""


@dataclass(frozen=True)
class Pipeline:
    """The steps of a run, with the settings, the workers and the log that they share."""

    settings: Settings
    executor: Executor
    log: RunLog
    operation: Operation | None = None
    one_of_many: bool = False  # other jobs share this process, so even the fit runs on a worker
    area: Window | None = None  # of the scene, if only that is wanted

    def asked(self) -> dict[str, Any]:
        """The settings as the user gave them, for tags and digests."""
        return self.settings.describe() | (self.operation.describe() if self.operation else {})

    def with_workers(self, scene: Input, cost: float, check_access: bool) -> Pipeline:
        """Starts as many workers as the scene can use. `cost` is a tile's, against denoising it."""
        tiles = self._tile_count(scene.source.layout)
        tasks = tiles * cost if tiles > 1 else 1
        executor = self.executor.prepare(scene.source if check_access else None, tasks)
        return replace(self, executor=executor)

    @contextmanager
    def decoded(self, scene: Input, folder: Path) -> Iterator[Source]:
        """The scene in a form whose windows are cheap to read."""
        if scene.restored and self.settings.noise.name == "pleiades":
            self.log.warn(
                worded(
                    t"the product says it was restored, so {flag('noise', 'pleiades')} does not "
                    t"describe it; leave it out, or give pleiades-product"
                )
            )
        pixels = scene.source.layout.height * scene.source.layout.width
        progress = self.log.progress if scene.costly_block and not self.area else no_progress
        with ExitStack() as stack:
            stack.callback(release)
            with self.log.timed("decode"), progress("decoding", pixels) as advance:
                source = stack.enter_context(
                    lazily_readable(scene, folder)
                    if self.area
                    else readable(scene, folder, self.executor, advance)
                )
            yield source

    def classify(self, source: Source) -> Classification:
        """Tells the scene's imagery from its class maps, masks and fill."""
        return attempt(self._executor_for(source), classify_scene, source)()

    def fit(self, source: Source, classes: Classification, scene: Input | None = None) -> SceneFit:
        """Estimates the noise and fits the method to a sample, and records both in the log."""
        origin = partial(_origin, scene) if scene else None
        arguments = (
            source,
            classes,
            self.settings,
            self.operation,
            origin,
            self._repair(source, classes),
        )
        fit = attempt(self._executor_for(source), fit_scene, *arguments)()
        for message in fit.warnings:
            self.log.warn(message)
        run = self.log.run
        layout = source.layout
        run.timings |= fit.timings
        run.shape = layout.count, layout.height, layout.width
        run.noise = fit.noise
        in_force = fit.denoiser.describe() if fit.denoiser else {}
        run.settings = self.asked() | {"tile_size": self.settings.tile_for(layout)} | in_force
        return fit

    def write_tiles(
        self,
        source: Source,
        fit: SceneFit,
        encoding: Encoding,
        outputs: Mapping[str, Output],
        others: Mapping[str, TileSink],
    ) -> dict[str, Writer]:
        """Denoises every tile into the outputs and other sinks, and returns the writers."""
        writers = {name: self._writer(output, fit) for name, output in outputs.items()}
        self._run_tiles(source, fit, self._work(fit, encoding, outputs), {**writers, **others})
        return writers

    def verify(self, writers: Mapping[str, Writer], outputs: Mapping[str, Output]) -> None:
        """Completes each file, and proves that it reads back as it was written."""
        with self.log.timed("finish"):
            for name, writer in writers.items():
                if told := outputs[name].account:
                    writer.add_tag(provenance.ACCOUNT, told())
                writer.finish(progress=self.log.progress, verify=outputs[name].verify)

    def array_work(self, source: Source) -> tuple[SceneFit, TileWork]:
        """Classifies and fits an array, and says what is to be done to each of its tiles."""
        fit = self.fit(source, self.classify(source))
        dtype = self.settings.writing.dtype or source.layout.dtype
        encoding = Encoding(dtype, self.settings.reading.nodata)
        return fit, self._work(fit, encoding, ())

    def denoise_array(self, source: Source) -> np.ndarray:
        """The result in memory, as (bands, rows, columns)."""
        return self.array_layers(source, [RESULT])[0]

    def array_layers(self, source: Source, names: Sequence[str]) -> list[np.ndarray]:
        """The result or its uncertainty in memory, for each of the names."""
        layout = source.layout
        shape = layout.height, layout.width
        area = self.settings.area.within("array", shape, None) if self.settings.area else None
        shape = (area.height, area.width) if area else shape
        dtype = self.settings.writing.dtype or layout.dtype
        arrays = [np.empty((layout.count, *shape), dtype if k == RESULT else "f") for k in names]
        sinks = dict(zip(names, map(_ArraySink, arrays), strict=True))
        encoding = Encoding(dtype, self.settings.reading.nodata)
        replace(self, area=area).denoise_into(source, encoding, sinks)
        return arrays

    def denoise_into(
        self, source: Source, encoding: Encoding, sinks: Mapping[str, TileSink]
    ) -> SceneFit:
        """Classifies and fits a scene, and sends each denoised tile to the sinks."""
        tiles = self._tile_count(source.layout)
        pipeline = replace(self, executor=self.executor.prepare(None, tiles))
        fit = pipeline.fit(source, pipeline.classify(source))
        pipeline._run_tiles(source, fit, self._work(fit, encoding, sinks), sinks)
        return fit

    def seams(self, layout: Layout) -> Seams:
        """The first row and column of the area at which a tile begins, where its corner is none."""
        tile = self.settings.tile_for(layout)
        spans = self.area.slices if self.area else (slice(0, 0),) * 2
        rows, columns = (
            (seam,) if 0 < (seam := -span.start % tile) < span.stop - span.start else ()
            for span in spans
        )
        return rows, columns

    def _work(self, fit: SceneFit, encoding: Encoding, layers: Collection[str]) -> TileWork:
        layout, settings = fit.layout, self.settings
        residual = residual_dtype(layout.dtype, encoding.dtype) if RESIDUAL in layers else None
        work = TileWork(
            layout, fit.denoiser, encoding, settings.amount, residual, fit.repair, self.area
        )
        if UNCERTAINTY not in layers:
            return work
        from nlb_cli.methods.uncertainty import Uncertainty  # on demand, since start-up time counts

        noise = fit.noise or NoiseModel(())
        rms = tuple(band.rms(few_values(fit.sample, k)) for k, band in enumerate(noise.bands))
        uncertainty = Uncertainty(
            noise,
            rms,
            (layout.height, layout.width),
            settings.strength,
            settings.amount,
            np.dtype(encoding.dtype).kind != "f",
        )
        return replace(work, uncertainty=uncertainty)

    def _repair(self, source: Source, classes: Classification) -> Repair | None:
        settings = self.settings
        if not (settings.destripe or settings.despike) or not classes.layout.image_bands:
            return None
        # Imported on demand, since start-up time counts.
        from nlb_cli.corrections.repair import Repair

        source = replace(source, layout=classes.layout)  # type: ignore[type-var]
        with self.log.timed("defects"):
            return Repair.of(
                source, self.executor, destripe=settings.destripe, despike=settings.despike
            )

    def _tile_count(self, layout: Layout) -> float:
        tile = self.settings.tile_for(layout)
        area = self.area or layout
        return max(area.height / tile, 1) * max(area.width / tile, 1)

    def _executor_for(self, source: Source) -> Executor:
        return self.executor if self.one_of_many and source.shareable else Serial()

    def _writer(self, output: Output, fit: SceneFit) -> Writer:
        tags = {} if output.identity is None else provenance.tags(self.log.run, output.identity)
        file = replace(output.file, tags=tags, class_maps=fit.layout.copied)
        if output.account:
            file = replace(file, room=provenance.account_room(file.count))
        tile = self.settings.tile_for(fit.layout)
        return Writer(
            file, self.executor, output.folder, tile, output.neighbours, self.seams(fit.layout)
        )

    def _run_tiles(
        self, source: Source, fit: SceneFit, work: TileWork, sinks: Mapping[str, TileSink]
    ) -> None:
        log = self.log
        layout = fit.layout
        tile = self.settings.tile_for(layout)
        area = self.area or Window(0, 0, layout.height, layout.width)
        cores = [
            core for core in grid(layout.height, layout.width, tile, tile) if core.overlap(area)
        ]
        task = partial(deliver_tile, work, {name: sink.encode_tile for name, sink in sinks.items()})
        bands = len(layout.image_bands)
        total = TileStats(
            0, np.zeros(bands), np.zeros(bands, int), np.zeros(bands), np.zeros(bands, int)
        )
        stage = self.operation.name if self.operation else self.settings.method_name
        with log.timed("denoise"), log.progress(stage, area.height * area.width) as advance:
            tiles = over_windows(self.executor, task, source, cores, work.window)
            for core, (stats, encoded) in tiles:
                place = work.in_output(core)
                for name, sink in sinks.items():
                    sink.accept(place, encoded[name])
                total += stats
                advance(place.height * place.width)
        if total.clipped:
            log.warn(
                worded(
                    t"{total.clipped:,} values lie outside the output's range and were clipped; "
                    t"see {flag('dtype')}"
                )
            )
        if fit.noise and not self.operation:
            given = self.settings.noise.model is not None
            hints = image_hints(layout)
            # What a part loses says little of the whole, and a weak strength is meant to do little.
            judged = not self.area and self.settings.strength >= 1
            log.run.bands = account(
                fit.noise,
                fit.sample,
                hints,
                total.rms,
                log.warn,
                amount=work.amount,
                given=given,
                judged=judged,
            )
            if fit.repair:
                log.run.bands = _with_defects(log.run.bands, fit.repair, total)


class _ArraySink:
    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    @staticmethod
    def encode_tile(_: Window, raw: Raw) -> np.ndarray:
        return raw.values

    def accept(self, window: Window, encoded: np.ndarray) -> None:
        self._array[:, *window.slices] = encoded


def _with_defects(bands: list[BandAccount], repair: Repair, total: TileStats) -> list[BandAccount]:
    """The bands' accounts, with the defects that the tiles lost."""
    rms = np.sqrt(total.stripe_squares / np.maximum(total.pixels, 1))
    accounts = []
    for index, band in enumerate(bands):
        angles = [
            round(each.orientation.degrees, 3) for each in repair.stripes if each.band == index
        ]
        defects = Defects(tuple(angles), float(f"{rms[index]:.4g}"), int(total.replaced[index]))
        accounts.append(replace(band, defects=defects))
    return accounts


def _origin(scene: Input, layout: Layout) -> Origin:
    return FileOrigin(replace(scene, source=replace(scene.source, layout=layout)))
