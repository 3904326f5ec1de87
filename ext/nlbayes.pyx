"""One step of NL-Bayes (Lebrun, Buades and Morel 2013), with the masks and search shapes of Masse et al. 2018.

A patch's position is its top left pixel. What is summed is the noise that each group removes, not its
estimate: that stays small, and so precise.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memmove, memset

from routines cimport MAX_LANES, SPARE, Guide, Routines, active, floats

include "nlbayes_search.pxi"
include "nlbayes_model.pxi"
include "nlbayes_strips.pxi"


def run_step(noisy, pilot, guide, usable, step, int joint, noise):
    """Denoises `noisy` (channels, rows, columns), whose noise has unit variance. Returns it and the groups used.

    Patches are compared on `guide`, and modelled on `pilot`, `joint` channels at a time. In the first step
    `pilot` is None. `usable` tells, by position, which patches may be read.
    `noise` is the patch covariance of each block of `joint` channels, or None when it is white.
    """
    channels, height, width = noisy.shape
    if usable.shape != (height - step.patch + 1, width - step.patch + 1) or not usable.size:
        raise ValueError("usable must have one entry per patch position")
    if step.search % 2 == 0:
        raise ValueError("the search window must have an odd side")
    if channels % joint or guide.shape[1:] != noisy.shape[1:] or (pilot is not None and pilot.shape != noisy.shape):
        raise ValueError("the channels do not match")
    cdef Pass work = Pass(noisy, pilot, guide, usable, step, joint, noise)
    with nogil:
        work.run()
    return np.asarray(work.result), work.groups


@cython.final
cdef class Pass:
    cdef const Routines *simd
    cdef Search search
    cdef Model model
    cdef Strips noisy_strips, pilot_strips, removed
    cdef const float[:, :, ::1] noisy, pilot
    cdef float[:, :, ::1] result
    cdef float[:, ::1] uses  # by position, the estimates made of that patch
    cdef float[::1] window, column_weights, weights
    cdef int32_t[::1] offsets, strip_offsets
    cdef int patch, blocks
    cdef bint guided, cells
    cdef long groups

    def __init__(self, noisy, pilot, guide, usable, step, joint, noise):
        channels, _, width = noisy.shape
        self.simd = active()
        self.patch, self.blocks, self.guided = step.patch, channels // joint, pilot is not None
        self.noisy, self.pilot = noisy, pilot if self.guided else noisy
        self.search = Search(guide, usable, step)
        self.cells = step.cells
        largest_group = step.search ** 2 if step.cells else min(self.search.most, step.search ** 2)
        self.model = Model(step, joint, self.blocks, noise, largest_group)
        layout = self.blocks, joint, width, step.patch, step.search + 1
        self.noisy_strips, self.removed = Strips(*layout), Strips(*layout)
        self.pilot_strips = Strips(*layout) if self.guided else self.noisy_strips
        self.strip_offsets = np.array([self.removed.offset(y) for y in range(len(usable))], np.int32)
        self.offsets = np.zeros(largest_group + SPARE, np.int32)
        result = np.empty_like(noisy)
        result[:, :step.patch] = 0
        self.result = result
        self.uses = np.zeros(usable.shape, np.float32)
        self.window = step.window()
        self.column_weights, self.weights = floats(width), floats(width)

    cdef void run(self) noexcept nogil:
        cdef int rows = self.search.rows, radius = self.search.radius, y, row
        for y in range(-radius, rows + radius):
            if y + radius < rows:
                self.noisy_strips.load(self.noisy, y + radius)
                if self.guided:
                    self.pilot_strips.load(self.pilot, y + radius)
            if self.cells:
                if y >= radius and (y - radius) % (2 * radius + 1) == 0:
                    self.visit_cells(y - radius)
            elif 0 <= y < rows:
                self.visit_row(y)
            if y >= radius:  # no later group reaches this far up
                self.removed.unload(self.result, y - radius, y - radius == rows - 1)
                self.finish_row(y - radius)
        for row in range(rows, self.result.shape[1]):
            self.finish_row(row)

    cdef void visit_row(self, int y) noexcept nogil:
        cdef const uint8_t *kinds = &self.search.kinds[y, 0]
        cdef const uint8_t *masked = &self.search.masked[y + self.search.mask_radius, self.search.mask_radius]
        cdef int x
        for x in range(self.search.columns):
            if kinds[x] == UNUSABLE or (masked[x] and kinds[x] == INNER):
                continue
            # A mask vouches only for the centre of a patch, and the outermost pixels are no patch's centre.
            if not masked[x] or not self.covered(y, x):
                self.search.find_group(y, x)
                self.search.mask_group(y)
                self.estimate_group()

    cdef void visit_cells(self, int top) noexcept nogil:
        cdef int left = 0
        while left < self.search.columns:
            self.search.take_cell(top, left)
            if self.search.count:
                self.estimate_group()
            left += 2 * self.search.radius + 1

    cdef bint covered(self, int y, int x) noexcept nogil:
        cdef int row, column
        for row in range(y, y + self.patch):
            for column in range(x, x + self.patch):
                if not self.estimated(row, column):
                    return False
        return True

    cdef inline bint estimated(self, int y, int x) noexcept nogil:
        cdef int row, column
        for row in range(max(y - self.patch + 1, 0), min(y + 1, self.search.rows)):
            for column in range(max(x - self.patch + 1, 0), min(x + 1, self.search.columns)):
                if self.uses[row, column]:
                    return True
        return False

    cdef void estimate_group(self) noexcept nogil:
        cdef int count = self.search.count, dims = self.model.dims, pitch = self.removed.pitch, member, block, y, x
        cdef int32_t *offsets = &self.offsets[0]
        cdef float *rows = &self.model.rows[0]
        cdef float *noise_filter
        self.groups += 1
        for member in range(count):
            y, x = self.search.member_rows[member], self.search.member_columns[member]
            offsets[member] = self.strip_offsets[y] + x * pitch
            self.uses[y, x] += 1
        for block in range(self.blocks):
            noise_filter = self.model.fit(self.pilot_strips.block(block), offsets, count, block)
            if noise_filter == NULL:
                continue
            if self.guided:
                self.simd.mean(self.noisy_strips.block(block), offsets, count, dims, &self.model.mean[0])
                self.simd.centre(self.noisy_strips.block(block), offsets, count, dims, &self.model.mean[0], rows)
            self.simd.scale_columns(noise_filter, dims, &self.model.window[0])
            self.simd.scatter(rows, count, dims, noise_filter, offsets, self.removed.block(block))

    cdef void finish_row(self, int y) noexcept nogil:
        """Turns one row of summed noise into the estimate."""
        cdef int columns = self.search.columns, width = self.result.shape[2], k, channel
        memset(&self.column_weights[0], 0, width * sizeof(float))
        memset(&self.weights[0], 0, width * sizeof(float))
        for k in range(max(y - self.search.rows + 1, 0), min(y + 1, self.patch)):
            self.simd.add_scaled(&self.column_weights[0], &self.uses[y - k, 0], self.window[k], columns)
        for k in range(self.patch):
            self.simd.add_scaled(&self.weights[k], &self.column_weights[0], self.window[k], columns)
        for channel in range(self.result.shape[0]):
            self.simd.subtract_share(&self.result[channel, y, 0], &self.noisy[channel, y, 0], &self.weights[0], width)
