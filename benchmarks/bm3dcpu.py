"""Times the peer, bm3dcpu, on a .npy image whose noise has unit variance.

It prints its CPU seconds, and with --save it replaces the image. It runs in an environment of its
own (`make bench` builds it), since VapourSynth 79 is the last that loads it. Only the filter is
timed, not start-up or files.
"""

import sys
import time
from typing import Any

import numpy as np
import vapoursynth

SIGMA_FACTOR = 1.3  # its best on satellite imagery


def main(path: str, save: bool) -> None:
    """Denoises the image on one thread, and prints the CPU seconds that it took."""
    image = np.load(path)
    span = float(np.ptp(image))
    scaled = ((image - image.min()) / span).astype(np.float32)
    core = vapoursynth.core
    core.num_threads = 1
    blank = core.std.BlankClip(
        width=image.shape[1], height=image.shape[0], format=vapoursynth.GRAYS, length=1
    )

    def fill(n: int, f: Any) -> Any:
        frame = f.copy()
        np.asarray(frame[0])[:] = scaled
        return frame

    clip = core.std.ModifyFrame(blank, blank, fill)
    sigma = SIGMA_FACTOR * 255 / span
    start = time.process_time()
    frame = core.bm3dcpu.BM3D(
        clip, ref=core.bm3dcpu.BM3D(clip, sigma=sigma), sigma=sigma
    ).get_frame(0)
    print(time.process_time() - start)
    if save:
        np.save(path, np.asarray(frame[0]) * span + image.min())


if __name__ == "__main__":
    main(sys.argv[1], "--save" in sys.argv)
