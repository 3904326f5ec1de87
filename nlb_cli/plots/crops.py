"""Full-resolution crops before and after, with what was removed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from nlb_cli.noise.model import NoiseModel
from nlb_cli.plots import png
from nlb_cli.plots.places import Crop, chosen_crops, shown_band
from nlb_cli.scene.layout import Source
from nlb_cli.scene.window import Window

SIDE = 160
ZOOM = 2  # screen pixels per image pixel, each way
GAP = 10
CAPTION = 24
DPI = 100
PREVIEW_ZOOM = 4


@dataclass(frozen=True)
class Panel:
    """One captioned image of a sheet, and the range of values that it shows."""

    caption: str
    image: np.ndarray  # NaN where there is no data
    low: float
    high: float
    colours: str = "gray"


def sheet(rows: Sequence[Sequence[Panel]], headings: Sequence[str] = (), zoom: int = ZOOM) -> bytes:
    """Draws rows of panels as a PNG, pixel for pixel, since resampling would hide the noise."""
    cell = SIDE * ZOOM
    above = CAPTION * (2 if headings else 1)
    width = max(map(len, rows)) * (cell + GAP) + GAP
    height = len(rows) * (cell + above + GAP) + GAP
    figure = Figure(figsize=(width / DPI, height / DPI), dpi=DPI, facecolor="#dde4ec")
    for down, row in enumerate(rows):
        top = height - down * (cell + above + GAP) - above - GAP
        if headings:
            figure.text(
                GAP / width,
                (top + CAPTION + 2) / height,
                headings[down],
                weight="bold",
                parse_math=False,
            )
        for across, panel in enumerate(row):
            left = GAP + across * (cell + GAP)
            image = panel.image.repeat(zoom, 0).repeat(zoom, 1)
            high = panel.high if panel.high > panel.low else panel.low + 1
            figure.figimage(
                image,
                left,
                top - len(image),
                cmap=panel.colours,
                vmin=panel.low,
                vmax=high,
                origin="upper",
            )
            figure.text(
                left / width, (top + 6) / height, panel.caption, fontsize=9, parse_math=False
            )
    return png(figure)


def preview(before: Source, after: Source, noise: NoiseModel, area: Window) -> bytes:
    """Three crops of the middle band that has noise, each shown over its own range of values."""
    layout = before.layout
    chosen = list(chosen_crops(before, after, noise).items())[:3]
    label = f"band {layout.image_bands[shown_band(noise)] + 1}, " if layout.count > 1 else ""
    headings = [
        f"{name} ({label}row {area.top + crop.window.top}, column {area.left + crop.window.left}, "
        f"enlarged {PREVIEW_ZOOM} times)"
        for name, crop in chosen
    ]
    return sheet([_panels(crop) for _, crop in chosen], headings, PREVIEW_ZOOM)


def _panels(crop: Crop) -> list[Panel]:
    limit = 3 * crop.removed or 1
    removed = (
        f"Removed ({crop.removed:.3g} rms): it should show no shapes"
        if crop.removed
        else "Nothing was removed"
    )
    return [
        Panel(
            f"Before: black is {crop.low:.5g}, white is {crop.high:.5g}",
            crop.before,
            crop.low,
            crop.high,
        ),
        Panel("After, in the same greys", crop.after, crop.low, crop.high),
        Panel(removed, crop.before - crop.after, -limit, limit),
    ]
