"""The user's choice of bands, and of what counts as imagery."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from nlb_cli.errors import UsageError
from nlb_cli.limits import check_whole
from nlb_cli.messages import flag
from nlb_cli.scene.layout import Layout
from nlb_cli.scene.thematic import BandHint

Bands = tuple[int, ...] | Literal["all"]


@dataclass(frozen=True)
class ReadOptions:
    """The options that say which bands to read and denoise, and which pixels are missing.

    `bidx` counts bands from 1.

    `nodata` also marks missing pixels, and replaces the declared value in the output.
    """

    bidx: tuple[int, ...] = ()
    nodata: float | None = None
    keep_alpha: bool = True
    auto_mask: bool = True  # see Layout
    copy_bands: Bands = ()
    denoise_bands: Bands = ()

    def __post_init__(self) -> None:
        for name, bands in self._band_options.items():
            for band in bands:
                check_whole(name, band, 1, 2**31)
        both = set(self._band_options["copy_bands"]) & set(self._band_options["denoise_bands"])
        if both or self.copy_bands == self.denoise_bands == "all":
            raise UsageError(
                t"{flag('copy_bands')} and {flag('denoise_bands')} both name band "
                t"{min(both, default=1)}"
            )
        if len(set(self.bidx)) < len(self.bidx):
            raise UsageError(t"{flag('bidx')} names a band twice")

    @property
    def _band_options(self) -> dict[str, tuple[int, ...]]:
        given = {
            "bidx": self.bidx,
            "copy_bands": self.copy_bands,
            "denoise_bands": self.denoise_bands,
        }
        return {name: bands if isinstance(bands, tuple) else () for name, bands in given.items()}

    def check_bands(self, name: str, count: int) -> None:
        """Refuses a band number above `count`. The message calls the input `name`."""
        for option, bands in self._band_options.items():
            if max(bands, default=0) > count:
                raise UsageError(
                    t"{name} has {count} band(s), so {flag(option, max(bands))} names none"
                )

    def overrule(self, layout: Layout, hints: Sequence[BandHint]) -> Layout:
        """Returns the layout with its bands' hints, as the user's options overrule them.

        A band's number counts before "all".
        """
        copied = []
        kept = []
        lists = self._band_options
        for band, hint in enumerate(hints):
            forced = hint.number in lists["denoise_bands"]
            if hint.number in lists["copy_bands"] or (self.copy_bands == "all" and not forced):
                copied.append(band)
            kept.append(
                BandHint(hint.number, "imagery") if forced or self.denoise_bands == "all" else hint
            )
        return replace(layout, copied=tuple(copied), hints=tuple(kept))
