"""A bounded sample of a scene, the same on every run."""

from itertools import chain, zip_longest

import numpy as np

from nlb_cli.scene.layout import Layout, Source
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window

PIXELS = 1 << 20
SAMPLES = 1 << 22  # pixels times bands
MAX_READS = 1024  # a scene that is mostly nodata is probed this far, before all of it is searched


def _low_discrepancy_order(rows: int, columns: int) -> list[int]:
    """Cells of a grid, of which any first few are spread evenly (the R2 sequence)."""
    plastic = 1.324717957244746
    steps = np.arange(4 * MAX_READS)
    places = (0.5 + steps / plastic) % 1 * rows, (0.5 + steps / plastic**2) % 1 * columns
    cells = places[0].astype(int) * columns + places[1].astype(int)
    return list(dict.fromkeys([*cells.tolist(), *range(min(rows * columns, MAX_READS))]))[
        :MAX_READS
    ]


def _pixels_wanted(layout: Layout) -> int:
    return min(PIXELS, SAMPLES // max(len(layout.image_bands), 1))


def window_side(layout: Layout) -> int:
    """Returns the side of a sample's windows, which is smaller where bands are many."""
    return 128 if len(layout.image_bands) <= 16 else 64


def windows_wanted(layout: Layout) -> int:
    """How many windows make the sample, if all of them hold data."""
    return -(-_pixels_wanted(layout) // window_side(layout) ** 2)


def sample_windows(layout: Layout) -> list[Window]:
    """Returns the windows from which a sample is taken, in the order in which they are tried.

    They lie on a grid, so that each falls within one block of a tiled file.
    """
    if layout.height * layout.width <= _pixels_wanted(layout):
        return [Window(0, 0, layout.height, layout.width)]
    side = window_side(layout)
    rows, columns = -(-layout.height // side), -(-layout.width // side)
    corners = (divmod(cell, columns) for cell in _low_discrepancy_order(rows, columns))
    spread = [
        Window(row * side, column * side, side, side).grown(0, layout.height, layout.width)
        for row, column in corners
    ]
    return list(dict.fromkeys(filter(None, chain.from_iterable(zip_longest(layout.finds, spread)))))


def sample(source: Source) -> list[Pixels]:
    """Reads the first windows in which some band varies. A small scene is one window."""
    layout = source.layout
    bands = len(layout.image_bands)
    wanted = _pixels_wanted(layout)
    found = []
    useful = 0
    held = 0
    for window in sample_windows(layout) if bands else ():
        pixels = layout.pixels(window, source.read(window))
        if any(map(pixels.varies, range(bands))):
            found.append(pixels)
            useful = useful + np.count_nonzero(pixels.valid.any(axis=0))
            held = held + window.height * window.width
            if useful >= wanted or held >= 2 * wanted:
                break
    return found
