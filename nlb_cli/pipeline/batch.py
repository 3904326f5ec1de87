"""One scene of a batch, which may have been done before."""

import os

from nlb_cli.errors import NlbError
from nlb_cli.pipeline.job import Job
from nlb_cli.pipeline.provenance import identity
from nlb_cli.raster.claim import BusyError, claim
from nlb_cli.raster.opening import is_whole, read_tags


def resume(job: Job, overwrite: bool) -> None:
    """Skips a complete output, renews an outdated one of the same input, and replaces others only if told to."""
    run, early = job.journal.run, list[str]()
    with job.journal.timed("total"):
        scene = job.open(early.append)  # held back, so that a rerun that skips the scene is silent
        try:
            os.makedirs(os.path.dirname(run.output), exist_ok=True)
        except OSError as error:
            raise NlbError(f"{run.output}: cannot create its folder: {error.strerror}") from error
        try:
            with claim(run.output, (*scene.files, *job.recipe.files)) as claimed:
                wanted, found = identity(scene, job.recipe), read_tags(claimed.target)
                if wanted.items() <= found.items() and is_whole(claimed.target):
                    run.status = "skipped"
                    return
                for message in early:
                    job.journal.warn(message)
                job.produce(scene, claimed, overwrite or wanted["NLB_INPUT_ID"] == found.get("NLB_INPUT_ID"))
        except BusyError:
            run.status = "busy"
