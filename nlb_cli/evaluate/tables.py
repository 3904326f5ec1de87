"""Rows of results as aligned text, CSV or HTML, in which names stay text."""

import csv
import io
from collections.abc import Mapping, Sequence
from html import escape

from nlb_cli.textfile import one_line

Row = Mapping[str, object]
FORMULA_STARTS = ("=", "+", "-", "@")
PAGE_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" \
content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" \
content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>@title@</title><style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; \
margin: 2em auto; padding: 0 1em; color: #1c2329; }
div { overflow-x: auto; } img { max-width: 100%; } summary { cursor: pointer; padding: .3em 0; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: .25em .6em; border-bottom: 1px solid #dde4ec; text-align: right; }
td { vertical-align: top; } .text { text-align: left; } h1 { overflow-wrap: anywhere; }
td.text { max-width: 24em; overflow-wrap: break-word; }
</style></head><body>"""


class Markup(str):
    """A cell that is HTML already."""


def cell(value: object) -> str:
    """Formats a value as the text of one table cell."""
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.3g}"
    return "-" if value is None else one_line(str(value))


def aligned(rows: Sequence[Row]) -> str:
    """Formats rows as a text table with aligned columns."""
    if not rows:
        return ""
    columns = []
    for key in rows[0]:
        cells = [key, *(cell(row[key]) for row in rows)]
        justify = str.ljust if any(isinstance(row[key], str) for row in rows) else str.rjust
        width = max(map(len, cells))
        columns.append([justify(text, width) for text in cells])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def as_csv(rows: Sequence[Row], header: Sequence[str] = ()) -> str:
    """Formats rows as CSV. With a `header`, even no rows get one.

    An apostrophe goes before text that a spreadsheet would run as a formula.
    """

    def inert(value: object) -> object:
        if not isinstance(value, str):
            return value
        return "'" * value.lstrip().startswith(FORMULA_STARTS) + one_line(value)

    text = io.StringIO()
    headers = [header] if header else [list(row) for row in rows[:1]]
    csv.writer(text).writerows([*headers, *(map(inert, row.values()) for row in rows)])
    return text.getvalue()


def html_text(value: object) -> str:
    """Formats a value as a cell's HTML."""
    return value if isinstance(value, Markup) else escape(cell(value))


def as_html(rows: Sequence[Row]) -> str:
    """Formats rows as an HTML table."""
    if not rows:
        return "<p>None.</p>"
    texts = {key for row in rows for key, value in row.items() if isinstance(value, str)}
    style = {key: ' class="text"' if key in texts else "" for key in rows[0]}
    lines = ["".join(f"<th{style[key]}>{key.replace('_', ' ')}</th>" for key in style)]
    lines += [
        "".join(f"<td{style[key]}>{html_text(value)}</td>" for key, value in row.items())
        for row in rows
    ]
    return "<div><table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>"
