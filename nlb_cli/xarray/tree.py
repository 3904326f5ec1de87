"""Denoises each node of a DataTree by itself."""

import xarray

from nlb_cli.errors import UsageError
from nlb_cli.messages import worded
from nlb_cli.pipeline.settings import Settings
from nlb_cli.xarray.cube import Cube, Warn
from nlb_cli.xarray.stacks import Together


def denoised_tree(
    tree: xarray.DataTree,
    valid: object,
    together: Together,
    settings: Settings,
    warn: Warn,
    jobs: int | None,
) -> xarray.DataTree:
    """The same tree, with its imagery denoised. Warnings name their node."""
    if valid is not None:
        raise UsageError("valid does not go with a DataTree; give each node's dataset by itself")
    result = tree.copy()
    found = False
    for node in result.subtree:

        def warn_of_node(message: str, path: str = node.path) -> None:
            warn(worded(t"{path}: {message}"))

        if any(array.ndim >= 2 for array in node.data_vars.values()):
            cube = Cube.of(node.to_dataset(), None, together, settings, warn_of_node)
            if cube.stacks:
                denoised = cube.denoised(jobs)
                node.update({name: denoised[name].variable for name in node.data_vars})
                found = True
    if not found:
        warn("no variable of the DataTree is imagery, so nothing is denoised")
    return result
