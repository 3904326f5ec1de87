"""A first look at a scene, which tells its imagery from what must be copied."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from nlb_cli.messages import flag, worded
from nlb_cli.scene.fill import Fill, Plane, histogram
from nlb_cli.scene.layout import Layout, Source
from nlb_cli.scene.sampling import sample_windows
from nlb_cli.scene.sparse import FEWEST_WINDOWS, find_data
from nlb_cli.scene.thematic import BandHint, is_thematic

PIXELS = 1 << 18  # of each band
SAMPLES = 1 << 21  # pixels times bands
# windows in which to wait for a band that has been constant so far, as a sparse mask is
PATIENCE = 128


def classify[AnySource: Source](source: AnySource, warn: Callable[[str], None]) -> AnySource:
    """Returns the source with its thematic bands, fill and sparse data noted in its layout."""
    layout = source.layout
    hints = layout.hints or tuple(BandHint(band + 1) for band in range(layout.count))
    if not layout.auto_mask:
        return source
    unsettled = [band for band in layout.image_bands if hints[band].says != "named"]
    samples, sparse = _planes(source, unsettled)
    if sparse and len(sample_windows(layout)) > 1 and (finds := find_data(source, sparse)):
        layout = replace(layout, finds=finds)
        samples, _ = _planes(replace(source, layout=layout), unsettled)  # type: ignore[type-var]
    layout = _settle_ranges(layout, samples)
    fills = {band: Fill.of(sample, layout.saturated) for band, sample in samples.items()}
    found = [band for band in layout.image_bands if hints[band].says == "named"]
    for band, sample in samples.items():
        if hints[band].says != "imagery" and is_thematic(
            sample, fills[band], hints[band].says == "hinted"
        ):
            found.append(band)
    found = _with_all_dates(found, [band for band in samples if samples[band]], hints)
    for date in dict.fromkeys(hints[band].date for band in found):
        copied = [hints[band] for band in found if hints[band].date == date]
        everything = len(copied) == sum(hints[band].date == date for band in layout.image_bands)
        numbers = list(dict.fromkeys(hint.number for hint in copied))
        warn(copied[0].about(_copy_notice(numbers, everything)))
    layout = replace(
        layout,
        copied=tuple(sorted((*layout.copied, *found))),
        fills=tuple(fills.get(band, Fill()) for band in range(layout.count)),
    )
    return replace(source, layout=layout)  # type: ignore[type-var]


def _with_all_dates(found: list[int], judged: list[int], hints: Sequence[BandHint]) -> list[int]:
    """A band's dates share its number. If half of them are thematic, so are the others."""
    votes = Counter(hints[band].number for band in found)
    dates = Counter(hints[band].number for band in judged)
    agreed = {number for number, count in dates.items() if 2 * votes[number] >= count}
    return sorted({*found, *(band for band in judged if hints[band].number in agreed)})


def _settle_ranges(layout: Layout, samples: dict[int, list[Plane]]) -> Layout:
    """Notes each band's valid range in the layout, and takes what is outside out of its sample."""
    declared = list(layout.declared)
    for band, sample in samples.items():
        if declared and declared[band].ranges and sample:
            declared[band] = declared[band].settled(*histogram(sample))
            planes = [(values, ok & declared[band].in_range(values)) for values, ok in sample]
            samples[band] = [(values, ok) for values, ok in planes if ok.any()]
    return replace(layout, declared=tuple(declared))


def _planes(source: Source, bands: list[int]) -> tuple[dict[int, list[Plane]], list[int]]:
    """Returns each band's sample of windows, and the bands that have too few.

    A band's sample is the first windows of the noise's sample in which it varies. A band that is
    present but constant, beside others that vary, is taken for a mask and is not worth a search.
    """
    layout = source.layout
    wanted = min(PIXELS, SAMPLES // max(len(bands), 1))
    samples: dict[int, list[Plane]] = {band: [] for band in bands}
    lacking = dict.fromkeys(bands, wanted)
    gaps = set()
    for count, window in enumerate(sample_windows(layout) if bands else ()):
        raw = source.read(window)
        present = layout.present(raw)
        for band in list(lacking):
            values = raw.values[band] if present[band].all() else raw.values[band][present[band]]
            if not values.size:
                gaps.add(band)
            elif values.min() < values.max():
                samples[band].append((raw.values[band], present[band]))
                lacking[band] -= values.size
            if lacking[band] <= 0:
                del lacking[band]
        if not lacking or count >= PATIENCE + len(layout.finds):
            break
    scarce = [band for band in lacking if len(samples[band]) < FEWEST_WINDOWS]
    return samples, [band for band in scarce if band in gaps or len(scarce) == len(bands)]


def _copy_notice(numbers: list[int], everything: bool) -> str:
    listed = ",".join(map(str, numbers))
    if len(numbers) == 1:
        finding = (
            f"band {listed} looks like a class map, bit flags or a mask, and is copied unchanged"
        )
    else:
        finding = (
            f"bands {listed} look like class maps, bit flags or masks, and are copied unchanged"
        )
    outcome = ", so nothing is denoised" if everything else ""
    return worded(
        t"{finding}{outcome}; {flag('denoise_bands', listed)} overrules this, and "
        t"{flag('copy_bands', listed)} confirms it"
    )
