"""Vector non-local means, and the divergence that Stein's unbiased risk estimate needs."""

import numpy as np

from libc.string cimport memset

from routines cimport Routines, active


def filter_means(values, valid, metric, taps, int radius, float offset, float gate, bint with_divergence):
    """Averages each pixel's spectrum with those within `radius`. All channels share one weight:

        exp(offset - Σ g |metric · (difference of the two patches)|²) times the gate,  and 1 for the pixel itself

    g is the outer product of `taps`. The gate falls smoothly from 1 to 0 as half the two pixels' squared distance
    goes from gate / 2 to 3 gate / 2; a gate of 0 is none. Returns the estimate, and if asked the derivative of each
    value's estimate by that value, which is exact except within a patch's side of the edge.
    """
    cdef int channels = len(values), height = values.shape[1], width = values.shape[2], reach = len(taps) // 2
    cdef int margin = radius + reach, span = width + 2 * reach
    if valid.shape != values.shape[1:] or metric.shape[1] != channels or len(taps) % 2 == 0 or radius < 0:
        raise ValueError("the arguments do not match")
    padded = np.pad(values.astype(np.float32), ((0, 0), (margin, margin), (margin, margin)), "symmetric")
    guide_array = np.tensordot(metric.astype(np.float32), padded, 1)
    cdef const float[:, :, ::1] image = padded, guide = guide_array
    cdef const float[:, :, ::1] pull = np.tensordot(np.float32(metric.T), guide_array, 1) if with_divergence else padded
    cdef const float[:, ::1] usable = np.pad(valid, margin).astype(np.float32)
    cdef const float[::1] g = np.float32(taps)
    cdef const unsigned char[::1] moves_weights = (metric.any(axis=0) | (gate != 0)).astype(np.uint8)
    cdef float[:, :, ::1] sums = values.astype(np.float32, order="C")
    cdef float[:, :, ::1] gradients, dots
    gradients, dots = np.zeros((2, channels, height, width if with_divergence else 1), np.float32)
    cdef float[:, ::1] totals = np.ones((height, width), np.float32)
    cdef float[:, ::1] gaps = np.zeros((2 * reach + 1, span), np.float32), rows = np.zeros((3, span), np.float32)
    cdef float *tall = &rows[0, 0]
    cdef float *weights = &rows[1, 0]
    cdef float *slopes = &rows[2, 0]
    cdef const float *own
    cdef const float *other
    cdef const Routines *simd = active()
    cdef int down, across, y, row, k, x, left = margin
    with nogil:
        for down in range(-radius, radius + 1):
            for across in range(-radius, radius + 1):
                if down == 0 and across == 0:
                    continue
                for y in range(-2 * reach, height):
                    row, x = margin + y + reach, (y + 2 * reach) % (2 * reach + 1)
                    memset(&gaps[x, 0], 0, span * sizeof(float))
                    for k in range(guide.shape[0]):
                        simd.add_squared_gap(&gaps[x, 0], &guide[k, row, radius], &guide[k, row + down, radius + across], span)
                    if y < 0:
                        continue
                    row = margin + y
                    memset(tall, 0, 3 * span * sizeof(float))
                    for k in range(2 * reach + 1):
                        simd.add_scaled(tall, &gaps[(y + k) % (2 * reach + 1), 0], g[k], span)
                    for x in range(width):
                        weights[x] = -offset
                    for k in range(2 * reach + 1):
                        simd.add_scaled(weights, tall + k, g[k], width)
                    simd.decay(weights, &usable[row + down, left + across], width)
                    if gate:
                        for k in range(channels):
                            simd.add_squared_gap(slopes, &image[k, row, left], &image[k, row + down, left + across], width)
                        apply_gate(weights, slopes, gate, width)
                    simd.add_scaled(&totals[y, 0], weights, 1, width)
                    for k in range(channels):
                        own, other = &image[k, row, left], &image[k, row + down, left + across]
                        simd.add_product(&sums[k, y, 0], weights, other, width)
                        if not (with_divergence and moves_weights[k]):
                            continue
                        # The pixel is the centre of its own patch, and may also lie in the other's.
                        simd.add_gradient(
                            &dots[k, y, 0], &gradients[k, y, 0], weights, -2 * g[reach] * g[reach],
                            &pull[k, row, left], &pull[k, row + down, left + across], own, other, width,
                        )
                        if abs(down) <= reach and abs(across) <= reach:
                            simd.add_gradient(
                                &dots[k, y, 0], &gradients[k, y, 0], weights, -2 * g[reach + down] * g[reach + across],
                                &pull[k, row, left], &pull[k, row - down, left - across], own, other, width,
                            )
                        if gate:
                            simd.add_gradient(&dots[k, y, 0], &gradients[k, y, 0], slopes, 1, own, other, own, other, width)
    estimate = np.asarray(sums) / totals
    if not with_divergence:
        return estimate, None
    return estimate, (1 + np.asarray(dots) - (estimate - values) * gradients) / totals


cdef inline void apply_gate(float *weights, float *slopes, float gate, int count) noexcept nogil:
    """`slopes` comes in as squared distances, and goes out as each weight's derivative by half of that."""
    cdef int x
    cdef float passed
    for x in range(count):
        passed = min(max((slopes[x] - gate) / (2 * gate), <float> 0), <float> 1)
        slopes[x] = weights[x] * -6 * passed * (1 - passed) / gate
        weights[x] *= 1 - passed * passed * (3 - 2 * passed)
