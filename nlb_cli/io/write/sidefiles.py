"""Reports, models and pictures: the small files that a command writes besides its rasters."""

import os
from collections.abc import Iterable

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.folders import same_file

RASTER_ENDINGS = (".tif", ".tiff", ".jp2", ".vrt", ".xml", ".zip", ".nc")


def check_side_files(paths: dict[str, str | None], others: Iterable[str] = ()) -> None:
    """Refuses paths for side files that could replace other files or cannot be written.

    It is called before any work, so that a long run does not end on a typing mistake. `paths` is by
    option.
    """
    taken = list(others)
    for option, path in paths.items():
        if path is None:
            continue
        if same_file(path, taken):
            raise UsageError(
                t"{option} {path} is already an input or output; give it a name of its own"
            )
        if path.lower().endswith(RASTER_ENDINGS):
            raise UsageError(
                t"{option} {path} is named like a raster, and could replace one; "
                t"choose another ending"
            )
        if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
            raise NlbError(t"{option} {path}: not a file in an existing folder")
        taken.append(path)
