"""One delivery to a copy of it in which only the imagery has changed: the job of `-f product`."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nlb_cli.callbacks import ignore, naming
from nlb_cli.errors import NlbError, UsageError
from nlb_cli.io.folders import new_folder
from nlb_cli.io.gdal.paths import local_file
from nlb_cli.io.products import files, kinds
from nlb_cli.io.products.inventory import visible_files
from nlb_cli.io.products.resolving import delivery_of
from nlb_cli.io.read.changes import changed, stamps_of, watch
from nlb_cli.io.write.atomic import AtomicOutput, atomic_output
from nlb_cli.io.write.files import JPEG2000_COST, main_file
from nlb_cli.io.write.formats.base import bare_metadata
from nlb_cli.io.write.options import WriteOptions
from nlb_cli.io.write.rewrite import Rewrite
from nlb_cli.jobs.product import record
from nlb_cli.jobs.product.contents import Planned, plan
from nlb_cli.jobs.product.unpacking import copy_file, unpack, writing
from nlb_cli.jobs.run import Draft, Job, SceneTask, make_folder_of
from nlb_cli.messages import AS_PRODUCT, Message, flag, worded
from nlb_cli.parallel.executors import side_by_side
from nlb_cli.pipeline import provenance
from nlb_cli.pipeline.fit import SceneFit
from nlb_cli.pipeline.log import Run, RunLog, SceneRun
from nlb_cli.pipeline.report import scene_entry
from nlb_cli.pipeline.sections import Sections
from nlb_cli.pipeline.settings import Settings
from nlb_cli.pipeline.steps import Output
from nlb_cli.pipeline.tiles import RESULT
from nlb_cli.urls import public
from nlb_cli.version import VERSION

# Other programs leave these beside any file that they have opened.
LITTER = (".aux.xml", ".DS_Store", "Thumbs.db")


def check_settings(settings: Settings) -> None:
    """Refuses the options that `-f product` cannot honour."""
    reading = settings.reading
    given = {
        flag("bidx"): reading.bidx,
        flag("dtype"): settings.writing.dtype,
        flag("co"): settings.writing.co,
    }
    for option, value in given.items():
        if value:
            raise UsageError(
                t"{AS_PRODUCT} keeps a delivery's files, bands, types and formats, so it takes no "
                t"{option}"
            )


class ProductJob(Job[str]):
    """The job that writes a denoised copy of a delivery, from its folder or archive."""

    def open(self, warn: Callable[[str], None]) -> str:
        """Finds the delivery, and refuses an output or a report that lies in it."""
        check_settings(self.settings)
        output = self.log.run.output
        delivery = delivery_of(self.log.run.input)
        if _is_misnamed(output.rstrip("/"), delivery):
            raise UsageError(
                t"{output} is named like a file, but {AS_PRODUCT} writes a folder; "
                t"name that, and pack it afterwards if you wish"
            )
        for path in self.side_files:
            if _lies_in(path, delivery) or _lies_in(path, output):
                raise UsageError(
                    f"{path} lies in the delivery or in its copy; put the report elsewhere"
                )
        if _lies_in(output, delivery):
            raise NlbError(
                f"{output} is the delivery, or lies inside it; write the output elsewhere"
            )
        return delivery

    def reserve(self, opened: str, make_folder: bool) -> AbstractContextManager[AtomicOutput]:
        """Locks the output folder's name."""
        if make_folder:
            make_folder_of(self.log.run.output)
        # The files of a folder may be links into the output.
        entries = files.walk(opened) if os.path.isdir(opened) else ()
        linked = [path for path, _ in entries if os.path.islink(path)]
        inputs = (local_file(opened) or opened, *linked, *self.settings.files)
        return atomic_output(self.log.run.output, inputs, folder=True)

    def is_current(self, opened: str) -> bool:
        """Whether the digests and the files' sizes in the output's record still hold."""
        output = Path(self.log.run.output)
        found = record.read(output)
        if not found or found.get("job_id") != _job_id(opened, self.settings, self.sections):
            return False
        if not self._is_own(found, opened):
            return False
        present = record.sizes(output)
        return all(
            present.get(name) == size or name.endswith(LITTER)
            for name, size in found["files"].items()
        )

    def is_renewable(self, opened: str, output: AtomicOutput) -> bool:
        """Whether the output's record names this input.

        A folder to which someone has added files is refused.
        """
        found = record.read(output.target)
        if not found or not self._is_own(found, opened):
            return False
        for name in record.sizes(output.target):
            if name not in found["files"] and not name.endswith(LITTER):
                raise NlbError(
                    t"{output.target} is to be done again, but someone has added {name}; "
                    t"move it, or add {flag('overwrite')}"
                )
        return True

    def draft(self, opened: str, output: AtomicOutput, overwrite: bool, stack: ExitStack) -> Draft:
        """Begins the copy."""
        return _ProductDraft(self, opened, output, overwrite, stack)

    def _is_own(self, found: dict[str, Any], delivery: str) -> bool:
        """Whether a record names this delivery, here or where it lay before."""
        if found.get("input_id") == _input_id(delivery):
            return True
        if "source_id" in found:
            return bool(found["source_id"] == source_id(delivery))
        same_name = found.get("input") == _name(delivery)
        return same_name and found.get("job_id") == _job_id(delivery, self.settings, self.sections)


class _ProductDraft:
    """The copy of a delivery. Each scene goes through a plain GeoTIFF into the vendor's files."""

    def __init__(
        self,
        job: ProductJob,
        delivery: str,
        output: AtomicOutput,
        overwrite: bool,
        stack: ExitStack,
    ) -> None:
        _check_replaceable(output, overwrite)
        self._pipeline = pipeline = job.pipeline
        self._sections = job.sections
        self._delivery = delivery
        self._output = output
        self._overwrite = overwrite
        # The identity is taken before any reading, in case the delivery changes meanwhile.
        self._identity = {
            "input_id": _input_id(delivery),
            "source_id": source_id(delivery),
            "job_id": _job_id(delivery, job.settings, job.sections),
        }
        self._check_input = _watched(pipeline.log.run.input, delivery)
        self._folder = delivery
        if not os.path.isdir(delivery):
            self._folder = str(output.folder / "unpacked")
            with pipeline.log.timed("unpack"):
                unpack(delivery, Path(self._folder))
        stack.enter_context(_naming(self._folder, delivery))
        self._decoded = stack.enter_context(ExitStack())  # holds the current scene's decoded copy
        if record.read(self._folder):
            pipeline.log.warn(record.DENOISED_BEFORE)
        self._planned = plan(self._folder, self._settings_for, output.folder, self._warn)
        if not self._planned:
            raise NlbError(f"{pipeline.log.run.input} holds no imagery that nlb can denoise")
        imagery = {path for scene in self._planned for path in scene.paths}
        with pipeline.log.timed("copy"):
            _copy_rest(self._folder, imagery, output, self._folder != delivery)

    def scenes(self) -> Iterator[SceneTask]:
        whole = self._pipeline.log
        folder = self._output.folder
        for planned in self._planned:
            scene = planned.input
            progress = naming(planned.name, whole.progress)
            log = RunLog(Run(planned.name, whole.run.output), whole.warn, progress)
            path = new_folder(folder) / "scene.tif"
            file = main_file(scene, WriteOptions(), path.name, path, ignore)
            # The values fit the scene's NBITS, but are not packed.
            unpacked = replace(file.encoding, bits=None)
            plain = replace(
                file, name=whole.run.output, encoding=unpacked, metadata=bare_metadata(file.count)
            )
            # Its blocks carry checksums, and all of them will be read.
            outputs = {RESULT: Output(plain, folder, verify=False)}
            pipeline = replace(self._pipeline, settings=planned.settings, log=log)
            pipeline = pipeline.with_workers(scene, 1, check_access=False)
            source = self._decoded.enter_context(pipeline.decoded(scene, folder))
            narrow = [piece.float_bits for piece in planned.pieces if piece.float_bits]
            encoding = replace(file.encoding, bits=min(narrow)) if narrow else file.encoding
            yield SceneTask(pipeline, scene, source, encoding, outputs)

    def add(self, task: SceneTask, fit: SceneFit) -> None:
        self._decoded.close()
        whole = self._pipeline.log.run
        planned = self._planned[len(whole.scenes)]
        names = [os.path.relpath(piece.path, self._folder) for piece in planned.pieces]
        denoised = task.outputs[RESULT].file.path
        self._rewrite(planned, names, denoised, task.pipeline.log)
        denoised.unlink()
        this = task.pipeline.log.run
        whole.bands += this.bands
        for stage, seconds in this.timings.items():
            whole.timings[stage] = round(whole.timings.get(stage, 0) + seconds, 4)
        rewritten = [os.path.relpath(path, self._folder) for path in planned.paths]
        whole.scenes.append(SceneRun(planned.name, rewritten, this))
        if len(self._planned) == 1:
            whole.shape = this.shape
            whole.noise = this.noise

    def publish(self) -> None:
        log = self._pipeline.log
        output = self._output
        self._check_input()
        job_id = _job_id(self._delivery, self._pipeline.settings, self._sections)
        if job_id != self._identity["job_id"]:
            raise changed(log.run.input, "its list of files")
        log.run.settings = self._pipeline.settings.describe()
        document = {
            "format": record.FORMAT,
            "version": record.VERSION,
            "nlb_version": VERSION,
            "input": _name(self._delivery),
            **self._identity,
            "settings": log.run.settings,
            "scenes": list(map(scene_entry, log.run.scenes)),
            "warnings": log.run.warnings,
            "files": record.sizes(output.draft),
        }
        with log.timed("finish"):
            with writing(output.name):
                (output.draft / record.NAME).write_text(
                    provenance.to_json(document, indent=2) + "\n"
                )
            output.publish(_check_replaceable(output, self._overwrite))
        log.run.status = "done"

    def _settings_for(self, path: str) -> Settings:
        if not self._sections:
            return self._pipeline.settings
        inner = os.path.relpath(path, self._folder)
        return self._sections.settings_for(*_names_in(self._delivery, inner))

    def _warn(self, message: str) -> None:
        self._pipeline.log.warn(_renamed(worded(message), self._folder, self._delivery))

    def _rewrite(self, planned: Planned, names: list[str], denoised: Path, log: RunLog) -> None:
        output = self._output
        pieces = planned.pieces
        areas = [piece.window.height * piece.window.width * len(piece.bands) for piece in pieces]
        executor = self._pipeline.executor.prepare(None, JPEG2000_COST * sum(areas) / 2**20)
        with log.timed("encode"), log.progress("encoding", sum(areas)) as advance:

            def rewrite(number: int) -> None:
                target = output.draft / names[number]
                shown = os.path.join(output.name, names[number])
                Rewrite(
                    pieces[number], denoised, target, shown, output.folder, executor, log.warn
                )()
                advance(areas[number])

            side_by_side(executor, [partial(rewrite, number) for number in range(len(names))])


def _is_misnamed(output: str, delivery: str) -> bool:
    """A folder that exists, or that is named as the delivery's own is, misleads nobody."""
    like_a_file = files.is_archive(output) or output.lower().endswith(kinds.USUAL_RASTERS)
    inherited = os.path.isdir(delivery) and Path(delivery).suffix == Path(output).suffix
    return like_a_file and not (os.path.isdir(output) or inherited)


def _lies_in(path: str, folder: str) -> bool:
    return files.is_within(os.path.realpath(path), os.path.realpath(folder))


def _watched(name: str, delivery: str) -> Callable[[], None]:
    if os.path.isdir(delivery):
        paths = (path for path, entry in files.walk(delivery) if not entry.is_folder)
        return watch(name, stamps_of(path for path in paths if not path.endswith(LITTER)))
    archive = local_file(delivery)
    return watch(name, stamps_of([archive])) if archive else watch(name, {}, [delivery])


def _name(delivery: str) -> str:
    return os.path.basename(os.path.abspath(public(delivery)))


def _names_in(delivery: str, inner: str) -> tuple[str, str]:
    """A file of a delivery as patterns see it: from the delivery's name on, and whole."""
    return f"{_name(delivery)}/{inner}", f"{delivery}/{inner}"


def source_id(delivery: str) -> str:
    """Which delivery this is, wherever it lies."""
    if archive := local_file(delivery):
        return provenance.content_id([archive])
    if not os.path.isdir(delivery):
        return _input_id(delivery)
    paths = (path for path, _ in files.walk(delivery) if not path.endswith(LITTER))
    return provenance.content_id(filter(os.path.isfile, paths))


def _input_id(delivery: str) -> str:
    return provenance.digest(os.path.realpath(delivery))


def _job_id(delivery: str, settings: Settings, sections: Sections | None) -> str:
    """A digest that changes with a delivery's files and with the settings of any of them."""
    if archive := local_file(delivery):
        states = [("", os.stat(archive).st_size, os.stat(archive).st_mtime_ns)]
    else:
        states = [
            (path[len(delivery) :].lstrip("/"), entry.size, entry.modified)
            for path, entry in files.walk(delivery)
            if not (entry.is_folder or path.endswith(LITTER))
        ]
    usual = provenance.settings_id(settings)
    others = []
    if sections and sections.by_pattern:
        folder = files.as_folder(delivery) or delivery
        for path in visible_files(folder):
            inner = path[len(folder) :].lstrip("/")
            own = provenance.settings_id(sections.settings_for(*_names_in(delivery, inner)))
            if own != usual:
                others.append((inner, own))
    return provenance.digest([states, usual, *others])


def _check_replaceable(pending: AtomicOutput, overwrite: bool) -> bool:
    """Whether there is a folder to replace. An empty one holds nothing to lose."""
    if not os.path.lexists(pending.target):
        return False
    if os.path.ismount(pending.target):
        raise NlbError(
            f"{pending.name} is a mount point, which cannot be replaced; "
            "give a new folder inside it"
        )
    if os.listdir(pending.target):
        if not record.read(pending.target):
            raise NlbError(
                t"{pending.name} exists, and nlb did not write it; "
                t"even {flag('overwrite')} leaves it alone"
            )
        pending.check_free(overwrite)
    return True


@contextmanager
def _naming(source: str, delivery: str) -> Iterator[None]:
    """Makes errors name the archive, and not the hidden folder that it was unpacked in."""
    try:
        yield
    except NlbError as error:
        error.args = (_renamed(worded(t"{error}"), source, delivery),)
        raise


def _renamed(message: Message, folder: str, delivery: str) -> Message:
    return message.edited(lambda text: text.replace(folder, delivery))


def _copy_rest(source: str, imagery: set[str], pending: AtomicOutput, unpacked: bool) -> None:
    for path, entry in list(files.walk(source)):
        target = pending.draft / os.path.relpath(path, source)
        with writing(pending.name):
            if entry.is_folder:
                target.mkdir()
            elif path in imagery:
                continue
            elif unpacked:  # the scenes are still to be read beside these
                _link_or_copy(path, target, pending.name)
            else:
                copy_file(path, target, pending.name)


def _link_or_copy(path: str, target: Path, name: str) -> None:
    try:
        os.link(path, target)
    except OSError:  # not every file system can
        copy_file(path, target, name)
