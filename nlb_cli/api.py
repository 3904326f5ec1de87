"""What the commands do, for Python callers."""

import inspect
import os
import sys
import warnings
from annotationlib import Format
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Literal, TypeGuard, Unpack, cast, get_args, overload

import numpy as np

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbWarning, UsageError
from nlb_cli.io.read.open import open_input
from nlb_cli.jobs.launch import open_executor
from nlb_cli.jobs.single import run_single
from nlb_cli.keywords import errors_in_python, in_python
from nlb_cli.noise.model import NoiseModel
from nlb_cli.options import OPTIONS, RUN_OPTIONS, ArrayOptions, FileOptions, Path, ReadingOptions
from nlb_cli.parallel.handles import release
from nlb_cli.pipeline.fit import estimate_scene_noise
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.pipeline.tiles import RESULT, UNCERTAINTY
from nlb_cli.scene.array import ArraySource, doubt_axes
from nlb_cli.scene.layout import Source
from nlb_cli.urls import public

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, DataTree

Together = str | Sequence[Hashable] | None


@overload
def denoise(
    array: np.ndarray, *, valid: np.ndarray | None = None, **options: Unpack[ArrayOptions]
) -> np.ndarray: ...
@overload
def denoise(
    array: np.ndarray,
    *,
    valid: np.ndarray | None = None,
    uncertainty: Literal[True],
    **options: Unpack[ArrayOptions],
) -> tuple[np.ndarray, np.ndarray]: ...
@overload
def denoise(
    array: "DataArray",
    *,
    valid: "np.ndarray | DataArray | None" = None,
    together: Together = None,
    **options: Unpack[ArrayOptions],
) -> "DataArray": ...
@overload
def denoise(
    array: "Dataset",
    *,
    valid: "np.ndarray | DataArray | Dataset | None" = None,
    together: Together = None,
    **options: Unpack[ArrayOptions],
) -> "Dataset": ...
@overload
def denoise(
    array: "DataTree", *, together: Together = None, **options: Unpack[ArrayOptions]
) -> "DataTree": ...
def denoise(
    array: "np.ndarray | DataArray | Dataset | DataTree",
    *misplaced: object,
    valid: "np.ndarray | DataArray | Dataset | None" = None,
    together: Together = None,
    uncertainty: bool = False,
    **options: Unpack[ArrayOptions],
) -> "np.ndarray | tuple[np.ndarray, np.ndarray] | DataArray | Dataset | DataTree":
    """Denoises an array, and returns the pixels that the command would write.

    A NumPy array is (rows, columns) or (bands, rows, columns). An xarray DataArray or Dataset may
    have more dimensions, and comes back with its structure. `together` names those that are
    denoised together, by default all, with "variable" for a Dataset's variables. If Dask backs it,
    only a sample is read now, to estimate the noise, and the result is lazy. Pixels that are
    masked, not finite, equal to `nodata`, or false in `valid` are copied, and influence no others.
    Each node of a DataTree is denoised by itself. The work is done in this process, unless `jobs`
    is given. With `uncertainty=True`, a NumPy array's standard errors are returned too, as a second
    array.
    """
    if isinstance(array, str | os.PathLike):
        raise UsageError("denoise takes an array; for a file, call denoise_file(source, target)")
    if misplaced:
        raise TypeError("denoise takes one array, and its options as keywords")
    keywords: dict[str, Any] = {**options}
    with errors_in_python():
        _refuse_file_options(keywords)
        jobs = keywords.pop("jobs", 1)
        settings = Settings.of(**keywords)
        if uncertainty not in (True, False, None):
            raise UsageError(
                "for an array, uncertainty is True or False; denoise_file takes a name"
            )
        if uncertainty and (
            _is_tree(array) or _is_labelled(array) or settings.method_name == "wnlb"
        ):
            raise UsageError("uncertainty=True takes a NumPy array, and any method but wnlb")
        if _is_tree(array):
            from nlb_cli.xarray.tree import denoised_tree

            return denoised_tree(array, valid, together, settings, _warn, jobs)
        if _is_labelled(array):
            from nlb_cli.xarray.cube import Cube

            return Cube.of(array, valid, together, settings, _warn).denoised(jobs)
        if together is not None:
            raise UsageError("together names xarray's dimensions; see separate_bands=True")
        log = RunLog(Run("array", "array"), _warn)
        source = _array_source(array, valid, settings, log.warn)
        with open_executor(jobs) as executor:
            names = [RESULT, UNCERTAINTY] if uncertainty else [RESULT]
            layers = Pipeline(settings, executor, log).array_layers(source, names)
    result, *errors = (each.reshape(*np.shape(array)[:-2], *each.shape[1:]) for each in layers)
    if isinstance(array, np.ma.MaskedArray):
        mask = np.ma.getmask(array)
        if settings.area and mask is not np.ma.nomask:
            mask = np.asarray(mask)[..., *settings.area.within("", array.shape[-2:], None).slices]
        result = np.ma.MaskedArray(result, mask, copy=True)
    return (result, errors[0]) if uncertainty else result


def denoise_file(source: Path, target: Path, **options: Unpack[FileOptions]) -> Run:
    """Does what `nlb denoise` does, and returns the record of the run.

    Failures raise NlbError, and warnings are NlbWarning.
    """
    if isinstance(source, np.ndarray) or _is_labelled(source) or _is_tree(source):
        raise UsageError("denoise_file takes the names of files; for an array, call denoise")
    run = Run(os.fspath(source), os.fspath(target))
    log = RunLog(run, _warn)
    with errors_in_python():
        keywords: dict[str, Any] = dict(options)
        of_the_run = {key: keywords.pop(key) for key in RUN_OPTIONS & keywords.keys()}
        settings = Settings.of(**keywords)
        run_single(log, lambda error: str(error) or type(error).__name__, settings, **of_the_run)
    run.input = public(run.input)
    run.warnings = list(map(in_python, run.warnings))
    return run


def estimate_noise(
    image: "Path | np.ndarray | DataArray | Dataset",
    *,
    valid: "np.ndarray | DataArray | Dataset | None" = None,
    **options: Unpack[ReadingOptions],
) -> NoiseModel:
    """Estimates the noise of a raster file or an array, as `nlb noise` does.

    Pass the model as `noise=` to treat a series of images alike. It has no entry for alpha bands
    and class maps. A cube's entries go by variable, then by date, then by band.
    """
    if unknown := sorted(options.keys() - ReadingOptions.__annotations__.keys()):
        raise UsageError(f"{unknown[0]} is not an option of estimate_noise")
    is_file = isinstance(image, str | os.PathLike)
    name = str(image) if is_file else "array"
    warn = RunLog(Run(name, name), _warn).warn
    source: Source
    with errors_in_python(), ExitStack() as stack:
        stack.callback(release)
        settings = Settings.of(**options)
        if is_file:
            if valid is not None:
                raise UsageError("valid goes with an array; a file has its own mask, and nodata")
            path = os.fspath(cast(Path, image))
            scene = open_input(path, settings.reading, ignore)  # it warns only of outputs
            source = scene.source
            stack.callback(scene.watched())
        else:
            _refuse_file_options({**options})
            if _is_tree(image):
                raise UsageError("a DataTree has no one model; give one of its nodes' datasets")
            if _is_labelled(image):
                from nlb_cli.xarray.cube import Cube

                return Cube.of(image, valid, None, settings, _warn).noise()
            source = _array_source(image, valid, settings, warn)
        return estimate_scene_noise(name, source, warn)[2]


def _is_labelled(array: object) -> "TypeGuard[DataArray | Dataset]":
    xarray = sys.modules.get("xarray")  # whoever holds a DataArray has imported it
    return xarray is not None and isinstance(array, xarray.DataArray | xarray.Dataset)


def _is_tree(array: object) -> "TypeGuard[DataTree]":
    return isinstance(array, getattr(sys.modules.get("xarray"), "DataTree", ()))


def _array_source(
    array: Any, valid: Any, settings: Settings, warn: Callable[[str], None]
) -> ArraySource:
    doubt_axes(np.ma.getdata(array), warn)
    return ArraySource.of(array, valid, settings.reading.nodata).with_choices(settings.reading)


def _refuse_file_options(options: dict[str, Any]) -> None:
    for name in options:
        if name in FileOptions.__annotations__ and name not in ArrayOptions.__annotations__:
            raise UsageError(f"{name} is an option for files only")


def _warn(message: str) -> None:
    """Attributed to the caller's line, which is where filters and readers look."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame = frame.f_back
        level = level + 1
    warnings.warn(in_python(message), NlbWarning, stacklevel=level)


def _spell_out(function: Any, options: type, **defaults: object) -> None:
    """Shows a function's keywords to `help`, notebooks and `inspect`.

    They do not look inside Unpack as type checkers do.
    """
    # As text, since xarray's types are imported only for type checkers.
    signature = inspect.signature(function, annotation_format=Format.STRING)
    keywords = []
    lines = []
    for name, hint in options.__annotations__.items():
        option = OPTIONS.get(name)
        kind = get_args(hint)[0] if option else hint
        default = defaults.get(name)
        keywords.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
            )
        )
        if option:
            shown = default or option.default
            lines.append(f"    {name}: {option.help}" + (f" Default: {shown}." if shown else ""))
    own = [
        parameter
        for parameter in signature.parameters.values()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    function.__signature__ = signature.replace(parameters=[*own, *keywords])
    function.__doc__ = "\n".join(
        [inspect.cleandoc(function.__doc__ or ""), "", "Keywords:", *lines]
    )


_spell_out(denoise, ArrayOptions, jobs=1)
_spell_out(denoise_file, FileOptions, overwrite=False, no_alpha=False, alpha=True)
_spell_out(estimate_noise, ReadingOptions, no_alpha=False, alpha=True)
