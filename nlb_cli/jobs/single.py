"""Runs one job with its report and preview, for `nlb denoise` and `denoise_file`."""

import os
from collections.abc import Callable
from contextlib import suppress

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.write.atomic import BusyError
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.jobs.choose import job_for
from nlb_cli.jobs.launch import open_executor
from nlb_cli.jobs.run import run_job
from nlb_cli.messages import flag
from nlb_cli.options import Path
from nlb_cli.pipeline.log import RunLog
from nlb_cli.pipeline.report import Invocation, run_report
from nlb_cli.pipeline.sections import Sections
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.textfile import save


def run_single(
    log: RunLog,
    explain: Callable[[BaseException], str],
    settings: Settings,
    *,
    sections: Sections | None = None,
    command: str | None = None,
    overwrite: bool | None = None,
    jobs: int | None = None,
    scheduler: Path | None = None,
    report: Path | None = None,
) -> None:
    """Denoises one input, and writes the report and preview if they are wanted.

    `explain` words a failure for the report.
    """
    run = log.run
    invocation = Invocation(command)
    record, picture = None if report is None else os.fspath(report), settings.preview
    taken = run.input, run.output, *settings.layers.values(), *settings.files
    check_side_files({flag("report"): record, flag("preview"): picture}, taken)

    try:
        with open_executor(jobs, scheduler) as executor:
            invocation.workers = executor.workers
            side_files = tuple(filter(None, (record, picture)))
            job = job_for(Pipeline(settings, executor, log), side_files, sections=sections)
            run_job(job, bool(overwrite))
    except UsageError, BusyError:
        raise  # nothing ran, and the report may be another run's
    except BaseException as error:
        run.error = explain(error)
        if record:
            with suppress(NlbError):  # the first failure is the one to tell
                save(record, run_report(run, invocation))
        raise
    if record:
        save(record, run_report(run, invocation))
