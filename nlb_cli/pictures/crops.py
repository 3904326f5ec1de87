"""Full-resolution crops before and after, with what was removed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from nlb_cli.noise.model import NoiseModel
from nlb_cli.pictures import png
from nlb_cli.pixels import Pixels, Window, grid
from nlb_cli.raster.layout import Source

SIDE = 160
ZOOM = 2  # screen pixels per image pixel, each way
GAP, CAPTION, DPI = 10, 24, 100
PROBE = 32


@dataclass(frozen=True)
class Panel:
    caption: str
    image: np.ndarray  # NaN where there is no data
    low: float
    high: float
    colours: str = "gray"


def sheet(rows: Sequence[Sequence[Panel]]) -> bytes:
    """Placed pixel for pixel, since resampling would hide the noise."""
    cell = SIDE * ZOOM
    width, height = max(map(len, rows)) * (cell + GAP) + GAP, len(rows) * (cell + CAPTION + GAP) + GAP
    figure = Figure(figsize=(width / DPI, height / DPI), dpi=DPI, facecolor="#dde4ec")
    for down, row in enumerate(rows):
        top = height - down * (cell + CAPTION + GAP) - CAPTION - GAP
        for across, panel in enumerate(row):
            left, image = GAP + across * (cell + GAP), panel.image.repeat(ZOOM, 0).repeat(ZOOM, 1)
            high = panel.high if panel.high > panel.low else panel.low + 1
            figure.figimage(
                image, left, top - len(image), cmap=panel.colours, vmin=panel.low, vmax=high, origin="upper"
            )
            figure.text(left / width, (top + 6) / height, panel.caption, fontsize=9, parse_math=False)
    return png(figure)


def telling_windows(sample: Sequence[Pixels], band: int, height: int, width: int) -> dict[str, Window]:
    """Where noise shows most, where detail is most at risk, and ordinary ground."""
    probes = []
    for pixels in sample:
        for cell in grid(pixels.window.height, pixels.window.width, PROBE, PROBE):
            values = pixels.values[band][cell.slices][pixels.valid[band][cell.slices]].astype(float)
            if values.size > PROBE**2 / 2:
                probes.append(
                    (values.mean(), values.std(), pixels.window.top + cell.top, pixels.window.left + cell.left)
                )
    if not probes:
        return {"corner": Window(0, 0, min(SIDE, height), min(SIDE, width))}
    by_contrast = sorted(probes, key=lambda probe: probe[1])
    chosen = {
        "darkest": min(probes),
        "typical": by_contrast[len(probes) // 2],
        "busiest": by_contrast[len(probes) * 49 // 50],
    }
    windows = {}
    for name, (_, _, *corner) in chosen.items():
        top, left = (
            max(min(start - (SIDE - PROBE) // 2, end - SIDE), 0)
            for start, end in zip(corner, (height, width), strict=True)
        )
        windows[name] = Window(top, left, min(SIDE, height), min(SIDE, width))
    return windows


def preview(before: Source, after: Source, sample: Sequence[Pixels], noise: NoiseModel) -> bytes:
    """Of the middle band, if there are several."""
    layout, rows = before.layout, []
    band = (len(layout.image_bands) - 1) // 2
    for name, window in telling_windows(sample, band, layout.height, layout.width).items():
        pixels = layout.pixels(window, before.read(window))
        valid, position = pixels.valid[band], layout.image_bands[band]
        old, new = (
            np.where(valid, values.astype(float), np.nan)
            for values in (pixels.values[band], after.read(window).values[position])
        )
        low, middle, high = np.percentile(old[valid], (0.5, 50, 99.5)) if valid.any() else (0, 0, 1)
        sigma = float(np.sqrt(noise.bands[band].variance(middle)))
        if name == "darkest" and sigma:  # stretched until noise shows
            high = min(high, low + 24 * sigma)
        label = f"band {position + 1}, " if layout.count > 1 else ""
        rows.append(
            [
                Panel(f"Before: {name}, {label}row {window.top}, column {window.left}", old, low, high),
                Panel(f"After: {low:.4g} to {high:.4g}", new, low, high),
                Panel(f"Removed: ±{3 * sigma:.3g}", old - new, -3 * sigma, 3 * sigma),
            ]
        )
    return sheet(rows)
