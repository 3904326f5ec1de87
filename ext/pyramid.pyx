"""The steps of a Laplacian pyramid (Burt and Adelson 1983). Beyond an image lies its own edge."""

import numpy as np

cimport cython
from cython cimport view
from libc.math cimport sqrtf
from libc.stdint cimport int16_t
from libc.string cimport memset

from routines cimport Blend, Routines, active

include "pyramid_gains.pxi"


def split(const float[:, ::view.contiguous] image, int cell, float variance, bint wanted=True):
    """Returns the halved image, the detail that it lacks if `wanted`, and that detail's energy.

    Halving blurs with the taps 1, 3, 3, 1. The energy is the mean square in each cell, over `variance`.
    """
    cdef const Routines *simd = active()
    cdef int height = image.shape[0], width = image.shape[1], halved = 0, y, k
    results = (
        np.empty(grid_shape(height, width, 2), np.float32),
        np.empty((height if wanted else 1, width), np.float32),
        np.empty(grid_shape(height, width, cell), np.float32),
    )
    cdef float[:, ::1] half = results[0], detail = results[1], energy = results[2]
    cdef float[:, ::1] scratch = np.zeros((2, width + 4), np.float32)
    cdef float *squares = &scratch[1, 0]
    cdef const float *rows[4]
    cdef Enlarged coarse = Enlarged.of(simd, half, 2)
    with nogil:
        for y in range(height):
            while halved <= min((y + 1) // 2, half.shape[0] - 1):  # just in time, while its rows are in the cache
                for k in range(4):
                    rows[k] = &image[min(max(2 * halved + k - 1, 0), height - 1), 0]
                simd.halve(rows, width, &scratch[0, 0], &half[halved, 0])
                halved += 1
            simd.split_row(&image[y, 0], coarse.row(y), width, &detail[y * wanted, 0], squares)
            if y % cell == cell - 1 or y == height - 1:
                sum_across(squares, energy.shape[1], cell, 1 / (cell * cell * variance), &energy[y // cell, 0])
                memset(squares, 0, width * sizeof(float))
    return results


cdef void sum_across(const float *row, int count, int cell, float scale, float *sums) noexcept nogil:
    """The scaled sum of each run of `cell` values."""
    cdef Py_ssize_t x
    if cell == 1:
        for x in range(count):
            sums[x] = scale * row[x]
    elif cell == 2:
        for x in range(count):
            sums[x] = scale * (row[2 * x] + row[2 * x + 1])
    else:
        for x in range(count):
            sums[x] = scale * ((row[4 * x] + row[4 * x + 1]) + (row[4 * x + 2] + row[4 * x + 3]))


def merged(const float[:, ::1] base, int base_cell, const float[:, ::1] detail, const float[:, ::1] gains, int cell):
    """Returns base + gains * detail. The base and the gains are enlarged from their cells."""
    cdef const Routines *simd = active()
    cdef int height = detail.shape[0], width = detail.shape[1], y
    cdef Enlarged coarse = Enlarged.to(simd, base, base_cell, height, width)
    cdef Enlarged shares = Enlarged.to(simd, gains, cell, height, width)
    result = np.empty((height, width), np.float32)
    cdef float[:, ::1] image = result
    with nogil:
        for y in range(height):
            simd.merge_row(coarse.row(y), shares.row(y), &detail[y, 0], width, &image[y, 0])
    return result


def even(const float[:, ::view.contiguous] noisy, float[:, ::view.contiguous] estimate, half, evened, bare):
    """Merges the finest level in two ways, each given as a halved image and gains for cells of 4.

    `half` is the estimate's own. The estimate becomes `evened`. Returns the evidence, which is what `bare` lacks.
    """
    cdef const Routines *simd = active()
    cdef int height = noisy.shape[0], width = noisy.shape[1], y
    if (estimate.shape[0], estimate.shape[1]) != (height, width):
        raise ValueError("the images differ in size")
    cdef Enlarged own, coarse, gains, plain, few
    own, coarse, gains, plain, few = [
        Enlarged.to(simd, grid, cell, height, width) for grid, cell in zip((half, *evened, *bare), (2, 2, 4, 2, 4))
    ]
    result = np.empty((height, width), np.int16)
    cdef int16_t[:, ::1] evidence = result
    cdef Blend rows[5]
    with nogil:
        for y in range(height):
            rows[0], rows[1], rows[2], rows[3], rows[4] = own.row(y), coarse.row(y), gains.row(y), plain.row(y), few.row(y)
            simd.even_row(&noisy[y, 0], rows, width, &estimate[y, 0], &evidence[y, 0])
    return result


cdef grid_shape(int height, int width, int cell):
    if cell not in (1, 2, 4) or not height or not width:
        raise ValueError("there are no such cells")
    return (height + cell - 1) // cell, (width + cell - 1) // cell


@cython.final
cdef class Enlarged:
    """The image that is linear between the centres of a grid's cells. Its rows must be asked for in order."""

    cdef const Routines *simd
    cdef const float[:, ::1] grid
    cdef float[:, ::1] wide  # the two rows of the grid that were last spread across
    cdef int cell, spread

    @staticmethod
    cdef Enlarged of(const Routines *simd, const float[:, ::1] grid, int cell):
        cdef Enlarged self = Enlarged.__new__(Enlarged)
        self.simd, self.grid, self.cell, self.spread = simd, grid, cell, 0
        if cell > 1:
            self.wide = np.empty((2, cell * grid.shape[1]), np.float32)
        return self

    @staticmethod
    cdef Enlarged to(const Routines *simd, const float[:, ::1] grid, int cell, int height, int width):
        """The same, once the grid is seen to suit an image of this size."""
        if (grid.shape[0], grid.shape[1]) != grid_shape(height, width, cell):
            raise ValueError("a grid does not match the image")
        return Enlarged.of(simd, grid, cell)

    cdef Blend row(self, int y) noexcept nogil:
        if self.cell == 1:
            return Blend(&self.grid[y, 0], &self.grid[y, 0], 0)
        cdef int below = (y + self.cell // 2) // self.cell, above = max(below - 1, 0)
        cdef float share = ((y + self.cell // 2) % self.cell + <float> 0.5) / self.cell
        below = min(below, self.grid.shape[0] - 1)
        while self.spread <= below:
            self.simd.spread(&self.grid[self.spread, 0], self.grid.shape[1], self.cell, &self.wide[self.spread % 2, 0])
            self.spread += 1
        return Blend(&self.wide[above % 2, 0], &self.wide[below % 2, 0], share)
