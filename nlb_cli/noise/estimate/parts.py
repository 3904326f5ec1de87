"""Measures a scene's usual and its loudest districts as scenes of their own.

What they prove is the most to which the map may raise the noise.
"""

from dataclasses import replace

import numpy as np

from nlb_cli.noise.estimate.blocks import OCTAVES, Blocks
from nlb_cli.noise.estimate.components import Components
from nlb_cli.noise.estimate.curve import curve_evidence
from nlb_cli.noise.estimate.local import QUIET
from nlb_cli.noise.estimate.ranks import TINY, classes_by
from nlb_cli.noise.estimate.regression import answers
from nlb_cli.noise.model import NoiseMap
from nlb_cli.noise.spectrum import spectrum_table

PARTS = 0, 0.35, 0.7, 0.85, 1  # quantiles of districts. The second run is usual, and the last loud.


def noise_map_of(
    weights: np.ndarray, scales: tuple[Blocks, Blocks], whole: Components, speckle: bool
) -> NoiseMap:
    """Returns how to map one component, from its blocks at two scales and its noise as a whole."""
    spectrum = whole.spectra[0] / whole.spectra.mean()
    district = scales[0].district
    # A harmonic mean goes by a district's calmest blocks, and the finest detail has least ground.
    calmness = 1 / (scales[0].powers() @ np.float32(OCTAVES[:, -1] / spectrum) + TINY)
    power = np.bincount(district)[district] / np.bincount(district, calmness)[district]
    usual, loud = classes_by(power, PARTS)[1::2]
    level = NoiseMap(tuple(weights.tolist()), spectrum_table(spectrum), 0.0, False)
    if QUIET * power[loud].mean() < whole.spectra.mean():
        return level  # no part has the power to be much noisier
    parts = [_alone(scales, district[own], speckle) for own in (usual, loud)]
    # (the whole and its parts, measures), as logarithms over the model's variance
    measures = [
        [*own.low, *own.high, *own.detail, *(own.spectra[0] / spectrum) @ OCTAVES]
        for own in (whole, *parts)
    ]
    logs = np.log(measures / whole.spectra.mean())
    low, high = logs[:, 0], logs[:, 1]
    features = *np.log(spectrum @ OCTAVES), *np.arcsinh(logs.ravel()), *np.log(high - low + 0.05)
    return replace(level, loudness=max(low.max(), 0.0), parts=features)


def _alone(scales: tuple[Blocks, Blocks], districts: np.ndarray, speckle: bool) -> Components:
    fine, coarse = (own.among(np.isin(own.district, districts, kind="table")) for own in scales)
    # As in a scene, the blocks are first divided by what the curve's regression finds there.
    logs = answers("curve", curve_evidence(fine, 1)[1])
    unit = np.exp([_median(logs) / 2])
    fine = fine.over(unit)._replace(level=fine.level / unit)
    found = Components.of([fine], [coarse.over(unit)], speckle)
    return Components(*(unit**2 * each for each in found))


def _median(values: np.ndarray) -> float:
    """np.median would load numpy.ma, which slows a short run."""
    ranked = np.sort(values, axis=None)
    return float(ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2
