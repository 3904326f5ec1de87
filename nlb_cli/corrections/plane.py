"""Normalises a band to levels, the units in which defects are looked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlb_cli.noise.estimate.blocks import typical_step
from nlb_cli.noise.grids import quantile
from nlb_cli.scene.pixels import Pixels, few_values

MAX_LEVEL = 1e6  # in typical steps. Products of larger values could overflow in a sum.


class Scale(NamedTuple):
    """A band's median, and its usual difference between neighbours, which is 0 if it is flat."""

    median: float
    step: float

    @classmethod
    def of(cls, sample: Sequence[Pixels], band: int) -> Scale:
        """Measures one band of a scene's sample."""
        values = few_values(sample, band)
        step = typical_step([(pixels.values[band], pixels.valid[band]) for pixels in sample])
        return cls(float(quantile(values, 0.5)) if values.size else 0.0, float(step))

    def levels(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The values in steps from the median, as float32, and 0 where they are not known."""
        working = np.result_type(values, np.float32)
        with np.errstate(all="ignore"):
            levels = np.subtract(values, self.median, dtype=working, order="C")
            levels *= 1 / (self.step or 1)
        if not known.all():
            levels[~known] = 0
        if values.dtype.kind != "f" and values.itemsize <= 2:
            return levels
        return levels.clip(-MAX_LEVEL, MAX_LEVEL, out=levels).astype(np.float32, copy=False)
