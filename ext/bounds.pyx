"""Finds the estimates that reach or leave the range of their surroundings, for nlb_cli.methods.bounds."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t
from libc.string cimport memchr

from routines cimport Routines, active

ctypedef fused real:
    float
    double

cdef enum:
    RADIUS = 4  # a square of nine is three squares of three, each way

REACH = RADIUS


cdef inline void least(
    const Routines *simd, const real *a, const real *b, const real *c, real *out, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k
    cdef real first
    if real is float:
        simd.least_of_three(a, b, c, count, out)
    else:
        for k in range(count):
            first = a[k] if a[k] < b[k] else b[k]
            out[k] = first if first < c[k] else c[k]


cdef inline void load(
    const Routines *simd, const real *values, const uint8_t *valid, real *plain, real *negated, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t x
    cdef real value, nothing = INFINITY
    if real is float:
        simd.with_negation(values, valid, plain, negated, count)
    else:
        for x in range(count):
            value = values[x]
            plain[x] = value if valid[x] else nothing
            negated[x] = -value if valid[x] else nothing


cdef inline void mark(
    const Routines *simd, const real *values, const uint8_t *valid, const float *change, const real *lows,
    const real *negated_highs, real low, real high, uint8_t *marks, Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef real estimate, lower, upper
    cdef int beyond
    if real is float:
        simd.mark_strays(values, valid, change, lows, negated_highs, low, high, marks, count)
    else:
        for x in range(count):
            estimate = values[x] + change[x]
            lower = lows[x] if lows[x] > low else low
            upper = -negated_highs[x] if -negated_highs[x] < high else high
            beyond = ((change[x] < 0) & (estimate <= lower)) | ((change[x] > 0) & (estimate >= upper))
            marks[x] = beyond & (valid[x] != 0)


def strays(const real[:, ::1] values, const uint8_t[:, ::1] valid, const float[:, ::1] correction, double low, double high):
    """The valid pixels that their correction moves to or past `low`, `high`, or an extreme of their 9 x 9 surroundings.

    Returns their flat indices, and the least and the greatest valid value around each.
    """
    cdef Py_ssize_t height = values.shape[0], width = values.shape[1], y, x, row, count = 0
    if np.shape(valid) != (height, width) or np.shape(correction) != (height, width) or not height * width:
        raise ValueError("the planes differ in shape, or are empty")
    dtype = np.float32 if real is float else np.float64
    # A line holds a row and then its negation, each with margins, so that one minimum gives both extremes.
    cdef Py_ssize_t half = width + 2 * RADIUS, length = 2 * half - 2 * RADIUS
    cdef real[:, ::1] lines = np.full((13, 2 * half), np.inf, dtype)
    cdef real[:, ::1] wide = lines[:3], tall = lines[3:10]
    cdef real *line = &lines[10, 0]
    cdef real *threes = &lines[11, 0]
    cdef real *extremes = &lines[12, 0]
    cdef uint8_t[::1] marks = np.empty(width, np.uint8)
    cdef uint8_t *found
    cdef const Routines *simd = active()
    indices, around = np.empty(height * width, np.intp), np.empty((height * width, 2), dtype)
    cdef Py_ssize_t[::1] places = indices
    cdef real[:, ::1] ranges = around
    with nogil:
        for y in range(height + RADIUS):
            if y < height:
                load(simd, &values[y, 0], &valid[y, 0], line + RADIUS, line + half + RADIUS, width)
            elif y == height:
                for x in range(2 * half):
                    line[x] = INFINITY
            least(simd, line, line + 1, line + 2, threes, 2 * half - 2)
            least(simd, threes, threes + 3, threes + 6, &wide[y % 3, 0], length)
            least(simd, &wide[0, 0], &wide[1, 0], &wide[2, 0], &tall[y % 7, 0], length)
            row = y - RADIUS
            if row < 0:
                continue
            least(simd, &tall[y % 7, 0], &tall[(y + 4) % 7, 0], &tall[(y + 1) % 7, 0], extremes, length)
            mark(
                simd, &values[row, 0], &valid[row, 0], &correction[row, 0], extremes, extremes + half, <real> low,
                <real> high, &marks[0], width,
            )
            found = <uint8_t *> memchr(&marks[0], 1, width)
            while found:
                x = found - &marks[0]
                places[count] = row * width + x
                ranges[count, 0] = extremes[x]
                ranges[count, 1] = -extremes[half + x]
                count += 1
                found = <uint8_t *> memchr(found + 1, 1, width - x - 1)
    return indices[:count], around[:count, 0], around[:count, 1]
