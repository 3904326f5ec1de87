"""What --destripe and --despike learn of a scene, and do to each window of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlb_cli.corrections import bad, inpaint
from nlb_cli.corrections.plane import Scale
from nlb_cli.corrections.stripes import Stripes, find_stripes
from nlb_cli.parallel.executors import Executor
from nlb_cli.scene.declared import Declared, Range
from nlb_cli.scene.layout import Layout, Raw, Source, read_each
from nlb_cli.scene.pixels import Pixels, few_values
from nlb_cli.scene.sampling import sample
from nlb_cli.scene.window import Window


class Repaired(NamedTuple):
    """A window without its defects."""

    pixels: Pixels
    replaced: np.ndarray  # the mask of the bad pixels, which are valid now

    def cropped(self, window: Window) -> Repaired:
        """A view of the part that lies in a smaller window."""
        inside = (slice(None), *window.within(self.pixels.window).slices)
        pixels = Pixels(window, self.pixels.values[inside], self.pixels.valid[inside])
        return Repaired(pixels, self.replaced[inside])


@dataclass(frozen=True)
class Repair:
    """The corrections for one scene. A pixel's result does not depend on the window around it."""

    layout: Layout
    scales: tuple[Scale, ...]  # for each band of imagery
    windows: tuple[Window, ...]  # of the sample
    destripe: bool  # whether stripes were looked for
    stripes: tuple[Stripes, ...]
    ranges: tuple[Range, ...]  # for each band, the range within which destriping keeps its values
    darks: tuple[float, ...]  # each band's level under which a pixel is dropped, if despiking

    @classmethod
    def of(cls, source: Source, executor: Executor, *, destripe: bool, despike: bool) -> Repair:
        """Learns the corrections of a classified scene."""
        windows = sample(source)
        scales = [Scale.of(windows, band) for band in range(len(source.layout.image_bands))]
        darks = [bad.dark_level(windows, *band) for band in enumerate(scales) if despike]
        stripes = find_stripes(source, windows, scales, darks, executor) if destripe else []
        ranges = [_range(windows, *band) for band in enumerate(source.layout.image_declared)]
        return cls(
            source.layout,
            tuple(scales),
            tuple(pixels.window for pixels in windows),
            destripe,
            tuple(stripes),
            tuple(ranges),
            tuple(darks),
        )

    @property
    def idle(self) -> bool:
        """Whether it is known that no pixel will change."""
        return not (self.stripes or self.darks)

    def surroundings(self, window: Window) -> Window:
        """What to read for a window."""
        reach = bad.REACH + inpaint.REACH if self.darks else 0
        return self.layout.surroundings(window.grown(reach, self.layout.height, self.layout.width))

    def apply(self, window: Window, raw: Raw) -> Repaired:
        """A window without its defects. `raw` covers `surroundings(window)`."""
        return self._part(window, self.surroundings(window), raw)

    def sample(self, source: Source) -> list[Pixels]:
        """The scene's sample, without its defects."""
        pieces = zip(self.windows, read_each(source, self.windows), strict=True)
        return [self._part(window, window, raw).pixels for window, raw in pieces]

    def _part(self, window: Window, read: Window, raw: Raw) -> Repaired:
        """A window without the defects that can be told from what was read around it."""
        layout = self.layout
        pixels = layout.pixels(read, raw)
        kept = pixels if self.darks else pixels.cropped(window)
        dtype = np.result_type(kept.values, np.float32) if self.stripes else kept.values.dtype
        values = kept.values.astype(dtype, order="C")
        valid = np.ascontiguousarray(kept.valid)
        for stripes in self.stripes:
            band = stripes.band
            stripes.remove(kept.window, values[band], valid[band], self.ranges[band])
        replaced = np.zeros(values.shape, bool)
        if self.darks:
            present = layout.present(raw)[layout.image_bands]
            for band, found in bad.find_bad(pixels, present, self.scales, self.darks).items():
                if len(found.places):
                    scale = self.scales[band]
                    levels = (
                        scale.levels(values[band], valid[band]) if self.stripes else found.levels
                    )
                    places = inpaint.inpaint(values[band], levels, valid[band], found.places, scale)
                    replaced[band].put(places, True)
                    valid[band].put(places, True)
        inside = window.within(kept.window).slices
        return Repaired(Pixels(kept.window, values, valid).cropped(window), replaced[:, *inside])


def _range(windows: Sequence[Pixels], band: int, declared: Declared) -> Range:
    """The band's declared range, and no less than zero if it has no negative values."""
    values = few_values(windows, band)
    low, high = declared.valid_range(values)
    return max(low, 0.0) if (values >= 0).all() else low, high
