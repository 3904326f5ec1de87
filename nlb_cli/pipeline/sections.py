"""Other settings for the inputs that match a pattern, as a configuration file gives them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nlb_cli.errors import UsageError
from nlb_cli.options import MethodOptions, declared
from nlb_cli.patterns import matches
from nlb_cli.pipeline.settings import Settings

Options = Mapping[str, Any]
# Whoever gives one of these overrules the others too.
ALTERNATIVES = ({"noise", "sigma"}, {"window", "bounds"}, {"quiet", "verbose"})
METHOD_OPTIONS = declared(MethodOptions).keys() - {"amount"}


def overruled(weaker: Options, stronger: Options) -> dict[str, Any]:
    """Returns both sets of options, without what the stronger contradicts."""
    dropped = {name for names in ALTERNATIVES if names & stronger.keys() for name in names}
    if "window" in stronger:
        dropped.add("geographic")
    method = weaker.get("method", "nlbayes")
    if stronger.get("method", method).lower() != method.lower():
        dropped |= METHOD_OPTIONS
    merged = {name: value for name, value in weaker.items() if name not in dropped} | dict(stronger)
    if "co" in weaker and "co" in stronger:
        merged["co"] = {
            key.upper(): own["co"][key] for own in (weaker, stronger) for key in own["co"]
        }
    return merged


@dataclass(frozen=True)
class Sections:
    """A job's options from a file's top, from its sections, and from the command line."""

    top: Options
    by_pattern: Sequence[tuple[str, Options]]
    command_line: Options
    _built: dict[tuple[int, ...], Settings] = field(default_factory=dict, compare=False)

    def settings_for(self, name: str = "", *paths: str) -> Settings:
        """Returns an input's settings. Later sections overrule earlier ones.

        `name` is the input below the folder that was searched. Only a pattern with a slash sees
        the whole `paths`, so that the folders above do not match by chance.
        """
        return self._settings(self.matching(name, *paths) if name else ())

    def matching(self, name: str, *paths: str) -> tuple[int, ...]:
        """Returns the numbers of the sections that apply."""
        return tuple(
            number
            for number, (pattern, _) in enumerate(self.by_pattern)
            if matches(name, [pattern])
            or ("/" in pattern and any(matches(os.path.abspath(own), [pattern]) for own in paths))
        )

    def each(self) -> list[Settings]:
        """Returns the settings without a section, and with each. This checks all the options."""
        return [self._settings(()), *(self._settings((k,)) for k in range(len(self.by_pattern)))]

    def _settings(self, numbers: tuple[int, ...]) -> Settings:
        if numbers not in self._built:
            options = self.top
            for layer in (*(self.by_pattern[k][1] for k in numbers), self.command_line):
                options = overruled(options, layer)
            try:
                self._built[numbers] = Settings.of(**options)
            except UsageError as error:
                if not numbers:
                    raise
                patterns = " and ".join(self.by_pattern[k][0] for k in numbers)
                raise UsageError(f"for the inputs {patterns}: {error}") from error
        return self._built[numbers]
