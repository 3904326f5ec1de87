"""Estimates of wavelet coefficients of which only noisy intervals are known (Preciozzi et al. 2017)."""

import numpy as np

cimport cython
from libc.math cimport M_SQRT1_2, erf, erfc, exp, log, sqrt
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

from routines cimport SPARE, Guide, Routines, active, floats

include "nlbayes_search.pxi"
include "nlbayes_model.pxi"

cdef double ROOT_2_OVER_PI = 0.7978845608028654
cdef double NARROW = 0.01


cdef inline double scaled_erfc(double x) noexcept nogil:
    """exp(x²) erfc(x), for x >= 0."""
    if x < 20:
        return exp(x * x) * erfc(x)
    cdef double t = 0.5 / (x * x)
    return M_SQRT1_2 * ROOT_2_OVER_PI / x * (1 - t * (1 - 3 * t * (1 - 5 * t * (1 - 7 * t))))


cdef inline double truncated_mean(double low, double high, double *log_mass) noexcept nogil:
    """Of a standard normal between two bounds, without underflow far out in a tail."""
    cdef double sign = 1, fall, mass, density
    if high - low < NARROW:
        if log_mass:
            log_mass[0] = -(low + high) * (low + high) / 8
        return (low + high) / 2
    if low + high < 0:
        low, high, sign = -high, -low, -1
    fall = exp(-(high - low) * (high + low) / 2)
    if low > 0:
        mass = scaled_erfc(low * M_SQRT1_2) - fall * scaled_erfc(high * M_SQRT1_2)
        density = 1
    else:
        mass = erf(high * M_SQRT1_2) - erf(low * M_SQRT1_2)
        density = exp(-low * low / 2)
    if log_mass:
        log_mass[0] = log(mass / 2) - (low * low / 2 if low > 0 else 0)
    return sign * ROOT_2_OVER_PI * density / mass * (1 - fall)


def truncated_means(const float[::1] low, const float[::1] high):
    if low.shape[0] != high.shape[0]:
        raise ValueError("the bounds differ in number")
    cdef float[::1] means = np.empty(low.shape[0], np.float32)
    cdef Py_ssize_t k
    with nogil:
        for k in range(low.shape[0]):
            means[k] = truncated_mean(low[k], high[k], NULL)
    return np.asarray(means)


def restore_level(lower, upper, pilot, usable, step, int iterations, float temperature):
    """The most probable subbands (channels, rows, columns), given bounds on each after noise of variance 1.

    Patches span the channels. Each group's Gaussian prior is learnt from `pilot`. Each
    iteration replaces the bounds by the noisy values expected within them, and
    filters those: this is EM, and needs one matrix per group. Patches are averaged with weights exp(-cost /
    temperature), where cost is the negative log posterior.
    """
    channels, height, width = pilot.shape
    if not lower.shape == upper.shape == pilot.shape or usable.shape != (height - step.patch + 1, width - step.patch + 1):
        raise ValueError("the arrays do not match")
    cdef Search search = Search(pilot, usable, step)
    cdef int largest = min(search.most, step.search ** 2), patch = step.patch, joint = channels
    cdef Model model = Model(step, joint, 1, None, largest)
    cdef const Routines *simd = active()
    cdef int dims = model.dims, stride = model.stride
    cdef const float[::1] lows, highs, guide
    lows, highs, guide = [np.ascontiguousarray(array, np.float32).ravel() for array in (lower, upper, pilot)]
    across, down, channel = np.indices((patch, patch, joint)).reshape(3, -1)
    cdef const int32_t[::1] within = np.int32((channel * height + down) * width + across)
    cdef int32_t[::1] offsets = np.zeros(largest + SPARE, np.int32), corners = np.zeros(largest, np.int32)
    cdef float[::1] clean = floats(largest * stride), noisy = floats(largest * stride), noise = floats(largest * stride)
    cdef double[::1] costs = np.zeros(largest), sums = np.zeros(pilot.size), weights = np.zeros(pilot.size)
    cdef float *noise_filter
    cdef double log_mass, weight
    cdef int y, x, member, k, place, iteration, count, row_length = width
    with nogil:
        for y in range(search.rows):
            for x in range(search.columns):
                if search.kinds[y, x] == UNUSABLE or search.masked[y + search.mask_radius, x + search.mask_radius]:
                    continue
                search.find_group(y, x)
                search.mask_group(y)
                count = search.count
                for member in range(count):
                    corners[member] = search.member_rows[member] * row_length + search.member_columns[member]
                    offsets[member] = member * stride
                    for k in range(dims):
                        clean[member * stride + k] = guide[corners[member] + within[k]]
                noise_filter = model.fit(&clean[0], &offsets[0], count, 0)
                if noise_filter == NULL:
                    continue
                for iteration in range(iterations):
                    for member in range(count):
                        costs[member] = 0
                        for k in range(dims):
                            place = corners[member] + within[k]
                            weight = clean[member * stride + k]
                            if lows[place] == highs[place]:  # known exactly
                                noisy[member * stride + k] = lows[place]
                                log_mass = -(lows[place] - weight) * (lows[place] - weight) / 2
                            else:
                                noisy[member * stride + k] = weight + truncated_mean(
                                    lows[place] - weight, highs[place] - weight,
                                    &log_mass if iteration == iterations - 1 else NULL,
                                )
                            if iteration == iterations - 1:
                                costs[member] -= log_mass
                    simd.mean(&noisy[0], &offsets[0], count, dims, &model.mean[0])
                    simd.centre(&noisy[0], &offsets[0], count, dims, &model.mean[0], &model.rows[0])
                    memset(&noise[0], 0, count * stride * sizeof(float))
                    simd.scatter(&model.rows[0], count, dims, noise_filter, &offsets[0], &noise[0])
                    for k in range(count * stride):
                        clean[k] = noisy[k] - noise[k]
                for member in range(count):
                    # With z - mean = C s, the prior's cost is (z - mean) · s / 2, and s is the noise removed.
                    for k in range(dims):
                        costs[member] += (clean[member * stride + k] - model.mean[k]) * noise[member * stride + k] / 2
                    weight = exp(-min(max(costs[member] / temperature, 0), 200))
                    for k in range(dims):
                        sums[corners[member] + within[k]] += weight * clean[member * stride + k]
                        weights[corners[member] + within[k]] += weight
    total = np.asarray(weights).reshape(pilot.shape)
    return np.divide(np.asarray(sums).reshape(pilot.shape), total, out=np.array(pilot, float), where=total > 0).astype(np.float32)
