"""Draws docs/gain-against-time.png from the first table of docs/performance.md."""

import re
from pathlib import Path

from nlb_cli.pictures.tradeoff import Point, trade_off_plot

DOCS = Path(__file__).resolve().parent.parent / "docs"
ROW = re.compile(r"^\| `?([^|`]+)`? \| ([\d.]+) \| ([\d.]+) \|", re.MULTILINE)


def main() -> None:
    section = (DOCS / "performance.md").read_text().split("\n## ")[1]
    points = [
        Point(name, float(time), float(gain), name in ("fast", "balanced", "quality"))
        for name, time, gain in ROW.findall(section)
    ]
    picture = trade_off_plot(points, "Gain against time, on one core", "time, as a multiple of bm3dcpu's")
    (DOCS / "gain-against-time.png").write_bytes(picture)


if __name__ == "__main__":
    main()
