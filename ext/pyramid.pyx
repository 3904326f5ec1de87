"""The steps of a Laplacian pyramid (Burt and Adelson 1983). Beyond an image lies its own edge."""

import numpy as np

from cython cimport view
from libc.stdint cimport int16_t
from libc.string cimport memcpy, memset

from routines cimport Routines, active


def halved(const float[:, ::view.contiguous] image):
    """Blurs with the taps 1, 3, 3, 1, and keeps one value for each 2 x 2 pixels."""
    cdef const Routines *simd = active()
    cdef int last = image.shape[0] - 1, width = image.shape[1], y, k
    cdef const float *rows[4]
    cdef float[::1] tall = np.empty(width + 3, np.float32)
    result = np.empty((last // 2 + 1, (width + 1) // 2), np.float32)
    cdef float[:, ::1] half = result
    with nogil:
        for y in range(half.shape[0]):
            for k in range(4):
                rows[k] = &image[min(max(2 * y + k - 1, 0), last), 0]
            simd.halve(rows, width, &tall[0], &half[y, 0])
    return result


def split(const float[:, ::view.contiguous] image, const float[:, ::1] half, int cell, bint wanted=True):
    """Returns the detail that the halved image lacks, if `wanted`, and its mean square by cells."""
    cdef const Routines *simd = active()
    cdef int height = image.shape[0], width = image.shape[1], y, x
    if np.shape(half) != grid_shape(height, width, 2):
        raise ValueError("the images do not match")
    results = np.empty((height if wanted else 1, width), "f"), np.empty(grid_shape(height, width, cell), "f")
    cdef float[:, ::1] detail = results[0], energy = results[1], scratch = np.zeros((3, width + 12), "f")
    cdef float *squares = &scratch[2, 0]
    cdef float *row
    for y in range(height):
        row = &detail[y * wanted, 0]
        simd.subtract(&image[y, 0], enlarged_row(simd, half, 2, y, scratch), width, row)
        simd.add_product(squares, row, row, width)
        if y % cell == cell - 1 or y == height - 1:
            row = &energy[y // cell, 0]
            for x in range(energy.shape[1]):
                row[x] = mean_of(&squares[cell * x], cell)
            memset(squares, 0, width * sizeof(float))
    return results


cdef inline float mean_of(const float *sums, int cell) noexcept nogil:
    return sums[0] if cell == 1 else (sums[0] + sums[1]) / 4 if cell == 2 else (sums[0] + sums[1] + sums[2] + sums[3]) / 16


def merged(const float[:, ::1] half, const float[:, ::1] detail, const float[:, ::1] gains, int cell):
    """Enlarges the halved image, and adds the detail times gains that are linear between their cells."""
    cdef const Routines *simd = active()
    cdef int height = detail.shape[0], width = detail.shape[1], y
    if np.shape(half) != grid_shape(height, width, 2) or np.shape(gains) != grid_shape(height, width, cell):
        raise ValueError("the grids do not match the image")
    result = np.empty((height, width), np.float32)
    cdef float[:, ::1] image = result, scratch = np.empty((2, width + 12), np.float32)
    with nogil:
        for y in range(height):
            memcpy(&image[y, 0], enlarged_row(simd, half, 2, y, scratch), width * sizeof(float))
            simd.add_product(&image[y, 0], &detail[y, 0], enlarged_row(simd, gains, cell, y, scratch), width)
    return result


def even(const float[:, ::view.contiguous] noisy, float[:, ::view.contiguous] estimate, half, evened, bare):
    """Merges the finest level in two ways, each given as a halved image and gains for cells of 4.

    `half` is the estimate's own. The estimate becomes `evened`. Returns the evidence, which is what `bare` lacks.
    """
    cdef const Routines *simd = active()
    cdef int height = noisy.shape[0], width = noisy.shape[1], y
    cdef const float[:, ::1] own = half, coarse = evened[0], gains = evened[1], plain = bare[0], few = bare[1]
    shapes = [np.shape(each) for each in (estimate, half, *evened, *bare)]
    if shapes != [grid_shape(height, width, cell) for cell in (1, 2, 2, 4, 2, 4)]:
        raise ValueError("the grids do not match the image")
    result = np.empty((height, width), np.int16)
    cdef int16_t[:, ::1] evidence = result
    cdef float[:, ::1] scratch = np.empty((6, width + 12), np.float32)
    cdef const float *rows[5]
    for y in range(height):
        rows[0] = enlarged_row(simd, own, 2, y, scratch, 1)
        rows[1], rows[2] = enlarged_row(simd, coarse, 2, y, scratch, 2), enlarged_row(simd, gains, 4, y, scratch, 3)
        rows[3], rows[4] = enlarged_row(simd, plain, 2, y, scratch, 4), enlarged_row(simd, few, 4, y, scratch, 5)
        simd.even_row(&noisy[y, 0], rows, width, &estimate[y, 0], &evidence[y, 0])
    return result


cdef grid_shape(int height, int width, int cell):
    if cell not in (1, 2, 4):
        raise ValueError("there are no such cells")
    return (height + cell - 1) // cell, (width + cell - 1) // cell


cdef const float *enlarged_row(
    const Routines *simd, const float[:, ::1] grid, int cell, int y, float[:, ::1] scratch, int place=1
) noexcept nogil:
    """One row of the image that is linear between the centres of a grid's cells."""
    if cell == 1:
        return &grid[y, 0]
    cdef int below = (y + cell // 2) // cell, last = grid.shape[0] - 1
    cdef float share = ((y + cell // 2) % cell + <float> 0.5) / cell
    simd.enlarge(
        &grid[min(max(below - 1, 0), last), 0], &grid[min(below, last), 0], share, grid.shape[1], cell,
        &scratch[0, 0], &scratch[place, 0],
    )
    return &scratch[place, cell // 2]
