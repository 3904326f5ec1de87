"""The loops over grids of cells and blocks, for nlb_cli.noise. Each works on a stack of planes."""

import numpy as np

cimport cython
from libc.string cimport memcpy, memset

from routines cimport Routines, active

cdef enum:
    MOST_TERMS = 12
    STRETCH = 512  # values of each plane that are mixed while they are in the cache

FEW_PLANES = MOST_TERMS  # that `mix` takes


def mix(const float[:, ::1] matrix, planes, float[:, ::1] mixes):
    """Fills each row of `mixes` with the sum of the flat planes, weighted by that row of the matrix."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t count = mixes.shape[1], first = 0, k
    cdef const float *rows[MOST_TERMS]
    cdef const float[::1] plane
    cdef list held = list(planes)
    if not len(held) == matrix.shape[1] <= MOST_TERMS or matrix.shape[0] != mixes.shape[0]:
        raise ValueError("the matrix does not match the planes")
    for k, plane in enumerate(held):
        if plane.shape[0] != count:
            raise ValueError("the planes differ in size")
        rows[k] = &plane[0]
    with nogil:
        while first < count:
            for k in range(matrix.shape[0]):
                simd.weighted_sum(rows, &matrix[k, 0], matrix.shape[1], first, min(first + STRETCH, count), &mixes[k, 0])
            first += STRETCH


def cell_sums(const float[:, :, ::1] images, Py_ssize_t top, Py_ssize_t left, Py_ssize_t side):
    """Over squares of a grid that starts `top` and `left` pixels before the image."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t height = images.shape[1], width = images.shape[2], plane, row, column, y, x
    if side < 1 or min(top, left) < 0 or not height or not width:
        raise ValueError("there is no such grid")
    result = np.empty((len(images), (height + top + side - 1) // side, (width + left + side - 1) // side), np.float32)
    cdef float[:, :, ::1] sums = result
    cdef float[::1] strip = np.empty(sums.shape[2] * side, np.float32)
    cdef float *tall = &strip[0]
    cdef float total
    with nogil:
        for plane in range(sums.shape[0]):
            for row in range(sums.shape[1]):
                memset(tall, 0, strip.shape[0] * sizeof(float))
                for y in range(max(row * side - top, 0), min((row + 1) * side - top, height)):
                    simd.add_scaled(tall + left, &images[plane, y, 0], 1, width)
                for column in range(sums.shape[2]):
                    total = 0
                    for x in range(column * side, (column + 1) * side):
                        total += tall[x]
                    sums[plane, row, column] = total
    return result


def enlarge(const float[:, :, ::1] grids, float[:, :, ::1] images, Py_ssize_t top, Py_ssize_t left, Py_ssize_t side):
    """Fills the images linearly between the centres of the grids' squares, and level beyond the outer ones."""
    if len(grids) != len(images):
        raise ValueError("there is no such grid")
    cdef Interpolation grid = Interpolation(grids.shape[1], grids.shape[2], images.shape[2], top, left, side)
    cdef Py_ssize_t plane, y
    with nogil:
        for plane in range(grids.shape[0]):
            grid.take(&grids[plane, 0, 0])
            for y in range(images.shape[1]):
                grid.fill_row(y, &images[plane, y, 0])


def scale_detail(
    const float[:, ::1] image, const float[:, ::1] means, const float[:, ::1] factor, float[:, ::1] out,
    Py_ssize_t top, Py_ssize_t left, Py_ssize_t side,
):
    """Stores base + (image - base) * factor, where the base is the enlarged means. `out` may be the image."""
    cdef Py_ssize_t height = image.shape[0], width = image.shape[1], y
    if not (height, width) == (factor.shape[0], factor.shape[1]) == (out.shape[0], out.shape[1]):
        raise ValueError("the images differ in size")
    cdef Interpolation grid = Interpolation(means.shape[0], means.shape[1], width, top, left, side)
    cdef float[::1] detail = np.empty(width, np.float32), base = np.empty(width, np.float32)
    with nogil:
        grid.take(&means[0, 0])
        for y in range(height):
            grid.fill_row(y, &base[0])
            grid.simd.subtract(&image[y, 0], &base[0], width, &detail[0])
            grid.simd.add_product(&base[0], &detail[0], &factor[y, 0], width)
            memcpy(&out[y, 0], &base[0], width * sizeof(float))


@cython.final
cdef class Interpolation:
    """Gives the rows of the image that a grid is enlarged to."""

    cdef const Routines *simd
    cdef Py_ssize_t rows, columns, width, top, side
    cdef int[::1] before  # for each pixel of a row, the square whose centre it follows
    cdef float[::1] shares
    cdef float[:, ::1] wide  # the grid's rows, enlarged across

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t width, Py_ssize_t top, Py_ssize_t left, Py_ssize_t side):
        if min(rows, columns, width, side) < 1:
            raise ValueError("there is no such grid")
        self.simd, self.rows, self.columns, self.width, self.top, self.side = active(), rows, columns, width, top, side
        self.before, self.shares = np.empty(width, np.intc), np.empty(width, np.float32)
        self.wide = np.empty((rows, width), np.float32)
        cdef Py_ssize_t x
        cdef double place
        for x in range(width):
            place = min(max((x + left + 0.5) / side - 0.5, 0), columns - 1)
            self.before[x] = <int> place
            self.shares[x] = place - self.before[x]

    cdef void take(self, const float *grid) noexcept nogil:
        cdef Py_ssize_t row, x
        cdef const float *cells
        for row in range(self.rows):
            for x in range(self.width):
                cells = grid + row * self.columns + self.before[x]
                self.wide[row, x] = cells[0] + self.shares[x] * (cells[self.before[x] < self.columns - 1] - cells[0])

    cdef void fill_row(self, Py_ssize_t y, float *out) noexcept nogil:
        cdef double place = min(max((y + self.top + 0.5) / self.side - 0.5, 0), self.rows - 1)
        cdef Py_ssize_t row = <Py_ssize_t> place
        self.simd.blend(&self.wide[row, 0], &self.wide[min(row + 1, self.rows - 1), 0], place - row, self.width, out)


def sum_neighbours(float[:, :, ::1] grids, Py_ssize_t depth, int times):
    """Adds to each cell the eight around it, so many times over. A cell is `depth` values of a row."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t rows = grids.shape[1], length = grids.shape[2], plane, y
    if depth < 1 or length % depth or not length:
        raise ValueError("a row does not hold whole cells")
    cdef float[:, ::1] tall = np.zeros((rows + 1, length + 2 * depth), np.float32)
    cdef float *zeros = &tall[rows, 0]
    with nogil:
        for plane in range(grids.shape[0]):
            for _ in range(times):
                for y in range(rows):
                    simd.sum_of_three(
                        &grids[plane, y, 0],
                        &grids[plane, y - 1, 0] if y else zeros,
                        &grids[plane, y + 1, 0] if y + 1 < rows else zeros,
                        length,
                        &tall[y, depth],
                    )
                for y in range(rows):
                    simd.sum_of_three(&tall[y, depth], &tall[y, 0], &tall[y, 2 * depth], length, &grids[plane, y, 0])
