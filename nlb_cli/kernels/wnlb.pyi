import numpy as np

from nlb_cli.methods.nlbayes.stages import Step

def truncated_means(low: np.ndarray, high: np.ndarray) -> np.ndarray: ...
def restore_level(
    lower: np.ndarray,
    upper: np.ndarray,
    pilot: np.ndarray,
    usable: np.ndarray,
    step: Step,
    iterations: int,
    temperature: float,
) -> np.ndarray: ...
