"""One band of a sample: its blocks at two scales, and its curve."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from nlb_cli.noise.estimate.blocks import Blocks, Plane, typical_step
from nlb_cli.noise.estimate.components import FEW_BANDS, detail_covariance
from nlb_cli.noise.estimate.curve import Curve, estimate_curve
from nlb_cli.noise.estimate.ranks import FEWEST_BLOCKS
from nlb_cli.noise.grids import CELL, quantile
from nlb_cli.scene.pixels import Pixels

MOST_BLOCKS = 7000  # in all the bands; more would add time and little else


class Band(NamedTuple):
    """A band's blocks, whose detail is in multiples of `unit`, and its curve."""

    blocks: Blocks
    binned: Blocks
    unit: float
    spacing: int
    curve: Curve

    @classmethod
    def of(cls, planes: Sequence[Plane], spacing: int, speckle: bool) -> Band | None:
        """Cuts a band into blocks and fits its curve. None means that too few are usable."""
        unit = typical_step(planes) or 1.0
        blocks = Blocks.of(planes, unit, spacing)
        if blocks.usable.sum() < FEWEST_BLOCKS:
            return None
        curve = estimate_curve(blocks.among(blocks.usable), unit, speckle)
        return cls(blocks, Blocks.of(planes, unit, spacing, 2), unit, spacing, curve)

    def evened(self, blocks: Blocks) -> Blocks:
        """Returns blocks of this band in multiples of the curve's deviation, levels included."""
        deviations = np.sqrt(self.curve.variance(blocks.level))
        typical = deviations.mean() if deviations.size else 1
        return blocks.over(deviations / self.unit)._replace(level=blocks.level / typical)


def planes_of(sample: Sequence[Pixels], band: int) -> list[Plane]:
    """Returns one band of each window."""
    return [(pixels.values[band], pixels.valid[band]) for pixels in sample]


def block_spacing(sample: Sequence[Pixels], bands: Sequence[int]) -> int:
    """Returns the distance between blocks. It is odd, so that they cross a codec's own grid."""
    area = sum(np.count_nonzero(pixels.valid[list(bands)].any(axis=0)) for pixels in sample)
    wanted = MOST_BLOCKS / min(len(bands), 40) ** 0.75
    # Blocks that overlap make the answer the same wherever the scene is cut.
    return int(np.clip(np.sqrt(area / wanted), 2, 2 * CELL)) | 1


def levelled(bands: dict[int, Band]) -> dict[int, Band]:
    """Scales the curves of many bands by what the others cannot predict of each (Roger 1996).

    On texture that is far surer than a band's own curve. A copied band keeps its scale.
    """
    if len(bands) <= FEW_BANDS:
        return bands
    covariance = detail_covariance(shared_blocks(bands.values())[0])
    ridge = 1e-9 * covariance.trace() * np.eye(len(bands))
    unexplained = 1 / np.linalg.inv(covariance + ridge).diagonal()
    ratios = unexplained / quantile(unexplained, 0.5)
    ratios[(ratios < 0.1) | (ratios > 1)] = 1
    return {
        index: band._replace(curve=band.curve._replace(scale=band.curve.scale * ratio))
        for (index, band), ratio in zip(bands.items(), ratios.tolist(), strict=True)
    }


def shared_blocks(bands: Collection[Band]) -> tuple[list[Blocks], list[Blocks]]:
    """Returns the evened blocks that are usable in all the bands, at each of the two scales."""
    fine = np.logical_and.reduce([band.blocks.usable for band in bands])
    coarse = np.logical_and.reduce([band.binned.usable for band in bands])
    return (
        [band.evened(band.blocks.among(fine)) for band in bands],
        [band.evened(band.binned.among(coarse)) for band in bands],
    )
