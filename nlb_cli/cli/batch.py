"""The `nlb batch` command, which denoises many inputs."""

from collections import Counter
from collections.abc import Sequence

import click

from nlb_cli.callbacks import naming
from nlb_cli.cli import completion, options
from nlb_cli.cli.console import Console
from nlb_cli.cli.job import JobCommand, command_line
from nlb_cli.cli.outcomes import Outcomes
from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.gdal.bucket import exists
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.jobs.batch import run_batch
from nlb_cli.jobs.choose import job_for
from nlb_cli.jobs.discover.pairs import Gathered, Pair, gather, read_list
from nlb_cli.jobs.discover.search import MASK, PICTURE, Passed, Selection
from nlb_cli.jobs.inspection import check_folders, in_folders
from nlb_cli.jobs.launch import open_executor
from nlb_cli.jobs.run import is_done
from nlb_cli.parallel.executors import Serial
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.report import Invocation, batch_report
from nlb_cli.pipeline.sections import Sections
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.textfile import one_line, save
from nlb_cli.urls import file_name

MOST_NAMED = 50  # in one warning


@click.command("batch", cls=JobCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, shell_complete=completion.files)
@click.option(
    "--out-dir",
    metavar="DIR",
    shell_complete=completion.folders,
    help="Where the outputs go. It is created if need be, or may lie in a bucket.",
)
@click.option(
    "--from-file",
    "lists",
    multiple=True,
    metavar="LIST",
    shell_complete=completion.files,
    help="A text file with one input per line.",
)
@click.option("--suffix", default="", metavar="TEXT", help="Added to each output's name.")
@click.option(
    "--include",
    multiple=True,
    metavar="PATTERN",
    help="Take only what matches, in whatever format.",
)
@click.option(
    "--exclude",
    multiple=True,
    metavar="PATTERN",
    help="Leave out the files and folders that match.",
)
@click.option(
    "--dry-run", is_flag=True, help="List what would be done and passed over, and write nothing."
)
@click.option(
    "--redo", is_flag=True, help="Do finished scenes again, in place of nlb's own outputs."
)
@options.together(options.job, options.inspection_folders)
def command(
    inputs: tuple[str, ...],
    out_dir: str,
    lists: tuple[str, ...],
    suffix: str,
    include: tuple[str, ...],
    exclude: tuple[str, ...],
    dry_run: bool,
    redo: bool,
    overwrite: bool | None,
    jobs: int | None,
    scheduler: str | None,
    report: str | None,
    console: Console,
    sections: Sections,
) -> None:
    """Denoise many rasters or deliveries, skipping those already done.

    Inputs are files, folders and archives. A failed scene is named, the others go on, and the exit
    code is 1.

    \b
      nlb batch incoming/ --out-dir denoised/
      nlb batch incoming/ --out-dir denoised/ -f product
      nlb batch incoming/ --out-dir denoised/ --exclude old --dry-run
    """
    invocation = Invocation(command_line())
    if not (inputs or lists) or not out_dir:
        raise UsageError("give an --out-dir, and inputs or --from-file")
    given = [*inputs, *(entry for path in lists for entry in read_list(path))]
    found = searched(given, out_dir, suffix, Selection(include, exclude), sections)
    read = [path for settings in sections.each() for path in settings.files]
    check_side_files({"--report": report}, [*lists, *read, *(pair.input for pair in found.pairs)])
    if dry_run:
        _rehearse(found, sections, out_dir, redo)
    else:
        expected = (MASK, PICTURE) if found.pairs else ()
        name_passed([item for item in found.passed if item.reason not in expected], console)
    if not found.pairs:
        chosen = " that --include and --exclude allow" if include or exclude else ""
        console.warn(f"found nothing to denoise{chosen} in {', '.join([*inputs, *lists])}")
    if dry_run:
        return
    outcomes = Outcomes(found, out_dir, console)
    runs: list[Run] = []
    for pair in found.pairs:
        if pair.failure:
            runs.append(Run(pair.input, pair.output))
            outcomes.ended(runs[-1], pair.failure)
    try:
        with open_executor(jobs, scheduler) as executor:
            invocation.workers = executor.workers
            side_files = (report,) if report else ()
            work = []
            for pair in (pair for pair in found.pairs if not pair.failure):
                progress = naming(file_name(pair.input), console.progress)
                log = RunLog(Run(pair.input, pair.output), console.warn, progress)
                pipeline = Pipeline(settings_of(pair, sections, out_dir), executor, log)
                work.append(job_for(pipeline, side_files, redo, sections))
            run_batch(
                work,
                bool(overwrite),
                lambda job: runs.append(job.log.run),
                lambda job, error: outcomes.ended(job.log.run, error),
            )
    finally:
        if report:
            save(report, batch_report(runs, outcomes.passed, invocation))
    counts = Counter(run.status for run in runs)
    if counts["done"]:  # so that a nightly run with nothing new is silent
        name_passed([item for item in found.passed if item.reason == MASK], console)
    if runs:
        console.tell(", ".join(f"{count} {status}" for status, count in counts.items()))
    if counts["failed"]:
        raise SystemExit(1)


def searched(
    given: Sequence[str], out_dir: str, suffix: str, selection: Selection, sections: Sections
) -> Gathered:
    """Checks the settings of every section, and then finds the inputs."""
    every = sections.each()
    if every[0].product:
        from nlb_cli.jobs.product.job import check_settings  # on demand, since start-up time counts

        for settings in every:
            check_settings(settings)
    folders = [folder for settings in every for folder in check_folders(settings, out_dir)]
    return gather(given, out_dir, suffix, selection, every[0].product, folders)


def settings_of(pair: Pair, sections: Sections, out_dir: str) -> Settings:
    """The settings of one input of many."""
    return in_folders(sections.settings_for(pair.shown, pair.input), pair.output, out_dir)


def name_passed(passed: list[Passed], console: Console) -> None:
    """Warns of the files that a search passed over, once for each reason."""
    for reason in dict.fromkeys(item.reason for item in passed):
        paths = [item.path for item in passed if item.reason == reason]
        more = (
            f" and {len(paths) - MOST_NAMED:,} more, which --dry-run lists"
            if paths[MOST_NAMED:]
            else ""
        )
        console.warn(f"passed over {', '.join(paths[:MOST_NAMED])}{more}: {reason}")


def _rehearse(found: Gathered, sections: Sections, out_dir: str, redo: bool) -> None:
    for pair in found.pairs:
        if pair.failure:
            click.echo(one_line(f"fail {pair.input}: {pair.failure}"))
            continue
        try:
            log = RunLog(Run(pair.input, pair.output), print)
            pipeline = Pipeline(settings_of(pair, sections, out_dir), Serial(), log)
            job = job_for(pipeline, (), redo, sections)
            done = exists(pair.output) and is_done(job)
        except NlbError:  # the run itself would name the cause
            done = False
        click.echo(one_line(f"{'skip' if done else 'denoise'} {pair.input} -> {pair.output}"))
    for item in found.passed:
        click.echo(one_line(f"pass over {item.path}: {item.reason}"))
