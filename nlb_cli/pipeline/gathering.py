"""From a batch's files, folders and lists to pairs of input and output."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.raster import dimap
from nlb_cli.raster.opening import read_tags
from nlb_cli.textfile import read_text

RASTERS = (".tif", ".tiff", ".jp2", ".vrt", ".img", ".ntf", ".nitf")
MAX_LIST_BYTES = 16 << 20
SUBDATASET = re.compile(r'[A-Za-z0-9_]{2,}:(?:(\d+):)?"?([^":]+)"?:?(.*)')


@dataclass(frozen=True)
class Pair:
    input: str
    output: str


def read_list(path: str) -> list[str]:
    """One input per line. Relative ones are looked for from the working directory, then beside the list."""
    found = []
    for line in re.split(r"\r\n|\r|\n", read_text("/dev/stdin" if path == "-" else path, MAX_LIST_BYTES)):
        entry = line.strip(" \t\u00a0\ufeff\u200b\x1a")
        if len(entry) > 1 and entry[0] == entry[-1] == '"':  # as Explorer's "Copy as path" gives it
            entry = entry[1:-1]
        if "\0" in entry:
            raise UsageError(f"{path}: not a text file with one input per line")
        forms = [entry, *(unicodedata.normalize(form, entry) for form in ("NFC", "NFD")), entry.replace("\\", "/")]
        places = [*forms, *(os.path.join(os.path.dirname(path), form) for form in forms)]
        if entry and not (entry.startswith("#") and not any(map(os.path.exists, places))):
            found.append(next(filter(os.path.exists, places), entry))
    return found


def gather(inputs: Iterable[str], out_dir: str, suffix: str = "") -> list[Pair]:
    if "/" in suffix:
        raise UsageError("--suffix cannot hold a slash")
    by_input: dict[str, Pair] = {}
    by_output: dict[str, Pair] = {}
    for given in inputs:
        for source, stem in _scenes(given, out_dir):
            pair, identity = Pair(source, os.path.join(out_dir, f"{stem}{suffix}.tif")), os.path.realpath(source)
            if identity in by_input or _is_own_output(source, out_dir):
                continue
            if other := by_output.get(pair.output):
                raise UsageError(f"{other.input} and {source} would both become {pair.output}; run them apart")
            by_input[identity] = by_output[pair.output] = pair
    for pair in by_output.values():
        if taken := by_input.get(os.path.realpath(pair.output)):
            raise UsageError(
                f"the output of {pair.input} would replace the input {taken.input}; add --suffix, or change --out-dir"
            )
    return list(by_output.values())


def _is_own_output(path: str, out_dir: str) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(out_dir)) and "NLB_JOB_ID" in read_tags(path)


def _scenes(given: str, out_dir: str) -> Iterator[tuple[str, str]]:
    """Each scene, with its output's name. Below a folder, that keeps the sub-folders."""
    if os.path.isdir(given):
        yield from _walk(Path(given), Path(), os.path.realpath(out_dir))
    else:
        yield from _product(given, _stem(given)) or [(given, _stem(given))]


def _product(path: str, stem: str) -> list[tuple[str, str]]:
    """A bundle's components are each a scene."""
    try:
        found = dimap.components(path)
    except NlbError:
        return [(path, stem)]  # it will fail in its turn, and the others go on
    if len(found) == 1:
        return [(found[0], stem)]
    return [(component, os.path.join(os.path.dirname(stem), _stem(component))) for component in found]


def _walk(folder: Path, relative: Path, out_dir: str) -> Iterator[tuple[str, str]]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    if components := [entry for entry in entries if dimap.is_component(entry.name)]:
        yield from ((str(entry), str(relative / _stem(entry.name))) for entry in components)
        return  # the rest are the product's tiles, previews and masks
    for entry in entries:
        if entry.is_dir():
            if os.path.realpath(entry) != out_dir and not folder.resolve().is_relative_to(entry.resolve()):
                yield from _walk(entry, relative / entry.name, out_dir)
        elif entry.suffix.lower() == ".zip":
            yield from _product(str(entry), str(relative / entry.stem))
        elif entry.suffix.lower() in RASTERS:
            yield str(entry), str(relative / entry.stem)


def _stem(name: str) -> str:
    if dimap.is_volume(name):  # every product's has the same name
        return Path(os.path.abspath(name)).parent.name
    if not os.path.exists(name) and "://" not in name and (match := SUBDATASET.fullmatch(name)):
        return "_".join(filter(None, (Path(match[2]).stem, match[1], re.sub(r"\W+", "_", match[3]).strip("_"))))
    return Path(name).stem
