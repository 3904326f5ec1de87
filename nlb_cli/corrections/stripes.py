"""Learns a scene's stripes in a pass over some of its lines, and takes them out of any window."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nlb_cli.corrections.bad import find_bad
from nlb_cli.corrections.direction import Ridge, refined, ridges
from nlb_cli.corrections.linearity import linear_levels
from nlb_cli.corrections.orientation import Orientation
from nlb_cli.corrections.plane import Scale
from nlb_cli.corrections.profile import PARTS, TERMS, Profile, solve
from nlb_cli.kernels.defects import remove_stripes, step_sums
from nlb_cli.parallel.blas import one_thread
from nlb_cli.parallel.executors import Executor, Serial
from nlb_cli.parallel.map import over_windows
from nlb_cli.scene.declared import Range
from nlb_cli.scene.layout import Layout, Raw, Source
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window

MIN_RIDGE_Z_SCORE = 4.0  # that is worth a pass over the scene
MAX_AXIS_TO_SLANT = 5  # of their z-scores, since strong stripes raise other slopes a little
BLOCKS = 36  # in which ridges are looked for, shared among the bands
MIN_BLOCKS_PER_BAND = 12
# A stripe is measured on PARTS strips of so many lines, and on more where those hold nodata.
STRIP_LINES = 128
TALL_STRIP_LINES = 256
MIN_LINES_FOR_TALL_STRIPS = 12_000  # only so long a scene has time for them
MAX_WINDOW_VALUES = 1 << 21  # pixels times bands
MAX_SUMS_BYTES = 1 << 27  # bands whose sums need more take several passes
MAX_GAIN = 0.5
SUBDIVISIONS = 256  # of a place, to which a slanted stripe is positioned when it is removed
VARIANCE_FLOOR = 0.05  # in squared typical steps: a step's weight is 1 / (this + local variance)


@dataclass(frozen=True)
class Stripes:
    """The stripes of one orientation in one band."""

    band: int  # among the bands of imagery
    orientation: Orientation
    first: int  # the place at which the offsets and gains start
    median: float
    offsets: np.ndarray  # what was added to a value at the median, in stored units
    gains: np.ndarray  # what was added besides, as a share of a value's distance from the median
    linear: Range  # the values between which the gains hold

    @classmethod
    def of(
        cls,
        sample: Sequence[Pixels],
        band: int,
        scale: Scale,
        orientation: Orientation,
        first: int,
        profile: Profile,
    ) -> Stripes:
        """Inverts a profile, which is in terms of true levels, to apply to stored values."""
        gains = profile.gains.clip(-MAX_GAIN, MAX_GAIN)
        offsets = profile.offsets * np.float32(scale.step) / (1 + gains)
        levels = (
            linear_levels(sample, band, scale, orientation, first, profile)
            if gains.any()
            else (0, 0)
        )
        low, high = (scale.median + scale.step * level for level in levels)
        return cls(
            band, orientation, first, scale.median, offsets, gains / (1 + gains), (low, high)
        )

    def remove(self, window: Window, values: np.ndarray, valid: np.ndarray, limits: Range) -> None:
        """Takes the stripes out of a window's valid values, and moves none out of the limits."""
        orientation = self.orientation
        turned = orientation.turned(window)
        starts = orientation.starts(turned, SUBDIVISIONS) - SUBDIVISIONS * (self.first - 1)
        along = SUBDIVISIONS * orientation.phases * np.arange(turned.width)
        down, across = (along, starts) if orientation.transposed else (starts, along)
        flags = valid.view(np.uint8)
        remove_stripes(
            values,
            flags,
            self._pairs,
            down,
            across,
            SUBDIVISIONS,
            self.median,
            *self.linear,
            *limits,
        )

    @cached_property
    def _pairs(self) -> np.ndarray:
        """Each place's offset and gain, with a place more at each end to interpolate towards."""
        return np.pad(np.stack([self.offsets, self.gains], axis=1), ((1, 1), (0, 0)), "edge")


def find_stripes(
    source: Source,
    sample: Sequence[Pixels],
    scales: Sequence[Scale],
    darks: Sequence[float],
    executor: Executor,
) -> list[Stripes]:
    """The stripes of every band. The result does not depend on the executor.

    With `darks`, as `find_bad` takes them, bad pixels are left out of the measurement.
    """
    found = []
    for orientation, widespread in _orientations(source, sample, scales).items():
        scene = orientation.turned(Window(0, 0, source.layout.height, source.layout.width))
        span = orientation.span(scene)
        at_once = max(MAX_SUMS_BYTES // (4 * len(TERMS) * PARTS * len(span)), 1)
        for start in range(0, len(scales), at_once):
            chosen = dict(list(enumerate(scales))[start : start + at_once])
            sums = _survey(source, orientation, chosen, darks, executor)
            for band, band_sums in zip(chosen, sums, strict=True):
                with one_thread():
                    profile = solve(
                        band_sums, orientation.phases, scene.height, widespread=band in widespread
                    )
                if profile:
                    found.append(
                        Stripes.of(sample, band, scales[band], orientation, span.start, profile)
                    )
    return found


def is_striped(source: Source, ridge: Ridge, scale: Scale) -> bool:
    """Whether a pass over the scene finds stripes to remove where a ridge suggests them."""
    orientation = refined(source, ridge, scale)
    (sums,) = _survey(source, orientation, {ridge.band: scale}, (), Serial())
    length = source.layout.width if orientation.transposed else source.layout.height
    return solve(sums, orientation.phases, length, widespread=ridge.widespread) is not None


@one_thread()
def _orientations(
    source: Source, sample: Sequence[Pixels], scales: Sequence[Scale]
) -> dict[Orientation, set[int]]:
    """Returns the likely orientations, each with the bands in which it is widespread."""
    blocks = max(BLOCKS // len(scales), MIN_BLOCKS_PER_BAND)
    each = [
        ridges(sample, band, scale, blocks, allow_gaps=True) for band, scale in enumerate(scales)
    ]
    if not any(each):
        return {}
    kinds = {max(kind, key=_z_score): kind for kind in zip(*filter(None, each), strict=True)}
    columns, rows, slant = kinds
    likely = [axis for axis in (columns, rows) if axis.z_score > MIN_RIDGE_Z_SCORE]
    leakage = max(columns.z_score, rows.z_score) / MAX_AXIS_TO_SLANT
    if slant.z_score > max(MIN_RIDGE_Z_SCORE, leakage):
        likely.append(slant)
    orientations: dict[Orientation, set[int]] = {}
    for ridge in sorted(likely, key=_z_score, reverse=True):
        orientation = refined(source, ridge, scales[ridge.band])
        # The same stripes must not be removed twice.
        if all(orientation.differs(other) for other in orientations):
            alike = (other for other in kinds[ridge] if not orientation.differs(other.orientation))
            orientations[orientation] = {other.band for other in alike if other.widespread}
    return orientations


def _z_score(ridge: Ridge) -> float:
    return ridge.z_score


def _survey(
    source: Source,
    orientation: Orientation,
    scales: dict[int, Scale],
    darks: Sequence[float],
    executor: Executor,
) -> np.ndarray:
    """The sums that `solve` needs, for each of these bands.

    Strips are read in rounds, each spread over the scene, until every stripe has been seen enough.
    """
    layout = source.layout
    scene = orientation.turned(Window(0, 0, layout.height, layout.width))
    span = orientation.span(scene)
    sums = np.zeros((len(scales), len(TERMS), PARTS, len(span)), np.float32)
    seen = np.zeros(len(span))
    strip = TALL_STRIP_LINES if scene.height >= MIN_LINES_FOR_TALL_STRIPS else STRIP_LINES
    # Strips on a grid cross fewer of a file's blocks. A short last one would make a poor part.
    cuts = range(strip, scene.height - strip // 2, strip)
    strips = np.split(np.arange(scene.height), cuts)
    parts = np.arange(scene.height) * PARTS // scene.height
    if len(strips) > PARTS:
        # Multiples of the golden ratio give an order whose every prefix is spread evenly.
        golden = (5**0.5 - 1) / 2
        strips = [strips[index] for index in np.argsort(np.arange(len(strips)) * golden % 1)]
        for rank, lines in enumerate(strips):
            parts[lines] = rank % PARTS
    width = min(max(MAX_WINDOW_VALUES // (strip * layout.count), 64), 2048)
    task = partial(_measure, layout, orientation, scales, darks, parts.astype(np.int8))

    def places(turned: Window) -> slice:
        own = orientation.span(turned)
        return slice(own.start - span.start, own.stop - span.start)

    def wanted(turned: Window) -> bool:
        """Whether enough of a window's places have too few lines yet to be worth reading it."""
        counts = seen[places(turned)]
        undersampled = counts * orientation.phases < 0.75 * PARTS * strip
        return bool(undersampled.mean() > (counts > 0).mean() / 50)

    for first in range(0, len(strips), PARTS):
        # Neighbours share a pixel, since a step needs two.
        pieces = [
            Window(int(lines[0]), left, len(lines), min(width + 1, scene.width - left))
            for lines in sorted(strips[first : first + PARTS], key=min)
            for left in range(0, scene.width - 1, width)
        ]
        windows = [orientation.turned(piece) for piece in pieces if wanted(piece)]
        measured = over_windows(executor, task, source, windows, layout.surroundings)
        for window, (terms, counts) in measured:
            turned = orientation.turned(window)
            part = parts[turned.top]
            here = places(turned)
            size = counts.shape[-1]
            sums[:, :, part : part + terms.shape[2], here.start : here.start + size] += terms
            seen[here.start : here.start + size] += counts
    return sums


@one_thread()
def _measure(
    layout: Layout,
    orientation: Orientation,
    scales: dict[int, Scale],
    darks: Sequence[float],
    parts: np.ndarray,
    window: Window,
    raw: Raw,
) -> tuple[np.ndarray, np.ndarray]:
    """One window's share of the sums, and how many of its pixels are valid at each place."""
    pixels = layout.pixels(layout.surroundings(window), raw)
    if darks:
        _hide_bad(pixels, layout.present(raw)[layout.image_bands], scales, darks)
    pixels = pixels.cropped(window)
    turned = orientation.turned(window)
    starts = orientation.starts(turned)
    starts -= starts.min()
    parts = (parts[turned.slices[0]] - parts[turned.top]).astype(np.intp)
    found = []
    seen = []
    for band, scale in scales.items():
        valid = np.ascontiguousarray(orientation.lines(pixels.valid[band]))
        levels = scale.levels(np.ascontiguousarray(orientation.lines(pixels.values[band])), valid)
        sums, counts = step_sums(
            levels, valid.view(np.uint8), starts, parts, orientation.phases, VARIANCE_FLOOR
        )
        found.append(sums)
        seen.append(counts)
    return np.array(found), np.max(seen, axis=0)


def _hide_bad(
    pixels: Pixels, present: np.ndarray, scales: dict[int, Scale], darks: Sequence[float]
) -> None:
    """Takes the bad pixels of some bands out of the valid ones."""
    bands = list(scales)
    some = Pixels(pixels.window, pixels.values[bands], pixels.valid[bands])
    found = find_bad(some, present[bands], list(scales.values()), [darks[band] for band in bands])
    for index, bad in found.items():
        pixels.valid[bands[index]].put(bad.places, False)
