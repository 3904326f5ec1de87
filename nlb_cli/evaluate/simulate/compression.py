"""Simulates CCSDS 122 compression of a raster, through a file of its quantisation intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nlb_cli.io.read.intervals import padded
from nlb_cli.methods.base import SceneSample
from nlb_cli.scene.layout import Source
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window
from nlb_cli.wavelets.ccsds import Ccsds, truncate
from nlb_cli.wavelets.recovery import StoredCoding
from nlb_cli.wavelets.transform import BLOCK, transform

STRIP = 64
MARGIN = 4 * BLOCK  # beyond the reach of any coefficient


def interval_strips(
    source: Source, ccsds: Ccsds, rate: float
) -> Iterator[tuple[Window, np.ndarray]]:
    """Yields the quantisation intervals of a compressed raster, strip by strip.

    Segments run across the whole width, so each strip is coded with all the segments that it
    touches.
    """
    layout = source.layout
    height, width = padded(layout.height), padded(layout.width)
    across = width // BLOCK
    segment = ccsds.segment_for(layout.width)
    rows = STRIP * max(1, segment * BLOCK // (across * STRIP))
    for top in range(0, height, rows):
        strip = Window(top, 0, min(rows, height - top), width)
        wanted = range(top // BLOCK * across, (top + strip.height) // BLOCK * across)
        first, last = (
            wanted.start // segment * segment,
            min(-(-wanted.stop // segment) * segment, height // BLOCK * across),
        )
        start, stop = (
            max(first // across * BLOCK - MARGIN, 0),
            min(-(-last // across) * BLOCK + MARGIN, height),
        )
        window = Window(start, 0, min(stop, layout.height) - start, layout.width)
        pixels = layout.pixels(window, source.read(window))
        bounds = []
        for values, valid in zip(pixels.values, pixels.valid, strict=True):
            image = np.pad(
                np.where(valid, np.rint(values), 0),
                ((0, stop - start - window.height), (0, width - layout.width)),
                "edge",
            )
            blocks = (
                transform(image.astype(np.float64), ccsds.transform)
                .reshape(-1, BLOCK, across, BLOCK)
                .swapaxes(1, 2)
            )
            blocks = blocks.reshape(-1, BLOCK * BLOCK)[first - start // BLOCK * across :][
                : last - first
            ]
            coded = np.concatenate(
                [
                    truncate(blocks[k : k + segment], ccsds.transform, rate)
                    for k in range(0, len(blocks), segment)
                ],
                axis=1,
            )
            own = coded[:, wanted.start - first : wanted.stop - first].reshape(
                2, -1, across, BLOCK, BLOCK
            )
            bounds.append(own.swapaxes(2, 3).reshape(2, -1, width))
        yield strip, np.concatenate(bounds).astype(np.float32)


@dataclass(frozen=True)
class Decoding:
    """The method that replaces pixels by what a decoder makes of their intervals."""

    ccsds: Ccsds = field(default_factory=Ccsds)
    rate: float = 0.0
    seed: int = 0
    intervals: str = ""

    def prepare(self, scene: SceneSample) -> Decoder:
        """Opens the intervals file, and returns the scene's decoder."""
        assert scene.origin is not None
        return Decoder(self, scene.origin.stored_coding(self.intervals))


@dataclass(frozen=True)
class Decoder:
    """Rebuilds the tiles of one scene from their quantisation intervals."""

    settings: Decoding
    coding: StoredCoding
    halo: int = MARGIN

    def correction(self, pixels: Pixels) -> np.ndarray:
        """The decoded pixels minus the given ones."""
        window = pixels.window
        ccsds = self.settings.ccsds
        whole = Window(window.top, window.left, padded(window.height), padded(window.width))
        planes = []
        for band in range(len(pixels.values)):
            lower, upper = self.coding.read(whole, band).astype(np.float64)
            coefficients = ccsds.decoded(lower, upper)
            coefficients[::BLOCK, ::BLOCK] = np.floor((lower + upper)[::BLOCK, ::BLOCK] / 2 + 0.5)
            planes.append(
                transform(coefficients, ccsds.transform, inverse=True)[
                    : window.height, : window.width
                ]
            )
        return (np.rint(planes) - np.where(pixels.valid, pixels.values, 0)).astype(np.float32)

    def describe(self) -> dict[str, Any]:
        """The settings to record in the output's tags."""
        return {"ccsds": vars(self.settings.ccsds), "seed": self.settings.seed, "intervals": None}
