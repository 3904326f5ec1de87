"""Between an image and a coarse grid of its 4 x 4 cells. The last cells of a row or column may be short."""

import numpy as np

cdef enum:
    SIDE = 4


def means(const float[:, ::1] image, const float[:, ::1] about=None):
    """Each cell's mean, or with `about`, its mean squared difference from that grid enlarged."""
    cdef Py_ssize_t height = image.shape[0], width = image.shape[1], y, x, cell
    cdef Py_ssize_t rows = (height + SIDE - 1) // SIDE, columns = (width + SIDE - 1) // SIDE
    cdef bint squared = about is not None
    if squared:
        check_grid(image, about)
    result = np.empty((rows, columns), np.float32)
    cdef float[:, ::1] out = result, scratch = np.zeros((3, SIDE * (columns + 2)), np.float32)
    cdef float *sums = &scratch[0, 0]
    cdef const float *smooth
    cdef const float *line
    cdef float tall
    with nogil:
        for y in range(height):
            line = &image[y, 0]
            if squared:
                smooth = enlarged_row(about, y, &scratch[1, 0], &scratch[2, 0])
                for x in range(width):
                    sums[x] += (line[x] - smooth[x]) * (line[x] - smooth[x])
            else:
                for x in range(width):
                    sums[x] += line[x]
            if y % SIDE == SIDE - 1 or y == height - 1:
                tall = y % SIDE + 1
                for cell in range(columns):
                    x = SIDE * cell
                    out[y // SIDE, cell] = (sums[x] + sums[x + 1] + sums[x + 2] + sums[x + 3]) / (tall * min(width - x, SIDE))
                for x in range(width):
                    sums[x] = 0
    return result


def blend(float[:, ::1] image, const float[:, ::1] target, const float[:, ::1] shares):
    """Moves the image towards one grid by the shares in another, both enlarged."""
    check_grid(image, target)
    check_grid(image, shares)
    cdef float[:, ::1] scratch = np.empty((3, SIDE * (target.shape[1] + 2)), np.float32)
    cdef const float *smooth
    cdef const float *share
    cdef float *line
    cdef Py_ssize_t y, x
    with nogil:
        for y in range(image.shape[0]):
            line = &image[y, 0]
            smooth = enlarged_row(target, y, &scratch[0, 0], &scratch[1, 0])
            share = enlarged_row(shares, y, &scratch[0, 0], &scratch[2, 0])
            for x in range(image.shape[1]):
                line[x] += (smooth[x] - line[x]) * share[x]


cdef check_grid(const float[:, ::1] image, const float[:, ::1] grid):
    if any(grid.shape[axis] != (image.shape[axis] + SIDE - 1) // SIDE for axis in range(2)):
        raise ValueError("the grid is not the image's")


cdef const float *enlarged_row(const float[:, ::1] grid, Py_ssize_t y, float *coarse, float *fine) noexcept nogil:
    """Linear between the cells' centres, and level beyond the outer ones."""
    cdef Py_ssize_t columns = grid.shape[1], below = (y + SIDE // 2) // SIDE, cell, k
    cdef const float *upper = &grid[max(below - 1, 0), 0]
    cdef const float *lower = &grid[min(below, grid.shape[0] - 1), 0]
    cdef float share = ((y + SIDE // 2) % SIDE + <float> 0.5) / SIDE, start, rise
    for cell in range(columns):
        coarse[cell + 1] = upper[cell] + (lower[cell] - upper[cell]) * share
    coarse[0], coarse[columns + 1] = coarse[1], coarse[columns]
    for cell in range(columns + 1):
        start, rise = coarse[cell], coarse[cell + 1] - coarse[cell]
        for k in range(SIDE):
            fine[SIDE * cell + k] = start + rise * ((k + <float> 0.5) / SIDE)
    return fine + SIDE // 2
