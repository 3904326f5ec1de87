"""A noise model's curve and spectrum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.spectrum import FINE, fine_power
from nlb_cli.pictures import png

MOST_BANDS = 8


def noise_plot(model: NoiseModel, numbers: Sequence[int], levels: Sequence[Sequence[float]]) -> bytes:
    """`levels` holds each band's dark, typical and bright signal."""
    figure = Figure(figsize=(13, 4), dpi=100, layout="constrained")
    curve, profile, plane = figure.subplots(1, 3)
    shown = np.unique(np.linspace(0, len(numbers) - 1, MOST_BANDS).round().astype(int))
    frequencies = (np.arange(FINE) + 0.5) / (2 * FINE)
    for index in shown:
        band, signal = model.bands[index], np.linspace(levels[index][0], levels[index][-1])
        (line,) = curve.plot(signal, np.sqrt(band.variance(signal)), label=f"band {numbers[index]}")
        power = fine_power(band.spectrum)
        profile.semilogy(frequencies, power[0], color=line.get_color())
        profile.semilogy(frequencies, power[:, 0], "--", color=line.get_color())
    curve.set(
        title="Noise against signal", xlabel="signal", ylabel="standard deviation", ylim=(0, 1.2 * curve.get_ylim()[1])
    )
    curve.legend()
    profile.set(
        title="Spectrum: across (solid) and down (dashed)",
        xlabel="cycles per pixel",
        ylabel="power over mean power",
        ylim=(1e-3, 20),
    )
    power = 10 * np.log10(fine_power(model.bands[shown[0]].spectrum))
    image = plane.imshow(power, origin="lower", extent=(0, 0.5, 0, 0.5), vmin=-30, vmax=10)
    plane.set(title=f"Spectrum of band {numbers[shown[0]]}", xlabel="cycles per pixel, across", ylabel="down")
    figure.colorbar(image, label="dB")
    return png(figure)
