"""A preview as one web page, which holds its own pixels and needs no network."""

import base64
import json
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlb_cli.noise.model import NoiseModel
from nlb_cli.plots.places import chosen_crops, shown_band
from nlb_cli.scene.layout import Source
from nlb_cli.scene.window import Window
from nlb_cli.textfile import one_line

TEMPLATE = Path(__file__).with_suffix(".html")
MOST_VALUES = 4_400_000  # pixels times bands that a page holds, before and after
MOST_BANDS = 6
CROP = 384  # the side of each place, where the whole does not fit
COLOURS = (r"red|b0?4", r"green|b0?3", r"blue|b0?2")


class Subject(NamedTuple):
    """What a preview is of."""

    name: str
    before: Source  # classified, and cut to the area
    after: Source
    area: Window  # within the scene
    shape: tuple[int, int]  # of the scene
    noise: NoiseModel | None
    labels: Sequence[str]  # each band's description or colour
    verdicts: Sequence[str]
    warnings: Sequence[str]
    thumbnail: np.ndarray  # of the area, as (bands, rows, columns), with NaN for what is missing


def page(subject: Subject) -> str:
    """Returns the HTML of a preview."""
    layout = subject.before.layout
    colour = _colour_bands(subject)
    first = colour or ([layout.image_bands[shown_band(subject.noise)]] if subject.noise else [0])
    whole = layout.height * layout.width * len(first) <= MOST_VALUES
    room = MOST_VALUES // (layout.height * layout.width) if whole else MOST_BANDS
    bands = list(dict.fromkeys([*first, *layout.image_bands]))[: min(room, MOST_BANDS)]
    numbers = [hint.number for hint in layout.hints] or range(1, layout.count + 1)
    places = (
        {"Everything": Window(0, 0, layout.height, layout.width)} if whole else _places(subject)
    )
    data = {
        "bands": [one_line(f"Band {numbers[k]} {subject.labels[k]}").strip() for k in bands],
        "colour": bool(colour),
        "shape": subject.shape,
        "area": vars(subject.area),
        "thumbnail": {"shape": subject.thumbnail.shape[1:], **_packed(subject.thumbnail[first])},
        "views": [_view(subject, bands, *place) for place in places.items()],
    }
    fields = {
        "name": escape(one_line(subject.name)),
        "verdicts": _items(subject.verdicts or ["Nothing is imagery, so nothing was denoised."]),
        "warnings": _items(subject.warnings),
        "data": json.dumps(data).replace("<", "\\u003c"),
    }
    return re.sub(r"@(\w+)@", lambda found: fields[found[1]], TEMPLATE.read_text("utf-8"))


def _colour_bands(subject: Subject) -> list[int]:
    """Red, green and blue, if the bands' names tell. Three bands with no names are taken so."""
    bands = subject.before.layout.image_bands
    found = [
        next((k for k in bands if re.search(rf"(?i)\b({words})\b", subject.labels[k])), None)
        for words in COLOURS
    ]
    if None not in found and len(set(found)) == len(COLOURS):
        return [band for band in found if band is not None]
    return bands[:3] if len(bands) in (3, 4) else []


def _places(subject: Subject) -> dict[str, Window]:
    layout = subject.before.layout
    height, width = min(CROP, layout.height), min(CROP, layout.width)

    def around(window: Window) -> Window:
        top = min(max(window.top + (window.height - height) // 2, 0), layout.height - height)
        left = min(max(window.left + (window.width - width) // 2, 0), layout.width - width)
        return Window(top, left, height, width)

    if not subject.noise:
        return {"The middle": around(Window(0, 0, layout.height, layout.width))}
    crops = chosen_crops(subject.before, subject.after, subject.noise)
    return {title: around(crop.window) for title, crop in crops.items()}


def _view(subject: Subject, bands: list[int], title: str, window: Window) -> dict[str, Any]:
    raw = subject.before.read(window)
    present = subject.before.layout.present(raw)[bands]
    return {
        "title": title,
        **vars(window.placed(subject.area)),
        "before": _packed(raw.values[bands]),
        "after": _packed(subject.after.read(window).values[bands]),
        "present": base64.b64encode(np.packbits(present).data).decode(),
    }


def _packed(values: np.ndarray) -> dict[str, str]:
    """An array as the name of one of JavaScript's typed arrays, and its bytes."""
    kinds = {"uint8": "Uint8", "uint16": "Uint16", "int16": "Int16", "float64": "Float64"}
    kind = kinds.get(values.dtype.name, "Float32")
    stored = np.ascontiguousarray(values, np.dtype(kind.lower()).newbyteorder("<"))
    return {"type": f"{kind}Array", "bytes": base64.b64encode(stored.data).decode()}


def _items(lines: Sequence[str]) -> str:
    return "".join(f"<li>{escape(one_line(line))}</li>" for line in lines)
