"""Finds the estimates that reach or leave the range of their surroundings, for nlb_cli.methods.bounds."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int16_t, uint8_t, uint16_t
from libc.string cimport memchr, memcpy

from routines cimport Extremes, Routines, active

ctypedef fused real:
    float
    double

cdef enum:
    RADIUS = 4  # nine rows are three threes
    # Where the rings start among one side's rows: of single rows, of threes, and the row of nines.
    SINGLES = 0
    THREES = 2
    NINES = 8
    ROWS = 9

REACH = RADIUS
TYPES = tuple(map(np.dtype, ("u1", "u2", "i2", "f4", "f8")))  # that `strays` takes


def strays(values, valid, correction, double low, double high):
    """The valid pixels that their correction moves to or past `low`, `high`, or an extreme of their 9 x 9 surroundings.

    Returns their flat indices, and the least and the greatest valid value around each.
    """
    if not values.shape == valid.shape == correction.shape or not values.size:
        raise ValueError("the planes differ in shape, or are empty")
    cdef int kind = TYPES.index(values.dtype)
    sides = np.full((2, ROWS, values.shape[1] + 2 * RADIUS), np.inf, np.result_type(values, np.float32))
    sides[1] = -np.inf
    if sides.dtype == np.float32:
        return search[float](values.view(np.uint8), kind, valid, correction, sides, low, high)
    return search[double](values.view(np.uint8), kind, valid, correction, sides, low, high)


cdef search(
    const uint8_t[:, ::1] stored, int kind, const uint8_t[:, ::1] valid, const float[:, ::1] correction,
    real[:, :, ::1] sides, real low, real high,
):
    """Takes the extremes down each column. Three columns rule most pixels out, and the rest are checked on all nine."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t height = valid.shape[0], width = valid.shape[1], y, x, k, row, count = 0
    dtype = np.float32 if real is float else np.float64
    indices, around = np.empty(height * width, np.intp), np.empty((height * width, 2), dtype)
    cdef Py_ssize_t[::1] places = indices
    cdef real[:, ::1] ranges = around, ring = np.zeros((RADIUS + 1, width), dtype)
    cdef uint8_t[::1] marks = np.empty(width, np.uint8), none = np.zeros(width, np.uint8)
    cdef const real *lows = &sides[0, NINES, 0]
    cdef const real *highs = &sides[1, NINES, 0]
    cdef real *values
    cdef real least, most
    cdef uint8_t *found
    with nogil:
        for y in range(height + RADIUS):
            values = &ring[y % (RADIUS + 1), 0]
            if y < height:
                convert(&stored[y, 0], kind, width, values)
            add_row(simd, values, &valid[y, 0] if y < height else &none[0], y, sides)
            row = y - RADIUS
            if row < 0:
                continue
            values = &ring[row % (RADIUS + 1), 0]
            if real is float:
                simd.mark_strays(values, &correction[row, 0], lows, highs, low, high, &marks[0], width)
            else:
                for x in range(width):
                    marks[x] = is_stray(
                        values[x], correction[row, x], max(min(lows[x], lows[x + 2 * RADIUS]), low),
                        min(max(highs[x], highs[x + 2 * RADIUS]), high),
                    )
            found = <uint8_t *> memchr(&marks[0], 1, width)
            while found:
                x = found - &marks[0]
                least, most = lows[x], highs[x]
                for k in range(x + 1, x + 2 * RADIUS + 1):
                    least, most = min(least, lows[k]), max(most, highs[k])
                places[count], ranges[count, 0], ranges[count, 1] = row * width + x, least, most
                count += (valid[row, x] != 0) & is_stray(values[x], correction[row, x], max(least, low), min(most, high))
                found = <uint8_t *> memchr(found + 1, 1, width - x - 1)
    return indices[:count], around[:count, 0], around[:count, 1]


cdef inline bint is_stray(real value, float change, real low, real high) noexcept nogil:
    return ((change < 0) & (value + change <= low)) | ((change > 0) & (value + change >= high))


cdef void convert(const uint8_t *stored, int kind, Py_ssize_t width, real *values) noexcept nogil:
    """`kind` is the type's place in TYPES."""
    cdef Py_ssize_t x
    if kind == 0:
        for x in range(width):
            values[x] = stored[x]
    elif kind == 1:
        for x in range(width):
            values[x] = (<const uint16_t *> stored)[x]
    elif kind == 2:
        for x in range(width):
            values[x] = (<const int16_t *> stored)[x]
    else:
        memcpy(values, stored, width * sizeof(real))


cdef void add_row(const Routines *simd, const real *values, const uint8_t *valid, Py_ssize_t y, real[:, :, ::1] sides) noexcept nogil:
    """Takes row y into the extremes, as the routine `add_extremes` describes them."""
    cdef Py_ssize_t width = sides.shape[2] - 2 * RADIUS, x, k
    cdef Py_ssize_t[5] rows = [SINGLES + y % 2, SINGLES + (y + 1) % 2, THREES + y % 6, THREES + (y + 3) % 6, NINES]
    cdef Extremes extremes
    cdef real least, most, low, high
    if real is float:
        for k in range(5):
            extremes.lows[k], extremes.highs[k] = &sides[0, rows[k], RADIUS], &sides[1, rows[k], RADIUS]
        simd.add_extremes(values, valid, width, &extremes)
    else:
        for x in range(RADIUS, RADIUS + width):
            least = values[x - RADIUS] if valid[x - RADIUS] else INFINITY
            most = values[x - RADIUS] if valid[x - RADIUS] else -INFINITY
            for k in range(0, 4, 2):
                low = min(sides[0, rows[k], x], sides[0, rows[k + 1], x])
                high = max(sides[1, rows[k], x], sides[1, rows[k + 1], x])
                sides[0, rows[k], x], sides[1, rows[k], x] = least, most
                least, most = min(least, low), max(most, high)
            sides[0, NINES, x], sides[1, NINES, x] = least, most
