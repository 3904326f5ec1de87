"""The three small regressions that tell noise from ground, and their fitted weights.

Each answers with logarithms of power:

    y = softmax(g(x)) · A + log(1.5 / (1 + exp(-c(x))))

The rows of A are powers that were measured, such as the spectrum at each rank of calmness. A
perceptron with two hidden layers reads the evidence x. Its outputs g choose among the rows, and its
outputs c say what share of that is noise, so no answer lies far above what was measured. Each y is
a quantile of the truth, given x (Koenker and Bassett 1978), over simulated scenes. A few
perceptrons are fitted, and their answers are averaged.
`benchmarks/fit_noise.py` makes the weights.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

WEIGHTS = Path(__file__).with_name("weights.npz")


class Evidence(NamedTuple):
    """What a regression is given, with one row for each question."""

    features: np.ndarray  # x, as (questions, features)
    anchors: np.ndarray  # A, as (questions, choices, answers)


def answers(name: str, evidence: Evidence) -> np.ndarray:
    """Returns a regression's answers, as (questions, answers)."""
    weights = weights_of(name)
    # Beyond what the simulation covered, the answer stays that of its edge.
    # The questions run along the rows here, which makes NumPy's loops long.
    layer = np.asarray(evidence.features, np.float32).clip(weights["least"], weights["most"]).T
    for index in (0, 1, 2):
        if index:
            layer *= (1 + np.tanh(layer / 2)) / 2  # x times its logistic function
        layer = weights[f"matrix{index}"].mT @ layer
        layer += weights[f"bias{index}"][..., None]
    gates, shares = np.split(layer, [evidence.anchors.shape[1]], axis=1)
    gates = np.exp(gates - gates.max(axis=1, keepdims=True))
    gates = (gates / gates.sum(axis=1, keepdims=True)).mean(axis=0)
    chosen = np.einsum("cq,qca->qa", gates, evidence.anchors)
    return chosen + np.log(1.5) - np.logaddexp(0, -shares).mean(axis=0).T


@cache
def weights_of(name: str) -> dict[str, np.ndarray]:
    """Reads one regression's weights."""
    with np.load(WEIGHTS) as stored:
        return {key.split(".")[1]: stored[key] for key in stored if key.startswith(f"{name}.")}
