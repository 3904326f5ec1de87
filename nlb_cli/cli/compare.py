"""The `nlb compare` command, which measures one raster against another."""

import json
import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import click
import numpy as np

from nlb_cli.callbacks import ignore
from nlb_cli.cli import completion, options
from nlb_cli.cli.console import Command, Console
from nlb_cli.errors import NlbError
from nlb_cli.evaluate.metrics import Comparison, compare, natural_range
from nlb_cli.evaluate.tables import aligned
from nlb_cli.io.read.cache import readable
from nlb_cli.io.read.open import Input, open_input
from nlb_cli.io.write.sidefiles import check_side_files
from nlb_cli.limits import check_real
from nlb_cli.parallel.executors import Serial
from nlb_cli.scene.options import ReadOptions
from nlb_cli.textfile import save


@click.command("compare", cls=Command)
@click.argument("reference", shell_complete=completion.files)
@click.argument("test", shell_complete=completion.files)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@options.data_range
@click.option(
    "--diff",
    metavar="PICTURE.png",
    shell_complete=completion.files,
    help="Draw test minus reference.",
)
@click.option("--nodata", type=float, metavar="X", help="Also ignore this value, in either raster.")
def command(
    reference: str,
    test: str,
    as_json: bool,
    data_range: float | None,
    diff: str | None,
    nodata: float | None,
    console: Console,
) -> None:
    """Measure TEST against REFERENCE: PSNR, MSSIM, RMSE and bias.

    \b
      nlb compare clean.tif denoised.tif --json --data-range 4095
    """
    if data_range is not None:
        check_real("data_range", data_range, 1e-30, 1e30)
    first, second = (
        open_input(name, ReadOptions(nodata=nodata, auto_mask=False), ignore)
        for name in (reference, test)
    )
    _check_alike(first, second)
    check_side_files({"--diff": diff}, first.files + second.files)
    checks = first.watched(), second.watched()
    picture = None
    if diff:
        from nlb_cli.plots.difference import DifferenceMap

        picture = DifferenceMap(first.source.layout.height, first.source.layout.width)
    with ExitStack() as stack:
        scratch = Path(tempfile.gettempdir())
        one, other = (
            stack.enter_context(readable(raster, scratch, Serial(), ignore))
            for raster in (first, second)
        )
        result = compare(
            one,
            other,
            data_range or natural_range(one, first.bits),
            picture.add if picture else None,
        )
    for check in checks:
        check()
    if diff and picture:
        save(diff, picture.draw())
    numbers = [first.source.bands[index] for index in first.source.layout.image_bands]
    bands = [
        {"band": number, **vars(scores)}
        for number, scores in zip(numbers, result.bands, strict=True)
    ]
    if as_json:
        click.echo(
            json.dumps(
                {
                    "version": 1,
                    **vars(result.overall),
                    "data_range": result.data_range,
                    "bands": bands,
                },
                indent=2,
            )
        )
    else:
        click.echo(aligned(list(_rows(result, numbers))) + f"data range: {result.data_range:g}")


def _rows(result: Comparison, numbers: list[int]) -> Iterator[dict[str, object]]:
    named = [
        *(zip(map(str, numbers), result.bands, strict=True) if len(numbers) > 1 else ()),
        ("all", result.overall),
    ]
    for name, scores in named:
        yield {"band": name, **vars(scores), "psnr": math.inf if scores.rmse == 0 else scores.psnr}


def _check_alike(first: Input, second: Input) -> None:
    names = f"{first.source.name} and {second.source.name}"
    layouts = (first.source.layout, second.source.layout)
    sizes = [
        f"{layout.width} x {layout.height} with {len(layout.image_bands)} band(s)"
        for layout in layouts
    ]
    if sizes[0] != sizes[1]:
        raise NlbError(f"{names} do not match: {sizes[0]} against {sizes[1]}")
    one = first.metadata.georeferencing
    other = second.metadata.georeferencing
    if "transform" in one and "transform" in other:
        corners = np.array([(0, layouts[0].width, 0), (0, 0, layouts[0].height), (1, 1, 1)])
        ours, theirs = (np.reshape(tuple(each["transform"]), (3, 3)) for each in (one, other))
        # in pixels
        moved = np.linalg.norm(np.linalg.solve(ours, theirs @ corners) - corners, axis=0).max()
        if moved > 0.01 or (one["crs"] and other["crs"] and one["crs"] != other["crs"]):
            raise NlbError(f"{names} do not match: their georeferencing differs")
