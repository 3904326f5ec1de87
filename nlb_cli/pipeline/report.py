"""Run reports as versioned JSON. docs/formats.md describes them."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

from nlb_cli.io.gdal.bucket import is_in_bucket
from nlb_cli.kernels import simd
from nlb_cli.noise.account import BandAccount
from nlb_cli.noise.model import to_document
from nlb_cli.pipeline.log import Run, SceneRun
from nlb_cli.pipeline.provenance import ACCOUNT_MARGIN, account_room, to_json
from nlb_cli.urls import file_name, public
from nlb_cli.version import VERSION

REPORT_VERSION = 4


@dataclass
class Invocation:
    """How and when nlb was started."""

    command: str | None = None  # None is a call from Python
    started: datetime = field(default_factory=lambda: datetime.now().astimezone())
    workers: int | None = None


def _header(kind: str, invocation: Invocation) -> dict[str, Any]:
    return {
        "format": kind,
        "version": REPORT_VERSION,
        "nlb_version": VERSION,
        "instruction_set": simd.target(),
        "workers": invocation.workers,
        "started": invocation.started.isoformat(timespec="seconds"),
        "command": invocation.command,
    }


def _band_entry(band: BandAccount) -> dict[str, Any]:
    return {
        "band": band.band,
        "noise_rms": band.noise_rms,
        "noise_interval": band.noise_interval,
        "removed_rms": band.removed_rms,
        "verdict": band.verdict,
        "reason": band.reason,
        "unit": band.unit,
        **({"defects": asdict(band.defects)} if band.defects else {}),
    }


def scene_entry(scene: SceneRun) -> dict[str, Any]:
    """What a run report, or a product's record, stores of one scene of a delivery."""
    whole = _entry(scene.run)
    kept = {key: whole[key] for key in ("shape", "settings", "bands", "noise_model")}
    return {"name": scene.name, "files": scene.files} | kept


def _entry(run: Run) -> dict[str, Any]:
    return {
        "input": public(run.input),
        "output": run.output,
        "status": run.status,
        "error": run.error and public(run.error),
        "shape": run.shape,
        "settings": run.settings,
        "timings": run.timings,
        "warnings": run.warnings,
        "bands": list(map(_band_entry, run.bands)),
        "noise_model": run.noise and to_document(run.noise),
        "scenes": list(map(scene_entry, run.scenes)),
    }


def run_report(run: Run, invocation: Invocation) -> str:
    """The JSON report of one run."""
    return to_json(_header("nlb-run-report", invocation) | _entry(run), indent=2) + "\n"


def batch_report(
    runs: Sequence[Run], passed: Sequence[tuple[str, str]], invocation: Invocation
) -> str:
    """The JSON report of a batch's runs, and of the inputs that it passed over, and why."""
    lists = {
        "runs": list(map(_entry, runs)),
        "passed_over": [{"input": public(path), "reason": public(why)} for path, why in passed],
    }
    return to_json(_header("nlb-batch-report", invocation) | lists, indent=2) + "\n"


def account_tag(run: Run, preview: str | None) -> str:
    """What an output tells `nlb status` of its run. Warnings are cut short if room is lacking."""
    if preview and is_in_bucket(run.output):
        preview = os.path.abspath(preview)
    elif preview:
        preview = os.path.relpath(preview, os.path.dirname(run.output) or ".")
    keys = "band", "verdict", "noise_rms", "removed_rms"
    document = {
        "input": file_name(run.input),
        "preview": preview,
        "bands": [{key: getattr(band, key) for key in keys} for band in run.bands],
    }
    warnings = run.warnings
    while True:
        text = json.dumps(document | {"warnings": warnings}, separators=(",", ":"))
        text = text.replace("&", "\\u0026").replace("<", "\\u003c").replace(">", "\\u003e")
        if len(text) + ACCOUNT_MARGIN <= account_room(len(run.bands)) or len(str(warnings)) < 20:
            return text
        warnings = warnings[:-1] or [warnings[0][: len(warnings[0]) // 2]]
