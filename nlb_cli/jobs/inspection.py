"""What a job writes besides its result: the residual, the uncertainty and the preview."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nlb_cli.callbacks import ignore
from nlb_cli.errors import UsageError
from nlb_cli.io.folders import same_file
from nlb_cli.io.gdal.bucket import exists
from nlb_cli.io.read.open import Input, open_input, read_tags
from nlb_cli.io.write.atomic import AtomicOutput, atomic_output, check_writable
from nlb_cli.io.write.files import residual_file, uncertainty_file
from nlb_cli.io.write.formats.base import RasterFile
from nlb_cli.jobs.run import make_folder_of
from nlb_cli.messages import flag
from nlb_cli.pipeline.log import RunLog
from nlb_cli.pipeline.settings import INSPECTIONS, Settings
from nlb_cli.pipeline.tiles import RESIDUAL
from nlb_cli.scene.layout import Cropped, Layout, Raw, Source
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.window import Window
from nlb_cli.textfile import save
from nlb_cli.urls import public

THUMBNAIL_SIDE = 260
THUMBNAIL_VALUES = 1 << 21


def check_folders(settings: Settings, out_dir: str) -> list[str]:
    """Returns the folders that a batch's inspections go in, and refuses any that would clash."""
    taken = [out_dir]
    check_writable(out_dir, buckets=not settings.product)
    check_writable(settings.preview or "", buckets=False)
    for name, folder in settings.layers.items():
        if same_file(folder, taken):
            raise UsageError(
                t"{flag(name, folder)} holds other outputs; give it a folder of its own"
            )
        taken.append(folder)
    folders = [*taken[1:], *filter(None, [settings.preview])]
    for folder in folders:
        named_as_file = folder.lower().endswith((".tif", ".tiff", ".png", ".html"))
        if not os.path.isdir(folder) and (named_as_file or os.path.lexists(folder)):
            raise UsageError(f"{folder} must be a folder, since each scene gets a file in it")
    return folders


def in_folders(settings: Settings, output: str, out_dir: str) -> Settings:
    """The settings of one scene of many, whose inspections are named as its output is."""
    stem = os.path.splitext(output[len(os.path.join(out_dir, "")) :])[0]
    folders = {name: getattr(settings, name) for name in INSPECTIONS}
    paths = {k: os.path.join(own, stem + INSPECTIONS[k]) for k, own in folders.items() if own}
    return replace(settings, **paths, one_of_many=True) if paths else settings  # type: ignore[arg-type]


def in_folders_if_named(settings: Settings, output: str, names: Iterable[str]) -> Settings:
    """The settings of one scene, where these inspections may be the folders meant for a batch."""
    stem = os.path.splitext(os.path.basename(output))[0]
    paths: dict[str, Any] = {}
    for name in names:
        if (folder := getattr(settings, name)) and not os.path.splitext(folder)[1]:
            paths[name] = os.path.join(folder, stem + INSPECTIONS[name])
            make_folder_of(paths[name])
    return replace(settings, **paths)


def all_exist(settings: Settings) -> bool:
    """Whether every inspection that is asked for has been written."""
    return all(map(exists, [*settings.layers.values(), *filter(None, [settings.preview])]))


def reserved_layers(
    settings: Settings, output: AtomicOutput, stack: ExitStack
) -> dict[str, AtomicOutput]:
    """Locks the names of the residual and the uncertainty, if they are wanted."""
    taken: list[str | os.PathLike[str]] = [output.target]
    layers = {}
    for name, path in settings.layers.items():
        if same_file(path, taken):
            raise UsageError(t"{flag(name, path)} is the output; give it a name of its own")
        taken.append(path)
        if settings.one_of_many:
            make_folder_of(path)
        layers[name] = stack.enter_context(atomic_output(path, output.inputs))
    return layers


def may_replace(settings: Settings, name: str, overwrite: bool) -> bool:
    """A batch renews its own layers, which an interrupted run may have left without a result."""
    own = name in settings.layers and settings.one_of_many
    return overwrite or (own and read_tags(settings.layers[name]).get("NLB_CONTENT") == name)


def layer_files(
    scene: Input, main: RasterFile, layers: Mapping[str, AtomicOutput]
) -> dict[str, RasterFile]:
    """Describes the files of these layers."""
    return {
        name: (residual_file if name == RESIDUAL else uncertainty_file)(scene, main, pending)
        for name, pending in layers.items()
    }


class Thumbnail:
    """A sink that keeps a few of the result's pixels, for showing where a preview's crops lie."""

    def __init__(self, layout: Layout, area: Window | None) -> None:
        height, width = (area.height, area.width) if area else (layout.height, layout.width)
        side = min(THUMBNAIL_SIDE, (THUMBNAIL_VALUES / layout.count) ** 0.5)
        self.step = int(max(height, width) / side) + 1
        shape = layout.count, -(-height // self.step), -(-width // self.step)
        self.values = np.full(shape, np.nan, np.float32)
        self.encode_tile: Callable[[Window, Raw], np.ndarray] = partial(_thinned, layout, self.step)

    def accept(self, window: Window, encoded: np.ndarray) -> None:
        """Stores one tile's pixels."""
        self.values[:, *self._cells(window)] = encoded

    def of(self, bands: Iterable[int], window: Window) -> np.ndarray:
        """Returns the part that shows some bands within a window."""
        return self.values[:, *self._cells(window)][list(bands)]

    def _cells(self, window: Window) -> list[slice]:
        return [slice(-(-s.start // self.step), -(-s.stop // self.step)) for s in window.slices]


def _thinned(layout: Layout, step: int, window: Window, raw: Raw) -> np.ndarray:
    few = np.s_[:, -window.top % step :: step, -window.left % step :: step]
    raw = Raw(raw.values[few], None if raw.mask is None else raw.mask[few])
    with np.errstate(all="ignore"):
        return np.where(layout.present(raw), raw.values, np.nan).astype(np.float32)


@dataclass(frozen=True)
class Preview:
    """What is needed to draw a scene's preview, once its output is published."""

    scene: Input
    before: Source  # classified
    area: Window | None
    thumbnail: np.ndarray

    def draw(self, settings: Settings, output: AtomicOutput, log: RunLog) -> None:
        """Writes a web page or a PNG, as the preview's name says."""
        path, run, layout = settings.preview, log.run, self.before.layout
        assert path
        area = self.area or Window(0, 0, layout.height, layout.width)
        before = Cropped.of(self.before, self.area) if self.area else self.before
        after = open_input(str(output.target), ReadOptions(), ignore).source
        if settings.one_of_many:
            make_folder_of(path)
        # These are imported on demand, since start-up time counts.
        if path.lower().endswith((".html", ".htm")):
            from nlb_cli.plots.page import Subject, page

            subject = Subject(
                name=public(run.input),
                before=before,
                after=after,
                area=area,
                shape=(layout.height, layout.width),
                noise=run.noise,
                labels=self._labels,
                verdicts=list(map(str, run.bands)),
                warnings=list(map(public, run.warnings)),
                thumbnail=self.thumbnail,
            )
            save(path, page(subject))
        elif run.noise:
            from nlb_cli.plots.crops import preview

            save(path, preview(before, after, run.noise, area))
        else:
            log.warn("nothing was denoised, so no preview is drawn")

    @property
    def _labels(self) -> list[str]:
        per_band = self.scene.metadata.per_band
        colours = [role.name for role in per_band["colorinterp"]]
        return [
            name or colour * (colour in ("red", "green", "blue"))
            for name, colour in zip(per_band["descriptions"], colours, strict=True)
        ]
