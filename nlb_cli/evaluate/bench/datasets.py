"""The clean images of a benchmark, by category."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nlb_cli.callbacks import ignore
from nlb_cli.errors import NlbError, missing_extra
from nlb_cli.evaluate.metrics import natural_range
from nlb_cli.io.products.kinds import USUAL_RASTERS
from nlb_cli.io.read.open import open_input
from nlb_cli.scene.array import ArraySource
from nlb_cli.scene.options import ReadOptions
from nlb_cli.scene.pixels import Pixels
from nlb_cli.scene.window import Window

PICTURES = (*USUAL_RASTERS, ".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp")
VIDEOS = (".avi", ".mp4", ".mov", ".mkv", ".webm", ".mpg", ".mpeg", ".m4v", ".wmv")
MOST_SAMPLES = 1 << 27


@dataclass(frozen=True)
class Clip:
    """The clean frames of a video or an image. An image is a clip of one frame."""

    frames: list[Pixels]
    data_range: float


@dataclass(frozen=True)
class Item:
    """One clean image or video file, and its category."""

    category: str
    path: str

    def load(self, crop: int, frames: int) -> Clip:
        """The middle `crop` pixels each way, of the first `frames` frames."""
        if self.path.lower().endswith(VIDEOS):
            return Clip(list(self._video(crop, frames)), 255.0)
        raster = open_input(self.path, ReadOptions(auto_mask=False), ignore)
        layout = raster.source.layout
        window = _middle(layout.height, layout.width, crop)
        if window.height * window.width * layout.count > MOST_SAMPLES:
            raise NlbError(
                f"{self.path}: past the limit of {MOST_SAMPLES:,} values in memory; lower --crop"
            )
        check_input = raster.watched()
        pixels = layout.pixels(window, raster.source.read(window))
        check_input()
        if not pixels.valid.any():
            raise NlbError(f"{self.path}: no valid pixels in {window}")
        return Clip(
            [pixels],
            natural_range(
                ArraySource.of(pixels.values, pixels.valid, auto_mask=False), raster.bits
            ),
        )

    def _video(self, crop: int, frames: int) -> Iterator[Pixels]:
        try:
            import cv2
        except ImportError as error:
            raise missing_extra("reading video", "eval") from error
        capture = cv2.VideoCapture(str(Path(self.path).absolute()))
        try:
            for number in range(frames):
                found, frame = capture.read()
                if not found and not number:
                    raise NlbError(f"{self.path}: cannot read it as a video")
                if not found:
                    return
                window = _middle(frame.shape[0], frame.shape[1], crop)
                values = np.moveaxis(frame[window.slices], -1, 0)[::-1]
                # grey video is decoded as colour
                values = values[:1] if (values == values[0]).all() else values
                yield Pixels(window, values, np.ones(values.shape, bool))
        finally:
            capture.release()


def _middle(height: int, width: int, side: int) -> Window:
    return Window(
        max(height - side, 0) // 2, max(width - side, 0) // 2, min(side, height), min(side, width)
    )


def find_items(paths: Iterable[str]) -> list[Item]:
    """Lists the images and videos in the given files and folders.

    A file's category is its sub-folder below the folder given, or else the folder that holds it.
    """
    items: dict[Path, Item] = {}
    for given in map(Path, paths):
        if not given.exists():
            raise NlbError(f"{given}: No such file or directory")
        root = given if given.is_dir() else given.parent
        files = (file for file in given.rglob("[!.]*") if file.suffix.lower() in PICTURES + VIDEOS)
        for file in sorted(files) if given.is_dir() else [given]:
            below = file.relative_to(root)
            category = below.parts[0] if len(below.parts) > 1 else root.resolve().name
            items.setdefault(file.resolve(), Item(category, str(file)))
    if not items:
        raise NlbError("no images or videos found")
    return list(items.values())
