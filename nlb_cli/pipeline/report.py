"""Run reports as versioned JSON. docs/formats.md describes them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from nlb_cli.kernels import simd
from nlb_cli.noise.account import BandAccount
from nlb_cli.noise.model import to_document
from nlb_cli.pipeline.log import Run, SceneRun
from nlb_cli.pipeline.provenance import to_json
from nlb_cli.urls import public
from nlb_cli.version import VERSION

REPORT_VERSION = 4


def _header(kind: str, workers: int | None) -> dict[str, Any]:
    return {
        "format": kind,
        "version": REPORT_VERSION,
        "nlb_version": VERSION,
        "instruction_set": simd.target(),
        "workers": workers,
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


def run_report(run: Run, workers: int | None) -> str:
    """The JSON report of one run."""
    return to_json(_header("nlb-run-report", workers) | _entry(run), indent=2) + "\n"


def batch_report(runs: Sequence[Run], workers: int | None) -> str:
    """The JSON report of all the runs of a batch."""
    return (
        to_json(_header("nlb-batch-report", workers) | {"runs": list(map(_entry, runs))}, indent=2)
        + "\n"
    )
