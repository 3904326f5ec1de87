"""An image as a grid of blocks of 8 x 8 pixels, and the frequencies of their cosine transform."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nlb_cli.kernels.blocks import cut, describe
from nlb_cli.kernels.masks import mirror_fill
from nlb_cli.noise.grids import CELL, quantile
from nlb_cli.noise.spectrum import cosine_basis
from nlb_cli.noise.vst.tabulated import in_deviations
from nlb_cli.scene.pixels import half_steps

Plane = tuple[np.ndarray, np.ndarray]  # a window's values, and which of them are valid

MOST_MISSING = 0.25  # of a block's pixels; reflections of their neighbours stand in for them
DISTRICT = 4 * CELL  # pixels, the side of the squares in which a mosaic's parts are looked for
MOST_UNITS = 1e9  # the square of a larger departure could overflow in single precision

COSINES = np.kron(cosine_basis(CELL), cosine_basis(CELL)).T.astype(np.float32)
DOWN, ACROSS = np.indices((CELL, CELL)).reshape(2, -1)
OFF_AXES = DOWN * ACROSS > 0  # the coefficients that ramps and stripes leave alone
# The coefficients in two halves, laid out as a chessboard. The halves' noise is independent.
HALVES = (DOWN + ACROSS > 0) & (np.arange(2)[:, None] == (DOWN + ACROSS) % 2)
# Rings of frequency, one step of the transform wide. The last takes in the corner.
RING = (np.hypot(DOWN, ACROSS).round().astype(int) - 2).clip(0, CELL - 2)


def averaging(members: np.ndarray) -> np.ndarray:
    """Returns the matrix that takes 64 powers to their weighted mean over each row of members."""
    return (members / members.sum(axis=1, keepdims=True)).T.astype(np.float32)


RINGS = averaging(OFF_AXES & (np.arange(CELL - 1)[:, None] == RING))
# Low, middle and high frequencies, for where blocks are too few to measure every ring.
OCTAVES = averaging(OFF_AXES & (np.arange(3)[:, None] == np.digitize(RING, (2, 5))))


class Blocks(NamedTuple):
    """Blocks of one band, or of one mix of bands."""

    detail: np.ndarray  # (blocks, 64): the pixels less their mean, in some unit
    level: np.ndarray  # the mean, in stored units
    missing: np.ndarray  # the share of the pixels that are not valid
    usable: np.ndarray  # false where a block is constant, or misses too many pixels
    district: np.ndarray  # a number that the blocks in one square of the scene share

    @classmethod
    def of(cls, planes: Sequence[Plane], unit: float, spacing: int, scale: int = 1) -> Blocks:
        """Cuts blocks from several windows. At a `scale` of 2 they hold means of 2 x 2 pixels."""
        grids = [cls.grid(plane, unit, spacing, scale=scale) for plane in planes]
        if len(grids) == 1:
            return grids[0]
        grids = [
            own._replace(district=own.district * len(grids) + k) for k, own in enumerate(grids)
        ]
        return cls(*map(np.concatenate, zip(*grids, strict=True)))

    @classmethod
    def grid(
        cls, plane: Plane, unit: float, spacing: int, corner: Sequence[int] = (0, 0), scale: int = 1
    ) -> Blocks:
        """Cuts a block from the middle of each square of a grid, row by row.

        The window starts at `corner` within the grid's first square.
        """
        values, valid = plane
        rows, columns, district = _places(values.shape, tuple(corner), spacing, scale)
        count = len(district)
        whole = valid.all()
        if min(values.shape) < CELL * scale or not (whole or valid.any()):
            nothing = np.zeros((count, CELL**2), np.float32)
            return cls(nothing, np.zeros(count), np.ones(count), np.zeros(count, bool), district)
        centre, image = _centred(values, None if whole else valid, unit)
        detail, level, usable = cut(image, rows, columns, scale)
        missing = np.zeros(count)
        if not whole:
            missing = cut((~valid).astype("f", "C"), rows, columns, scale)[1]
            usable &= missing <= MOST_MISSING
        return cls(detail, centre + unit * level, missing, usable, district)

    def over(self, deviations: np.ndarray) -> Blocks:
        """Returns the same blocks, each divided by its own deviation."""
        scale = (1 / deviations).clip(0, 1e6).astype(np.float32)
        return self._replace(detail=self.detail * scale[:, None])

    def among(self, chosen: np.ndarray) -> Blocks:
        """Returns the blocks that a mask chooses."""
        return self if chosen.all() else Blocks(*(part[chosen] for part in self))

    def powers(self) -> np.ndarray:
        """Returns the squared cosine coefficients, as (blocks, 64)."""
        return describe(self.detail, cosine_basis(CELL), False)[0]


@lru_cache
def block_starts(extent: int, offset: int, spacing: int) -> np.ndarray:
    """Returns where the blocks start along one axis. Those at the ends are moved inwards."""
    squares = np.arange(-offset, extent, spacing)
    return (squares + (spacing - CELL) // 2).clip(0, max(extent - CELL, 0))


@lru_cache(32)
def _places(
    shape: tuple[int, int], corner: tuple[int, int], spacing: int, scale: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and the columns at which a window's blocks start, and each block's district."""
    rows, columns = (block_starts(shape[k] // scale, corner[k], spacing) for k in (0, 1))
    down, across = ((starts + CELL // 2) * scale // DISTRICT for starts in (rows, columns))
    districts = np.add.outer(down * (shape[1] // DISTRICT + 1), across).ravel()
    districts.flags.writeable = False
    return rows, columns, districts


def typical_step(planes: Sequence[Plane]) -> float:
    """The usual difference between unequal neighbours, or 0 if there are none."""
    halves = [np.zeros(0, np.float32)]
    for values, valid in planes:
        halves.append(half_steps(values[3::7], valid[3::7]))
        halves.append(half_steps(values.T[3::7], valid.T[3::7]))
    found = np.concatenate(halves)
    found = found[found > 0]
    return 2 * min(max(quantile(found, 0.5), 1e-30), 1e30) if found.size else 0.0


def _centred(values: np.ndarray, valid: np.ndarray | None, unit: float) -> tuple[float, np.ndarray]:
    """Returns the median, and the values' departures from it in units, with any holes filled."""
    few = values[::CELL, ::CELL]
    if valid is not None:
        few = few[valid[::CELL, ::CELL]]
    centre = quantile(few if few.size else values[valid], 0.5)
    image = in_deviations(values, centre, unit)
    if values.dtype.kind == "f" or 256**values.itemsize > MOST_UNITS * unit:
        image.clip(-MOST_UNITS, MOST_UNITS, out=image)
    if valid is not None:
        image[~valid] = 0
        mirror_fill(image, np.ascontiguousarray(valid))
    return centre, image
