"""The `nlb denoise` command, which denoises one raster or delivery."""

import os
from typing import Any

import click

from nlb_cli.cli import completion, options
from nlb_cli.cli.console import Console, explain
from nlb_cli.cli.job import JobCommand, command_line
from nlb_cli.jobs.inspection import in_folders_if_named
from nlb_cli.jobs.single import run_single
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.sections import Sections
from nlb_cli.pipeline.settings import INSPECTIONS
from nlb_cli.urls import file_name, public


@click.command("denoise", cls=JobCommand)
@click.argument("source", metavar="INPUT", shell_complete=completion.files)
@click.argument("target", metavar="OUTPUT", shell_complete=completion.files)
@options.together(options.job, options.inspection)
def command(
    source: str, target: str, console: Console, sections: Sections, **keywords: Any
) -> None:
    """Denoise one raster, or one delivery.

    \b
      nlb denoise in.tif out.tif
      nlb denoise product.zip out.tif --preset fast --format COG
      nlb denoise delivery.zip denoised/ -f product
    """
    run = Run(source, target)
    sections.each()
    name = file_name(os.path.abspath(public(source)))
    if sections.by_pattern and not sections.settings_for().product:
        from nlb_cli.jobs.discover.pairs import scene_in  # on demand, since start-up time counts

        name = scene_in(source)
    settings = sections.settings_for(name, source)
    settings = in_folders_if_named(
        settings, target, INSPECTIONS.keys() - sections.command_line.keys()
    )
    log = RunLog(run, console.warn, console.progress)
    run_single(log, explain, settings, sections=sections, command=command_line(), **keywords)
    for verdict in run.verdicts():
        console.detail(verdict)
    if (share := run.settings.get("identified_share")) is not None:
        console.tell(
            f"quantisation intervals identified for {share:.1%} of the sampled coefficients"
        )
    console.tell(f"wrote {target} in {run.timings['total']:.1f} s")
