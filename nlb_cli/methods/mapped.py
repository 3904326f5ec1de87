"""Lets any method follow noise that varies over the scene."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlb_cli.methods.base import Denoiser, MappedPixels, Method, SceneSample
from nlb_cli.noise.estimate.local import REACH, factor_image, has_quiet_part, spacing_for
from nlb_cli.noise.model import NoiseMap, NoiseModel
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window


def with_map(
    pixels: Pixels, model: NoiseModel, noise_map: NoiseMap, shape: tuple[int, int]
) -> MappedPixels:
    """Returns the pixels with the factor by which their noise departs from the model."""
    factor = factor_image(pixels, model, noise_map, spacing_for(shape))
    return MappedPixels(pixels.window, pixels.values, pixels.valid, factor)


@dataclass(frozen=True)
class MappedDenoiser:
    """Gives another denoiser a map of the noise in each tile that needs one.

    In an uneven scene, every tile does. In an even one, only a tile with a quiet part that the
    sample missed.
    """

    inner: Denoiser
    noise: NoiseModel
    noise_map: NoiseMap
    shape: tuple[int, int]

    @classmethod
    def prepare(cls, method: Method, scene: SceneSample, strength: float) -> MappedDenoiser:
        """Fits a method to the sample, mapped if the noise is uneven, and wraps it."""
        noise_map = scene.noise.gauge
        assert noise_map is not None
        if noise_map.uneven:
            scene = replace(
                scene,
                sample=[
                    with_map(pixels, scene.noise, noise_map, scene.shape) for pixels in scene.sample
                ],
            )
        inner = method.prepare(replace(scene, noise=scene.noise.stronger(strength)))
        return cls(inner, scene.noise, noise_map, scene.shape)

    @property
    def halo(self) -> int:
        """The margin that a tile needs, in pixels."""
        return self.inner.halo + REACH if self.noise_map.uneven else self.inner.halo

    def correction(self, pixels: Pixels) -> np.ndarray:
        """Returns what to add to each value of a tile."""
        if not self.noise_map.uneven:
            quiet = has_quiet_part(pixels, self.noise, self.noise_map)
            return self.inner.correction(
                with_map(pixels, self.noise, self.noise_map, self.shape) if quiet else pixels
            )
        inner = self._without_reach(pixels.window)
        inside = inner.within(pixels.window).slices
        factor = with_map(pixels, self.noise, self.noise_map, self.shape).factor[inside].copy()
        part = pixels.cropped(inner)
        found = self.inner.correction(MappedPixels(inner, part.values, part.valid, factor))
        if inner == pixels.window:
            return found
        correction = np.zeros(pixels.values.shape, np.float32)
        correction[:, *inside] = found
        return correction

    def _without_reach(self, window: Window) -> Window:
        """Less the margin that only the map needs. A side at the scene's edge may have none."""
        top, left = (start and start + REACH for start in (window.top, window.left))
        bottom, right = (
            end if end == edge else end - REACH
            for end, edge in zip(
                (window.top + window.height, window.left + window.width), self.shape, strict=True
            )
        )
        return (
            Window(top, left, bottom - top, right - left)
            if bottom > top and right > left
            else window
        )

    def describe(self) -> dict[str, Any]:
        """Returns the settings in force, for tags and reports."""
        return self.inner.describe() | {"noise_map": self.noise_map.uneven}


def prepare_denoiser(method: Method, scene: SceneSample, strength: float = 1) -> Denoiser:
    """The method's denoiser, which follows the noise from place to place if that was estimated.

    The method is told `strength` times the noise. The map is not, or it would undo that.
    """
    if scene.noise.gauge:
        return MappedDenoiser.prepare(method, scene, strength)
    return method.prepare(replace(scene, noise=scene.noise.stronger(strength)))


def local_factor(pixels: Pixels, model: NoiseModel, shape: tuple[int, int]) -> np.ndarray | float:
    """The factor on the model's deviation that a tile is denoised with."""
    if model.gauge and (model.gauge.uneven or has_quiet_part(pixels, model, model.gauge)):
        return with_map(pixels, model, model.gauge, shape).factor
    return 1.0
