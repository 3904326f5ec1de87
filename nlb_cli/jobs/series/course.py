"""The course of a series: which dates go together, and which are done already or cannot be."""

from collections.abc import Callable, Sequence
from pathlib import Path

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.gdal.archives.checks import check_rasters
from nlb_cli.io.write.atomic import BusyError
from nlb_cli.jobs.raster import RasterJob, warn_if_denoised
from nlb_cli.jobs.series.families import Date, families
from nlb_cli.jobs.series.group import Group
from nlb_cli.limits import MOST_TOGETHER, even_runs
from nlb_cli.parallel.executors import ClusterError

Failed = Callable[[RasterJob, BaseException], None]


def run_series(
    jobs: Sequence[RasterJob], overwrite: bool, warn: Callable[[str], None], fail: Failed
) -> None:
    """Denoises together the inputs of each place. Each job's log gets its date's record.

    A date that fails goes to `fail`, and the others go on without it.
    """
    dates = []
    for job in jobs:
        held_back: list[str] = []
        try:
            dates.append(Date(job, job.open(held_back.append), held_back))
        except UsageError:
            raise
        except NlbError as error:
            fail(job, error)
    guarded = [path for date in dates for path in date.job.guarded_files(date.scene)]
    for family in families(dates):
        for part in even_runs(len(family), MOST_TOGETHER // family[0].scene.source.layout.count):
            _resume(Group(family[part], guarded, overwrite, warn), len(family) == 1, fail)


def _resume(group: Group, alone: bool, fail: Failed) -> None:
    """Skips a group whose outputs are all current. Every date affects the others."""
    current = group.is_current()
    if not current:
        fit = [date for date in group.dates if _is_fit(group, date, fail)]
        if len(fit) < len(group.dates):  # an earlier run may have left the same dates out
            group = group.among(fit)
            current = group.is_current()
    if current:
        for date in group.dates:
            date.job.log.run.status = "skipped"
        return
    for date in group.dates:
        for message in date.held_back:
            date.job.log.warn(message)
        warn_if_denoised(date.job, date.scene)
    if alone:
        group.dates[0].job.log.warn(
            "no other input covers most of its ground with the same grid, bands, type and nodata "
            "value, so it is denoised alone"
        )
    try:
        group.denoise()
    except UsageError, ClusterError:
        raise
    except NlbError as error:
        for date in (date for date in group.dates if date.job.log.run.status != "done"):
            if isinstance(error, BusyError):
                date.job.log.run.status = "busy"
            else:
                fail(date.job, error)


def _is_fit(group: Group, date: Date, fail: Failed) -> bool:
    """Whether a date's archive is sound, and its output may be written."""
    output = date.job.log.run.output
    try:
        if Path(output).exists() and not group.may_replace(date):
            raise NlbError(f"{output} exists; add --overwrite to replace it")
        check_rasters(date.scene.archived)
    except NlbError as error:
        fail(date.job, error)
        return False
    return True
