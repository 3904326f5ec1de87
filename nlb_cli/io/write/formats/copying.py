"""Has GDAL make a whole file from a finished GeoTIFF.

This is for files with options that nlb cannot carry out in pieces.
"""

from dataclasses import dataclass
from pathlib import Path

import rasterio.shutil

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal.env import GDAL_ERRORS, cause, environment
from nlb_cli.io.write.formats import jpeg2000
from nlb_cli.io.write.formats.base import RasterFile
from nlb_cli.io.write.formats.options import (
    OWN_COG_OPTIONS,
    Options,
    cog_options,
    is_lossless,
    is_reversible,
    jpeg2000_options,
)
from nlb_cli.io.write.georeferencing import AS_USUAL


@dataclass(frozen=True)
class Copy:
    """A conversion by GDAL from a finished GeoTIFF to the output's format."""

    driver: str
    options: Options
    lossless: bool
    lost_domains: tuple[str, ...] = ()  # of tags

    @classmethod
    def needed_for(cls, file: RasterFile) -> Copy | None:
        """The conversion that a file needs, or None if nlb can write it directly."""
        if file.format == "COG" and not OWN_COG_OPTIONS.issuperset(file.co):
            # GDAL 3.10 copies either the other domains or the bands' tags.
            domains = (
                {"COPY_SRC_MDD": "YES"}
                if file.metadata.other_domains and not file.metadata.has_band_tags
                else {}
            )
            lost = file.metadata.other_domains if file.metadata.has_band_tags else []
            return cls("COG", domains | cog_options(file), is_lossless(file.co), tuple(lost))
        if file.format in ("JP2", "J2K") and not jpeg2000.can_splice(file):
            options = jpeg2000_options(file, jpeg2000.block_of(file))
            return cls(jpeg2000.DRIVER, options, is_reversible(options))
        return None

    def __call__(self, source: Path, target: Path) -> None:
        try:
            with environment(CPL_TMPDIR=str(source.parent), **AS_USUAL):
                rasterio.shutil.copy(source, target, driver=self.driver, **self.options)
        except GDAL_ERRORS as error:
            raise NlbError(cause(error)) from error
