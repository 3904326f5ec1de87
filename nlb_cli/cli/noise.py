"""The `nlb noise` command, which estimates a raster's noise."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from nlb_cli.callbacks import ignore
from nlb_cli.cli import completion, options
from nlb_cli.cli.console import Command, Console
from nlb_cli.errors import NlbError
from nlb_cli.io.read.open import open_input
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.noise.account import in_words
from nlb_cli.noise.model import BandNoise, NoiseModel, to_text
from nlb_cli.noise.spectrum import autocorrelation, fine_power
from nlb_cli.pipeline.fit import estimate_scene_noise
from nlb_cli.pipeline.settings import Settings
from nlb_cli.scene.pixels import Pixels
from nlb_cli.textfile import save


@click.command("noise", cls=Command)
@click.argument("source", metavar="INPUT", shell_complete=completion.files)
@click.option(
    "-o",
    "--output",
    metavar="MODEL.json",
    shell_complete=completion.files,
    help="Save the model, for --noise.",
)
@click.option(
    "--plot",
    metavar="PICTURE.png",
    shell_complete=completion.files,
    help="Draw the noise's curve, spectrum and map.",
)
@options.together(options.reading, options.overwrite)
def command(
    source: str,
    output: str | None,
    plot: str | None,
    overwrite: bool,
    console: Console,
    **keywords: Any,
) -> None:
    """Estimate a raster's noise, as `--noise auto` does.

    \b
      nlb noise first.tif -o model.json --plot noise.png
      nlb denoise second.tif out.tif --noise model.json
    """

    def warn(message: str) -> None:
        console.warn(f"{source}: {message}")

    # its warnings concern outputs
    scene = open_input(source, Settings.of(**keywords).reading, ignore)
    check_side_files({"-o": output, "--plot": plot}, scene.files)
    check_input = scene.watched()
    classified, windows, model = estimate_scene_noise(source, scene.source, warn)
    check_input()
    numbers = [classified.bands[index] for index in classified.layout.image_bands]
    levels = [_levels(windows, band) for band in range(len(numbers))]
    if output:
        text = to_text(model)
        # A saved model may have been edited, or be the one that a series was treated with.
        if (
            not overwrite
            and os.path.isfile(output)
            and Path(output).read_bytes() not in (b"", text.encode())
        ):
            raise NlbError(f"{output} exists; add --overwrite to replace it")
        save(output, text)
    if plot:
        from nlb_cli.plots.noise import noise_plot, overview

        save(plot, noise_plot(model, numbers, levels, overview(classified, model)))
    if not console.quiet:
        click.echo("\n".join(_account(model, numbers, levels)))


def _levels(windows: Sequence[Pixels], band: int) -> list[float]:
    values = [pixels.values[band][pixels.valid[band]] for pixels in windows]
    return (
        np.percentile(np.concatenate(values), (1, 50, 99)).tolist()
        if any(map(len, values))
        else [0, 0, 0]
    )


def _account(model: NoiseModel, numbers: list[int], levels: list[list[float]]) -> Iterator[str]:
    for number, band, verdict, band_levels in zip(
        numbers, model.bands, model.verdicts, levels, strict=True
    ):
        yield from _band_account(number, band, band_levels)
        if band.interval:
            low, high = band.interval
            yield f"  Its rms is between {low:.3g} and {high:.3g}, with 90% confidence"
        yield f"  Verdict: {in_words(verdict, band.doubt)}"
    if model.band_correlation is not None:
        strongest = np.abs(np.array(model.band_correlation) - np.eye(len(numbers))).max()
        yield f"Between bands: correlated, by up to {strongest:.2f}"
    if model.gauge and model.gauge.uneven:
        yield (
            "Over the scene: uneven. `--noise auto` follows it place by place; "
            "a saved model holds the usual level"
        )


def _band_account(number: int, band: BandNoise, levels: list[float]) -> Iterator[str]:
    if not band.floor:
        yield f"Band {number}: no noise {'measured' if band.doubt else 'found'}"
        return
    dark, typical, bright = np.sqrt(band.variance(np.array(levels)))
    yield f"Band {number}: sigma {typical:.4g} at a typical signal of {levels[1]:.5g}"
    if band.curve or band.slope:
        yield (
            "  It varies with the signal: "
            f"{dark:.4g} at {levels[0]:.5g}, and {bright:.4g} at {levels[2]:.5g}"
        )
    else:
        yield "  It is the same in dark and bright areas"
    if band.unit:
        yield f"  Radar speckle, with the values taken as {band.unit}"
    if band.spectrum is None:
        yield "  White: neighbouring pixels are independent"
    else:
        lags = autocorrelation(fine_power(band.spectrum), 2)
        yield (
            "  Correlated, as after resampling: "
            f"{lags[0, 1]:.2f} with the next pixel across, {lags[1, 0]:.2f} down"
        )
