"""A benchmark as one self-contained HTML page."""

import base64
import warnings
from collections.abc import Iterator

import numpy as np

from nlb_cli.evaluate.bench.protocol import Example, Outcome
from nlb_cli.evaluate.bench.summary import summarise, tables
from nlb_cli.evaluate.tables import PAGE_HEAD, as_html, cell, html_text
from nlb_cli.plots.crops import Panel, sheet
from nlb_cli.plots.difference import COLOURS
from nlb_cli.plots.tradeoff import Point, trade_off_plot
from nlb_cli.version import VERSION

METHODS_SHOWN = 3
HEAD = PAGE_HEAD.replace("@title@", "nlb bench") + "<h1>Denoising benchmark</h1>"


def html_page(outcome: Outcome) -> str:
    """The HTML of a benchmark's tables, plots and crops."""
    # Matplotlib warns of glyphs that the font lacks.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return "\n".join(_parts(outcome))


def _parts(outcome: Outcome) -> Iterator[str]:
    found = tables(outcome)
    entries = summarise(outcome.results)
    yield HEAD
    yield (
        f"<p>Made by nlb {VERSION}. Gain is PSNR over the noisy image, in dB. "
        "Times are on one core.</p>"
    )
    if outcome.failures:
        yield (
            "<h2>Failures</h2><ul>"
            + "".join(f"<li>{html_text(failure)}</li>" for failure in outcome.failures)
            + "</ul>"
        )
    yield "<h2>Winners by category</h2>" + as_html(found["winners"])
    yield "<h2>Gain against time</h2>"
    yield (
        "<p>The line joins the best trade-offs: methods that gain, "
        "with no rival both faster and better.</p>"
    )
    for noise in dict.fromkeys(entry.noise for entry in entries):
        points = [
            Point(cell(e.method), e.seconds_per_mpx, e.gain, e.best_trade_off)
            for e in entries
            if e.noise == noise
        ]
        yield _image(
            trade_off_plot(points, cell(noise), "seconds per megapixel"),
            f"Gain against time at {noise}",
        )
    yield as_html(found["standings"])
    yield (
        f"<h2>Crops</h2><p>The {METHODS_SHOWN} best methods on each. "
        "The difference is result minus clean image.</p>"
    )
    for number, example in enumerate(example for example in outcome.examples if example.after):
        title = f"{example.image}, {example.noise}"
        yield f"<details{' open' * (number == 0)}><summary>{html_text(title)}</summary>"
        yield f"{_image(_crops(example, outcome), title)}</details>"
    yield "<h2>All results</h2>" + as_html(found["results"]) + "</body></html>"


def _crops(example: Example, outcome: Outcome) -> bytes:
    gains = {
        r.method: r.gain
        for r in outcome.results
        if (r.image, r.noise) == (example.image, example.noise)
    }
    known = np.isfinite(example.clean)
    low, high = np.percentile(example.clean[known], (1, 99)) if known.any() else (0, 1)
    limit = 3 * float(np.std((example.noisy - example.clean)[known])) if known.any() else 1
    rows = [
        [
            Panel("Before", example.noisy, low, high),
            Panel(
                f"After {cell(method)[:28]}: {gains[method]:+.2f} dB",
                example.after[method],
                low,
                high,
            ),
            Panel(
                f"Difference: ±{limit:.3g}",
                example.after[method] - example.clean,
                -limit,
                limit,
                COLOURS,
            ),
        ]
        for method in sorted(gains, key=gains.__getitem__, reverse=True)[:METHODS_SHOWN]
    ]
    return sheet(rows or [[Panel("Before", example.noisy, low, high)]])


def _image(content: bytes, description: str) -> str:
    encoded = base64.b64encode(content).decode()
    return f'<img alt="{html_text(description)}" src="data:image/png;base64,{encoded}">'
