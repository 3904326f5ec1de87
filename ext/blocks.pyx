"""The loops over a sample's blocks. One of 8 x 8 pixels is held as a row of 64 values."""

import numpy as np

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from routines cimport MAX_LANES, MOMENTS, Routines, active

cdef enum:
    SIDE = 8
    AREA = SIDE * SIDE
    WIDE = 16  # the side of the blocks that `survey` takes

# The energy that rounding leaves in a level block, over its squared mean.
cdef float ROUNDING = AREA * AREA * np.finfo(np.float32).eps ** 2


def cut(const float[:, ::1] image, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, int scale):
    """Returns the blocks at each row and column less their means, the means, and whether each block varies.

    At a `scale` of 2 they are cut from the image of the means of 2 x 2 pixels.
    """
    cdef Py_ssize_t count = rows.shape[0] * columns.shape[0], k = 0, y, x
    if scale not in (1, 2):
        raise ValueError("there is no such scale")
    if scale == 2:
        image = binned(image)
    if not (within(rows, image.shape[0] - SIDE) and within(columns, image.shape[1] - SIDE)):
        raise ValueError("a block lies outside the image")
    results = np.empty((count, AREA), np.float32), np.empty(count), np.empty(count, bool)
    cdef float[:, ::1] blocks = results[0]
    cdef double[::1] means = results[1]
    cdef uint8_t[::1] varies = results[2]
    cdef float mean, energy
    with nogil:
        for y in range(rows.shape[0]):
            for x in range(columns.shape[0]):
                centre_block(&image[rows[y], columns[x]], image.shape[1], &blocks[k, 0], &mean, &energy)
                means[k], varies[k] = mean, energy > ROUNDING * (mean * mean + 1)
                k += 1
    return results


cdef bint within(const Py_ssize_t[::1] places, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(places.shape[0]):
        if not 0 <= places[k] <= last:
            return False
    return True


cdef float[:, ::1] binned(const float[:, ::1] image):
    cdef float[:, ::1] means = np.empty((image.shape[0] // 2, image.shape[1] // 2), np.float32)
    cdef Py_ssize_t y, x
    for y in range(means.shape[0]):
        for x in range(means.shape[1]):
            means[y, x] = (
                (image[2 * y, 2 * x] + image[2 * y + 1, 2 * x]) + (image[2 * y, 2 * x + 1] + image[2 * y + 1, 2 * x + 1])
            ) * <float> 0.25
    return means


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
    cdef float[AREA * MAX_LANES] halves
    spread_halves(basis, lanes, halves)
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
            simd.describe_blocks(given, halves, &powers[first, 0], &moments[first, 0] if with_moments else NULL)
            first += lanes
    return results[0][:count], results[1][:count] if with_moments else None


def survey(const float[:, ::1] image, const uint8_t[:, :] chosen, int hop, basis):
    """Returns the chosen blocks' summed squared cosine coefficients, and each one's energy. Their means do not count.

    The blocks are 16 x 16 pixels, and `chosen` has a flag for every one, `hop` apart.
    """
    cdef const Routines *simd = active()
    cdef int lanes = simd.lanes, count = 0, y, x, k
    if hop < 1 or np.shape(basis) != (WIDE, WIDE):
        raise ValueError("there are no such blocks")
    if any([chosen.shape[k] and (chosen.shape[k] - 1) * hop + WIDE > image.shape[k] for k in range(2)]):
        raise ValueError("a block lies outside the image")
    cdef float[WIDE * WIDE * MAX_LANES] halves, blocks
    spread_halves(basis, lanes, halves)
    results = np.zeros((WIDE, WIDE, lanes), np.float32), np.empty(chosen.shape[0] * chosen.shape[1] + lanes, np.float32)
    cdef float[:, :, ::1] sums = results[0]
    cdef float[::1] energies = results[1]
    with nogil:
        for y in range(chosen.shape[0]):
            for x in range(chosen.shape[1]):
                if not chosen[y, x]:
                    continue
                for k in range(WIDE):
                    memcpy(blocks + (count % lanes * WIDE + k) * WIDE, &image[y * hop + k, x * hop], WIDE * sizeof(float))
                count += 1
                if count % lanes == 0:
                    simd.survey_blocks(blocks, halves, &sums[0, 0, 0], &energies[count - lanes])
        if count % lanes:
            memset(blocks + count % lanes * WIDE * WIDE, 0, (lanes - count % lanes) * WIDE * WIDE * sizeof(float))
            simd.survey_blocks(blocks, halves, &sums[0, 0, 0], &energies[count - count % lanes])
    return results[0] @ np.ones(lanes), results[1][:count]


cdef void spread_halves(const double[:, :] basis, int lanes, float *vectors) noexcept:
    """The first half of each row of a transform, with each entry filling a vector."""
    cdef Py_ssize_t half = basis.shape[1] // 2, k, lane
    for k in range(basis.shape[0] * half):
        for lane in range(lanes):
            vectors[k * lanes + lane] = basis[k // half, k % half]


def ordered(const float[::1] keys, const Py_ssize_t[::1] members, const Py_ssize_t[::1] firsts):
    """Returns the members, with those from each of the `firsts` to the next in the order of their keys.

    It is a radix sort, so ties keep their order. NumPy's stable sort takes several times as long.
    """
    cdef Py_ssize_t count = members.shape[0], group, k
    if not (within(members, keys.shape[0] - 1) and within(firsts, count)):
        raise ValueError("there is no such member")
    result = np.array(members)
    cdef Py_ssize_t[::1] order = result
    cdef uint64_t[:, ::1] entries = np.empty((2, count + 1), np.uint64)  # a key, and below it the member
    cdef uint32_t bits
    with nogil:
        for k in range(count):
            memcpy(&bits, &keys[members[k]], 4)
            bits = ~bits if bits >> 31 else bits | 0x80000000u  # so that bits sort as their floats do
            entries[0, k] = <uint64_t> bits << 32 | members[k]
        for group in range(firsts.shape[0] - 1):
            sort_entries(&entries[0, firsts[group]], &entries[1, 0], firsts[group + 1] - firsts[group])
        for k in range(count):
            order[k] = <uint32_t> entries[0, k]
    return result


cdef void sort_entries(uint64_t *entries, uint64_t *spare, Py_ssize_t count) noexcept nogil:
    """Sorts by the upper four bytes, the least first. Four passes end where they began."""
    cdef uint32_t[4][256] places
    cdef uint32_t total, number
    cdef Py_ssize_t k, byte
    memset(places, 0, sizeof(places))
    for k in range(count):
        for byte in range(4):
            places[byte][entries[k] >> (32 + 8 * byte) & 255] += 1
    for byte in range(4):
        total = 0
        for k in range(256):
            places[byte][k], total = total, total + places[byte][k]
        for k in range(count):
            number = entries[k] >> (32 + 8 * byte) & 255
            spare[places[byte][number]] = entries[k]
            places[byte][number] += 1
        entries, spare = spare, entries


def run_means(const float[:, ::1] rows, const Py_ssize_t[::1] order, const Py_ssize_t[:, ::1] runs):
    """The mean of the rows from each run's start to its end, taken in this order."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t width = rows.shape[1], run
    if runs.shape[1] != 2 or width % 8:
        raise ValueError("a run has two ends, and a row has whole eights")
    if not within(order, rows.shape[0] - 1):
        raise ValueError("there is no such row")
    result = np.empty((runs.shape[0], width))
    cdef double[:, ::1] means = result
    for run in range(runs.shape[0]):
        if not 0 <= runs[run, 0] < runs[run, 1] <= order.shape[0]:
            raise ValueError("a run is empty, or lies outside the order")
        simd.mean_of_rows(&rows[0, 0], width, &order[runs[run, 0]], runs[run, 1] - runs[run, 0], &means[run, 0])
    return result
