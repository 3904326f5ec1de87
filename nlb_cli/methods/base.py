"""What the pipeline asks of a denoising method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from nlb_cli.kernels.masks import mirror_fill
from nlb_cli.methods.divider import MapDivider
from nlb_cli.noise.grids import quantile
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.vst.stabilise import Transform, stabilise
from nlb_cli.scene.pixels import Pixels, whole_patches

if TYPE_CHECKING:
    from nlb_cli.wavelets.recovery import Coding, StoredCoding

RIM = 2  # pixels around a hole into which cubic resampling can blend its fill
MIN_RIM_MARGIN = 10  # noise deviations by which a blended pixel leaves the range of the ground


class Origin(Protocol):
    """What the input's files say of how it was compressed."""

    def own_coding(self) -> Coding | None:
        """Returns the wavelet coding that the input itself records, if it has one."""

    def stored_coding(self, path: str) -> StoredCoding:
        """Returns the coding that an intervals file records for this input."""


@dataclass(frozen=True)
class SceneSample:
    """What a method may learn from, once, before the first tile."""

    sample: Sequence[Pixels]
    noise: NoiseModel
    warn: Callable[[str], None]
    shape: tuple[int, int]
    origin: Origin | None = None


class Denoiser(Protocol):
    """A method fitted to one scene. It is pickled and sent to the workers."""

    @property
    def halo(self) -> int:
        """The margin that a tile needs."""

    def correction(self, pixels: Pixels) -> np.ndarray:
        """What to add to each value, as float32. It is ignored where a pixel is not valid."""

    def describe(self) -> dict[str, Any]:
        """The settings in force, for tags and reports."""


class Method(Protocol):
    """A frozen dataclass, whose fields are the method's command-line options."""

    def prepare(self, scene: SceneSample) -> Denoiser:
        """Fits the method to a scene, and returns the denoiser for its tiles."""


@dataclass(frozen=True)
class MappedPixels(Pixels):
    """Pixels whose noise is the model's times a `factor` for each row and column."""

    factor: np.ndarray


@dataclass(frozen=True)
class Stabilised:
    """Bands whose noise has unit variance.

    Reflections of valid pixels take the place of the invalid ones.
    """

    values: np.ndarray
    valid: np.ndarray
    stabilisers: list[Transform | None]
    divider: MapDivider | None = None  # if the noise is mapped

    @classmethod
    def of(cls, pixels: Pixels, noise: NoiseModel) -> Stabilised:
        """Transforms each band so that its noise has unit variance."""
        stabilisers: list[Transform | None] = []
        values = np.empty(pixels.values.shape, np.float32)
        masks = []
        for raw, valid, band, plane in zip(
            pixels.values, pixels.valid, noise.bands, values, strict=True
        ):
            stabiliser = None
            if band.floor:
                stabiliser, _, valid = stabilise(raw, valid, band, plane)
                if not valid.all():
                    valid = _without_blended_rims(plane, valid)
                    mirror_fill(plane, valid)
            else:
                plane[:] = 0
                valid = np.zeros_like(valid)
            stabilisers.append(stabiliser)
            masks.append(valid)
        if not isinstance(pixels, MappedPixels):
            return cls(values, stacked(masks), stabilisers)
        divider = MapDivider.of(values, pixels.factor, pixels.window)
        divider.apply(values)
        return cls(values, stacked(masks), stabilisers, divider)

    def select(self, bands: list[int]) -> Stabilised:
        """Returns some of the bands. Call `correction` on the original, not on this selection."""
        if len(bands) == len(self.values):
            return self
        return Stabilised(
            self.values[bands], self.valid[bands], [self.stabilisers[band] for band in bands]
        )

    def correction(self, estimate: np.ndarray) -> np.ndarray:
        """Turns an estimate of the values, in place, into the correction of the raw pixels."""
        noisy = self.values
        missing = None if self.valid.all() else ~self.valid
        if missing is not None:
            np.copyto(estimate, noisy, where=missing)
        factor = self.divider.factor if self.divider else None
        for index, stabiliser in enumerate(self.stabilisers):
            before, after = noisy[index], estimate[index]
            if self.divider:
                before = self.divider.undo(index, before, np.empty_like(before))
                self.divider.undo(index, after, after)
            if stabiliser:
                stabiliser.to_correction(before, after, factor)
        if missing is not None:
            estimate[missing] = 0
        return estimate


def _without_blended_rims(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Returns the mask without the pixels into which resampling has blended a hole's fill.

    Those lie on the hole's rim, and far outside the range of the pixels further in.
    """
    inner = whole_patches(np.pad(valid, RIM, constant_values=True), 2 * RIM + 1)
    if not inner.any():
        return valid
    low, high = (quantile(values[inner][::7], share) for share in (0.01, 0.99))
    margin = max((high - low) / 2, MIN_RIM_MARGIN)
    return inner | (valid & (values > low - margin) & (values < high + margin))


def stacked(planes: list[np.ndarray]) -> np.ndarray:
    """Stacks planes into one array, without copying a lone plane, which is the common case."""
    return planes[0][None] if len(planes) == 1 else np.stack(planes)
