"""Recognises the bands of a radar product that are not backscatter, and must not be filtered."""

import re
from collections.abc import Sequence

import numpy as np

from nlb_cli.messages import flag, worded
from nlb_cli.scene.declared import Declared
from nlb_cli.scene.pixels import Pixels, few_values

COMPLEX = (
    "the values look like real or imaginary parts of complex radar, whose power and phase "
    "denoising would lose; convert them to power first"
)
MATRIX = worded(
    t"the values look like a polarimetric matrix, whose elements only a polarimetric filter "
    t"keeps consistent; {flag('bidx', short='-b')} can choose those of its diagonal"
)
GEOMETRY = "the band's name is that of a layer of geometry"

# As SNAP, PolSARpro, HyP3 and OPERA name them. These match a band's name or a file's.
OFF_DIAGONAL_NAME = r"[ct][1-6][1-6][_ ](real|imag)"
DIAGONAL_NAME = r"[ct](11|22|33|44)"
COMPLEX_NAME = r"[iq]_(iw\d|ew\d|s\d|[hv]{2})\w*|real|imaginary"
GEOMETRY_NAME = (
    r"\w*incidence[_ ]?angle\w*|inc_map(_ell)?|(look|elevation)_angle|lv_(theta|phi)|ls_map"
    r"|latitude|longitude|slant_range_time|number_of_looks|rtc_anf\w*"
)

SIDE = 8  # of the blocks in which the mean is compared with the deviation
CENTRED = 0.5  # in deviations. The mean of 64 pixels of complex radar is nearer zero than this.
UNEVEN = 1.8  # the ground shows in their deviation: its ninth decile over its first
DIAGONALS = {4: 3, 9: 5, 16: 7}  # by the number of bands, where a matrix's second power lies


def radar_layers(sample: Sequence[Pixels], declared: Sequence[Declared]) -> dict[int, str]:
    """Returns the bands that should be left alone, counted from 0, each with its reason."""

    def named(pattern: str) -> list[int]:
        whole = re.compile(rf"(?<![a-z0-9])({pattern})(?![a-z0-9])(?![ -](colou?r|time|aperture))")
        return [band for band, own in enumerate(declared) if whole.search(own.words)]

    bands = range(len(declared))
    reasons = dict.fromkeys(named(GEOMETRY_NAME), GEOMETRY)
    parts = named(COMPLEX_NAME) + [band for band in bands if _is_centred(sample, band, UNEVEN)]
    reasons |= {band: COMPLEX for band in parts if _is_centred(sample, band, 0)}
    if others := named(OFF_DIAGONAL_NAME):
        return reasons | dict.fromkeys(others + named(DIAGONAL_NAME), MATRIX)
    return dict.fromkeys(bands, MATRIX) if _is_matrix(sample, len(bands)) else reasons


def _is_centred(sample: Sequence[Pixels], band: int, uneven: float) -> bool:
    """Whether a band swings about zero everywhere, by a deviation that is at least so uneven."""
    if not any((part.values[band, ::16, ::16] < 0).any() for part in sample[:4]):
        return False
    found = []
    for part in sample[:4]:
        rows, columns = (extent // SIDE for extent in part.valid.shape[1:])
        plane = np.where(part.valid[band], part.values[band], np.nan)[
            : rows * SIDE, : columns * SIDE
        ]
        found.append(plane.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2).reshape(-1, SIDE**2))
    blocks = np.concatenate(found)
    blocks = blocks[:: len(blocks) // 1000 + 1]
    with np.errstate(all="ignore"):
        means, deviations = blocks.mean(axis=1), blocks.std(axis=1)
    ratios, deviations = (
        each[deviations > 0] for each in (abs(means) < CENTRED * deviations, deviations)
    )
    if not ratios.size or ratios.mean() < 0.95:
        return False
    low, high = np.quantile(deviations, (0.1, 0.9))
    return bool(high > uneven * low)


def _is_matrix(sample: Sequence[Pixels], count: int) -> bool:
    """Whether the second and third bands have both signs, within the bound of a covariance."""
    if count not in DIAGONALS:
        return False
    first, real, imaginary, second = (few_values(sample, k) for k in (0, 1, 2, DIAGONALS[count]))
    if len({len(first), len(real), len(imaginary), len(second)}) > 1:
        return False
    if not all(0 < np.count_nonzero(part < 0) < len(part) for part in (real, imaginary)):
        return False
    with np.errstate(all="ignore"):
        coherences = np.hypot(real, imaginary) / np.sqrt(first * second)
    return bool(np.mean(coherences <= 1.001) > 0.99 and np.mean(coherences > 0.2) > 0.1)
