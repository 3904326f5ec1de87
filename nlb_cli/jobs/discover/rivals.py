"""Chooses among inputs whose outputs would have one name, as when a delivery is sent twice."""

import os
from collections.abc import Sequence
from pathlib import Path

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import vsi
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.io.products import files
from nlb_cli.io.products.inventory import visible_files
from nlb_cli.io.read.open import open_input
from nlb_cli.jobs.product import record
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.settings import Settings
from nlb_cli.scene.options import ReadOptions


def ranked(inputs: Sequence[str], output: str, products: bool) -> tuple[list[int], set[str]]:
    """Returns the inputs' indices with the chosen one first, and the inputs that repeat it.

    The input that the output was made from keeps it. Otherwise it goes to the first that opens.
    """
    if len(inputs) == 1:
        return [0], set()
    contents = [_content(name, products) for name in inputs]
    order = sorted(
        range(len(inputs)),
        key=lambda k: (not contents[k], not (contents[k] and _made(inputs[k], output, products))),
    )
    chosen = contents[order[0]]
    return order, {inputs[k] for k in order[1:] if chosen and contents[k] == chosen}


def _made(name: str, output: str, products: bool) -> bool:
    if products:
        return (record.read(output) or {}).get("input_id") == provenance.digest(
            os.path.realpath(name)
        )
    scene = open_input(name, ReadOptions(), ignore, checked=False)
    return provenance.is_made_from(Path(virtual_path(output)), scene, Settings.of())


def _content(name: str, products: bool) -> list[tuple[int, str]] | None:
    """The sizes and ends of an input's files, however they are packed. None if it is broken."""
    try:
        if products:
            paths: Sequence[str] = visible_files(files.as_folder(name) or name)
        else:
            scene = open_input(name, ReadOptions(), ignore, checked=False)
            paths = [path for path in scene.archived or scene.files if vsi.is_file(path)]
        return sorted(map(_sample, paths))
    except NlbError, OSError:
        return None


def _sample(path: str) -> tuple[int, str]:
    with vsi.open_binary(path) as file:
        return provenance.fingerprint(file)
