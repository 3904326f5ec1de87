"""Tells thematic bands (class maps, bit flags and masks) from imagery, by name and by value."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nlb_cli.messages import worded
from nlb_cli.scene.declared import NUMBER, Declared
from nlb_cli.scene.fill import Fill, Plane, histogram, neighbours, unenlarged

THEMATIC_WORDS = re.compile(
    r"\b(b?qa|qc|qai|scl|udm|msk|f?masks?|(cloud|bit|data|land|water)masks?|(bit)?flags?|class(es|map|ification)?"
    r"|labels?|categor(y|ies)|land ?(cover|use)|lulc|quality|confidence"
    r"|cloud prob\w*|cldprb|snwprb)\b|^clouds?$"
    r"|^(aot|wvp)\b"  # Sentinel-2's maps of aerosols and water vapour are derived, and not measured
)
IMAGERY_WORDS = re.compile(
    r"\b(red|green|blue|yellow|coastal|nir|swir|tir|infrared|pan|panchromatic|reflectance|radiance|image|imagery|nm"
    r"|applied|free)\b"
)
QUANTITIES = re.compile(r"\b(reflectances?|radiances?|brightness temperatures?|backscatter)\b")
# People call any file "quality" or "masked". These endings and beginnings are the vendors' own.
VENDORS_LAYERS = re.compile(
    r"\b(qa (pixel|radsat|aerosol)|(pixel|radsat|cloud) qa|bqa|fmask|udm|scl( \d+ m)?)$|^msk "
)
THEMATIC_TAGS = ("flag_values", "flag_masks", "flag_meanings")  # of the CF conventions

# `benchmarks/detection.py` shows how far generated scenes of both kinds lie from these limits.
FEWEST_PIXELS = 64
FEW_CLASSES = 12
MOST_FLAGS = 64
MOST_CLASSES = 4096
FULL_SCALES = [2**bits - 1 for bits in range(8, 17)]
PIXELS_PER_CLASS = 8  # with fewer on average, values do not repeat enough to judge
PATTERN_PIXELS = 1 << 15  # a share of the rows and columns is evidence enough
IMAGERY_AGREEMENT = 0.2  # noise lets neighbours be equal less often than this
FEWEST_UNCLIPPED = 3  # values under a full scale, for it to be clipping and not a mask's "true"
HINTED_COHESION = 0.3  # enough where the file's name already suggests classes

# The limits of `Pattern.ends_abruptly`. An end value is common if it reaches the first three.
END_OVER_INNER = 0.3  # of the next value's count; the tail of noise falls faster
END_SHARE = 0.02  # of all pixels
END_PIXELS = 16  # fewer could be chance
WEAK_NOISE_SKIPS = 0.2  # weak noise passes over a rank less often than this
PHOTON_COHESION = 0.4  # photon counts cohere less than this
DWINDLING = 0.8  # and each of their highest values has under this share of the count before

# The limits of `Pattern.has_gaps` and of `Pattern.flips`.
WIDE_GAP = 4  # times the smallest gap between values, which is the step of a measurement
FEWEST_LONELY = 2  # one value apart from the rest may be fill or saturation
LONELY_SHARE = 0.1  # of the pixels that lack the commonest value; fewer may be outliers
FLAG_FLIPS = 0.1  # the large changes of a measurement seldom flip just one bit

# The limits of `Pattern.forms_regions`, for regions with clean borders.
CLEAN_COHESION = 0.75  # most pixels lie inside a region
CLEAN_SPECKLE = 0.1  # noise would fray the borders more
CLEAN_DISORDER = 0.3  # the contours of a smooth slope are more orderly
# Small or frayed regions must show more plainly that their values have no order.
ROUGH_COHESION = 0.4
ROUGH_SKIPS = 0.3
ROUGH_DISORDER = 0.5

# A "named" band is thematic whatever it holds, and a "hinted" one on little evidence.
NameEvidence = Literal["imagery", "named", "hinted"] | None


@dataclass(frozen=True)
class BandHint:
    """What is known of a band before its values are seen. `number` is its number in the input."""

    number: int
    says: NameEvidence = None
    date: str = ""  # the name of its file, in a series

    def about(self, message: str) -> str:
        """Returns a warning about this band, which begins with its date's name if it has one."""
        return worded(t"{self.date}: {message}") if self.date else message


def named(description: str | None, file_stem: str, tags: Mapping[str, str]) -> NameEvidence:
    """Returns what a band's description, file name and tags say of whether it is thematic."""
    if tags.get("LAYER_TYPE") == "thematic" or _holds_flags(description, tags):
        return "named"
    names = [_words(name) for name in (description, tags.get("NETCDF_VARNAME")) if name]
    if any(map(IMAGERY_WORDS.search, names)):
        return None
    if any(map(THEMATIC_WORDS.search, names)) or VENDORS_LAYERS.search(
        re.sub(r" 2( clip)?$", "", _words(file_stem))
    ):
        return "named"
    return "hinted" if THEMATIC_WORDS.search(_words(file_stem)) else None


def _holds_flags(description: str | None, tags: Mapping[str, str]) -> bool:
    """Imagery may have flag values too, as codes for what was not measured."""
    if not any(key in tags for key in THEMATIC_TAGS):
        return False
    codes = [float(code) for code in NUMBER.findall(str(tags.get("flag_values", "")))]
    ranges = Declared.of(tags).ranges
    if "flag_masks" in tags or not codes:
        return True
    if ranges:
        return any(ranges[0][0] <= code <= ranges[0][1] for code in codes)
    name = _words(f"{description or ''} {tags.get('long_name', '')}")
    return bool(THEMATIC_WORDS.search(name) or not QUANTITIES.search(name))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


@dataclass(frozen=True)
class Pattern:
    """Statistics of how a band's few whole values are arranged.

    A value's rank is its place among those that occur.
    """

    levels: np.ndarray
    counts: np.ndarray
    cohesion: float  # how often a value, other than the commonest, has the same value next to it
    speckle: float  # pixels that differ from both neighbours in a line, per change of value
    skips: float  # the share of changes that pass over a rank
    # the mean change of rank between unlike neighbours, over that between any unlike pixels
    disorder: float
    # the share of changes that flip one high bit, less the share of other changes as large
    flips: float

    @classmethod
    def of(cls, sample: Sequence[Plane]) -> Pattern | None:
        """Measures a sample of one band.

        It returns None if the values are too many or not whole, or the pixels too few to judge.
        """
        sample = [unenlarged(*plane) for plane in sample]
        levels, counts = histogram(sample)
        total = int(counts.sum())
        if (
            total < FEWEST_PIXELS
            or not 2 <= len(levels) <= min(MOST_CLASSES, total // PIXELS_PER_CLASS)
            or (levels % 1).any()
        ):
            return None
        pairs = []
        speckles = 0
        for values, present in sample:
            every = max(1, total // PATTERN_PIXELS)
            for lines, known in (
                (values[::every], present[::every]),
                (values.T[::every], present.T[::every]),
            ):
                ranks = np.searchsorted(levels, lines)
                both = known[:, 1:] & known[:, :-1]
                changes = both & (ranks[:, 1:] != ranks[:, :-1])
                speckles += int(np.count_nonzero(changes[:, 1:] & changes[:, :-1]))
                pairs.append(np.array([ranks[:, 1:][both], ranks[:, :-1][both]]))
        first, second = np.concatenate(pairs, axis=1)
        steps = np.abs(first - second)[first != second]
        if not len(steps):
            return cls(levels, counts, 1.0, 0.0, 1.0, 1.0, 0.0)
        met = np.bincount(first, minlength=len(levels))
        # Roots let neither a few wide areas nor the rarest values decide.
        weights = np.sqrt(met) * (np.arange(len(levels)) != counts.argmax())
        alike = np.bincount(first[first == second], minlength=len(levels)) / np.maximum(met, 1)
        shares = counts / total
        under = np.cumsum(shares)
        chance = 2 * np.sum(under * (1 - under)) / (1 - shares @ shares)
        return cls(
            levels,
            counts,
            float(weights @ alike / max(weights.sum(), 1)),
            float(speckles / len(steps)),
            float(np.mean(steps > 1)),
            float(steps.mean() / chance),
            _flips(levels, first[first != second], second[first != second]),
        )

    @property
    def ends_abruptly(self) -> bool:
        """Whether the band has few values, and its highest are too common to be noise.

        Noise makes a band's highest values rare, however dark the band is.

        Weak noise must fail at both ends.
        """
        ends = (
            [self.counts[-2:]]
            if self.skips >= WEAK_NOISE_SKIPS
            else [self.counts[-2:], self.counts[1::-1]]
        )
        fewest = max(END_SHARE * self.counts.sum(), END_PIXELS)
        common = all(last >= max(END_OVER_INNER * inner, fewest) for inner, last in ends)
        # Photon counts that were clipped lack their rarest values, but dwindle all the same.
        dwindles = self.cohesion < PHOTON_COHESION and bool(
            (self.counts[-2:] < DWINDLING * self.counts[-3:-1]).all()
        )
        return len(self.levels) == 2 or (
            len(self.levels) <= FEW_CLASSES and common and not dwindles
        )

    @property
    def has_gaps(self) -> bool:
        """Whether many pixels have values that lie far from every other value.

        Measurements take every value within their spread. Bit flags and codes leave most out.
        """
        if len(self.levels) > MOST_FLAGS:
            return False
        gaps = np.diff(self.levels.astype(np.float64))
        lonely = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) >= WIDE_GAP * gaps.min()
        others = np.delete(np.arange(len(self.levels)), self.counts.argmax())
        counts = self.counts[others][lonely[others]]
        return len(counts) >= FEWEST_LONELY and bool(
            counts.sum() - counts.max() >= LONELY_SHARE * self.counts[others].sum()
        )

    @property
    def forms_regions(self) -> bool:
        """Whether the values form regions, as classes do.

        Either there is no noise at their borders, or neighbours are no nearer in value than any
        other pixels.
        """
        clean = (
            self.cohesion >= CLEAN_COHESION
            and self.speckle <= CLEAN_SPECKLE
            and self.disorder >= CLEAN_DISORDER
        )
        rough = (
            self.cohesion >= ROUGH_COHESION
            and self.skips >= ROUGH_SKIPS
            and self.disorder >= ROUGH_DISORDER
        )
        return clean or rough


def is_thematic(sample: Sequence[Plane], fill: Fill, hinted: bool = False) -> bool:
    """Whether a band's values are those of a class map, bit flags or a mask.

    Less evidence is needed if its name has `hinted` so.
    """
    if not sample or is_plainly_imagery(sample) or (pattern := Pattern.of(sample)) is None:
        return False
    # Neither a collar nor clipped highlights may make dark ground look like one class among
    # several.
    apart = fill.matches(pattern.levels)
    apart[-1] |= len(apart) > FEWEST_UNCLIPPED and pattern.levels[-1] in FULL_SCALES
    if apart.any():
        low = pattern.levels[~apart].min(initial=pattern.levels[-1])
        high = pattern.levels[~apart].max(initial=pattern.levels[0])
        inner = [
            (values, present & (values >= low) & (values <= high)) for values, present in sample
        ]
        pattern = Pattern.of(inner) or pattern
    if hinted and (pattern.cohesion >= HINTED_COHESION or len(pattern.levels) <= FEW_CLASSES):
        return True
    return (
        pattern.ends_abruptly
        or pattern.has_gaps
        or pattern.flips >= FLAG_FLIPS
        or pattern.forms_regions
    )


def is_plainly_imagery(sample: Sequence[Plane]) -> bool:
    """A glance at a few rows settles most bands: many values, and neighbours that seldom agree."""
    left, right = neighbours(sample)
    ordered = np.sort(left.astype(np.float64))
    return bool(
        np.count_nonzero(ordered[1:] != ordered[:-1]) > MOST_FLAGS
        and np.mean(left == right) < IMAGERY_AGREEMENT
    )


def _flips(levels: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    exact = levels.astype(np.float64)
    large = np.abs(exact[first] - exact[second]) >= WIDE_GAP * np.diff(exact).min()
    codes = (
        levels.astype(np.int64)
        if levels.dtype.kind != "f"
        else exact.clip(-(2**62), 2**62).astype(np.int64)
    )
    single = np.bitwise_count(codes[first] ^ codes[second]) == 1
    return float(np.mean(large & single) - np.mean(large & ~single))
