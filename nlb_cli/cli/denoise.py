"""nlb denoise"""

from typing import Any

import click

from nlb_cli.cli import options
from nlb_cli.cli.console import Command, Console
from nlb_cli.pipeline.executors import open_executor
from nlb_cli.pipeline.job import Job
from nlb_cli.pipeline.journal import Journal, Run
from nlb_cli.pipeline.recipe import Recipe


@click.command("denoise", cls=Command)
@click.argument("source", metavar="INPUT")
@click.argument("target", metavar="OUTPUT")
@options.together(options.noise, options.method, options.reading, options.writing, options.running)
def command(source: str, target: str, overwrite: bool, jobs: int | None, console: Console, **settings: Any) -> None:
    """Denoise one raster into a GeoTIFF.

    \b
      nlb denoise in.tif out.tif
      nlb denoise in.tif out.tif --mask1 5 --shape2 inf
      nlb denoise raw.tif out.tif --noise pleiades --preset fast -j 8
    """
    recipe, run = Recipe.of(**settings), Run(source, target)
    with open_executor(jobs) as executor:
        Job(recipe, executor, Journal(run, console.warn, console.progress)).run(overwrite)
    console.tell(f"wrote {target} in {run.timings['total']:.1f} s")
