"""Turns a batch's files, folders and lists into pairs of input and output."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.folders import same_file
from nlb_cli.io.products.files import archive_ending
from nlb_cli.io.read.open import read_tags
from nlb_cli.jobs.discover.search import (
    TWIN,
    Found,
    Passed,
    Selection,
    find_deliveries,
    find_scenes,
)
from nlb_cli.jobs.product import record
from nlb_cli.textfile import read_text

MAX_LIST_BYTES = 16 << 20


@dataclass(frozen=True)
class Pair:
    """One input of a batch, and the path of its output."""

    input: str
    output: str
    failure: NlbError | None = None  # why the input could not be searched


@dataclass(frozen=True)
class Gathered:
    """The pairs that a batch will run, and the files that it passes over."""

    pairs: list[Pair]
    passed: list[Passed]


def read_list(path: str) -> list[str]:
    """Reads a file that names one input per line.

    Relative ones are looked for from the working directory, then beside the list.
    """
    found = []
    for line in re.split(
        r"\r\n|\r|\n", read_text("/dev/stdin" if path == "-" else path, MAX_LIST_BYTES)
    ):
        entry = line.strip(" \t\u00a0\ufeff\u200b\x1a")
        if len(entry) > 1 and entry[0] == entry[-1] == '"':  # as Explorer's "Copy as path" gives it
            entry = entry[1:-1]
        if "\0" in entry:
            raise UsageError(f"{path}: not a text file with one input per line")
        forms = [
            entry,
            *(unicodedata.normalize(form, entry) for form in ("NFC", "NFD")),
            entry.replace("\\", "/"),
        ]
        places = [*forms, *(os.path.join(os.path.dirname(path), form) for form in forms)]
        if entry and not (entry.startswith("#") and not any(map(os.path.exists, places))):
            found.append(next(filter(os.path.exists, places), entry))
    return found


def gather(
    inputs: Iterable[str],
    out_dir: str,
    suffix: str,
    selection: Selection,
    products: bool,
    avoided: Sequence[str] = (),
) -> Gathered:
    """Finds a batch's inputs, and names an output for each.

    With `products`, each pair is a whole delivery and the folder of its copy. The `avoided`
    folders hold other outputs, and are not searched.
    """
    if "/" in suffix:
        raise UsageError("--suffix cannot hold a slash")
    by_input: dict[str, Pair] = {}
    by_output: dict[str, Pair] = {}
    passed: dict[str, Passed] = {}
    for item in _without_twins(list(_search(inputs, out_dir, selection, products, avoided))):
        identity = os.path.realpath(item.path)
        if identity in by_input or _is_own_output(item.path, out_dir):
            continue
        if isinstance(item, Passed):
            passed.setdefault(identity, item)
            continue
        pair = Pair(
            item.given or item.path,
            os.path.join(out_dir, item.name + suffix + ("" if products else ".tif")),
            item.failure,
        )
        if other := by_output.get(pair.output):
            raise UsageError(
                f"{other.input} and {pair.input} would both become {pair.output}; run them apart"
            )
        by_input[identity] = by_output[pair.output] = pair
    for pair in by_output.values():
        if taken := by_input.get(os.path.realpath(pair.output)):
            raise UsageError(
                f"the output of {pair.input} would replace the input {taken.input}; add --suffix, "
                "or change --out-dir"
            )
        if products and (
            outer := next(filter(None, map(by_output.get, _above(pair.output))), None)
        ):
            raise UsageError(
                f"the output of {pair.input} would lie inside that of {outer.input}; run them apart"
            )
    return Gathered(
        list(by_output.values()),
        [item for identity, item in passed.items() if identity not in by_input],
    )


def _search(
    inputs: Iterable[str],
    out_dir: str,
    selection: Selection,
    products: bool,
    avoided: Sequence[str],
) -> Iterator[Found | Passed]:
    def is_output(folder: str) -> bool:
        return same_file(folder, [out_dir, *avoided]) or _is_own_output(folder, out_dir)

    for given in inputs:
        yield from (find_deliveries if products else find_scenes)(given, selection, is_output)


def _without_twins(items: list[Found | Passed]) -> Iterator[Found | Passed]:
    """People leave an archive beside what they unpacked from it.

    Loose files win over a zip, and a zip over a tar.
    """

    def rank(item: Found) -> int:
        return {"": 0, ".zip": 1}.get(archive_ending(item.archive), 2)

    best: dict[str, int] = {}
    for item in items:
        if isinstance(item, Found):
            best[item.name] = min(rank(item), best.get(item.name, rank(item)))
    for item in items:
        yield (
            Passed(item.path, TWIN)
            if isinstance(item, Found) and rank(item) > best[item.name]
            else item
        )


def _is_own_output(path: str, out_dir: str) -> bool:
    if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(out_dir)):
        return False
    return record.read(path) is not None if os.path.isdir(path) else "NLB_JOB_ID" in read_tags(path)


def _above(path: str) -> Iterator[str]:
    while (parent := os.path.dirname(path)) != path:
        yield (path := parent)
