"""Learns a scene's stripes in a pass over some of its lines, and takes them out of any window."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nlb_cli.corrections.bad import find_bad
from nlb_cli.corrections.course import Course
from nlb_cli.corrections.direction import Ridge, refined, ridges
from nlb_cli.corrections.linearity import linear_levels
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

LIKELY = 4.0  # the certainty of a ridge that is worth a pass over the scene
BLOCKS = 36  # in which ridges are looked for, shared among the bands
FEWEST_BLOCKS = 12
# So many lines are measured together. A stripe is measured on PARTS strips, and on more where those
# hold nodata. Only a long scene has time for the tallest strips.
STRIPS = (128, 256)
LONG = 12_000  # lines
WINDOW_VALUES = 1 << 21  # pixels times bands
SUMS_BYTES = 1 << 27  # bands whose sums need more than this take several passes
LARGEST_GAIN = 0.5
FINE = 256  # a slanted stripe is placed to this part of a place when it is removed
CALMEST = 0.05  # no ground weighs more than ground of this variance, in squared typical steps


@dataclass(frozen=True)
class Stripes:
    """The stripes of one course in one band."""

    band: int  # among the bands of imagery
    course: Course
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
        course: Course,
        first: int,
        profile: Profile,
    ) -> Stripes:
        """From a profile, which is in terms of the true levels and not of those that were read."""
        gains = profile.gains.clip(-LARGEST_GAIN, LARGEST_GAIN)
        offsets = profile.offsets * np.float32(scale.step) / (1 + gains)
        levels = (
            linear_levels(sample, band, scale, course, first, profile) if gains.any() else (0, 0)
        )
        low, high = (scale.median + scale.step * level for level in levels)
        return cls(band, course, first, scale.median, offsets, gains / (1 + gains), (low, high))

    def remove(self, window: Window, values: np.ndarray, valid: np.ndarray, limits: Range) -> None:
        """Takes the stripes out of a window's valid values, and moves none out of the limits."""
        course = self.course
        turned = course.turned(window)
        starts = course.starts(turned, FINE) - FINE * (self.first - 1)
        along = FINE * course.phases * np.arange(turned.width)
        down, across = (along, starts) if course.transposed else (starts, along)
        flags = valid.view(np.uint8)
        remove_stripes(
            values, flags, self._pairs, down, across, FINE, self.median, *self.linear, *limits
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
    for course, widespread in _courses(source, sample, scales).items():
        scene = course.turned(Window(0, 0, source.layout.height, source.layout.width))
        span = course.span(scene)
        at_once = max(SUMS_BYTES // (4 * len(TERMS) * PARTS * len(span)), 1)
        for start in range(0, len(scales), at_once):
            chosen = dict(list(enumerate(scales))[start : start + at_once])
            sums = _survey(source, course, chosen, darks, executor)
            for band, band_sums in zip(chosen, sums, strict=True):
                with one_thread():
                    profile = solve(band_sums, course.phases, scene.height, band in widespread)
                if profile:
                    found.append(
                        Stripes.of(sample, band, scales[band], course, span.start, profile)
                    )
    return found


def is_striped(source: Source, ridge: Ridge, scale: Scale) -> bool:
    """Whether a pass over the scene finds stripes to remove where a ridge suggests them."""
    course = refined(source, ridge, scale)
    (sums,) = _survey(source, course, {ridge.band: scale}, (), Serial())
    length = source.layout.width if course.transposed else source.layout.height
    return solve(sums, course.phases, length, ridge.widespread) is not None


@one_thread()
def _courses(
    source: Source, sample: Sequence[Pixels], scales: Sequence[Scale]
) -> dict[Course, set[int]]:
    """The courses that the sample makes likely, each with the bands in which it is widespread."""
    blocks = max(BLOCKS // len(scales), FEWEST_BLOCKS)
    each = [ridges(sample, band, scale, blocks, gappy=True) for band, scale in enumerate(scales)]
    if not any(each):
        return {}
    kinds = {max(kind, key=_certainty): kind for kind in zip(*filter(None, each), strict=True)}
    columns, rows, slant = kinds
    likely = [axis for axis in (columns, rows) if axis.certainty > LIKELY]
    # Strong stripes raise other slopes a little.
    if slant.certainty > max(LIKELY, columns.certainty / 5, rows.certainty / 5):
        likely.append(slant)
    courses: dict[Course, set[int]] = {}
    for ridge in sorted(likely, key=_certainty, reverse=True):
        course = refined(source, ridge, scales[ridge.band])
        # The same stripes must not be removed twice.
        if all(course.differs(other) for other in courses):
            alike = (other for other in kinds[ridge] if not course.differs(other.course))
            courses[course] = {other.band for other in alike if other.widespread}
    return courses


def _certainty(ridge: Ridge) -> float:
    return ridge.certainty


def _survey(
    source: Source,
    course: Course,
    scales: dict[int, Scale],
    darks: Sequence[float],
    executor: Executor,
) -> np.ndarray:
    """The sums that `solve` needs, for each of these bands.

    Strips are read in rounds, each spread over the scene, until every stripe has been seen enough.
    """
    layout = source.layout
    scene = course.turned(Window(0, 0, layout.height, layout.width))
    span = course.span(scene)
    sums = np.zeros((len(scales), len(TERMS), PARTS, len(span)), np.float32)
    seen = np.zeros(len(span))
    strip = STRIPS[scene.height >= LONG]
    # Strips on a grid cross fewer of a file's blocks. A short last one would make a poor part.
    cuts = range(strip, scene.height - strip // 2, strip)
    strips = np.split(np.arange(scene.height), cuts)
    parts = np.arange(scene.height) * PARTS // scene.height
    if len(strips) > PARTS:
        golden = (5**0.5 - 1) / 2
        strips = [strips[index] for index in np.argsort(np.arange(len(strips)) * golden % 1)]
        for rank, lines in enumerate(strips):
            parts[lines] = rank % PARTS
    width = min(max(WINDOW_VALUES // (strip * layout.count), 64), 2048)
    task = partial(_measure, layout, course, scales, darks, parts.astype(np.int8))

    def places(turned: Window) -> slice:
        own = course.span(turned)
        return slice(own.start - span.start, own.stop - span.start)

    def wanted(turned: Window) -> bool:
        counts = seen[places(turned)]
        return bool(
            np.mean(counts * course.phases < 0.75 * PARTS * strip) > (counts > 0).mean() / 50
        )

    for first in range(0, len(strips), PARTS):
        # Neighbours share a pixel, since a step needs two.
        pieces = [
            Window(int(lines[0]), left, len(lines), min(width + 1, scene.width - left))
            for lines in sorted(strips[first : first + PARTS], key=min)
            for left in range(0, scene.width - 1, width)
        ]
        windows = [course.turned(piece) for piece in pieces if wanted(piece)]
        measured = over_windows(executor, task, source, windows, layout.surroundings)
        for window, (terms, counts) in measured:
            turned = course.turned(window)
            part = parts[turned.top]
            here = places(turned)
            size = counts.shape[-1]
            sums[:, :, part : part + terms.shape[2], here.start : here.start + size] += terms
            seen[here.start : here.start + size] += counts
    return sums


@one_thread()
def _measure(
    layout: Layout,
    course: Course,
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
    turned = course.turned(window)
    starts = course.starts(turned)
    starts -= starts.min()
    parts = (parts[turned.slices[0]] - parts[turned.top]).astype(np.intp)
    found = []
    seen = []
    for band, scale in scales.items():
        valid = np.ascontiguousarray(course.lines(pixels.valid[band]))
        levels = scale.levels(np.ascontiguousarray(course.lines(pixels.values[band])), valid)
        sums, counts = step_sums(
            levels, valid.view(np.uint8), starts, parts, course.phases, CALMEST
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
