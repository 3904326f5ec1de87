"""nlb batch"""

import traceback
from collections import Counter
from typing import Any

import click

from nlb_cli.cli import options
from nlb_cli.cli.console import Command, Console, explain, say
from nlb_cli.cli.sidefiles import check_side_files, save
from nlb_cli.errors import UsageError
from nlb_cli.pipeline.batch import resume
from nlb_cli.pipeline.executors import ClusterError, open_executor
from nlb_cli.pipeline.gathering import gather, read_list
from nlb_cli.pipeline.job import Job
from nlb_cli.pipeline.journal import Journal, Run
from nlb_cli.pipeline.recipe import Recipe
from nlb_cli.pipeline.report import batch_report


@click.command("batch", cls=Command)
@click.argument("inputs", metavar="INPUT...", nargs=-1)
@click.option("--out-dir", required=True, metavar="DIR", help="Where the outputs go. It is created if need be.")
@click.option("--from-file", "lists", multiple=True, metavar="LIST", help="A text file with one input per line.")
@click.option("--suffix", default="", metavar="TEXT", help="Added to each output's name.")
@options.job
def command(
    inputs: tuple[str, ...],
    out_dir: str,
    lists: tuple[str, ...],
    suffix: str,
    overwrite: bool,
    jobs: int | None,
    scheduler: str | None,
    report: str | None,
    console: Console,
    **settings: Any,
) -> None:
    """Denoise many rasters, skipping those already done.

    Inputs are files, folders and products. A failed scene is named, the others go on, and the exit code is 1.

    \b
      nlb batch incoming/ --out-dir denoised/
      nlb batch --from-file scenes.txt --out-dir denoised/ --noise model.json
    """
    if not (inputs or lists) or not out_dir:
        raise UsageError("give an --out-dir, and inputs or --from-file")
    recipe = Recipe.of(**settings)
    pairs = gather([*inputs, *(entry for path in lists for entry in read_list(path))], out_dir, suffix)
    check_side_files({"--report": report}, [*lists, *recipe.files, *(pair.input for pair in pairs)])
    runs: list[Run] = []
    workers = None
    try:
        with open_executor(jobs, scheduler) as executor:
            workers = executor.workers
            for pair in pairs:
                runs.append(run := Run(pair.input, pair.output))
                journal = Journal(run, console.warn, console.progress)
                _attempt(Job(recipe, executor, journal, (report,) if report else ()), overwrite, console)
    finally:
        if report:
            save(report, batch_report(runs, workers))
    counts = Counter(run.status for run in runs)
    console.tell(", ".join(f"{count} {status}" for status, count in counts.items()) or "no rasters found")
    if counts["failed"]:
        raise SystemExit(1)


def _attempt(job: Job, overwrite: bool, console: Console) -> None:
    run = job.journal.run
    try:
        resume(job, overwrite)
    except BaseException as error:
        run.error = explain(error)
        if isinstance(error, ClusterError) or not isinstance(error, Exception):
            raise  # every other scene would go the same way
        if console.verbose:
            traceback.print_exc()
        say(f"error: {run.error if run.input in run.error else f'{run.input}: {run.error}'}")
    else:
        console.tell(f"{run.output}: {run.status}")
