"""A bounded sample of a scene, the same on every run."""

import numpy as np

from nlb_cli.pixels import Pixels, Window, grid
from nlb_cli.raster.layout import Source

PIXELS = 1 << 20
SAMPLES = 1 << 22  # pixels times bands
MAX_READS = 1024  # a scene that is mostly nodata is searched this far


def spread_order(rows: int, columns: int) -> list[int]:
    """Cells of a grid, of which any first few are spread evenly (the R2 sequence)."""
    plastic = 1.324717957244746
    steps = np.arange(4 * MAX_READS)
    places = (0.5 + steps / plastic) % 1 * rows, (0.5 + steps / plastic**2) % 1 * columns
    cells = places[0].astype(int) * columns + places[1].astype(int)
    return list(dict.fromkeys([*cells.tolist(), *range(min(rows * columns, MAX_READS))]))[:MAX_READS]


def sample(source: Source) -> list[Pixels]:
    """Windows lie on a grid, so that each falls within one block of a tiled file."""
    layout = source.layout
    bands = len(layout.image_bands)
    wanted, side = min(PIXELS, SAMPLES // bands), 128 if bands <= 16 else 64
    if layout.height * layout.width <= wanted:
        windows = grid(layout.height, layout.width, 4 * side, 4 * side)
    else:
        rows, columns = -(-layout.height // side), -(-layout.width // side)
        corners = (divmod(cell, columns) for cell in spread_order(rows, columns))
        windows = [
            Window(row * side, column * side, side, side).grown(0, layout.height, layout.width)
            for row, column in corners
        ]
    found, useful, held = [], 0, 0
    for window in windows:
        pixels = layout.pixels(window, source.read(window))
        if any(map(pixels.varies, range(bands))):
            found.append(pixels)
            useful, held = useful + int(pixels.valid.any(axis=0).sum()), held + window.height * window.width
            if useful >= wanted or held >= 2 * wanted:
                break
    return found
