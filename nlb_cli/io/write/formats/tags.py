"""Carries a TIFF's own tags to the file that replaces it, also those that GDAL does not list."""

import mmap
import re
from collections.abc import Callable
from dataclasses import replace

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import tiff
from nlb_cli.io.read.metadata import STALE_PREFIXES

SUB_IMAGES = 330
EXTRA_SAMPLES = 338
GDAL_METADATA = 42112
GEOREFERENCING = frozenset((33550, 33922, 34264, 34735, 34736, 34737))
# These say how and where the pixels are stored, so the new file has its own.
STORAGE = frozenset(
    (
        *(tiff.WIDTH, tiff.HEIGHT, tiff.BITS, tiff.SAMPLES, tiff.SAMPLE_FORMAT, tiff.PLANAR),
        *(tiff.COMPRESSION, tiff.PREDICTOR, tiff.FILL_ORDER, tiff.PHOTOMETRIC, EXTRA_SAMPLES),
        *(tiff.STRIP_OFFSETS, tiff.STRIP_SIZES, tiff.ROWS_PER_STRIP),
        *(tiff.TILE_WIDTH, tiff.TILE_HEIGHT, tiff.TILE_OFFSETS, tiff.TILE_SIZES),
        *(288, 289),  # free space
        *(292, 293),  # the fax codecs
        *(347, *range(512, 522), *range(529, 533)),  # JPEG and its YCbCr
        50674,  # LERC
    )
)
# GDAL hands over the samples of these as they are: white at zero, a palette, and two kinds of raw.
UNCONVERTED = (0, 3, 32803, 34892)
STALE_ITEM = re.compile(
    rf'(?s)<Item [^>]*(domain="IMAGE_STRUCTURE"|name="({"|".join(STALE_PREFIXES)}))[^>]*?'
    r"(/>|>.*?</Item>)".encode()
)


def tags_of(path: str, warn: Callable[[str], None]) -> tiff.Directory:
    """A TIFF's first directory, without the tags that point to what a new file will not hold."""
    try:
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            found = tiff.Directory.first_of(data)
    except tiff.TiffError as error:
        raise NlbError(f"{path}: {error}") from error
    lost = [
        tag
        for tag, (kind, _) in found.tags.items()
        if tag not in found.children and (tag == SUB_IMAGES or kind in tiff.POINTER_TYPES)
    ]
    if lost := sorted(lost + found.unread):
        warn(
            f"its TIFF tags {', '.join(map(str, lost))} are left out, "
            "since they are damaged or point to other parts of the old file"
        )
    return replace(found, tags={tag: held for tag, held in found.tags.items() if tag not in lost})


def with_tags(new: tiff.Directory, old: tiff.Directory) -> tiff.Directory:
    """The new directory's storage, with all else that the old one says."""
    old = old.in_order(new.order)
    kept = {tag: held for tag, held in old.tags.items() if tag not in STORAGE}
    if old.number(tiff.PHOTOMETRIC) in UNCONVERTED:
        kept[tiff.PHOTOMETRIC] = old.tags[tiff.PHOTOMETRIC]
    if EXTRA_SAMPLES in old.tags.keys() & new.tags.keys():
        extra = old.numbers(EXTRA_SAMPLES)
        if len(extra) == len(new.numbers(EXTRA_SAMPLES)):
            kept[EXTRA_SAMPLES] = old.tags[EXTRA_SAMPLES]
    if GDAL_METADATA in kept:
        kind, text = kept[GDAL_METADATA]
        kept[GDAL_METADATA] = kind, STALE_ITEM.sub(b"", text)
    replaced = GEOREFERENCING if GEOREFERENCING & kept.keys() else ()
    own = {tag: held for tag, held in new.tags.items() if tag not in replaced}
    return replace(new, tags=own | kept, children=old.children)
