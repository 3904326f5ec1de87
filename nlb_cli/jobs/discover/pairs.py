"""Turns a batch's files, folders and lists into pairs of input and output."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.folders import same_file
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.io.products.files import archive_ending
from nlb_cli.io.read.open import read_tags
from nlb_cli.jobs.discover.rivals import ranked
from nlb_cli.jobs.discover.search import (
    REPEATED,
    TWIN,
    Found,
    Passed,
    Selection,
    find_deliveries,
    find_scenes,
)
from nlb_cli.jobs.product import record
from nlb_cli.textfile import read_text
from nlb_cli.urls import public

MAX_LIST_BYTES = 16 << 20


@dataclass(frozen=True)
class Pair:
    """One input of a batch, and the path of its output."""

    input: str
    output: str
    shown: str  # the input's path from the folder that was searched
    failure: NlbError | None = None  # why it cannot be run


@dataclass(frozen=True)
class Gathered:
    """The pairs that a batch will run, and the files that it passes over."""

    pairs: list[Pair]
    passed: list[Passed]
    searched: list[str]  # the names of the folders and files that were given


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
    inputs: Sequence[str],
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
    by_output: dict[str, list[Pair]] = {}
    passed: dict[str, Passed] = {}
    for item in _without_twins(list(_search(inputs, out_dir, selection, products, avoided))):
        identity = _real(item.path)
        if identity in by_input or _is_own_output(item.path, out_dir):
            continue
        if isinstance(item, Passed):
            passed.setdefault(identity, item)
            continue
        pair = Pair(
            item.given or item.path,
            os.path.join(out_dir, item.name + suffix + ("" if products else ".tif")),
            item.shown,
            item.failure,
        )
        by_input[identity] = pair
        by_output.setdefault(pair.output, []).append(pair)
    others = [item for identity, item in passed.items() if identity not in by_input]
    pairs = []
    for output, rivals in by_output.items():
        if taken := by_input.get(_real(output)):
            raise UsageError(
                f"the output of {rivals[0].input} would replace the input {taken.input}; "
                "add --suffix, or change --out-dir"
            )
        order, repeats = ranked([pair.input for pair in rivals], output, products)
        first, *rest = (rivals[index] for index in order)
        if products and (outer := next(filter(None, map(by_output.get, _above(output))), None)):
            inside = f"the output of {first.input} would lie inside that of {outer[0].input}"
            first = replace(first, failure=NlbError(f"{inside}; run them apart"))
        pairs.append(first)
        for pair in rest:
            clash = f"{first.input} and {pair.input} would both become {output}; run them apart"
            if pair.input in repeats:
                others.append(Passed(pair.input, REPEATED, pair.shown))
            elif sorted(inputs) == sorted(own.input for own in rivals):
                raise UsageError(clash)  # the whole command is at fault, and no other input waits
            else:
                pairs.append(replace(pair, failure=NlbError(clash)))
    return Gathered(pairs, others, [_below(given, given) for given in inputs])


def scene_in(given: str) -> str:
    """An input's name, and below it that of its scene if it is a folder or archive with one."""
    name = _below(given, given)
    found = find_scenes(given, Selection(), lambda _: False)
    scenes = [_below(item.path, given) for item in found if isinstance(item, Found)]
    if len(scenes) != 1:
        return name
    return os.path.join(name, scenes[0]) if os.path.isdir(given) else scenes[0]


def _search(
    inputs: Iterable[str],
    out_dir: str,
    selection: Selection,
    products: bool,
    avoided: Sequence[str],
) -> Iterator[Found | Passed]:
    def is_output(folder: str) -> bool:
        return same_file(folder, map(virtual_path, [out_dir, *avoided])) or _is_own_output(
            folder, out_dir
        )

    for given in inputs:
        for item in (find_deliveries if products else find_scenes)(given, selection, is_output):
            yield item._replace(shown=_below(item.path, given))


def _below(path: str, given: str) -> str:
    """A path from the folder that was given, or from the name of the archive that was."""
    path = re.sub(r"^(/vsi(zip|tar|gzip)/)+|[{}]", "", public(virtual_path(path)))
    top = Path(os.path.abspath(public(virtual_path(given))))
    found = Path(os.path.abspath(path))
    if found == top or not found.is_relative_to(top):
        return found.name
    return str(found.relative_to(top.parent if archive_ending(top.name) else top))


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
            Passed(item.path, TWIN, item.shown)
            if isinstance(item, Found) and rank(item) > best[item.name]
            else item
        )


def _is_own_output(path: str, out_dir: str) -> bool:
    if not Path(_real(path)).is_relative_to(_real(out_dir)):
        return False
    return record.read(path) is not None if os.path.isdir(path) else "NLB_JOB_ID" in read_tags(path)


def _real(path: str) -> str:
    return os.path.realpath(virtual_path(path))


def _above(path: str) -> Iterator[str]:
    while (parent := os.path.dirname(path)) != path:
        yield (path := parent)
