"""Shrinks an image's coefficients in overlapping cosine blocks."""

import numpy as np

cimport cython
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

from routines cimport Blocks, Routines, active, floats

include "strips.pxi"

# Stands in for zero where that would give 0 / 0.
cdef float TINY = 1e-20


def shrink(const float[:, :, ::1] image, basis, int hop, noise, total):
    """Takes from each coefficient y the share noise / (y² + total), with tables by channel and frequency.

    `basis` is the one-dimensional transform. Its side, 8 or 16, is the block's. Blocks start every `hop` pixels.
    """
    cdef const Routines *simd = active()
    cdef int size = len(basis), lanes = simd.lanes
    if size not in (8, 16) or size not in (2 * hop, 4 * hop):
        raise ValueError("unsupported block size or hop")
    if not np.shape(noise) == np.shape(total) == (image.shape[0], size, size) or not image.size:
        raise ValueError("the tables must have one block for each channel")
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    window /= np.tile(window.reshape(-1, hop).sum(axis=0), size // hop)
    cdef Strips rows = Strips(image.shape[2], size, hop, 1), sums = Strips(image.shape[2], size, hop, 1)
    cdef float[::1] halves = in_all_lanes(basis[:, :size // 2], lanes), weights = in_all_lanes(window, lanes)
    cdef float[::1] gains = in_all_lanes(np.stack([noise, np.maximum(total, TINY)], -1), lanes)
    cdef float[::1] scratch = floats(size * (rows.span + 1) * lanes)
    cdef Blocks plan = Blocks(size, hop, rows.across, &halves[0], &weights[0], NULL, &scratch[0])
    result = np.empty(np.shape(image), np.float32)
    cdef float[:, :, ::1] out = result
    cdef const uint8_t[::1] shrunk = np.any(noise, axis=(1, 2))
    cdef int channel, top
    with nogil:
        for channel in range(image.shape[0]):
            if not shrunk[channel]:
                memcpy(&out[channel, 0, 0], &image[channel, 0, 0], image.shape[1] * image.shape[2] * sizeof(float))
                continue
            plan.gains, top = &gains[2 * channel * size * size * lanes], 0
            while top < image.shape[1] + size - hop:
                rows.load(image, channel, top)
                sums.clear(top)
                simd.filter_blocks(&plan, rows.rows, sums.rows)
                sums.subtract(image, channel, top, out)
                top += hop
    return result


cdef in_all_lanes(table, int lanes):
    """A whole vector can be an operand of the multiplication itself, and needs no instruction to broadcast it."""
    vectors = floats(table.size * lanes)
    vectors[:table.size * lanes] = np.repeat(table, lanes)
    return vectors
