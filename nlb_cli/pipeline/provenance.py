"""The tags that say how an output was made. docs/formats.md describes them."""

import hashlib
import json
import os
from typing import Any

from nlb_cli.noise import storage
from nlb_cli.noise.model import NoiseModel
from nlb_cli.pipeline.recipe import Recipe
from nlb_cli.raster.opening import Input
from nlb_cli.version import VERSION

TAGS_VERSION = "1"


def to_json(document: object, indent: int | None = None) -> str:
    """NumPy's scalars and paths are written as the plain values that they stand for."""
    return json.dumps(
        document, indent=indent, default=lambda value: value.item() if hasattr(value, "item") else str(value)
    )


def _digest(document: object) -> str:
    return hashlib.sha256(to_json(document).encode()).hexdigest()[:32]


def identity(scene: Input, recipe: Recipe) -> dict[str, str]:
    """Which input this is, and a digest that changes with its files and with the recipe."""
    # GDAL's own tools rewrite .aux.xml whenever someone asks for statistics.
    files = [(path, os.stat(path)) for path in (*scene.files, *recipe.method_files) if not path.endswith(".aux.xml")]
    states = sorted((os.path.basename(path), status.st_size, status.st_mtime_ns) for path, status in files)
    noise = storage.to_document(recipe.noise.model) if recipe.noise.model else recipe.noise.name
    source = scene.source
    return {
        "NLB_INPUT_ID": _digest(os.path.realpath(source.path)),
        "NLB_JOB_ID": _digest([states, repr(source.layout.nodata), noise, sorted(recipe.describe().items())]),
    }


def tags(settings: dict[str, Any], noise: NoiseModel, identified: dict[str, str]) -> dict[str, str]:
    return {
        "NLB_TAGS_VERSION": TAGS_VERSION,
        "NLB_VERSION": VERSION,
        "NLB_SETTINGS": to_json(settings),
        "NLB_NOISE_MODEL": to_json(storage.to_document(noise)),
        **identified,
    }
