"""The tags that say how an output was made, and whether it is still current.

docs/formats.md describes them.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import remote
from nlb_cli.io.gdal.archives.index import lasting_name
from nlb_cli.io.gdal.paths import gdal_path, virtual_path
from nlb_cli.io.gdal.vsi import SERVERS
from nlb_cli.io.read.open import Input, is_whole, open_input, read_tags
from nlb_cli.noise.model import identity_document, to_document
from nlb_cli.pipeline.log import Run
from nlb_cli.pipeline.settings import Settings
from nlb_cli.scene.options import ReadOptions
from nlb_cli.urls import file_name, public
from nlb_cli.version import VERSION

TAGS_VERSION = "3"
ACCOUNT = "NLB_ACCOUNT"
ACCOUNT_MARGIN = 64  # bytes of XML around it
SAMPLED_BYTES = 1 << 14
DATE = "a date of a series"
NAMES_A_FILE = r"(?i)\.(tiff?|jp2|vrt|img|ni?tf|xml|til)$"


def to_json(document: object, indent: int | None = None) -> str:
    """Formats a document as JSON.

    NumPy's scalars and paths are written as the plain values that they stand for.
    """
    return json.dumps(
        document,
        indent=indent,
        default=lambda value: value.item() if hasattr(value, "item") else str(value),
    )


def digest(document: object) -> str:
    """A short SHA-256 hash of a document's JSON."""
    return hashlib.sha256(to_json(document).encode()).hexdigest()[:32]


def tags(run: Run, identified: dict[str, str]) -> dict[str, str]:
    """The tags that record a run's version, settings, noise model and identity."""
    return {
        "NLB_TAGS_VERSION": TAGS_VERSION,
        "NLB_VERSION": VERSION,
        "NLB_SETTINGS": to_json(run.settings),
        "NLB_NOISE_MODEL": to_json(run.noise and to_document(run.noise)),
        **identified,
    }


def account_room(bands: int) -> int:
    """The bytes that an output's head keeps free for its account."""
    return 2048 + 100 * bands


def fingerprint(file: BinaryIO) -> tuple[int, str]:
    """A file's size, and a hash of its start, middle and end."""
    size = file.seek(0, os.SEEK_END)
    found = hashlib.sha256()
    for place in (0, size // 2, max(size - SAMPLED_BYTES, 0)):
        file.seek(place)
        found.update(file.read(SAMPLED_BYTES))
    return size, found.hexdigest()


def content_id(paths: Iterable[str], *more: object) -> str:
    """A digest of local files' sizes and of some of their bytes, which moving them leaves alone."""
    found = []
    for path in paths:
        try:
            with open(path, "rb") as file:
                found.append(fingerprint(file))
        except OSError as error:
            raise NlbError(f"{path}: {error.strerror}") from error
    return digest([sorted(found), *more])


def source_id(scene: Input) -> str:
    """Which scene this is, wherever it lies."""
    if scene.remote or not scene.files:
        states = remote.states(scene.remote)
        known = states and all(state.is_known for state in states)
        return _remote_id(states) if known else _input_id(scene.source.path)
    files = [path for path in scene.files if not path.endswith(".aux.xml")]
    return content_id(files, file_name(scene.source.path))


def identity(scene: Input, settings: Settings, asked: dict[str, Any]) -> dict[str, str]:
    """Which input this is, and digests that change with its files and the settings."""
    found = {
        "NLB_INPUT_ID": _input_id(scene.source.path),
        "NLB_SOURCE_ID": source_id(scene),
        "NLB_JOB_ID": _job_id(scene, settings, asked),
    }
    if states := remote.states(scene.remote):
        found["NLB_REMOTE_ID"] = _remote_id(states)
    return found


def date_identities(scenes: list[Input], settings: Settings) -> list[dict[str, str]]:
    """The identity of each output of a series, which changes with any of its dates.

    `batch` renews an output of its own input unasked. It must not take these for such outputs,
    since one date alone gives a poorer result.
    """
    alone = [identity(scene, settings, settings.describe()) for scene in scenes]
    states = [state for scene in scenes for state in remote.states(scene.remote)]
    # What a server says nothing of may have changed, so no later run may take this one for its own.
    unknown = [] if all(state.is_known for state in states) else [os.urandom(8).hex()]
    placeless = [_without(own, "NLB_INPUT_ID") for own in alone]
    together = {"NLB_JOB_ID": digest([*placeless, *unknown])}
    names = "NLB_INPUT_ID", "NLB_SOURCE_ID"
    return [own | together | {key: digest([own[key], DATE]) for key in names} for own in alone]


def series_ids(scenes: list[Input], settings: Settings) -> set[str]:
    """The NLB_JOB_ID of a current series, also as tags of version 2 have it."""
    alone = [identity(scene, settings, settings.describe()) for scene in scenes]
    if not all(state.is_known for scene in scenes for state in remote.states(scene.remote)):
        return set()
    left_out = "NLB_INPUT_ID", "NLB_SOURCE_ID"
    return {digest([_without(own, key) for own in alone]) for key in left_out}


def _without(found: dict[str, str], name: str) -> dict[str, str]:
    return {key: value for key, value in found.items() if key != name}


def is_date_of(path: Path, scene: Input, names: list[str]) -> bool:
    """Whether the file's tags name this scene as its input, alone or as a date of a series.

    Up to 0.3.0, the digest of a date covered the `names` of all its group.
    """
    found = read_tags(path)
    own = _input_id(scene.source.path)
    if found.get("NLB_INPUT_ID") in (own, digest([own, DATE]), digest([own, names])):
        return True
    moved = source_id(scene)
    return found.get("NLB_SOURCE_ID") in (moved, digest([moved, DATE]))


def settings_id(settings: Settings) -> str:
    """A digest of the settings, the noise model and the files that the method reads."""
    return digest(
        [_states(settings.method_files), _noise(settings, ""), sorted(settings.describe().items())]
    )


def is_current(path: Path, scene: Input, settings: Settings) -> bool:
    """Whether the file is the complete output of the input as it is now, with these settings."""
    found = read_tags(path)
    if found.get("NLB_INPUT_ID") not in _input_ids(scene.source.path) and not _has_moved(
        found, scene, settings
    ):
        return False
    if found.get("NLB_JOB_ID") not in _job_ids(found, scene, settings) or not is_whole(path):
        return False
    if not (states := remote.states(scene.remote)):
        return True
    if found.get("NLB_TAGS_VERSION") != "1":
        return all(state.is_known for state in states) and found.get("NLB_REMOTE_ID") == _remote_id(
            states
        )
    # Version 1 recorded nothing of a remote file, so the output's own time and size must do.
    written = open_input(str(path), ReadOptions(), ignore).source.layout
    now = scene.source.layout
    same_size = (written.count, written.height, written.width) == (now.count, now.height, now.width)
    return (
        same_size
        and path.exists()
        and not any(state.is_later_than(path.stat().st_mtime) for state in states)
    )


def is_made_from(path: Path, scene: Input, settings: Settings) -> bool:
    """Whether the file's tags name this scene as its input, here or where it lay before.

    The name as given counts too, since a release that knew fewer products opened it as it stood.
    """
    names = scene.source.path, gdal_path(scene.source.name)
    found = read_tags(path)
    here = [each for name in names for each in _input_ids(name)]
    return found.get("NLB_INPUT_ID") in here or _has_moved(found, scene, settings)


def _has_moved(found: dict[str, str], scene: Input, settings: Settings) -> bool:
    """Before version 3, only the files' names, sizes and times in NLB_JOB_ID can tell."""
    if "NLB_SOURCE_ID" in found:
        return found["NLB_SOURCE_ID"] == source_id(scene)
    return bool(scene.files) and found.get("NLB_JOB_ID") in _job_ids(found, scene, settings)


def _job_ids(found: dict[str, str], scene: Input, settings: Settings) -> set[str]:
    """A model's origin has no effect, but it is part of the digest. So the output's own counts."""
    return {_job_id(scene, settings, settings.describe(), own) for own in (None, _origin(found))}


def _input_id(path: str) -> str:
    """A digest of the path. A URL that names a file is the same input, however it is signed."""
    served = virtual_path(path)
    if not re.search(SERVERS, served):
        return _input_ids(path)[-1]
    return digest(public(served) if re.search(NAMES_A_FILE, public(served)) else served)


def _input_ids(path: str) -> list[str]:
    """The digest, and for a URL also that which releases up to 0.3.0 made of it."""
    earlier = digest(os.path.realpath(lasting_name(path)))
    return [_input_id(path), earlier] if re.search(SERVERS, virtual_path(path)) else [earlier]


def _job_id(
    scene: Input, settings: Settings, asked: dict[str, Any], origin: str | None = None
) -> str:
    states = _states([*scene.files, *settings.method_files])
    return digest(
        [states, repr(scene.declared_nodata), _noise(settings, origin), sorted(asked.items())]
    )


def _remote_id(states: list[remote.State]) -> str:
    return digest(sorted(repr((state.etag, state.modified, state.ends)) for state in states))


def _states(paths: list[str]) -> list[tuple[str, int, int]]:
    # GDAL's own tools rewrite .aux.xml whenever someone asks for statistics.
    files = [(path, os.stat(path)) for path in paths if not path.endswith(".aux.xml")]
    return sorted(
        (os.path.basename(path), status.st_size, status.st_mtime_ns) for path, status in files
    )


def _noise(settings: Settings, origin: str | None) -> object:
    if not settings.noise.model:
        return settings.noise.name
    return identity_document(settings.noise.model) | ({} if origin is None else {"origin": origin})


def _origin(found: dict[str, str]) -> str | None:
    try:
        return str(json.loads(found["NLB_NOISE_MODEL"])["origin"])
    except KeyError, TypeError, ValueError:
        return None
