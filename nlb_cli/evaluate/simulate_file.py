"""A clean raster to a noisy one, and then perhaps to a compressed one."""

from contextlib import ExitStack
from dataclasses import replace

from nlb_cli.evaluate.compression import Decoding, interval_strips
from nlb_cli.pipeline.executors import Serial
from nlb_cli.pipeline.job import Job
from nlb_cli.pipeline.journal import Journal, Run
from nlb_cli.pipeline.recipe import Recipe
from nlb_cli.raster.claim import claim
from nlb_cli.raster.compression import write_intervals
from nlb_cli.raster.opening import Reading, open_input
from nlb_cli.raster.writing import Writing


def simulate_compressed(recipe: Recipe, decoding: Decoding, journal: Journal, overwrite: bool) -> None:
    """`recipe` adds the noise. The intervals are kept only if `decoding` names a file for them."""
    run, literal = journal.run, Reading(keep_alpha=recipe.reading.keep_alpha, literal=True)
    files = open_input(run.input, recipe.reading, lambda _: None).files
    with ExitStack() as stack:
        output = stack.enter_context(claim(run.output, files))
        kept = stack.enter_context(claim(decoding.intervals, (*files, run.output))) if decoding.intervals else None
        for claimed in filter(None, (output, kept)):
            claimed.check_free(overwrite)
        noisy, intervals = (
            str(output.folder / "noisy.tif"),
            str(kept.draft if kept else output.folder / "intervals.tif"),
        )
        first = replace(recipe, writing=Writing(recipe.writing.dtype))
        Job(first, Serial(), replace(journal, run=Run(run.input, noisy))).run(overwrite=False)

        scene = open_input(noisy, literal, lambda _: None)
        layout = scene.source.layout
        shape = len(layout.image_bands), layout.height, layout.width
        write_intervals(
            intervals, shape, decoding.ccsds.transform, interval_strips(scene.source, decoding.ccsds, decoding.rate)
        )
        second = replace(recipe, method=replace(decoding, intervals=intervals), reading=literal)
        Job(second, Serial(), journal).produce(scene, output, overwrite)
        if kept:
            kept.publish(overwrite)
