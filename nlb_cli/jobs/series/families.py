"""Sorts the inputs of a series into families, which show one place on one pixel grid."""

from collections.abc import Sequence
from typing import NamedTuple

from nlb_cli.io.read.open import Input
from nlb_cli.io.read.series import common_share
from nlb_cli.jobs.raster import RasterJob

# Where many of a family's dates are missing, the others gain less. So footprints must be nearly
# the same, unless a few dates would otherwise have next to no company.
ALIKE = 0.85  # the share of the larger footprint that both cover
OVERLAPPING = 0.5
FEWEST_DATES = 3


class Date(NamedTuple):
    """One input of a series."""

    job: RasterJob
    scene: Input
    held_back: list[str]  # the warnings of its opening, which a run that skips it does not give

    @property
    def name(self) -> str:
        """The input, as the user gave it."""
        return self.job.log.run.input


def families(dates: Sequence[Date]) -> list[list[Date]]:
    """Returns the families, each in the order of its names."""
    alike: list[list[Date]] = []
    for date in sorted(dates, key=lambda date: date.name):
        _join(alike, [date], ALIKE)
    found = [family for family in alike if len(family) >= FEWEST_DATES]
    for family in alike:
        if len(family) < FEWEST_DATES:
            _join(found, family, OVERLAPPING)
    return [sorted(family, key=lambda date: date.name) for family in found]


def _join(found: list[list[Date]], dates: list[Date], least: float) -> None:
    """Adds dates to the family that they overlap most, or as a new one if that is too little."""
    shares = [common_share(dates[0].scene, family[0].scene) for family in found]
    if max(shares, default=0) >= least:
        found[shares.index(max(shares))].extend(dates)
    else:
        found.append(list(dates))
