"""The `nlb status` command, which lists what became of a batch's scenes."""

import json
import os
import re
from datetime import datetime, timedelta
from functools import partial
from html import escape
from pathlib import Path
from urllib.parse import quote

import click

from nlb_cli.cli import completion
from nlb_cli.cli.console import Command, Console
from nlb_cli.errors import UsageError
from nlb_cli.evaluate.tables import PAGE_HEAD, Markup, aligned, as_csv, as_html
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.jobs.status import Status, statuses
from nlb_cli.textfile import one_line, save

VERSION = 1
UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
SHOWN = ("scene", "when", "status", "verdict", "noise_rms", "removed_rms", "needs_look", "why")

_target = partial(click.option, metavar="FILE|-", shell_complete=completion.files)


@click.command("status", cls=Command)
@click.argument("folder", metavar="DIR", shell_complete=completion.folders)
@click.option("--since", metavar="TIME", help="Only what is newer, as in 2026-03-01, 12h or 7d.")
@_target("--csv", "csv_file", help="Write the list as CSV.")
@_target("--json", "json_file", help="Write it as JSON, with every band.")
@_target("--html", "html_file", help="Write it as a page, linking previews.")
@click.option("--check", is_flag=True, help="Exit with 1 if any listed scene needs a look.")
def command(
    folder: str,
    since: str | None,
    csv_file: str | None,
    json_file: str | None,
    html_file: str | None,
    check: bool,
    console: Console,
) -> None:
    """List what became of each scene of a batch's output folder, and which need a look.

    \b
      nlb status denoised/ --since 24h --check
      nlb status denoised/ --html denoised/index.html
    """
    targets = {"--csv": csv_file, "--json": json_file, "--html": html_file}
    if list(targets.values()).count("-") > 1:
        raise UsageError("only one of --csv, --json and --html can go to standard output")
    check_side_files({option: path for option, path in targets.items() if path != "-"})
    start = _moment(since) if since is not None else None
    found = [own for own in statuses(folder) if start is None or own.time >= start]
    rows = list(map(_row, found))
    if csv_file:
        _write(csv_file, as_csv(rows, list(_row(Status("", "", 0, [])))))
    if json_file:
        scenes = [row | {"bands": own.bands} for row, own in zip(rows, found, strict=True)]
        document = {"format": "nlb-status", "version": VERSION, "scenes": scenes}
        _write(json_file, json.dumps(document, indent=2) + "\n")
    if html_file:
        _write(html_file, _page(folder, found, os.path.dirname(html_file) or "."))
    if not any(targets.values()):
        click.echo(aligned([{key: row[key] for key in SHOWN} for row in rows]), nl=False)
    console.tell(_summary(found))
    if check and any(own.why for own in found):
        raise SystemExit(1)


def _moment(text: str) -> float:
    """Reads a time, which is local unless it says otherwise."""
    now = datetime.now()
    word = text.strip().lower()
    try:
        if word in ("today", "yesterday"):
            midnight = datetime.combine(now, datetime.min.time())
            return (midnight - timedelta(days=1 if word == "yesterday" else 0)).timestamp()
        if span := re.fullmatch(r"(\d+(?:\.\d+)?) *([mhdw])", word):
            return now.timestamp() - timedelta(**{UNITS[span[2]]: float(span[1])}).total_seconds()
        return datetime.fromisoformat(word.upper()).timestamp()
    except ValueError, OverflowError:
        raise UsageError(
            f"--since takes a time like 2026-03-01, 2026-03-01T06:00, today, 12h or 7d, not {text}"
        ) from None


def _row(own: Status) -> dict[str, object]:
    return {
        "scene": own.scene,
        "when": datetime.fromtimestamp(own.time).astimezone().isoformat(timespec="seconds"),
        "status": own.status,
        "verdict": own.verdict,
        "noise_rms": own.rms("noise_rms"),
        "removed_rms": own.rms("removed_rms"),
        "needs_look": bool(own.why),
        "why": "; ".join(own.why),
        "input": own.input,
        "preview": own.preview and os.path.normpath(own.preview),
        "nlb_version": own.nlb_version,
    }


def _summary(found: list[Status]) -> str:
    return f"{len(found):,} listed, of which {sum(bool(own.why) for own in found):,} need a look"


def _page(folder: str, found: list[Status], home: str) -> str:
    """Those that need a look come first, and then the newest."""
    rows = []
    for own in sorted(found, key=lambda own: (not own.why, -own.time)):
        row = _row(own)
        link = Markup("")
        if own.preview and Path(own.preview).is_file():
            address = quote(os.fsencode(os.path.relpath(own.preview, home)))
            link = Markup(f'<a href="./{address}">preview</a>')
        rows.append({key: row[key] for key in SHOWN} | {"preview": link})
    title = escape(one_line(f"nlb status of {folder}"))
    head = PAGE_HEAD.replace("@title@", title)
    return f"{head}<h1>{title}</h1><p>{_summary(found)}.</p>{as_html(rows)}</body></html>\n"


def _write(path: str, text: str) -> None:
    if path == "-":
        click.echo(text.encode(errors="backslashreplace"), nl=False)
    else:
        save(path, text)
