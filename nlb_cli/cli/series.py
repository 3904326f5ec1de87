"""The `nlb series` command, which denoises the dates of one place together."""

from collections import Counter

import click

from nlb_cli.cli import completion, options
from nlb_cli.cli.batch import name_passed, searched, settings_of
from nlb_cli.cli.console import Console, explain
from nlb_cli.cli.job import JobCommand, command_line
from nlb_cli.cli.outcomes import Outcomes
from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.write.atomic import check_writable
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.jobs.discover.search import Selection
from nlb_cli.jobs.launch import open_executor
from nlb_cli.jobs.raster import RasterJob
from nlb_cli.jobs.series import run_series
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.report import Invocation, batch_report
from nlb_cli.pipeline.sections import Sections
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.textfile import save


@click.command("series", cls=JobCommand)
@click.argument(
    "inputs", metavar="INPUT...", nargs=-1, required=True, shell_complete=completion.files
)
@click.option(
    "--out-dir",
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
    sections: Sections,
) -> None:
    """Denoise the dates of one place together.

    Inputs are files and folders. Those of one place and one pixel grid go together. Each date gets
    an output of its own. Finished dates are skipped, until one of them changes or another is added.

    \b
      nlb series dates/ --out-dir denoised/
      nlb series dates/*_VV.tif --out-dir denoised/ --noise speckle
    """
    invocation = Invocation(command_line())
    every = sections.each()
    if every[0].product or not out_dir:
        raise UsageError("series writes rasters: give an --out-dir, and leave out -f product")
    if any(settings.method_name == "wnlb" for settings in every):
        raise UsageError("wnlb works on one compressed file at a time; use nlb batch for it")
    check_writable(out_dir, buckets=False)
    found = searched(inputs, out_dir, suffix, Selection(), sections)
    name_passed(found.passed, console)
    if not found.pairs:
        raise NlbError(f"found nothing to denoise in {', '.join(inputs)}")
    runs = [Run(pair.input, pair.output) for pair in found.pairs]
    taken = [name for run in runs for name in (run.input, run.output)]
    check_side_files({"--report": report}, [*(f for own in every for f in own.files), *taken])
    outcomes = Outcomes(found, out_dir, console)
    with open_executor(jobs, scheduler) as executor:
        invocation.workers = executor.workers
        side_files = (report,) if report else ()
        # Only dates with the same settings can go together.
        work: dict[tuple[int, ...], list[RasterJob]] = {}
        for pair, run in zip(found.pairs, runs, strict=True):
            if pair.failure:
                outcomes.ended(run, pair.failure)
                continue
            log = RunLog(run, console.warn, console.progress)
            pipeline = Pipeline(settings_of(pair, sections, out_dir), executor, log)
            job = RasterJob(pipeline, side_files, redo=redo)
            work.setdefault(sections.matching(pair.shown, pair.input), []).append(job)

        def fail(job: RasterJob, error: BaseException) -> None:
            outcomes.ended(job.log.run, error)

        failure = None
        try:
            for alike in work.values():
                run_series(alike, bool(overwrite), console.warn, fail)
        except UsageError:
            raise  # the report's own name may be what is wrong
        except BaseException as error:
            failure = error
        for run in runs:
            if run.status != "failed":
                outcomes.ended(run, None)
            elif failure:
                run.error = run.error or explain(failure)
        if report:
            save(report, batch_report(runs, outcomes.passed, invocation))
        if failure:
            raise failure
    counts = Counter(run.status for run in runs)
    others = "".join(f"; {count} {status}" for status, count in counts.items() if status != "done")
    console.tell(f"wrote {counts['done']} file(s) in {out_dir}{others}")
    if counts["failed"]:
        raise SystemExit(1)
