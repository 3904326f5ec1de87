"""The one function that every executor runs on every tile."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nlb_cli.kernels.store import sum_of_squares
from nlb_cli.methods.base import Denoiser
from nlb_cli.parallel.blas import one_thread
from nlb_cli.scene.encoding import Encoding
from nlb_cli.scene.layout import Layout, Raw
from nlb_cli.scene.window import Window

if TYPE_CHECKING:
    from nlb_cli.corrections.repair import Repair, Repaired
    from nlb_cli.methods.uncertainty import Uncertainty

# The names of a scene's outputs.
RESULT = "result"
RESIDUAL = "residual"
UNCERTAINTY = "uncertainty"
ERROR_BITS = 0xFFFF8000  # nine digits in binary, so that errors compress well

TILE_SIZES = (1024, 768, 512, 384, 256, 192, 128, 96, 64)
TILE_BYTES = 13_200_000  # keeps two workers and the command under 1 GiB


@dataclass(frozen=True)
class TileWork:
    """What a worker needs to process any tile of one scene."""

    layout: Layout
    denoiser: Denoiser | None  # if there is imagery
    encoding: Encoding
    amount: float = 1.0
    residual: str | None = None  # its type, if one is wanted
    repair: Repair | None = None
    area: Window | None = None  # of the scene, if only that is wanted
    uncertainty: Uncertainty | None = None  # if it is wanted

    def wanted(self, core: Window) -> Window:
        """The part of a tile that goes to the outputs."""
        return (self.area and core.overlap(self.area)) or core

    def in_output(self, core: Window) -> Window:
        """Where that part lies in them."""
        return self.wanted(core).within(self.area) if self.area else core

    def with_halo(self, core: Window) -> Window:
        """A tile's window, grown by the margin that the denoiser needs."""
        return core.grown(
            self.denoiser.halo if self.denoiser else 0, self.layout.height, self.layout.width
        )

    def window(self, core: Window) -> Window:
        """What to read for a tile."""
        return (self.repair or self.layout).surroundings(self.with_halo(core))


@dataclass(frozen=True)
class TileStats:
    """Counts and sums of what was changed in tiles.

    They are added in the tiles' order, and so come out the same for any workers.
    """

    clipped: int  # values that the input held and the output's type cannot
    squares: np.ndarray  # of the correction, for each image band
    pixels: np.ndarray  # that are valid
    stripe_squares: np.ndarray  # of the stripes that were removed
    replaced: np.ndarray  # bad pixels

    def __add__(self, other: TileStats) -> TileStats:
        return TileStats(
            self.clipped + other.clipped,
            self.squares + other.squares,
            self.pixels + other.pixels,
            self.stripe_squares + other.stripe_squares,
            self.replaced + other.replaced,
        )

    @property
    def rms(self) -> list[float]:
        """The root mean square of the correction, for each band of imagery."""
        return list(map(float, np.sqrt(self.squares / np.maximum(self.pixels, 1))))


class TileResult(NamedTuple):
    """One tile's output values, mask, statistics and other layers."""

    values: np.ndarray
    mask: np.ndarray | None
    stats: TileStats
    layers: dict[str, Raw]


def default_tile_size(layout: Layout) -> int:
    """The largest usual tile side that fits the memory budget, or else the smallest."""
    # the work is done in float32
    pixel_bytes = layout.count * max(np.dtype(layout.dtype).itemsize, 4)
    return next(
        (side for side in TILE_SIZES if side * side * pixel_bytes <= TILE_BYTES), TILE_SIZES[-1]
    )


@one_thread()
def process_tile(core: Window, work: TileWork, raw: Raw) -> TileResult:
    """Denoises one tile into the output's type. `raw` covers `work.window(core)`."""
    layout = work.layout
    window = work.window(core)
    halo = work.with_halo(core)
    core = work.wanted(core)  # all the tile is denoised still, so an area changes no pixel
    repaired = work.repair.apply(halo, raw) if work.repair and not work.repair.idle else None
    pixels = repaired.pixels if repaired else layout.pixels(window, raw).cropped(halo)
    inside = (slice(None), *core.within(halo).slices)
    valid = _with_whole_rows(pixels.valid[inside], bool)
    layers = {}
    needed = work.denoiser and (work.amount or work.uncertainty) and valid.any()
    whole = work.denoiser.correction(pixels) if work.denoiser and needed else None
    if work.uncertainty:
        errors = np.full((layout.count, core.height, core.width), np.nan, np.float32)
        if work.denoiser and whole is not None:
            errors[layout.image_bands] = work.uncertainty.errors(work.denoiser, pixels, whole)[
                inside
            ]
            errors.view(np.uint32)[:] &= ERROR_BITS
        layers[UNCERTAINTY] = Raw(errors)
    if whole is not None and work.amount:
        correction = _with_whole_rows(whole[inside], np.float32)
        if work.amount != 1:
            correction = correction * np.float32(work.amount)
        squares = np.array([sum_of_squares(*band) for band in zip(correction, valid, strict=True)])
        if not np.isfinite(squares).all():
            raise ArithmeticError(f"the method gave values that are not numbers in {core}")
    else:
        correction = np.zeros(valid.shape, np.float32)
        squares = np.zeros(len(valid))
    inside = (slice(None), *core.within(window).slices)
    kept = Raw(raw.values[inside], None if raw.mask is None else raw.mask[inside])
    start = kept
    stripe_squares = np.zeros(len(valid))
    replaced = np.zeros(len(valid), int)
    if repaired:
        repaired = repaired.cropped(core)
        start, replaced = _mended(layout, kept, repaired)
        if work.repair and work.repair.stripes:
            change = _unstriping(layout, start, repaired)
            stripe_squares = np.array(list(map(sum_of_squares, change, valid, strict=True)))
            correction = np.add(correction, change, out=change)
    stored = work.encoding.encode(layout, start, valid, correction)
    counts = np.array([np.count_nonzero(band) for band in valid])
    stats = TileStats(stored.clipped, squares, counts, stripe_squares, replaced)
    if work.residual:
        layers[RESIDUAL] = _residual(layout, kept, stored.values, valid, work.residual)
    return TileResult(stored.values, stored.mask, stats, layers)


def deliver_tile(
    work: TileWork, encoders: Mapping[str, Callable[[Window, Raw], Any]], core: Window, raw: Raw
) -> tuple[TileStats, dict[str, Any]]:
    """Processes a tile, and encodes it for each of the named outputs.

    One that is not named after a layer gets the result.
    """
    tile = process_tile(core, work, raw)
    result, place = Raw(tile.values, tile.mask), work.in_output(core)
    encoded = {
        name: encode(place, tile.layers.get(name, result)) for name, encode in encoders.items()
    }
    return tile.stats, encoded


def _mended(layout: Layout, raw: Raw, repaired: Repaired) -> tuple[Raw, np.ndarray]:
    """The stored values with the bad ones replaced, and how many those are in each band.

    A bad value may be so large that adding a correction to it would lose every digit.
    """
    counts = np.zeros(len(layout.image_bands), int)
    if not repaired.replaced.any():
        return raw, counts
    values = raw.values.copy()
    limits = Encoding(values.dtype.name).range
    for index, band in enumerate(layout.image_bands):
        bad = np.divmod(np.flatnonzero(repaired.replaced[index]), values.shape[2])
        values[band][bad] = repaired.pixels.values[index][bad].clip(*limits)
        counts[index] = len(bad[0])
    return Raw(values, raw.mask), counts


def _unstriping(layout: Layout, raw: Raw, repaired: Repaired) -> np.ndarray:
    """What to add to the valid stored values to remove their stripes."""
    pixels = repaired.pixels
    change = np.empty(pixels.values.shape, np.float32)
    with np.errstate(all="ignore"):  # values that are not valid may be anything
        for index, band in enumerate(layout.image_bands):
            np.subtract(pixels.values[index], raw.values[band], out=change[index])
    return change


def _with_whole_rows(planes: np.ndarray, dtype: type) -> np.ndarray:
    """As the kernels need them."""
    fit = planes.dtype == dtype and planes.strides[-1] == planes.itemsize
    return planes if fit else np.ascontiguousarray(planes, dtype)


def _residual(layout: Layout, raw: Raw, stored: np.ndarray, valid: np.ndarray, dtype: str) -> Raw:
    """The input less the output as it is stored, and zero wherever a value was copied."""
    residual = np.zeros(stored.shape, dtype)
    for band, changed in zip(layout.image_bands, valid, strict=True):
        np.subtract(
            raw.values[band],
            stored[band],
            out=residual[band],
            where=changed,
            dtype=np.float64,
            casting="unsafe",
        )
    return Raw(residual, np.logical_or.reduce(layout.present(raw))[None])
