"""Optimised vector non-local means, after Ben Said et al. 2016."""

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
SHARES_CROPS = 32  # a share for every component needs more pixels than three parameters do
MOST_CROP_VALUES = 1 << 20
GUIDES = 12
STARTS = ((0.0, 0.0, -0.4), (0.3, 1.0, -0.4), (1.5, 0.0, -0.4))
MOST_SHARE = 1.2
GATE_MISSES = 0.001  # the share of true matches that the pre-selection may begin to weaken

Crop = tuple[np.ndarray, np.ndarray]  # components, and which pixels are valid
# by component, the mean square removed and its mean product with the noise
Terms = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Means:
    """The filter for components with unit noise.

    `frame` maps them to the space in which distances are taken.
    """

    frame: np.ndarray
    strengths: np.ndarray | None  # of the frame's rows, where their weights are tuned
    radius: int
    gate: float
    h: float = 1.0
    centre: float = 0.6  # the middle of the three taps that weigh a patch's pixels
    exponent: float = 0.0
    shares: np.ndarray | None = None  # how far each component moves towards its mean

    @property
    def metric(self) -> np.ndarray:
        """The matrix that maps components to the weighted space of patch distances."""
        rows = self.frame
        if self.strengths is not None:
            strengths = np.maximum(self.strengths, 1.01)
            rows = rows * np.sqrt((1 - 1 / strengths) * strengths**self.exponent)[:, None]
        return rows / np.linalg.norm(rows) / self.h

    def apply(
        self, components: np.ndarray, valid: np.ndarray, with_divergence: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the non-local means and, if it is asked for, their divergence."""
        taps = np.array([(1 - self.centre) / 2, self.centre, (1 - self.centre) / 2])
        # Two noisy copies of one patch lie 2 / h² apart. Allowing for it stops a pixel outweighing
        # its matches.
        return filter_means(
            components,
            valid,
            self.metric,
            taps,
            self.radius,
            2 / self.h**2,
            self.gate,
            with_divergence,
        )

    def denoise(self, components: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Moves each component towards its non-local mean, by its share."""
        means = self.apply(components, valid)[0]
        return (
            means
            if self.shares is None
            else components + self.shares[:, None, None] * (means - components)
        )

    def sure_terms(self, components: np.ndarray, valid: np.ndarray) -> Terms:
        """Returns each component's mean square removed, and its mean product with the noise.

        By Stein's lemma, that product is one less the divergence, on average.
        """
        estimate, divergence = self.apply(components, valid, with_divergence=True)
        inside = np.pad(whole_patches(valid, 5), 2)
        removed = (components - estimate)[:, inside] ** 2
        aligned = 1 - divergence[:, inside]
        return removed.mean(axis=1, dtype=float), aligned.mean(axis=1, dtype=float)

    def shared_out(self, terms: Terms) -> tuple[float, Means]:
        """The least risk that shares can reach, and the filter with those shares."""
        removed, aligned = terms
        shares = np.clip(aligned / np.maximum(removed, 1e-9), 0, MOST_SHARE).astype(np.float32)
        return float(np.mean(1 + shares**2 * removed - 2 * shares * aligned)), replace(
            self, shares=shares
        )

    def _at(self, log_h: float, centre: float, exponent: float = 0.0) -> Means:
        """The filter at a point of the search."""
        trial = replace(self, h=1.0, centre=0.6 + centre / 4, exponent=exponent)
        if self.strengths is not None:
            # The best h follows the signal's share of the distance. Allowing for it straightens a
            # long valley.
            log_h += np.log((trial.metric**2).sum(axis=1) @ np.maximum(self.strengths, 1)) / 4 - 0.5
        return replace(trial, h=float(np.exp(log_h)))

    def tuned(self, terms: Callable[[Means], Terms], tolerance: float = 8e-3) -> Means:
        """The least risk that sequential quadratic programming meets.

        `tolerance` is in about decibels.
        """
        from scipy.optimize import minimize  # slow to load, and the workers do not tune

        seen: dict[tuple[float, ...], tuple[float, Means]] = {}

        def objective(point: np.ndarray) -> float:
            if (key := tuple(point.tolist())) not in seen:
                trial = self._at(*key)
                seen[key] = trial.shared_out(terms(trial))
            return 5 * np.log(max(seen[key][0], 1e-3))

        bounds = [(-1.6, 4.0), (-1.0, 1.4), (-2.0, 2.0)][: 2 if self.strengths is None else 3]
        # the wide step suits a float32 kernel
        options = {"eps": 1e-2, "ftol": tolerance, "maxiter": 12}
        # Where no patch matches, the risk is level and gives no direction. So the start is chosen
        # coarsely first.
        start = min((np.array(point[: len(bounds)]) for point in STARTS), key=objective)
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
        groups = [shared] * bool(shared) + [[band] for band in range(count) if band not in shared]
        parts = [
            self._fit(bands, [part.select(bands) for part in sample], scene.noise.select(bands))
            for bands in groups
            if sample
        ]
        return OvnlmDenoiser(self, scene.noise, parts)

    def _fit(
        self, bands: list[int], sample: list[Stabilised], noise: NoiseModel
    ) -> tuple[list[int], Rotation, Means]:
        rotation = Rotation.fit(sample, noise)
        count = len(rotation.axes)
        strengths = None
        frame = np.eye(count)[:GUIDES]
        if self.distance == "euclidean":  # in the raster's own units
            deviations = np.array(
                [stabiliser.deviation if stabiliser else 1 for stabiliser in sample[0].stabilisers]
            )
            back = rotation.axes.T if rotation.colour is None else rotation.colour @ rotation.axes.T
            frame = np.linalg.qr(deviations[:, None] * back).R
        elif count > 1:
            strengths = rotation.strengths[:GUIDES]
        gate = 0.0
        if self.preselect:
            from scipy.special import chdtri

            gate = float(chdtri(count, GATE_MISSES))
        means = Means(frame, strengths, self.radius, gate, self.strength or 1.0)
        if self.strength is None and (crops := tuning_crops(sample, rotation)):
            few, many = (side_by_side(crops, most) for most in (SEARCH_CROPS, SHARES_CROPS))
            means = means.tuned(lambda trial: trial.sure_terms(*few))
            means = means.shared_out(means.sure_terms(*many))[1]
        return bands, rotation, means


def tuning_crops(sample: Sequence[Stabilised], rotation: Rotation) -> list[Crop]:
    """The fullest crops of the sample, from the calmest to the busiest."""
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
    """An even choice of the crops as one image, since the kernel is fast only on long rows."""
    wanted = max(min(most, MOST_CROP_VALUES // (len(crops[0][0]) * CROP_SIDE**2)), 1)
    chosen = [
        crops[k] for k in np.unique(((np.arange(wanted) + 0.5) / wanted * len(crops)).astype(int))
    ]
    gaps = [(0, CROP_SIDE - len(valid)) for _, valid in chosen]
    return (
        np.dstack(
            [
                np.pad(crop[0], ((0, 0), gap, (0, 0)), "symmetric")
                for crop, gap in zip(chosen, gaps, strict=True)
            ]
        ),
        np.hstack([np.pad(crop[1], (gap, (0, 0))) for crop, gap in zip(chosen, gaps, strict=True)]),
    )


@dataclass(frozen=True)
class OvnlmDenoiser:
    """OVNLM, fitted to one scene."""

    settings: Ovnlm
    noise: NoiseModel
    parts: list[tuple[list[int], Rotation, Means]]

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
