"""The `nlb batch` command, which denoises many inputs."""

import os
from collections import Counter
from functools import partial
from typing import Any

import click

from nlb_cli.callbacks import naming
from nlb_cli.cli import completion, options
from nlb_cli.cli.console import Console, explain, say, show_traceback
from nlb_cli.cli.help import GroupedCommand
from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.jobs.batch import run_batch
from nlb_cli.jobs.choose import job_for
from nlb_cli.jobs.discover.pairs import Gathered, gather, read_list
from nlb_cli.jobs.discover.search import MASK, PICTURE, Passed, Selection
from nlb_cli.jobs.inspection import check_folders, in_folders
from nlb_cli.jobs.launch import open_executor
from nlb_cli.jobs.run import Job, is_done
from nlb_cli.parallel.executors import ClusterError, Serial
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.report import batch_report
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.textfile import one_line, save
from nlb_cli.urls import file_name, public

MOST_NAMED = 50  # in one warning


@click.command("batch", cls=GroupedCommand)
@click.argument("inputs", metavar="INPUT...", nargs=-1, shell_complete=completion.files)
@click.option(
    "--out-dir",
    required=True,
    metavar="DIR",
    shell_complete=completion.folders,
    help="Where the outputs go. It is created if need be.",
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
    **keywords: Any,
) -> None:
    """Denoise many rasters or deliveries, skipping those already done.

    Inputs are files, folders and archives. A failed scene is named, the others go on, and the exit
    code is 1.

    \b
      nlb batch incoming/ --out-dir denoised/
      nlb batch incoming/ --out-dir denoised/ -f product
      nlb batch incoming/ --out-dir denoised/ --exclude old --dry-run
    """
    if not (inputs or lists) or not out_dir:
        raise UsageError("give an --out-dir, and inputs or --from-file")
    settings = Settings.of(**keywords)
    if settings.product:
        from nlb_cli.jobs.product.job import check_settings

        check_settings(settings)
    given = [*inputs, *(entry for path in lists for entry in read_list(path))]
    folders = check_folders(settings, out_dir)
    found = gather(given, out_dir, suffix, Selection(include, exclude), settings.product, folders)
    check_side_files(
        {"--report": report}, [*lists, *settings.files, *(pair.input for pair in found.pairs)]
    )
    if dry_run:
        _rehearse(found, settings, out_dir, redo)
    else:
        expected = (MASK, PICTURE) if found.pairs else ()
        name_passed([item for item in found.passed if item.reason not in expected], console)
    if not found.pairs:
        chosen = " that --include and --exclude allow" if include or exclude else ""
        console.warn(f"found nothing to denoise{chosen} in {', '.join([*inputs, *lists])}")
    if dry_run:
        return
    runs: list[Run] = []
    for pair in found.pairs:
        if pair.failure:
            runs.append(Run(pair.input, pair.output))
            name_failure(console, runs[-1], pair.failure)
    workers = None
    try:
        with open_executor(jobs, scheduler) as executor:
            workers = executor.workers
            side_files = (report,) if report else ()
            logs = (
                RunLog(
                    Run(pair.input, pair.output),
                    console.warn,
                    naming(file_name(pair.input), console.progress),
                )
                for pair in found.pairs
                if not pair.failure
            )
            work = [
                job_for(
                    Pipeline(in_folders(settings, log.run.output, out_dir), executor, log),
                    side_files,
                    redo=redo,
                )
                for log in logs
            ]
            run_batch(
                work,
                bool(overwrite),
                lambda job: runs.append(job.log.run),
                partial(_ended, console),
            )
    finally:
        if report:
            save(report, batch_report(runs, workers))
    counts = Counter(run.status for run in runs)
    if counts["done"]:  # so that a nightly run with nothing new is silent
        name_passed([item for item in found.passed if item.reason == MASK], console)
    if runs:
        console.tell(", ".join(f"{count} {status}" for status, count in counts.items()))
    if counts["failed"]:
        raise SystemExit(1)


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


def _rehearse(found: Gathered, settings: Settings, out_dir: str, redo: bool) -> None:
    for pair in found.pairs:
        if pair.failure:
            click.echo(one_line(f"fail {pair.input}: {pair.failure}"))
            continue
        try:
            log = RunLog(Run(pair.input, pair.output), print)
            job = job_for(
                Pipeline(in_folders(settings, pair.output, out_dir), Serial(), log), redo=redo
            )
            done = os.path.exists(pair.output) and is_done(job)
        except NlbError:  # the run itself would name the cause
            done = False
        click.echo(one_line(f"{'skip' if done else 'denoise'} {pair.input} -> {pair.output}"))
    for item in found.passed:
        click.echo(one_line(f"pass over {item.path}: {item.reason}"))


def _ended(console: Console, job: Job, error: BaseException | None) -> None:
    run = job.log.run
    if error is None:
        console.tell(f"{run.output}: {run.status}")
    else:
        name_failure(console, run, error)


def name_failure(console: Console, run: Run, error: BaseException) -> None:
    """Records why a run failed, and says so."""
    run.error = explain(error)
    # the others end the whole batch
    if isinstance(error, Exception) and not isinstance(error, ClusterError):
        if console.verbose:
            show_traceback(error)
        named = public(run.input) in run.error
        say(f"error: {run.error if named else f'{run.input}: {run.error}'}")
