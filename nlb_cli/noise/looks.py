"""The statistics of radar speckle.

The power I of fully developed speckle with L looks follows a gamma distribution of shape L. With ψ
the digamma function, and ψ' the trigamma function:

    std(I) / mean(I)        = 1 / √L
    std(√I) / mean(√I)      = √(L Γ(L)² / Γ(L + ½)² - 1)
    var(ln I)               = ψ'(L)
    ln mean(I) - mean(ln I) = ln L - ψ(L)

ψ and ψ' are computed here by recurrence and asymptotic series, since SciPy would slow the start.
"""

import math

POWER = "power"
AMPLITUDE = "amplitude"
DECIBELS = "decibels"
UNITS = (POWER, AMPLITUDE, DECIBELS)
LINEAR = "linear"  # values that vary as amplitudes do, but that nothing declares to be so

DECIBELS_PER_NEPER = 10 / math.log(10)
RECURRENCE_STEPS = 6  # by which the argument is raised before the asymptotic series is used


def exponent(unit: str) -> int:
    """Returns the exponent that turns a value in a linear unit into power."""
    return 2 if unit == AMPLITUDE else 1


def variation(looks: float, unit: str) -> float:
    """Returns the coefficient of variation, the deviation over the mean, in a linear unit."""
    if unit == AMPLITUDE and looks < 1e5:  # beyond that, the terms cancel
        return math.sqrt(
            math.expm1(math.log(looks) + 2 * (math.lgamma(looks) - math.lgamma(looks + 0.5)))
        )
    return looks**-0.5 / exponent(unit)


def looks_of(ratio: float, unit: str) -> float:
    """Returns the looks that have this coefficient of variation, by fixed-point iteration."""
    looks = (exponent(unit) * ratio) ** -2
    if unit == AMPLITUDE and looks < 1000:  # otherwise the first guess is exact enough
        for _ in range(8):
            looks *= (variation(looks, unit) / ratio) ** 2
    return looks


def log_deviation(looks: float) -> float:
    """Returns the deviation of the natural logarithm of the power, √ψ'(L)."""
    far = looks + RECURRENCE_STEPS
    recurrence = sum((looks + k) ** -2 for k in range(RECURRENCE_STEPS))
    return math.sqrt(recurrence + 1 / far + far**-2 / 2 + far**-3 / 6)


def looks_of_logs(deviation: float) -> float:
    """Returns the looks whose log power has this deviation, by fixed-point iteration."""
    looks = deviation**-2
    for _ in range(12):
        looks *= log_deviation(looks) / deviation
    return looks


def level_deviation(looks: float, unit: str) -> float:
    """Returns the deviation of speckle in decibels, or in the logarithm of a linear unit."""
    return log_deviation(looks) * {DECIBELS: DECIBELS_PER_NEPER, POWER: 1}.get(unit, 0.5)


def variation_of_logs(deviation: float, unit: str) -> float:
    """Returns a linear unit's coefficient of variation, from the deviation of its logarithm."""
    return variation(looks_of_logs(exponent(unit) * deviation), unit)


def log_bias(looks: float) -> float:
    """Returns how far the mean log power lies under the log of the mean power, ln L - ψ(L)."""
    far = looks + RECURRENCE_STEPS
    recurrence = sum(1 / (looks + k) for k in range(RECURRENCE_STEPS))
    return recurrence - math.log1p(RECURRENCE_STEPS / looks) + 1 / (2 * far) + far**-2 / 12
