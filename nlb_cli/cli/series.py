"""The `nlb series` command, which denoises the dates of one place together."""

from collections import Counter
from functools import partial
from typing import Any

import click

from nlb_cli.cli import completion, options
from nlb_cli.cli.batch import name_failure, name_passed
from nlb_cli.cli.console import Console, explain
from nlb_cli.cli.help import GroupedCommand
from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.jobs.discover.pairs import gather
from nlb_cli.jobs.discover.search import Selection
from nlb_cli.jobs.inspection import check_folders, in_folders
from nlb_cli.jobs.launch import open_executor
from nlb_cli.jobs.raster import RasterJob
from nlb_cli.jobs.series import run_series
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.report import batch_report
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.textfile import save


@click.command("series", cls=GroupedCommand)
@click.argument(
    "inputs", metavar="INPUT...", nargs=-1, required=True, shell_complete=completion.files
)
@click.option(
    "--out-dir",
    required=True,
    metavar="DIR",
    shell_complete=completion.folders,
    help="Where the outputs go.",
)
@click.option("--suffix", default="", metavar="TEXT", help="Added to each output's name.")
@click.option(
    "--redo", is_flag=True, help="Do finished dates again, in place of nlb's own outputs."
)
@options.together(options.job, options.inspection_folders)
def command(
    inputs: tuple[str, ...],
    out_dir: str,
    suffix: str,
    redo: bool,
    overwrite: bool | None,
    jobs: int | None,
    scheduler: str | None,
    report: str | None,
    console: Console,
    **keywords: Any,
) -> None:
    """Denoise the dates of one place together.

    Inputs are files and folders. Those of one place and one pixel grid go together. Each date gets
    an output of its own. Finished dates are skipped, until one of them changes or another is added.

    \b
      nlb series dates/ --out-dir denoised/
      nlb series dates/*_VV.tif --out-dir denoised/ --noise speckle
    """
    settings = Settings.of(**keywords)
    if settings.product or not out_dir:
        raise UsageError("series writes rasters: give an --out-dir, and leave out -f product")
    if settings.method_name == "wnlb":
        raise UsageError("wnlb works on one compressed file at a time; use nlb batch for it")
    found = gather(inputs, out_dir, suffix, Selection(), False, check_folders(settings, out_dir))
    name_passed(found.passed, console)
    if not found.pairs:
        raise NlbError(f"found nothing to denoise in {', '.join(inputs)}")
    runs = [Run(pair.input, pair.output) for pair in found.pairs]
    taken = [name for run in runs for name in (run.input, run.output)]
    check_side_files({"--report": report}, [*settings.files, *taken])
    with open_executor(jobs, scheduler) as executor:
        logs = [RunLog(run, console.warn, console.progress) for run in runs]
        side_files = (report,) if report else ()
        work = [
            RasterJob(
                Pipeline(in_folders(settings, log.run.output, out_dir), executor, log),
                side_files,
                redo=redo,
            )
            for log in logs
        ]
        failure = None
        try:
            run_series(work, bool(overwrite), console.warn, partial(_failed, console, set()))
        except UsageError:
            raise  # the report's own name may be what is wrong
        except BaseException as error:
            failure = error
            for run in runs:
                run.error = run.error or (explain(error) if run.status == "failed" else None)
        if report:
            save(report, batch_report(runs, executor.workers))
        if failure:
            raise failure
    for run in runs:
        for band in run.bands:
            console.detail(f"{run.input}: {band}")
    counts = Counter(run.status for run in runs)
    others = "".join(f"; {count} {status}" for status, count in counts.items() if status != "done")
    console.tell(f"wrote {counts['done']} file(s) in {out_dir}{others}")
    if counts["failed"]:
        raise SystemExit(1)


def _failed(console: Console, said: set[str], job: RasterJob, error: BaseException) -> None:
    """Names a failure once, though it may end a whole group."""
    if str(error) in said:
        job.log.run.error = explain(error)
    else:
        said.add(str(error))
        name_failure(console, job.log.run, error)
