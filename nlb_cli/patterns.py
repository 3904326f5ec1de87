"""Shell patterns for paths, as --include, --exclude and a configuration's sections take them."""

import os
from collections.abc import Sequence
from fnmatch import fnmatchcase


def matches(path: str, patterns: Sequence[str]) -> bool:
    """Whether a pattern matches any run of the path's steps, in any letter case."""
    if not patterns:
        return False
    steps = os.path.normpath(path).lower().split("/")
    runs = ["/".join(steps[first:end]) for end in range(1, len(steps) + 1) for first in range(end)]
    return any(
        fnmatchcase(run, os.path.normpath(pattern).lower()) for pattern in patterns for run in runs
    )
