"""The base classes of the baselines, and the adapter that runs published denoisers.

Each baseline is a function of bands whose noise is white, with unit variance.
"""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from nlb_cli.errors import missing_extra
from nlb_cli.messages import flag
from nlb_cli.methods.base import SceneSample, Stabilised
from nlb_cli.noise.model import NoiseModel
from nlb_cli.scene.pixels import Pixels

# Of the bands' noise correlation, so that whitening magnifies no direction more than tenfold.
MIN_EIGENVALUE = 0.01


@dataclass(frozen=True)
class Baseline:
    """A method to compare with. It is refused at once if the library that it needs is missing."""

    library: ClassVar[str | None] = None
    extra: ClassVar[str] = "eval"  # which installs that library

    def __post_init__(self) -> None:
        if self.library:
            self.load()

    @property
    def name(self) -> str:
        """The method's name on the command line."""
        return type(self).__name__.lower()

    def load(self) -> ModuleType:
        """Imports the method's library."""
        assert self.library
        try:
            return importlib.import_module(self.library)
        except ImportError as error:
            raise missing_extra(flag("method", self.name), self.extra) from error


@dataclass(frozen=True)
class Published(Baseline):
    """A published denoiser, run with the settings of its paper."""

    joint: ClassVar[bool] = True  # whether `run` takes all the bands, or one as (rows, columns)
    halo: ClassVar[int] = 32

    def run(self, noisy: np.ndarray) -> np.ndarray:
        """Denoises an image whose noise is white, with unit variance."""
        raise NotImplementedError

    def prepare(self, scene: SceneSample) -> PublishedDenoiser:
        """Returns the scene's denoiser, and warns if the noise is not white."""
        if any(band.spectrum for band in scene.noise.bands):
            scene.warn(
                f"the noise is spatially correlated, which {self.name} does not model; "
                "the default method does"
            )
        return PublishedDenoiser(self, scene.noise)


@dataclass(frozen=True)
class PublishedDenoiser:
    """Runs a published method on the stabilised bands of each tile."""

    method: Published
    noise: NoiseModel

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels."""
        return self.method.halo

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        stabilised = Stabilised.of(pixels, self.noise)
        estimate = stabilised.values.copy()
        # An empty or constant band has no noise, and would mislead a joint method.
        bands = [
            band
            for band, valid in enumerate(stabilised.valid)
            if valid.any() and pixels.varies(band)
        ]
        if bands:
            noisy = stabilised.values[bands].astype(np.float64)
            estimate[bands] = (
                self._jointly(noisy, bands) if self.method.joint else [*map(self.method.run, noisy)]
            )
        return stabilised.correction(estimate)

    def _jointly(self, noisy: np.ndarray, bands: list[int]) -> np.ndarray:
        correlation = self.noise.select(bands).band_correlation
        if correlation is None:
            return self.method.run(noisy)
        variances, axes = np.linalg.eigh(correlation)
        roots = np.sqrt(variances.clip(MIN_EIGENVALUE))
        whitened = np.tensordot(axes / roots @ axes.T, noisy, 1)
        return np.tensordot(axes * roots @ axes.T, self.method.run(whitened), 1)

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return dict(vars(self.method))


def padded_to(image: np.ndarray, min_side: int = 1, multiple: int = 1) -> np.ndarray:
    """Mirrors an image at the bottom and right, until its sides are long enough and divisible."""
    extents = [
        (0, -(-max(side, min_side) // multiple) * multiple - side) for side in image.shape[-2:]
    ]
    return np.pad(image, [(0, 0)] * (image.ndim - 2) + extents, "symmetric")
