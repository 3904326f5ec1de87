"""The statistics of radar speckle.

Its power follows a gamma distribution with the number of looks as its shape.
"""

import math

POWER = "power"
AMPLITUDE = "amplitude"
DECIBELS = "decibels"
UNITS = (POWER, AMPLITUDE, DECIBELS)
LINEAR = "linear"  # values that vary as amplitudes do, but that nothing declares to be so

DECIBELS_PER_NEPER = 10 / math.log(10)


def exponent(unit: str) -> int:
    """The exponent that makes power of a linear unit."""
    return 2 if unit == AMPLITUDE else 1


def variation(looks: float, unit: str) -> float:
    """The deviation over the mean, in a linear unit."""
    if unit == AMPLITUDE and looks < 1e5:  # beyond that, the terms cancel
        return math.sqrt(
            math.expm1(math.log(looks) + 2 * (math.lgamma(looks) - math.lgamma(looks + 0.5)))
        )
    return looks**-0.5 / exponent(unit)


def looks_of(ratio: float, unit: str) -> float:
    """The inverse of `variation`."""
    looks = (exponent(unit) * ratio) ** -2
    # beyond that, the first guess is exact enough
    for _ in range(8 if unit == AMPLITUDE and looks < 1000 else 0):
        looks *= (variation(looks, unit) / ratio) ** 2
    return looks


def log_deviation(looks: float) -> float:
    """Returns the deviation of the natural logarithm of the power.

    That is the root of the trigamma function. SciPy would slow the start.
    """
    far = looks + 6
    return math.sqrt(sum((looks + k) ** -2 for k in range(6)) + 1 / far + far**-2 / 2 + far**-3 / 6)


def looks_of_logs(deviation: float) -> float:
    """The inverse of `log_deviation`."""
    looks = deviation**-2
    for _ in range(12):
        looks *= log_deviation(looks) / deviation
    return looks


def level_deviation(looks: float, unit: str) -> float:
    """Speckle's deviation where it is level: in decibels, or in a linear unit's logarithm."""
    return log_deviation(looks) * {DECIBELS: DECIBELS_PER_NEPER, POWER: 1}.get(unit, 0.5)


def variation_of_logs(deviation: float, unit: str) -> float:
    """The deviation over the mean in a linear unit, given the deviation of its logarithm."""
    return variation(looks_of_logs(exponent(unit) * deviation), unit)


def log_shortfall(looks: float) -> float:
    """Returns how far the power's mean logarithm lies under the logarithm of its mean.

    That is the logarithm less the digamma function.
    """
    far = looks + 6
    return (
        sum(1 / (looks + k) for k in range(6))
        - math.log1p(6 / looks)
        + 1 / (2 * far)
        + far**-2 / 12
    )
