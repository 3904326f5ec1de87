"""Where one core's time goes within a preset, stage by stage, on the scene of speed.py."""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

from scenes import textures, write_scene

from nlb_cli import denoise_file
from nlb_cli.methods.nlbayes import passes
from nlb_cli.parallel.process import keep_freed_memory

STAGES = {
    "shrink": "cosine filters",
    "run_step": "searched groups",
    "run_lattice": "groups on a lattice",
    "run_cells": "cells",
    "keep_features": "scales and features",
}


def main() -> None:
    """Prints each stage's share of each preset's time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("textures", type=Path, help="a folder of one-band GeoTIFFs")
    parser.add_argument("--presets", nargs="+", default=["fast", "balanced", "quality"])
    parser.add_argument("--size", nargs=2, type=int, default=[4096, 4096])
    arguments = parser.parse_args()
    keep_freed_memory()
    seconds: Counter[str] = Counter()

    def clocked(title: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any, **named: Any) -> Any:
            start = time.process_time()
            result = function(*given, **named)
            seconds.update({title: time.process_time() - start})
            return result

        return call

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        scene = write_scene(
            Path(folder, "scene.tif"), textures(arguments.textures), *arguments.size
        )
        for name, title in STAGES.items():
            stack.enter_context(
                mock.patch.object(passes, name, clocked(title, getattr(passes, name)))
            )
        for preset in arguments.presets:
            seconds.clear()
            options = {"jobs": 1, "noise": "pleiades", "preset": preset, "co": {"COMPRESS": "NONE"}}
            clocked("all", denoise_file)(scene, Path(folder, f"{preset}.tif"), **options)
            total = seconds.pop("all")
            shares = [*seconds.items(), ("the rest", total - sum(seconds.values()))]
            print(
                f"{preset:10}{total:6.2f} s: ",
                ", ".join(f"{title} {part / total:.1%}" for title, part in shares),
            )


if __name__ == "__main__":
    main()
