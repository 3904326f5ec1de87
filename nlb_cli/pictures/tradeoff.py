"""Gain against time."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from nlb_cli.pictures import png

MOST_LABELS = 16


@dataclass(frozen=True)
class Point:
    name: str
    time: float
    gain: float
    marked: bool


def trade_off_plot(points: Sequence[Point], title: str, time_label: str) -> bytes:
    """Marked points are joined. In a crowd, only they are named."""
    figure = Figure(figsize=(8, 4.8), dpi=100, layout="constrained")
    axes = figure.subplots()
    marked = sorted((point for point in points if point.marked), key=lambda point: point.time)
    axes.plot([point.time for point in points], [point.gain for point in points], "o", color="#8a949e")
    axes.plot([point.time for point in marked], [point.gain for point in marked], "o-", color="#0b6bcb")
    for point in points if len(points) <= MOST_LABELS else marked:
        axes.annotate(
            point.name, (point.time, point.gain), (6, -10), textcoords="offset points", fontsize=8, parse_math=False
        )
    axes.set(xscale="log", xlabel=time_label, ylabel="PSNR gain, dB", xmargin=0.15, ymargin=0.08)
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3, which="both")
    return png(figure)
