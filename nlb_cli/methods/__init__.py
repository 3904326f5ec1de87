"""The denoisers: arrays in, arrays out, no files."""

import dataclasses
import importlib
from typing import Any

from nlb_cli.errors import UsageError
from nlb_cli.limits import check_choice
from nlb_cli.messages import flag
from nlb_cli.methods.base import Method

CLASSIC = ("mean", "gaussian", "median", "bilateral", "guided", "tv", "nlm", "bm3d")
PUBLISHED = ("blsgsm", "ksvd", "mnlm", "msure", "tdl", "bm4d")
# Imported on demand, since start-up time counts.
METHODS = {
    "nlbayes": "nlbayes.method:NlBayes",
    "ovnlm": "ovnlm:Ovnlm",
    "wnlb": "wnlb.method:Wnlb",
    **{name: f"baselines.classic:{name.capitalize()}" for name in CLASSIC},
    **{name: f"baselines.{name}:{name.capitalize()}" for name in PUBLISHED},
}


def build_method(name: str, **options: Any) -> Method:
    """Options that are None keep the method's default."""
    check_choice("method", name, METHODS)
    module, _, attribute = METHODS[name].partition(":")
    kind = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    given = {key: value for key, value in options.items() if value is not None}
    if unknown := sorted(given.keys() - {field.name for field in dataclasses.fields(kind)}):
        raise UsageError(t"{flag(unknown[0])} is not an option of {flag('method', name)}")
    return kind(**given)
