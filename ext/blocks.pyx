"""The loops over blocks of 8 x 8 pixels, for nlb_cli.noise.estimate. A block is a row of 64 values."""

import numpy as np

from libc.string cimport memcpy, memset

from routines cimport MAX_LANES, MOMENTS, Routines, active

cdef enum:
    SIDE = 8
    AREA = SIDE * SIDE


def cut(const float[:, ::1] image, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns):
    """Returns the blocks at each row and column less their means, the means, and the sums of their squares."""
    cdef Py_ssize_t count = rows.shape[0] * columns.shape[0], k, y, x
    for k in range(count):
        y, x = rows[k // columns.shape[0]], columns[k % columns.shape[0]]
        if min(y, x) < 0 or y + SIDE > image.shape[0] or x + SIDE > image.shape[1]:
            raise ValueError("a block lies outside the image")
    results = np.empty((count, AREA), np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    cdef float[:, ::1] blocks = results[0]
    cdef float[::1] means = results[1], energies = results[2]
    k = 0
    with nogil:
        for y in range(rows.shape[0]):
            for x in range(columns.shape[0]):
                centre_block(&image[rows[y], columns[x]], image.shape[1], &blocks[k, 0], &means[k], &energies[k])
                k += 1
    return results


cdef inline void centre_block(const float *corner, Py_ssize_t pitch, float *block, float *mean, float *energy) noexcept nogil:
    cdef float[SIDE] sums, squares, row
    cdef float level
    cdef int y, x
    memset(sums, 0, sizeof(sums))
    memset(squares, 0, sizeof(squares))
    for y in range(SIDE):
        for x in range(SIDE):
            sums[x] += corner[y * pitch + x]
    level = total(sums) / AREA
    for y in range(SIDE):
        for x in range(SIDE):
            row[x] = corner[y * pitch + x] - level
            squares[x] += row[x] * row[x]
        memcpy(block + y * SIDE, row, sizeof(row))
    mean[0], energy[0] = level, total(squares)


cdef inline float total(const float *row) noexcept nogil:
    return ((row[0] + row[1]) + (row[2] + row[3])) + ((row[4] + row[5]) + (row[6] + row[7]))


def describe(const float[:, ::1] blocks, basis, bint with_moments):
    """Returns the squared cosine coefficients of each block, and its moments as `simd/blocks.h` lists them."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t count = blocks.shape[0], lanes = simd.lanes, first = 0
    if blocks.shape[1] != AREA or np.shape(basis) != (SIDE, SIDE):
        raise ValueError("the blocks or the transform have another size")
    cdef float[::1] halves = np.repeat(basis[:, :SIDE // 2].astype(np.float32), lanes)
    results = np.empty((count + lanes, AREA), np.float32), np.empty((count + lanes, MOMENTS), np.float32)
    cdef float[:, ::1] powers = results[0], moments = results[1]
    cdef float[MAX_LANES * AREA] last
    cdef const float *given
    with nogil:
        while first < count:
            given = &blocks[first, 0]
            if first + lanes > count:
                memset(last, 0, sizeof(last))
                given = <float *> memcpy(last, given, (count - first) * AREA * sizeof(float))
            simd.describe_blocks(given, &halves[0], &powers[first, 0], &moments[first, 0] if with_moments else NULL)
            first += lanes
    return results[0][:count], results[1][:count] if with_moments else None


def run_means(const float[:, ::1] rows, const Py_ssize_t[::1] order, const Py_ssize_t[:, ::1] runs):
    """The mean of the rows from each run's start to its end, taken in this order."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t width = rows.shape[1], run, place
    if runs.shape[1] != 2 or width % 8:
        raise ValueError("a run has two ends, and a row has whole eights")
    for place in range(order.shape[0]):
        if not 0 <= order[place] < rows.shape[0]:
            raise ValueError("there is no such row")
    result = np.empty((runs.shape[0], width))
    cdef double[:, ::1] means = result
    for run in range(runs.shape[0]):
        if not 0 <= runs[run, 0] < runs[run, 1] <= order.shape[0]:
            raise ValueError("a run is empty, or lies outside the order")
        simd.mean_of_rows(&rows[0, 0], width, &order[runs[run, 0]], runs[run, 1] - runs[run, 0], &means[run, 0])
    return result
