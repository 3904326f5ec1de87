"""Shrinks an image's coefficients in overlapping cosine blocks."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset

from routines cimport MAX_LANES, Blocks, Routines, active, floats

# Stands in for zero where that would give 0 / 0.
cdef float TINY = 1e-20


cdef mirrored(indices, int count):
    folded = indices % (2 * count)
    return np.minimum(folded, 2 * count - 1 - folded).astype(np.int32)


def shrink(const float[:, ::1] noisy, const float[:, ::1] pilot, float[:, ::1] out, basis, int hop, signal, cut,
           noise, float share):
    """For each noisy coefficient y and the pilot's x (y itself if `pilot` is None), with tables by frequency:

        k = x (x² + signal) / (x² + signal + cut)        out = (1 - share) k + share y k² / (k² + noise)

    `basis` is the one-dimensional transform. Its side, 8 or 16, is the block's and the tables'. Blocks start every `hop` pixels.
    """
    cdef int size = len(noise), height = noisy.shape[0], width = noisy.shape[1], margin = size - hop
    cdef bint guided = pilot is not None
    if size not in (8, 16) or hop not in (2, 4, 8) or size // hop > 4 or size == hop:
        raise ValueError("unsupported block size or hop")
    if not guided:
        pilot = noisy
    if not (pilot.shape[0] == out.shape[0] == height and pilot.shape[1] == out.shape[1] == width):
        raise ValueError("the images differ in size")

    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    window /= np.tile(window.reshape(-1, hop).sum(axis=0), size // hop)
    cdef const float[:, :, ::1] tables = np.array(
        [basis, basis * window, np.maximum(signal, TINY), cut, np.maximum(noise, TINY)], np.float32
    )
    # A row is stored by phase (column modulo hop), which puts the same pixel of adjacent blocks side by side.
    # An odd number of cache lines spreads the phases over the cache's sets.
    cdef int phase = ((width + 2 * size) // hop // MAX_LANES + 1 | 1) * MAX_LANES, length = hop * phase
    cdef const int32_t[::1] sources = mirrored(np.arange(length).reshape(-1, hop).T.ravel() - margin, width)
    cdef const int32_t[::1] places = np.arange(length, dtype=np.int32).reshape(hop, -1).T.ravel()[margin:]
    cdef const int32_t[::1] source_rows = mirrored(np.arange(-margin, height + size), height)
    cdef float[::1] rings = floats(3 * size * length)
    cdef float[::1] scratch = floats(size * (2 * length + phase + MAX_LANES))
    cdef Blocks plan = Blocks(
        size, hop, phase, share, &tables[0, 0, 0], &tables[1, 0, 0], &tables[2, 0, 0], &tables[3, 0, 0],
        &tables[4, 0, 0], &scratch[0],
    )
    cdef const Routines *simd = active()
    cdef float *rows[3][16]  # the noisy, pilot and summed rows of one row of blocks
    cdef int top = 0, ring, k, x, y
    with nogil:
        while top - margin < height:
            for k in range(size):
                for ring in range(3):
                    rows[ring][k] = &rings[(ring * size + (top + k) % size) * length]
                if top == 0 or k >= margin:
                    gather(&noisy[source_rows[top + k], 0], &sources[0], length, rows[0][k])
                    if guided:
                        gather(&pilot[source_rows[top + k], 0], &sources[0], length, rows[1][k])
                    memset(rows[2][k], 0, length * sizeof(float))
            simd.filter_blocks(&plan, rows[0], &rows[1][0] if guided else NULL, rows[2])
            for y in range(max(top - margin, 0), min(top - margin + hop, height)):
                k = y + margin - top
                simd.add_scaled(rows[2][k], rows[guided][k], 1, length)
                gather(rows[2][k], &places[0], width, &out[y, 0])
            top += hop


cdef inline void gather(const float *source, const int32_t *indices, int count, float *target) noexcept nogil:
    cdef int k
    for k in range(count):
        target[k] = source[indices[k]]
