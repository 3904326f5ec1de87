"""Checks of settings against their limits, which docs/reference.md lists."""

import unicodedata
from collections.abc import Collection
from itertools import pairwise
from numbers import Integral, Real

from nlb_cli.errors import UsageError
from nlb_cli.messages import subject

MAX_SIDE = 1_000_000
MAX_PIXELS = 10**11
MAX_BANDS = 1024
# Dates times bands. `benchmarks/series.py` shows that larger groups gain less.
MOST_TOGETHER = 256


def even_runs(size: int, longest: int) -> list[slice]:
    """Cuts a sequence into the fewest runs that are no longer than this, and about equal."""
    count = -(-size // max(longest, 1))
    return [slice(*ends) for ends in pairwise(-(-size * k // count) for k in range(count + 1))]


def check_whole(name: str, value: object, low: int, high: int) -> None:
    """Raises UsageError unless the value is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise UsageError(
            t"{subject(name)} must be a whole number from {low} to {high}, not {value}"
        )


def check_real(name: str, value: object, low: float, high: float) -> None:
    """Raises UsageError unless the value is a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise UsageError(t"{subject(name)} must be a number from {low:g} to {high:g}, not {value}")


def spelled(text: str, words: Collection[str]) -> str:
    """The word that `text` is, whatever its letter case and accents, or else `text` itself."""
    folded = "".join(
        char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char)
    )
    return next((word for word in words if word.casefold() == folded.strip().casefold()), text)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raises UsageError unless the value is one of the choices."""
    if value not in choices:
        raise UsageError(t"{subject(name)} must be one of {', '.join(choices)}, not {value}")
