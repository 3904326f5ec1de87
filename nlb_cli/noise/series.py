"""Noise models for the dates of a series, whose noise is independent from one date to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlb_cli.noise.model import NoiseModel


def model_for_planes(model: NoiseModel, planes: Sequence[tuple[int, int]]) -> NoiseModel:
    """Returns the model of a stack, given each plane's date and its entry in `model`."""
    chosen = model.select([entry for _, entry in planes])
    if chosen.band_correlation is None:
        return chosen
    dates = np.array([date for date, _ in planes])
    return _correlated(chosen, np.where(dates[:, None] == dates, chosen.band_correlation, 0))


def joined_models(models: Sequence[NoiseModel]) -> NoiseModel:
    """Returns one model with the bands of all, and no correlation between the models."""
    bands = tuple(band for model in models for band in model.bands)
    joined = NoiseModel(bands, origin=models[0].origin)
    if all(model.band_correlation is None for model in models):
        return joined
    from scipy.linalg import block_diag

    blocks = [model.band_correlation or np.eye(len(model.bands)) for model in models]
    return _correlated(joined, block_diag(*blocks))


def _correlated(model: NoiseModel, correlation: np.ndarray) -> NoiseModel:
    return replace(model, band_correlation=tuple(map(tuple, correlation.tolist())))
