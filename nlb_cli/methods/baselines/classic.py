"""The classic filters, as thin adapters over their libraries.

Each sees one band with noise of unit variance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nlb_cli.limits import check_real
from nlb_cli.methods.base import SceneSample, Stabilised, stacked
from nlb_cli.methods.baselines.base import Baseline
from nlb_cli.noise.model import NoiseModel
from nlb_cli.scene.pixels import Pixels

PROBE_PIXELS = 1 << 16  # on which SURE is measured
PROBE_STEP = 0.3  # in noise deviations, of the finite difference that gives the divergence
MIN_BM3D_SIDE = 24


@dataclass(frozen=True)
class Classic(Baseline):
    """A filter of single bands, whose main parameter is `strength`.

    Without a `default`, Stein's unbiased risk estimate (SURE) picks one of the `candidates`.
    """

    strength: float | None = None

    library = "scipy.ndimage"
    candidates: ClassVar[tuple[float, ...]]
    default: ClassVar[float | None] = None

    def __post_init__(self) -> None:
        if self.strength is not None:
            check_real("strength", self.strength, 0.01, 10)
        super().__post_init__()

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Filters one band whose noise has unit variance."""
        raise NotImplementedError

    def halo(self, strength: float) -> int:
        """Returns the margin that a tile needs at this strength, in pixels."""
        return 24

    def prepare(self, scene: SceneSample) -> ClassicDenoiser:
        """Chooses each band's strength, and returns the scene's denoiser."""
        if strength := self.strength or self.default:
            return ClassicDenoiser(self, scene.noise, (strength,) * len(scene.noise.bands))
        sample = [Stabilised.of(pixels, scene.noise) for pixels in scene.sample]
        return ClassicDenoiser(
            self,
            scene.noise,
            tuple(self._best_by_sure(sample, band) for band in range(len(scene.noise.bands))),
        )

    def _best_by_sure(self, sample: list[Stabilised], band: int) -> float:
        risks = np.zeros(len(self.candidates))
        seen = 0
        for part in sample:
            image = part.values[band]
            valid = part.valid[band]
            risks += [_sure(self.run, strength, image, valid) for strength in self.candidates]
            if (seen := seen + int(valid.sum())) > PROBE_PIXELS:
                break
        return self.candidates[int(risks.argmin())]


def _sure(
    run: Callable[[np.ndarray, float], np.ndarray],
    strength: float,
    image: np.ndarray,
    valid: np.ndarray,
) -> float:
    """Returns Stein's risk estimate, less a constant.

    The divergence comes from one random probe (Ramani, Blu and Unser 2008).
    """
    probe = np.random.default_rng(0).standard_normal(image.shape, np.float32)
    result = run(image, strength)
    divergence = probe * (run(image + PROBE_STEP * probe, strength) - result) / PROBE_STEP
    return float(((result - image) ** 2 + 2 * divergence)[valid].sum())


@dataclass(frozen=True)
class ClassicDenoiser:
    """Runs a classic filter on each stabilised band, at that band's strength."""

    method: Classic
    noise: NoiseModel
    strengths: tuple[float, ...]

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels."""
        return self.method.halo(max(self.strengths))

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        stabilised = Stabilised.of(pixels, self.noise)
        planes = [
            self.method.run(*band) for band in zip(stabilised.values, self.strengths, strict=True)
        ]
        return stabilised.correction(np.array(stacked(planes), np.float32, order="C"))

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return {"strengths": self.strengths}


class Mean(Classic):
    """The mean filter."""

    candidates = (1, 2, 3, 4)  # the window's radius

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Averages a square window whose radius is `strength`."""
        return self.load().uniform_filter(image, 2 * max(round(strength), 1) + 1)


class Median(Classic):
    """The median filter."""

    candidates = (1, 2, 3)  # the window's radius

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Takes the median of a square window whose radius is `strength`."""
        return self.load().median_filter(image, 2 * max(round(strength), 1) + 1)


class Gaussian(Classic):
    """The Gaussian blur."""

    # the kernel's deviation, in pixels
    candidates = (0.25, 0.3, 0.35, 0.42, 0.5, 0.65, 0.85, 1.1, 1.5, 2.2)

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Blurs with a kernel whose deviation is `strength` pixels."""
        return self.load().gaussian_filter(image, strength)

    def halo(self, strength: float) -> int:
        """Returns a margin that covers the kernel, in pixels."""
        return int(4 * strength) + 4


class Bilateral(Classic):
    """OpenCV's bilateral filter."""

    library = "cv2"
    default = 2.0
    candidates = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0)  # the range kernel's deviation, in the noise's

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Filters with a range kernel whose deviation is `strength`."""
        return self.load().bilateralFilter(image, d=7, sigmaColor=strength, sigmaSpace=1.5)


class Guided(Classic):
    """OpenCV's guided filter, with the image as its own guide."""

    library = "cv2.ximgproc"
    default = 1.7
    candidates = (0.7, 1.0, 1.3, 1.7, 2.3, 3.2)  # the root of epsilon, in noise deviations

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Filters with the square of `strength` as epsilon."""
        return self.load().guidedFilter(guide=image, src=image, radius=2, eps=strength**2)


class Tv(Classic):
    """Chambolle's total variation denoising, from scikit-image."""

    library = "skimage.restoration"
    default = 0.5
    candidates = (0.06, 0.12, 0.25, 0.5, 0.75, 1.1)  # the weight, in noise deviations

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Denoises with `strength` as the weight of the total variation."""
        # A fixed count, since stopping by each tile's own energy would leave seams.
        return self.load().denoise_tv_chambolle(image, strength, eps=0, max_num_iter=40)


class Nlm(Classic):
    """Non-local means, from scikit-image."""

    library = "skimage.restoration"
    default = 0.7
    candidates = (0.4, 0.55, 0.7, 0.85, 1.0)  # h, in noise deviations

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Denoises with `strength` as the cut-off distance h."""
        result = self.load().denoise_nl_means(
            image.astype(float), patch_size=5, patch_distance=6, h=strength, sigma=1
        )
        return result.reshape(image.shape)


class Bm3d(Classic):
    """BM3D, through its authors' package."""

    library = "bm3d"
    extra = "bm3d"
    default = 1.0
    candidates = (0.9, 1.0, 1.15)  # the factor on sigma

    def run(self, image: np.ndarray, strength: float) -> np.ndarray:
        """Denoises as if the noise's deviation were `strength`."""
        library = self.load()
        profile = library.BM3DProfile()
        profile.num_threads = 1  # its threads add in no fixed order
        padded = np.pad(
            image, [(0, max(MIN_BM3D_SIDE - side, 0)) for side in image.shape], "symmetric"
        )
        return library.bm3d(padded, strength, profile)[: image.shape[0], : image.shape[1]]
