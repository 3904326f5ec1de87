"""Recognises raw colour mosaics and wrapped angles, whose pixels must not be averaged.

`benchmarks/unsuitable.py` shows how far imagery and bands of these kinds lie from the limits.
"""

from collections.abc import Sequence

import numpy as np

from nlb_cli.noise.estimate.band import planes_of
from nlb_cli.noise.estimate.blocks import Blocks, typical_step
from nlb_cli.noise.grids import CELL, quantile
from nlb_cli.scene.pixels import Pixels

MOSAIC = "the pixels look like a raw colour mosaic, whose colours denoising would mix"
WRAPPED = "the values look like a wrapped phase or angle, whose jumps denoising would smear"

# A mosaic's colours differ by this share of the rms step between pixels of one colour, and by this
# share of the signal, which a sensor's fixed pattern does not.
LEAST_PATTERN = 0.4
LEAST_TINT = 0.01
ARCS = 12  # into which the range of values is cut
FEWEST_WRAPS = 16
LEAST_CONTINUITY = 0.4
LEAST_COHERENCE = 0.05

# Alternate pixels, under a taper that keeps slopes and edges from passing for a pattern.
_TAPER = np.sin(np.pi * (np.arange(CELL) + 0.5) / CELL) ** 2 * 2 / CELL
_WAVE = _TAPER * (-1) ** np.arange(CELL)
_PATTERNS = 2 * np.array(
    [np.kron(_WAVE, _WAVE), np.kron(_WAVE, _TAPER), np.kron(_TAPER, _WAVE)], np.float32
)


def unsuitable_bands(sample: Sequence[Pixels]) -> dict[int, str]:
    """Returns the bands that should be left alone, counted from 0, each with its reason."""
    bands = range(len(sample[0].values) if sample else 0)
    mosaics = [band for band in bands if mosaic_pattern(sample, band) > LEAST_PATTERN]
    angles = [band for band in bands if continuity(sample, band) > LEAST_CONTINUITY]
    return dict.fromkeys(mosaics, MOSAIC) | dict.fromkeys(angles, WRAPPED)


def mosaic_pattern(sample: Sequence[Pixels], band: int) -> float:
    """Scores a band by how much the four pixels of a 2 x 2 colour filter differ.

    The score is that of the more colourful quarter of its districts. Colour shows as a
    checkerboard, or as alternate rows and alternate columns together. Stripes are only one.
    """
    planes = planes_of(sample[:: len(sample) // 4 + 1], band)
    unit = typical_step(planes) or 1.0
    blocks = Blocks.of(planes, unit, 2 * CELL)
    blocks = blocks.among(blocks.usable)
    squares = blocks.detail.reshape(-1, CELL, CELL)
    steps = np.square(squares[:, 2:, 2:] - squares[:, :-2, :-2]).mean(axis=(1, 2))
    counts = np.bincount(blocks.district)
    measures = *(_PATTERNS @ blocks.detail.T), steps, blocks.level / unit
    means = np.array([np.bincount(blocks.district, each) for each in measures]) / counts.clip(1)
    checks, rows, columns, steps, levels = abs(means[:, counts > 2])
    patterns = np.maximum(checks, np.minimum(rows, columns))
    scores = patterns * (patterns > LEAST_TINT * levels) / np.sqrt(steps + 1e-12)
    return quantile(scores, 0.75) if len(scores) > 1 else 0.0


def continuity(sample: Sequence[Pixels], band: int) -> float:
    """Scores a band by how smoothly its highest values run on into its lowest: 1 for an angle.

    On a circle, the ends of the range are a place like any other, whatever the unit. So neighbours
    step between the last arc and the first as often as between those and the next ones inward.
    """
    every = sum(pixels.valid[band].size for pixels in sample) >> 15 | 1
    found = [np.zeros((2, 0), np.float32)]
    for values, valid in planes_of(sample, band):
        for lines, known in (
            (values[::every], valid[::every]),
            (values.T[::every], valid.T[::every]),
        ):
            halves = np.multiply(lines, 0.5, dtype=np.result_type(lines, np.float32))
            pairs = np.array([halves[:, :-1], halves[:, 1:]]).reshape(2, -1)
            whole = known.all()
            found.append(pairs if whole else pairs[:, (known[:, :-1] & known[:, 1:]).ravel()])
    pairs = np.hstack(found)  # of halves, whose range cannot overflow
    if not pairs.size or not 0 < (period := np.ptp(pairs)) < np.inf:
        return 0.0
    if np.count_nonzero(abs(pairs[0] - pairs[1]) > (1 - 2 / ARCS) * period) < FEWEST_WRAPS:
        return 0.0
    turns = (pairs - pairs.min()) / period
    inner = turns[:, ((turns > 0) & (turns < 1)).all(axis=0)]
    quarters = np.bincount((inner.ravel() * 4 * ARCS).astype(int), minlength=4 * ARCS)
    lowest, highest = quarters[:4].sum(), quarters[-4:].sum()
    tails_off = 10 * quarters[0] <= lowest or 10 * quarters[-1] <= highest  # as measurements do
    clipped = 2 * np.sum(turns == 0) > lowest and 2 * np.sum(turns == 1) > highest
    if tails_off or clipped or np.cos(2 * np.pi * (inner[0] - inner[1])).mean() < LEAST_COHERENCE:
        return 0.0
    low, high = np.sort((inner * ARCS).astype(int), axis=0)
    wraps = np.sum(high - low == ARCS - 1)
    beside = np.sum((high - low == 1) & ((low == 0) | (high == ARCS - 1))) / 2
    # Where angles gather at the ends, wraps are the commoner. Edges between two levels are few.
    if wraps > max(beside, len(low) / 4, FEWEST_WRAPS):
        return 1.0
    return float(min(wraps, beside) / max(wraps, beside)) if wraps >= FEWEST_WRAPS else 0.0
