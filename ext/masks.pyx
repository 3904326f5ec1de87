"""Row-by-row work on validity masks."""

import numpy as np

from libc.stdint cimport uint8_t


def long_runs(flags, int length, int length_at_edge):
    """The set pixels that lie in a straight run of at least `length`, or `length_at_edge` if it meets an edge."""
    found = np.zeros(flags.shape, np.uint8)
    mark_runs(flags.view(np.uint8), found, length, length_at_edge)
    mark_runs(flags.view(np.uint8).T, found.T, length, length_at_edge)
    return found.view(bool)


cdef void mark_runs(const uint8_t[:, :] flags, uint8_t[:, :] found, int length, int length_at_edge) noexcept nogil:
    cdef Py_ssize_t width = flags.shape[1], y, x, start, k
    for y in range(flags.shape[0]):
        start = 0
        for x in range(width + 1):
            if x == width or not flags[y, x]:
                if x - start >= (length_at_edge if start == 0 or x == width else length):
                    for k in range(start, x):
                        found[y, k] = True
                start = x + 1


def mirror_fill(image, valid):
    """Overwrites the invalid pixels with reflections of the nearest valid ones, which keeps the noise's level."""
    if not valid.any():
        image[...] = 0
        return
    known = valid.astype(np.uint8)
    # Near pixels first, both ways, so that a long horizontal edge is filled from above or below.
    for reach in (4, 16, image.size):
        reflect(image, known, reach)
        reflect(image.T, known.T, reach)


cdef void reflect(float[:, :] image, uint8_t[:, :] known, Py_ssize_t reach) noexcept nogil:
    cdef Py_ssize_t width = image.shape[1], y, x, start, left, right, k, source
    for y in range(image.shape[0]):
        x = 0
        while x < width:
            start = x
            while x < width and not known[y, x]:
                x += 1
            if x > start:
                left = 0 if start == 0 else min(reach, x - start if x == width else (x - start + 1) // 2)
                right = 0 if x == width else min(reach, x - start - left)
                source = start - 1
                for k in range(start, start + left):
                    image[y, k], known[y, k] = image[y, source], True
                    if source > 0 and known[y, source - 1]:
                        source -= 1
                source = x
                for k in range(x - 1, x - 1 - right, -1):
                    image[y, k], known[y, k] = image[y, source], True
                    if source < width - 1 and known[y, source + 1]:
                        source += 1
            x += 1
