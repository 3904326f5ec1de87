"""The notes, in a batch's output folder, of the inputs that have no output to speak for them.

Each note is a file of its own, so that runs at the same time need no lock.
"""

import io
import json
import os
from contextlib import suppress
from dataclasses import dataclass

from nlb_cli.errors import NlbError
from nlb_cli.io.gdal import bucket, vsi
from nlb_cli.io.gdal.paths import virtual_path
from nlb_cli.pipeline.provenance import digest
from nlb_cli.textfile import save
from nlb_cli.urls import public

FOLDER = ".nlb-problems"
FORMAT = "nlb-problem"
VERSION = 1
FAILED = "failed"
PASSED_OVER = "passed over"


@dataclass(frozen=True)
class Problems:
    """The notes in one output folder. A key names an input wherever its folder is mounted."""

    folder: str
    existing: frozenset[str]

    @classmethod
    def of(cls, out_dir: str) -> Problems:
        """Lists the notes that earlier runs left."""
        folder = os.path.join(virtual_path(out_dir), FOLDER)
        return cls(folder, frozenset(vsi.names(folder)))

    def note(self, key: str, status: str, name: str, output: str | None, why: str) -> None:
        """Records a problem. What is passed over keeps the time at which it was first seen."""
        if status == PASSED_OVER and _file(key) in self.existing:
            return
        fields = {"status": status, "input": public(name), "output": output, "why": public(why)}
        text = json.dumps({"format": FORMAT, "version": VERSION, **fields}, indent=2) + "\n"
        path = os.path.join(self.folder, _file(key))
        if bucket.is_in_bucket(path):
            return bucket.upload(io.BytesIO(text.encode()), path)
        try:
            os.makedirs(self.folder, exist_ok=True)
        except OSError as error:
            raise NlbError(f"{self.folder}: cannot create it: {error.strerror}") from error
        save(path, text)

    def clear(self, *keys: str) -> None:
        """Removes the notes of problems that are over."""
        for name in self.existing.intersection(map(_file, keys)):
            path = os.path.join(self.folder, name)
            if bucket.is_in_bucket(path):
                bucket.remove(path)
                continue
            with suppress(OSError):  # another run was first, or there are more notes
                os.unlink(path)
                os.rmdir(self.folder)


def _file(key: str) -> str:
    return f"{digest(key)}.json"
