"""Checks on what a filter removed from an image with unit noise. What cannot be noise is given back."""

import numpy as np

from libc.math cimport fabsf

# Gaussian noise passes the first bound in one pixel of 16,000. From the second on, all is given back.
cdef float OUTLIER = 4.0, CERTAIN_OUTLIER = 5.0
# The same, for the energy that a second filter adds to the residual of 3 x 3 pixels.
cdef float FEATURE = 13.0, CERTAIN_FEATURE = 22.0


def restore_outliers(const float[:, :, ::1] noisy, float[:, :, ::1] estimate):
    cdef Py_ssize_t k, count = noisy.shape[0] * noisy.shape[1] * noisy.shape[2]
    if count != estimate.size:
        raise ValueError("the images differ in size")
    cdef const float *given = &noisy[0, 0, 0]
    cdef float *result = &estimate[0, 0, 0]
    cdef float removed, start = OUTLIER, slope = 1 / (CERTAIN_OUTLIER - OUTLIER)
    with nogil:
        for k in range(count):
            removed = given[k] - result[k]
            result[k] += removed * ramp((fabsf(removed) - start) * slope)


def spare_features(const float[:, ::1] noisy, const float[:, ::1] before, float[:, ::1] after, float peak):
    """Undoes the change from `before` to `after` around small features that it erased.

    `peak` is the noise's highest power at any frequency: correlated noise gathers more energy in one place.
    """
    cdef Py_ssize_t height = noisy.shape[0], width = noisy.shape[1], y, x
    if not (before.shape[0] == after.shape[0] == height and before.shape[1] == after.shape[1] == width):
        raise ValueError("the images differ in size")
    cdef float[:, ::1] added = np.zeros((3, width + 2), np.float32)  # a ring of rows, with a margin
    cdef float[::1] tall = np.zeros(width + 2, np.float32)
    cdef float scale = max(peak, 1) ** 0.5, start = FEATURE * scale, slope = 1 / ((CERTAIN_FEATURE - FEATURE) * scale)
    cdef float *row
    with nogil:
        for y in range(height + 1):
            row = &added[y % 3, 1]
            for x in range(width):
                row[x] = (noisy[y, x] - after[y, x]) ** 2 - (noisy[y, x] - before[y, x]) ** 2 if y < height else 0
            if y:
                for x in range(width + 2):
                    tall[x] = added[0, x] + added[1, x] + added[2, x]
                for x in range(width):
                    after[y - 1, x] += (before[y - 1, x] - after[y - 1, x]) * ramp(
                        (tall[x] + tall[x + 1] + tall[x + 2] - start) * slope
                    )


cdef inline float ramp(float value) noexcept nogil:
    return min(max(value, <float> 0), <float> 1)
