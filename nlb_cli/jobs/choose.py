"""Chooses the kind of job that the settings ask for."""

from nlb_cli.jobs.raster import RasterJob
from nlb_cli.jobs.run import Job
from nlb_cli.pipeline.sections import Sections
from nlb_cli.pipeline.steps import Pipeline


def job_for(
    pipeline: Pipeline,
    side_files: tuple[str, ...] = (),
    redo: bool = False,
    sections: Sections | None = None,
) -> Job:
    """A product job for `-f product`, and otherwise a raster job."""
    if pipeline.settings.product:
        from nlb_cli.jobs.product.job import ProductJob  # on demand, since start-up time counts

        return ProductJob(pipeline, side_files, redo=redo, sections=sections)
    return RasterJob(pipeline, side_files, redo=redo)
