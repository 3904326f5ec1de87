"""What became of each scene of an output folder, from its tags, records and notes."""

import json
import math
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from html import unescape
from typing import Any

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import tiff, vsi
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.jobs import problems
from nlb_cli.jobs.product import record
from nlb_cli.noise.account import in_words

DONE = "done"
ITEM = re.compile(rb'<(?:Item name|MDI key)="(NLB_\w+)">([^<]*)<')
WORK_FOLDER = re.compile(r"\.(.+)\.nlb-work", re.DOTALL)
REQUESTS_AT_ONCE = 16
DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError, NlbError)


@dataclass(frozen=True)
class Status:
    """One scene. What the release that wrote it did not record is None."""

    scene: str  # its output below the folder, or its input if it has no output's name
    status: str  # done, failed, passed over, unfinished or damaged
    time: float  # as Unix counts it
    why: list[str]  # it needs a look
    input: str | None = None
    bands: list[dict[str, Any]] = field(default_factory=list)  # as in a run report
    preview: str | None = None  # a path from the working directory
    nlb_version: str | None = None

    @property
    def verdict(self) -> str | None:
        """The bands' verdicts, each once."""
        return ", ".join(dict.fromkeys(filter(None, self._of_bands("verdict")))) or None

    def rms(self, key: str) -> float | None:
        """A figure's root mean square over the bands."""
        figures = self._of_bands(key)
        if not figures or not all(isinstance(own, int | float) for own in figures):
            return None
        rms = math.hypot(*figures) / len(figures) ** 0.5
        return float(f"{rms:.4g}") if math.isfinite(rms) else None

    def _of_bands(self, key: str) -> list[Any]:
        return [band.get(key) for band in self.bands]


def statuses(out_dir: str) -> list[Status]:
    """Returns the scenes of a folder, oldest first."""
    top = virtual_path(out_dir)
    try:
        files = list(_files(top, "", vsi.entries(top)))
    except OSError as error:
        raise NlbError(f"{out_dir}: cannot list it: {error.strerror}") from error
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as threads:
        each = threads.map if vsi.is_virtual(top) else map
        found = [row for rows in each(lambda file: _read(top, *file), files) for row in rows]
    by_scene: dict[str, Status] = {}
    for row in sorted(found, key=lambda row: (row.status != DONE, row.time)):
        earlier = by_scene.get(row.scene)
        by_scene[row.scene] = _joined(earlier, row) if earlier else row
    return sorted(by_scene.values(), key=lambda row: (row.time, row.scene))


def _joined(earlier: Status, problem: Status) -> Status:
    """One row for a scene that has a problem, and also an output or an older problem."""
    remark = ["its output is that of another run"] if earlier.status == DONE else []
    why = [*problem.why, *remark, *earlier.why]
    time = max(earlier.time, problem.time)
    name = problem.input or earlier.input
    return replace(earlier, status=problem.status, time=time, why=why, input=name)


def _files(top: str, inner: str, listed: list[vsi.Entry]) -> Iterator[tuple[str, vsi.Entry]]:
    """Yields what may speak of a scene, with its name below the top."""
    if any(entry.name == record.NAME for entry in listed):  # which speaks for all that lies below
        listed = [entry for entry in listed if not entry.is_folder]
    for entry in listed:
        name = os.path.join(inner, entry.name)
        path = os.path.join(top, name)
        if not entry.is_folder:
            if (
                name.lower().endswith((".tif", ".tiff"))
                or entry.name == record.NAME
                or _is_note(name)
            ):
                yield name, entry
        elif WORK_FOLDER.fullmatch(entry.name):
            yield name, entry
        elif (entry.name == problems.FOLDER or entry.name[0] != ".") and not os.path.islink(path):
            try:
                yield from _files(top, name, vsi.entries(path))
            except FileNotFoundError:  # a run has just replaced it
                continue
            except OSError:
                yield name, entry


def _is_note(name: str) -> bool:
    return os.path.basename(os.path.dirname(name)) == problems.FOLDER and name.endswith(".json")


def _read(top: str, name: str, entry: vsi.Entry) -> list[Status]:
    path, time = os.path.join(top, name), entry.modified / 1e9
    folder = os.path.dirname(name)
    if work := WORK_FOLDER.fullmatch(entry.name):
        why = "a run is writing it, or was killed"
        return [Status(os.path.join(folder, work[1]), "unfinished", time, [why])]
    try:
        if entry.is_folder:
            raise OSError("the folder cannot be listed")
        if entry.name == record.NAME:
            return _of_product(folder, time, _document(path))
        if _is_note(name):
            note = _document(path)
            scene = os.path.join(os.path.dirname(folder), note["output"]) if note["output"] else ""
            return [
                Status(scene or note["input"], note["status"], time, [note["why"]], note["input"])
            ]
        return _of_raster(path, name, entry)
    except FileNotFoundError:
        return []
    except DAMAGE as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else error
        return [Status(name, "damaged", time, [f"it cannot be read: {reason}"])]


def _document(path: str) -> dict[str, Any]:
    with vsi.open_binary(path) as file:
        return dict(json.loads(file.read(record.MAX_BYTES)))


def _of_product(folder: str, time: float, found: dict[str, Any]) -> list[Status]:
    rows = []
    for scene in found["scenes"]:
        bands = list(map(dict, scene["bands"]))
        why = _why(found["warnings"], bands)
        name = os.path.join(folder, scene["name"])
        rows.append(
            Status(name, DONE, time, why, found["input"], bands, None, found["nlb_version"])
        )
    return rows


def _of_raster(path: str, name: str, entry: vsi.Entry) -> list[Status]:
    """GDAL takes too long to open thousands of files, so the one tag is read here."""
    with vsi.open_binary(path) as file:
        text, end = tiff.metadata_and_end(file)
    if b"NLB_" not in text and vsi.is_file(f"{path}.aux.xml"):
        with vsi.open_binary(f"{path}.aux.xml") as file:
            text = file.read(record.MAX_BYTES)
    # GDAL escapes a TIFF's metadata twice.
    tags = {key.decode(): unescape(unescape(value.decode())) for key, value in ITEM.findall(text)}
    if "NLB_JOB_ID" not in tags:
        return []
    if end > entry.size:
        raise ValueError("the file is cut short")
    account = json.loads(tags.get("NLB_ACCOUNT", "{}"))
    bands = list(map(dict, account.get("bands") or _bands_of(json.loads(tags["NLB_NOISE_MODEL"]))))
    preview = account.get("preview") and os.path.join(os.path.dirname(path), account["preview"])
    why = _why(account.get("warnings", []), bands)
    time, version = entry.modified / 1e9, tags["NLB_VERSION"]
    return [Status(name, DONE, time, why, account.get("input"), bands, preview, version)]


def _bands_of(model: dict[str, Any] | None) -> list[dict[str, Any]]:
    """What an earlier release's noise model tells. Noise that follows the signal has no one rms."""
    return [
        {
            "verdict": band.get("verdict"),
            "reason": band.get("doubt"),
            "noise_rms": band["floor"] ** 0.5 if band.get("slope") == 0 else None,
        }
        for band in (model["bands"] if model else [])
    ]


def _why(warnings: list[str], bands: list[dict[str, Any]]) -> list[str]:
    doubts = (in_words(band["verdict"], band["reason"]) for band in bands if band.get("reason"))
    return list(map(str, warnings)) or list(dict.fromkeys(doubts))
