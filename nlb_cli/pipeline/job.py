"""One input to one output."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from nlb_cli.errors import UsageError
from nlb_cli.methods.base import Origin, Scene
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.executors import Executor
from nlb_cli.pipeline.journal import Journal, no_progress
from nlb_cli.pipeline.recipe import Recipe
from nlb_cli.pipeline.sampling import sample
from nlb_cli.pipeline.staging import readable
from nlb_cli.pipeline.tiles import TileWork, process_tiles
from nlb_cli.pixels import Pixels
from nlb_cli.raster.claim import Claim, claim, same_file
from nlb_cli.raster.compression import FileOrigin
from nlb_cli.raster.encoding import Encoding
from nlb_cli.raster.layout import Source
from nlb_cli.raster.memory import ArraySource
from nlb_cli.raster.opening import Input, open_input
from nlb_cli.raster.sink import Sink, check_options
from nlb_cli.raster.source import release

Inspect = Callable[[Source, Sequence[Pixels], str], None]


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    executor: Executor
    journal: Journal
    side_files: tuple[str, ...] = ()  # reports and pictures that the caller will write
    inspect: Inspect | None = None  # sees the input, its sample and the finished output's path

    def run(self, overwrite: bool) -> None:
        with self.journal.timed("total"):
            scene = self.open(self.journal.warn)
            with claim(self.journal.run.output, (*scene.files, *self.recipe.files)) as claimed:
                self.produce(scene, claimed, overwrite)

    def open(self, warn: Callable[[str], None]) -> Input:
        run = self.journal.run
        scene = open_input(run.input, self.recipe.reading, warn)
        for path in self.side_files:
            if same_file(path, (run.output, *scene.files)):
                raise UsageError(f"{path} is the input or the output; give the report or picture a name of its own")
        return scene

    def produce(self, scene: Input, claimed: Claim, overwrite: bool) -> None:
        recipe, journal, layout = self.recipe, self.journal, scene.source.layout
        claimed.check_free(overwrite)
        tile, encoding = recipe.tile_for(layout), recipe.writing.encoding(scene)
        recipe.noise.for_bands(len(layout.image_bands))
        check_options(scene, recipe.writing, encoding)
        identified = provenance.identity(scene, recipe)  # before reading, in case the input changes meanwhile
        if scene.restored and recipe.noise.name == "pleiades":
            journal.warn("the product says it was restored, so --noise pleiades does not describe it; leave it out")
        if recipe.writing.format == "COG" and scene.metadata.has_band_tags and (lost := scene.metadata.other_domains):
            journal.warn(f"GDAL's COG driver drops the tag domains {', '.join(lost)}; --format GTiff keeps them")
        self.executor.prepare(scene.source, math.ceil(layout.height / tile) * math.ceil(layout.width / tile))
        area, clipped = layout.height * layout.width, 0
        with ExitStack() as stack:
            stack.callback(release)
            progress = journal.progress if scene.costly_block else no_progress
            with journal.timed("decode"), progress("decoding", area) as advance:
                source = stack.enter_context(readable(scene, claimed.folder, self.executor, advance))
            work, windows = self._prepare(source, encoding, FileOrigin(scene))
            self._check_alpha(scene, source, windows)
            assert journal.run.noise is not None
            sink = Sink(claimed, scene, recipe.writing, encoding, self.executor.workers)
            with (
                journal.timed("denoise"),
                sink.open(tile, provenance.tags(journal.run.settings, journal.run.noise, identified)),
                journal.progress(recipe.method_name, area) as advance,
            ):
                for window, encoded in process_tiles(source, work, tile, self.executor):
                    sink.write(window, encoded)
                    clipped += encoded.clipped
                    advance(window.height * window.width)
            if clipped:
                journal.warn(f"{clipped:,} values lie outside the output's range and were clipped; see --dtype")
            with journal.timed("finish"):
                sink.finish()
                claimed.publish(overwrite)
            journal.run.status = "done"
            if self.inspect:
                self.inspect(source, windows, str(claimed.target))

    def run_array(self, source: ArraySource) -> np.ndarray:
        layout = source.layout
        tile = self.recipe.tile_for(layout)
        encoding = Encoding(self.recipe.writing.dtype or layout.dtype, self.recipe.reading.nodata)
        self.executor.prepare(None, math.ceil(layout.height / tile) * math.ceil(layout.width / tile))
        work, _ = self._prepare(source, encoding)
        result = np.empty(source.raw.values.shape, encoding.dtype)
        for window, encoded in process_tiles(source, work, tile, self.executor):
            result[(slice(None), *window.slices)] = encoded.values
        return result

    def _prepare(
        self, source: Source, encoding: Encoding, origin: Origin | None = None
    ) -> tuple[TileWork, list[Pixels]]:
        """Learns of the scene once, so that every tile is treated alike."""
        recipe, journal, layout = self.recipe, self.journal, source.layout
        bands = len(layout.image_bands)
        with journal.timed("noise"):
            windows = sample(source)
            noise = recipe.noise.resolve(windows, bands, journal.warn)
        with journal.timed("prepare"):
            denoiser = recipe.method.prepare(Scene(windows, noise, journal.warn, (layout.height, layout.width), origin))
        journal.run.shape, journal.run.noise = (layout.count, layout.height, layout.width), noise
        journal.run.settings = recipe.describe() | {"tile_size": recipe.tile_for(layout)} | denoiser.describe()
        return TileWork(layout, denoiser, encoding), windows

    def _check_alpha(self, scene: Input, source: Source, windows: list[Pixels]) -> None:
        if not source.layout.alpha or not windows:
            return
        raws = [source.read(pixels.window) for pixels in windows[:8]]
        for index in source.layout.alpha:
            alpha = np.concatenate([raw.values[index].ravel() for raw in raws])
            if np.mean((alpha > 0) & (alpha < alpha.max())) > 0.5 * np.mean(alpha > 0):
                self.journal.warn(
                    f"band {scene.source.bands[index]} is tagged as alpha and is copied, but it looks like imagery; "
                    "add --no-alpha to have it denoised"
                )
