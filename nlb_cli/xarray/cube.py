"""Denoises a DataArray or a Dataset stack by stack, and puts the results in its structure."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np
import xarray

from nlb_cli.errors import NlbError, UsageError
from nlb_cli.jobs.launch import open_executor
from nlb_cli.messages import flag, worded
from nlb_cli.noise.model import NoiseModel
from nlb_cli.noise.series import joined_models, model_for_planes
from nlb_cli.pipeline.fit import estimate_scene_noise
from nlb_cli.pipeline.log import Run, RunLog
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Pipeline
from nlb_cli.scene.array import ArraySource
from nlb_cli.scene.encoding import Encoding
from nlb_cli.xarray.dimensions import Mask
from nlb_cli.xarray.stacks import Stack, Together, chosen_dimensions, stacks_of
from nlb_cli.xarray.variables import Labelled, Variable, imagery_of, is_layer, overlooked

Warn = Callable[[str], None]
Piece = tuple[tuple[slice, ...], Any]  # a part of a variable, and its values

MOST_NAMED = 16  # variables, in a warning
ALONE = worded(t"to denoise it, give it by itself with {flag('denoise_bands', 'all')}")


@dataclass(frozen=True)
class Cube:
    """The imagery of a DataArray or a Dataset, in the stacks that are denoised together."""

    data: Labelled
    variables: list[Variable]
    stacks: list[Stack]
    settings: Settings
    warn: Warn

    @classmethod
    def of(
        cls, data: Labelled, valid: Mask | None, together: Together, settings: Settings, warn: Warn
    ) -> Cube:
        """Finds the imagery and groups it, without computing any."""
        warn = cache(warn)  # what holds for every stack is said once
        chosen = chosen_dimensions(together, data)
        variables = imagery_of(data, valid, lambda message: warn("array: " + message))
        reading = settings.reading
        reading.check_bands("the array", sum(variable.count for variable in variables))
        if isinstance(data, xarray.Dataset):
            copied = [each for each in variables if _is_copied(each, settings)]
            unasked = [each.array.name for each in copied if not _is_asked(each, settings)]
            taken = {each.array.name for each in variables} - {*unasked}
            for name in overlooked(data, taken):
                cause = "its name or attributes say that it holds flags"
                cause = cause if name in unasked else "its dimensions are not those of the others"
                warn(f"{name} looks like imagery, but is not denoised, since {cause}; " + ALONE)
            variables = [each for each in variables if not _is_copied(each, settings)]
        return cls(data, variables, stacks_of(variables, chosen), settings, warn)

    def denoised(self, jobs: int | None) -> Labelled:
        """The same structure, with its imagery denoised."""
        if not self.stacks:
            self.warn("no variable of the Dataset is imagery, so nothing is denoised")
        cuts = self._cuts()
        pieces: dict[int, list[Piece]] = {variable.first: [] for variable in self.variables}
        with open_executor(jobs) as executor:
            for stack in self.stacks:
                settings = self._settings_for(stack)
                source = stack.source(settings.reading)
                log = self._log(stack)
                planes: Any
                if isinstance(source, ArraySource):
                    planes = Pipeline(settings, executor, log).denoise_array(source)
                else:
                    from nlb_cli.pipeline.dask import denoise_lazily

                    planes = denoise_lazily(source, settings, log)  # type: ignore[arg-type]
                for variable, values in zip(stack.variables, stack.split(planes), strict=True):
                    pieces[variable.first].append((stack.part, values))
        results = [self._restored(each, _assembled(pieces[each.first])) for each in self.variables]
        if isinstance(self.data, xarray.DataArray):
            return results[0].isel(cuts)
        return self.data.assign({result.name: result.variable for result in results}).isel(cuts)

    def _cuts(self) -> dict[Hashable, slice]:
        """The rows and columns that a window asks for, by dimension."""
        if not (area := self.settings.area):
            return {}
        planes = {tuple(variable.plane) for variable in self.variables}
        if area.bounds or len(planes) != 1:
            raise UsageError("an array takes a window on one grid; or cut the result with sel")
        (plane,) = planes
        window = area.within("array", (self.data.sizes[plane[0]], self.data.sizes[plane[1]]), None)
        return dict(zip(plane, window.slices, strict=True))

    def noise(self) -> NoiseModel:
        """One entry for each plane of imagery: by variable, then by date, then by band."""
        if not self.stacks:
            raise NlbError("no variable of the Dataset is imagery, so it has no noise to estimate")
        models = []
        places = []
        for stack in self.stacks:
            log = self._log(stack)
            source = stack.source(self.settings.reading)
            source, _, model = estimate_scene_noise(log.run.input, source, log.warn)
            planes = _planes_of(stack)
            models.append(model)
            places += [planes[band] for band in source.layout.image_bands]
        if len(models) == 1:
            return models[0]
        return joined_models(models).select(sorted(range(len(places)), key=places.__getitem__))

    def _log(self, stack: Stack) -> RunLog:
        """Messages give bands by number, so the log's name says which variable has which."""
        name = "array"
        if isinstance(self.data, xarray.Dataset):
            names = [f"{each.array.name} (band {each.first})" for each in stack.variables]
            name = ", ".join(names[:MOST_NAMED]) + (" and others" if names[MOST_NAMED:] else "")
        return RunLog(Run(name, name), self.warn)

    def _settings_for(self, stack: Stack) -> Settings:
        settings = replace(self.settings, area=None)
        given = settings.reading.nodata
        dtype = np.dtype(settings.writing.dtype or stack.variables[0].conventions.dtype)
        codes = [each.conventions.nodata_as(dtype, given) for each in stack.variables]
        if settings.writing.dtype:
            for code in codes:
                Encoding(dtype.name, code)  # refuses one that the type cannot hold
        nodata = codes[0] if len(set(map(str, codes))) == 1 else None
        if stack.variables[0].conventions.is_decoded and dtype.kind == "f":
            nodata = given
        settings = replace(settings, reading=replace(settings.reading, nodata=nodata))
        return replace(settings, noise=replace(settings.noise, model=self._model_for(stack)))

    def _model_for(self, stack: Stack) -> NoiseModel | None:
        """A given model has an entry for each band, which serves every date, or for each plane."""
        request = self.settings.noise
        if request.model is None or request.uniform:
            return request.model
        everything = sorted(plane for each in self.stacks for plane in _planes_of(each))
        copied = self.settings.reading.copy_bands
        thematic = {
            variable.first + band
            for variable in self.variables
            for band, verdict in enumerate(variable.evidence())
            if verdict == "named" or (copied != "all" and variable.first + band in copied)
        }
        planes = _planes_of(stack)
        for left_out in (set(), thematic):
            described = [plane for plane in everything if plane[2] not in left_out]
            wanted = [plane for plane in planes if plane[2] not in left_out]
            bands = sorted({band for _, _, band in described})
            if len(request.model.bands) == len(described):
                places = {plane: place for place, plane in enumerate(described)}
                return model_for_planes(request.model, [(0, places[plane]) for plane in wanted])
            if len(request.model.bands) == len(bands):
                entries = [(date, bands.index(band)) for _, date, band in wanted]
                return model_for_planes(request.model, entries)
        return request.model  # it may leave out a class map that only its values show

    def _restored(self, variable: Variable, values: Any) -> xarray.DataArray:
        original = variable.array
        conventions = variable.conventions
        given = self.settings.reading.nodata
        asked = self.settings.writing.dtype
        dtype = np.dtype(asked) if asked else None
        if not conventions.is_decoded and dtype == conventions.held == conventions.dtype:
            dtype = None
        order: list[Hashable] = [*variable.others, *variable.plane]
        values = values.transpose([order.index(name) for name in original.dims])
        if original.chunks is not None:
            values = values.rechunk(original.chunks)
        if dtype is None:
            values = values.astype(original.dtype, copy=False)
        if conventions.is_decoded and values.dtype.kind == "f":
            fitted = partial(conventions.storable, given=given)
            values = xarray.apply_ufunc(
                fitted,
                xarray.Variable(original.dims, values),
                original.variable,
                dask="parallelized",
                output_dtypes=[values.dtype],
            ).data
        result = original.copy(deep=False, data=values)
        result.attrs, result.encoding = conventions.described(dtype, given)
        return result


def _is_copied(variable: Variable, settings: Settings) -> bool:
    """Whether a Dataset's variable is passed on as it is, whatever `dtype` and `nodata` are."""
    numbers = set(range(variable.first, variable.first + variable.count))
    forced = settings.reading.denoise_bands
    if forced != "all" and numbers & set(forced):
        return False
    return _is_asked(variable, settings) or (forced != "all" and is_layer(variable))


def _is_asked(variable: Variable, settings: Settings) -> bool:
    """Whether the user has asked for all of a variable's bands to be copied."""
    copied = settings.reading.copy_bands
    return copied == "all" or {*range(variable.first, variable.first + variable.count)} <= {*copied}


def _planes_of(stack: Stack) -> list[tuple[int, int, int]]:
    """For each of a stack's planes: its variable's first band, its date and its band's number."""
    return [
        (variable.first, date, variable.first + band)
        for variable in stack.variables
        for date, band in stack.places(variable)
    ]


def _assembled(pieces: list[Piece], axis: int = 0) -> Any:
    """One array from its parts, which come in reading order."""
    if len(pieces) == 1:
        return pieces[0][1]
    rows = groupby(pieces, lambda piece: piece[0][axis].start)
    return np.concatenate([_assembled(list(row), axis + 1) for _, row in rows], axis)
