"""Optimised vector non-local means, after Ben Said et al. (2016), arXiv:1610.06688.

Each component y becomes y + s (m - y), where m is its non-local mean and s is a step size. The
parameters minimise Stein's unbiased risk estimate (SURE), which for unit noise is

    SURE = 1 + s² mean((y - m)²) - 2 s mean(1 - ∂m/∂y)

The best s has a closed form. The weights' parameters are searched for, on crops of the sample.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlb_cli.kernels.ovnlm import filter_means
from nlb_cli.limits import check_choice, check_real, check_whole
from nlb_cli.methods import defaults
from nlb_cli.methods.base import SceneSample, Stabilised
from nlb_cli.methods.gaps import shared_bands
from nlb_cli.methods.pca import Rotation
from nlb_cli.noise.model import NoiseModel
from nlb_cli.scene.pixels import Pixels, whole_patches
from nlb_cli.scene.window import grid

DISTANCES = ("mahalanobis", "euclidean")
CROP_SIDE = 32
SEARCH_CROPS = 6
STEP_SIZE_CROPS = 32  # a step size for every component needs more pixels than three parameters do
MAX_CROP_VALUES = 1 << 20
MAX_GUIDES = 12  # components on which patches are compared
# The search's coordinates are those of `NonLocalMeans._at`.
SEARCH_STARTS = ((0.0, 0.0, -0.4), (0.3, 1.0, -0.4), (1.5, 0.0, -0.4))
SEARCH_BOUNDS = ((-1.6, 4.0), (-1.0, 1.4), (-2.0, 2.0))
MAX_STEP_SIZE = 1.2
PRESELECTION_MISS_RATE = 0.001  # the share of true matches that pre-selection may begin to weaken

Crop = tuple[np.ndarray, np.ndarray]  # components, and which pixels are valid
# by component, the mean square removed and its mean product with the noise
SureTerms = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class NonLocalMeans:
    """The filter for components with unit noise.

    `projection` maps them to the space in which distances are taken.
    """

    projection: np.ndarray
    strengths: np.ndarray | None  # of the projection's rows, where their weights are tuned
    radius: int
    gate: float  # the squared spectral distance at which pre-selection acts, or 0 for none
    h: float = 1.0
    centre: float = 0.6  # the middle of the three taps that weigh a patch's pixels
    exponent: float = 0.0
    step_sizes: np.ndarray | None = None  # how far each component moves towards its mean

    @property
    def metric(self) -> np.ndarray:
        """The matrix that maps components to the weighted space of patch distances."""
        rows = self.projection
        if self.strengths is not None:
            strengths = np.maximum(self.strengths, 1.01)
            rows = rows * np.sqrt((1 - 1 / strengths) * strengths**self.exponent)[:, None]
        return rows / np.linalg.norm(rows) / self.h

    def apply(
        self, components: np.ndarray, valid: np.ndarray, *, with_divergence: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the non-local means and, if it is asked for, their divergence."""
        taps = np.array([(1 - self.centre) / 2, self.centre, (1 - self.centre) / 2])
        # Two noisy copies of one patch lie 2 / h² apart. Subtracting that keeps a pixel from
        # outweighing its matches.
        offset = 2 / self.h**2
        return filter_means(
            components, valid, self.metric, taps, self.radius, offset, self.gate, with_divergence
        )

    def denoise(self, components: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Moves each component towards its non-local mean, by its step size."""
        means = self.apply(components, valid)[0]
        if self.step_sizes is None:
            return means
        return components + self.step_sizes[:, None, None] * (means - components)

    def sure_terms(self, components: np.ndarray, valid: np.ndarray) -> SureTerms:
        """Returns each component's mean square removed, and its mean product with the noise.

        By Stein's lemma, that product is one less the divergence, on average.
        """
        estimate, divergence = self.apply(components, valid, with_divergence=True)
        inside = np.pad(whole_patches(valid, 5), 2)
        removed = (components - estimate)[:, inside] ** 2
        noise_product = 1 - divergence[:, inside]
        return removed.mean(axis=1, dtype=float), noise_product.mean(axis=1, dtype=float)

    def with_best_steps(self, terms: SureTerms) -> tuple[float, NonLocalMeans]:
        """Returns the least risk over all step sizes, and the filter with those step sizes."""
        removed, noise_product = terms
        step_sizes = np.clip(noise_product / np.maximum(removed, 1e-9), 0, MAX_STEP_SIZE).astype(
            np.float32
        )
        risk = np.mean(1 + step_sizes**2 * removed - 2 * step_sizes * noise_product)
        return float(risk), replace(self, step_sizes=step_sizes)

    def _at(self, log_h: float, centre: float, exponent: float = 0.0) -> NonLocalMeans:
        """Returns the filter at a point of the search, whose coordinates are scaled to about 1."""
        trial = replace(self, h=1.0, centre=0.6 + centre / 4, exponent=exponent)
        if self.strengths is not None:
            # The best h follows the signal's share of the distance. Allowing for it straightens a
            # long valley.
            log_h += np.log((trial.metric**2).sum(axis=1) @ np.maximum(self.strengths, 1)) / 4 - 0.5
        return replace(trial, h=float(np.exp(log_h)))

    def tuned(
        self, terms: Callable[[NonLocalMeans], SureTerms], tolerance: float = 8e-3
    ) -> NonLocalMeans:
        """Returns the filter of least risk that sequential quadratic programming finds.

        `tolerance` is on the risk, in roughly decibels.
        """
        from scipy.optimize import minimize  # slow to load, and the workers do not tune

        seen: dict[tuple[float, ...], tuple[float, NonLocalMeans]] = {}

        def objective(point: np.ndarray) -> float:
            if (key := tuple(point.tolist())) not in seen:
                trial = self._at(*key)
                seen[key] = trial.with_best_steps(terms(trial))
            return 5 * np.log(max(seen[key][0], 1e-3))

        bounds = SEARCH_BOUNDS[:2] if self.strengths is None else SEARCH_BOUNDS
        # the wide step suits a float32 kernel
        options = {"eps": 1e-2, "ftol": tolerance, "maxiter": 12}
        # Where no patch matches, the risk is flat and gives no direction. So the start is chosen
        # coarsely first.
        start = min((np.array(point[: len(bounds)]) for point in SEARCH_STARTS), key=objective)
        minimize(objective, start, method="SLSQP", bounds=bounds, options=options)
        return min(seen.values(), key=lambda entry: entry[0])[1]


@dataclass(frozen=True)
class Ovnlm:
    """The optimised vector non-local means method, with the user's options."""

    distance: str = defaults.OVNLM_DISTANCE
    preselect: bool = False
    radius: int = defaults.OVNLM_RADIUS
    strength: float | None = None  # h. Left out, it is tuned.
    separate_bands: bool = False

    def __post_init__(self) -> None:
        check_choice("distance", self.distance, DISTANCES)
        check_whole("radius", self.radius, 1, 25)
        if self.strength is not None:
            check_real("strength", self.strength, 0.2, 100)

    def prepare(self, scene: SceneSample) -> OvnlmDenoiser:
        """Groups the bands, and tunes a filter for each group on the sample."""
        sample = [Stabilised.of(pixels, scene.noise) for pixels in scene.sample]
        count = len(scene.noise.bands)
        if any(band.spectrum for band in scene.noise.bands) and self.strength is None:
            scene.warn(
                "the noise is spatially correlated, which ovnlm does not model; "
                "the default method does"
            )
        shared = [] if self.separate_bands else shared_bands(sample, range(count))
        groups = [[band] for band in range(count) if band not in shared]
        if shared:
            groups.insert(0, shared)
        parts = [
            self._fit(bands, [part.select(bands) for part in sample], scene.noise.select(bands))
            for bands in groups
            if sample
        ]
        return OvnlmDenoiser(self, scene.noise, parts)

    def _fit(
        self, bands: list[int], sample: list[Stabilised], noise: NoiseModel
    ) -> tuple[list[int], Rotation, NonLocalMeans]:
        rotation = Rotation.fit(sample, noise)
        count = len(rotation.axes)
        strengths = None
        projection = np.eye(count)[:MAX_GUIDES]
        if self.distance == "euclidean":  # in the raster's own units
            deviations = np.array(
                [stabiliser.deviation if stabiliser else 1 for stabiliser in sample[0].stabilisers]
            )
            back = rotation.backward
            projection = np.linalg.qr(deviations[:, None] * back).R
        elif count > 1:
            strengths = rotation.strengths[:MAX_GUIDES]
        gate = 0.0
        if self.preselect:
            from scipy.special import chdtri

            gate = float(chdtri(count, PRESELECTION_MISS_RATE))
        means = NonLocalMeans(projection, strengths, self.radius, gate, self.strength or 1.0)
        if self.strength is None and (crops := tuning_crops(sample, rotation)):
            few, many = (side_by_side(crops, most) for most in (SEARCH_CROPS, STEP_SIZE_CROPS))
            means = means.tuned(lambda trial: trial.sure_terms(*few))
            means = means.with_best_steps(means.sure_terms(*many))[1]
        return bands, rotation, means


def tuning_crops(sample: Sequence[Stabilised], rotation: Rotation) -> list[Crop]:
    """Returns the sample's crops with the most valid pixels, from the least textured up."""
    crops = []
    for part in sample:
        components = rotation.components(part)
        valid = np.logical_and.reduce(part.valid)
        for cell in grid(len(valid), valid.shape[1], CROP_SIDE, CROP_SIDE):
            if whole_patches(valid[cell.slices], 5).any():
                crops.append((components[(slice(None), *cell.slices)], valid[cell.slices]))
    fullest = max((valid.sum() for _, valid in crops), default=0)
    full = (crop for crop in crops if 2 * crop[1].sum() > fullest)
    return sorted(full, key=lambda crop: np.abs(np.diff(crop[0][0])).mean())


def side_by_side(crops: Sequence[Crop], most: int) -> Crop:
    """Joins evenly spaced crops into one image, since the kernel is fast only on long rows."""
    wanted = max(min(most, MAX_CROP_VALUES // (len(crops[0][0]) * CROP_SIDE**2)), 1)
    chosen = [
        crops[k] for k in np.unique(((np.arange(wanted) + 0.5) / wanted * len(crops)).astype(int))
    ]
    gaps = [(0, CROP_SIDE - len(valid)) for _, valid in chosen]
    pairs = list(zip(chosen, gaps, strict=True))
    components = [np.pad(values, ((0, 0), gap, (0, 0)), "symmetric") for (values, _), gap in pairs]
    masks = [np.pad(valid, (gap, (0, 0))) for (_, valid), gap in pairs]
    return np.dstack(components), np.hstack(masks)


@dataclass(frozen=True)
class OvnlmDenoiser:
    """OVNLM, fitted to one scene."""

    settings: Ovnlm
    noise: NoiseModel
    parts: list[tuple[list[int], Rotation, NonLocalMeans]]

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels."""
        return self.settings.radius + 2

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        stable = Stabilised.of(pixels, self.noise)
        estimate = stable.values.copy()
        for bands, rotation, means in self.parts:
            estimate[bands] = rotation.estimate(stable.select(bands), means.denoise)
        return stable.correction(estimate)

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        tuned = [
            {"bands": len(bands), "h": means.h, "centre": means.centre, "exponent": means.exponent}
            for bands, _, means in self.parts
        ]
        return vars(self.settings) | {"tuned": tuned}
