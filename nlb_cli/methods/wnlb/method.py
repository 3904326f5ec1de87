"""WNLB as a method of the pipeline."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlb_cli.errors import UsageError
from nlb_cli.kernels.masks import mirror_fill
from nlb_cli.limits import check_choice
from nlb_cli.messages import flag, worded
from nlb_cli.methods import defaults
from nlb_cli.methods.base import Denoiser, MappedPixels, SceneSample
from nlb_cli.methods.nlbayes.method import NlBayes
from nlb_cli.methods.wnlb.estimators import imputed, subband_estimate
from nlb_cli.noise.model import NoiseModel
from nlb_cli.scene.pixels import Pixels
from nlb_cli.wavelets.ccsds import Ccsds
from nlb_cli.wavelets.jpeg2000 import HeaderError
from nlb_cli.wavelets.recovery import CcsdsCoding, CodedRegion, Coding
from nlb_cli.wavelets.transform import BLOCK, LEVELS, Subband

ESTIMATORS = ("impute", "paper", "combined")
IMPUTATION_ROUNDS = 2
MIN_IDENTIFIED_SHARE = 0.1  # of the coefficients: with fewer intervals, plain NL-Bayes is run
SURVEYED_PIXELS = 1 << 18  # on which that share is measured


@dataclass(frozen=True)
class Wnlb(NlBayes):
    """The method that denoises and decompresses together.

    The NL-Bayes options apply to the spatial denoiser within.
    """

    estimator: str = defaults.WNLB_ESTIMATOR
    intervals: str | os.PathLike[str] | None = None
    ccsds: str | None = None
    segment: int | None = None
    ccsds_offset: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("estimator", self.estimator, ESTIMATORS)
        if self.ccsds is None and (self.segment is not None or self.ccsds_offset is not None):
            raise UsageError(
                t"{flag('segment')} and {flag('ccsds_offset')} describe a CCSDS raster; "
                t"add {flag('ccsds', 'float')} or {flag('ccsds', 'integer')}"
            )
        if self.ccsds is not None and self.intervals is not None:
            raise UsageError(
                t"{flag('ccsds')} and {flag('intervals')} both give the intervals; give only one"
            )
        self._ccsds()

    def _ccsds(self) -> Ccsds | None:
        offset = Ccsds.offset if self.ccsds_offset is None else self.ccsds_offset
        return None if self.ccsds is None else Ccsds(self.ccsds, self.segment, offset)

    def _coding(self, scene: SceneSample) -> Coding | None:
        if ccsds := self._ccsds():
            return CcsdsCoding(ccsds, scene.shape)
        if self.intervals is not None:
            if scene.origin is None:
                raise UsageError("intervals is an option of denoise_file only")
            return scene.origin.stored_coding(os.fspath(self.intervals))
        return scene.origin.own_coding() if scene.origin else None

    def prepare(self, scene: SceneSample) -> Denoiser:
        """Finds the scene's quantisation, or warns and falls back on plain NL-Bayes."""
        share = 0.0
        try:
            coding = self._coding(scene)
            reason: str = worded(
                t"it is not a JPEG 2000 file, and neither {flag('ccsds')} nor "
                t"{flag('intervals')} is given"
            )
        except HeaderError as error:
            coding = None
            reason = str(error)
        if coding:
            share = identified_share(coding, scene)
            reason = (
                f"only {share:.0%} of its coefficients lie on one; "
                "is it lossless, resampled or rescaled?"
            )
        if share < MIN_IDENTIFIED_SHARE:
            scene.warn(
                "no quantisation lattice to use, so this is the plain NL-Bayes result: " + reason
            )
        spatial = super().prepare(scene)
        return WnlbDenoiser(
            spatial,
            scene.noise,
            coding if share >= MIN_IDENTIFIED_SHARE else None,
            self.estimator,
            share,
        )


def identified_share(coding: Coding, scene: SceneSample) -> float:
    """Returns the share of the sample's exact detail coefficients that have an interval."""
    known = trusted = 0
    for pixels in scene.sample:
        for band in range(len(pixels.values)):
            for region in coding.pieces(pixels, band):
                known += int(np.isfinite(region.lower).sum())
                trusted += int(region.trusted.sum())
        if trusted > SURVEYED_PIXELS:
            break
    return known / max(trusted, 1)


@dataclass(frozen=True)
class WnlbDenoiser:
    """WNLB, fitted to one scene. Without a coding, it gives the spatial denoiser's result."""

    spatial: Denoiser
    noise: NoiseModel
    coding: Coding | None
    estimator: str
    share: float

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels.

        A region starts on the transform's grid, up to a block inside the window.
        """
        return max(self.spatial.halo, Subband(LEVELS, 1, 1).reach + BLOCK if self.coding else 0)

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        change = self.spatial.correction(pixels)
        regions = list(self._regions(pixels))
        if not regions:
            return change
        decoded = np.where(pixels.valid, pixels.values, 0).astype(
            np.result_type(pixels.values, np.float32)
        )
        variances = np.array(
            [
                band.variance(plane)
                for band, plane in zip(self.noise.bands, decoded + change, strict=True)
            ],
            np.float32,
        )
        if isinstance(pixels, MappedPixels):
            variances *= pixels.factor**2
        if self.estimator != "paper":
            for _ in range(IMPUTATION_ROUNDS):
                restored = np.zeros_like(change)
                for band, region in regions:
                    place = (band, *region.place)
                    restored[place] = imputed(region, change[place], variances[place])
                imputed_pixels = replace(pixels, values=decoded + restored)
                change = restored + self.spatial.correction(imputed_pixels)
        if self.estimator != "impute":
            for band, region in regions:
                place = (band, *region.place)
                valid = pixels.valid[place]
                image = (decoded[place] - np.median(decoded[place][valid])).astype(np.float32)
                mirror_fill(image, valid)
                if self.estimator == "paper":
                    change[place] = subband_estimate(region, image, variances[place], None)
                else:
                    found = subband_estimate(region, image, variances[place], change[place])
                    change[place] = (change[place] + found) / 2
        return change

    def _regions(self, pixels: Pixels) -> Iterator[tuple[int, CodedRegion]]:
        for band, noise in enumerate(self.noise.bands):
            if self.coding and noise.floor:
                yield from (
                    (band, region)
                    for region in self.coding.pieces(pixels, band)
                    if np.isfinite(region.lower).any()
                )

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return self.spatial.describe() | {
            "estimator": self.estimator if self.coding else None,
            "identified_share": round(self.share, 4),
        }
