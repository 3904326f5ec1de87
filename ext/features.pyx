"""Gives back the residual where a filter of methods/nlbayes/features.py finds more than noise."""

import numpy as np

cimport cython
from cython cimport view
from libc.math cimport fabsf, floorf, sqrt
from libc.stdint cimport int16_t, uint8_t
from libc.stdlib cimport abs
from libc.string cimport memchr, memcpy, memset

from routines cimport LARGEST, UNIT, Routines, active, floats

include "features_screen.pxi"
include "features_spots.pxi"
include "features_lines.pxi"

# A square, or a segment through whole pixels, is worth a closer look at this share of the limit.
cdef float SCREENED_SPOT = 0.85, SCREENED_LINE = 0.67


def residual(const float[:, ::1] noisy, const float[:, ::1] estimate):
    """What a filter removed, in the whole steps that evidence is held in."""
    if np.shape(estimate) != np.shape(noisy):
        raise ValueError("the images differ in size")
    result = np.empty(np.shape(noisy), np.int16)
    cdef int16_t[:, ::1] evidence = result
    active().take_residual(&noisy[0, 0], &estimate[0, 0], result.size, &evidence[0, 0])
    return result


def restore(noisy, estimate, evidence, levels, spots, lines):
    """Changes `estimate` and `evidence`. `levels` is the noise's deviation in each 4 x 4 block."""
    if not noisy.shape == estimate.shape == evidence.shape or not levels.size:
        raise ValueError("the images differ in size")
    cdef Screen screen = Screen(*noisy.shape)
    cdef Spots round_features = Spots(noisy, estimate, evidence, levels, spots)
    # Every scale is examined before any is given back, since each is compared with the wider ones.
    for scale, spot in enumerate(spots):
        screen.squares(evidence, spot.side, SCREENED_SPOT * spot.limits.min() * spot.summed)
        round_features.examine(screen.take(), scale)
    for scale in range(len(spots)):
        round_features.give_back(scale)
    cdef Lines upright = Lines(noisy, estimate, evidence, levels, lines, 0)
    cdef Lines level = Lines(noisy.T, estimate.T, evidence.T, levels.T, lines, 1)
    screened = SCREENED_LINE * upright.least * np.sqrt(lines.covariances[..., 0])
    screen.lines(upright.evidence, screened[0])
    cdef int uprights = screen.count, k
    screen.lines(level.evidence, screened[1])
    listed = screen.take()
    cdef const float[:, ::1] found = listed
    # The strongest come first, so that weaker readings of the same line fail.
    cdef const int[::1] order = np.argsort(-listed[:, 0], kind="stable").astype(np.intc)
    for k in order:
        (<Lines> (upright if k < uprights else level)).examine(&found[k, 0])


cdef inline float ramp(float value, float low, float high) noexcept nogil:
    return min(max((value - low) / (high - low), 0), 1)


cdef inline float level_at(const float[:, :] levels, int y, int x) noexcept nogil:
    return levels[min(max(y // 4, 0), levels.shape[0] - 1), min(max(x // 4, 0), levels.shape[1] - 1)]


cdef inline int16_t lessened(int16_t evidence, float returned) noexcept nogil:
    return <int16_t> min(max(evidence - returned * UNIT, -LARGEST * UNIT), LARGEST * UNIT)
