"""The one file that nlb adds to a delivery. docs/formats.md describes it."""

import json
import os
from pathlib import Path
from typing import Any

NAME = "nlb-product.json"
FORMAT = "nlb-product"
VERSION = 3
MAX_BYTES = 64 << 20
DENOISED_BEFORE = "nlb has denoised it before, and doing so again removes detail"


def read(folder: str | os.PathLike[str]) -> dict[str, Any] | None:
    """Reads a folder's record, or returns None if nlb did not write the folder."""
    try:
        with open(Path(folder, NAME), "rb") as file:
            document = json.loads(file.read(MAX_BYTES))
    except OSError, ValueError, RecursionError:
        return None
    ours = (
        isinstance(document, dict)
        and document.get("format") == FORMAT
        and isinstance(document.get("files"), dict)
    )
    return document if ours else None


def lists(path: str) -> bool:
    """Whether a file lies in a denoised copy of a delivery, as one of the copy's own."""
    file = Path(os.path.abspath(path))
    for folder in file.parents:
        if found := read(folder):
            return str(file.relative_to(folder)) in found["files"]
    return False


def sizes(folder: Path) -> dict[str, int]:
    """The size of every file but the record, by its name within the folder."""
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return {
        str(path.relative_to(folder)): path.lstat().st_size
        for path in sorted(paths)
        if path != folder / NAME
    }
