@cython.final
cdef class Strips:
    """A ring of strips for each block of channels.

    Strip y lists, column by column, the pixels of rows y to y + patch - 1. There each patch is one run of
    floats, whatever its size and number of channels, so vectors read it and add to it directly.
    """

    cdef const Routines *simd
    cdef float[::1] values
    cdef bint plain
    cdef int patch, joint, width, depth, pitch, length

    def __init__(self, int blocks, int joint, int width, int patch, int depth):
        self.patch, self.joint, self.width, self.depth = patch, joint, width, depth
        self.simd, self.pitch, self.plain = active(), patch * joint, patch == 4 and joint == 1
        # An odd number of cache lines spreads the strips over the cache's sets.
        self.length = ((width * self.pitch + 2 * MAX_LANES) // 16 | 1) * 16
        self.values = floats(<Py_ssize_t> blocks * depth * self.length)

    cdef inline float *block(self, int index) noexcept nogil:
        return &self.values[<Py_ssize_t> index * self.depth * self.length]

    cdef inline int offset(self, int y) noexcept nogil:
        return y % self.depth * self.length

    cdef void load(self, const float[:, :, ::1] image, int y) noexcept nogil:
        cdef int block, row, channel, x, pitch = self.pitch
        cdef float *strip
        cdef float *target
        cdef const float *source
        for block in range(image.shape[0] // self.joint):
            strip = self.block(block) + self.offset(y)
            if self.plain:
                self.simd.interleave4(&image[block, y, 0], self.width, strip)
                continue
            if y:  # all but the last row are the previous strip's, moved up by one
                memmove(strip, self.block(block) + self.offset(y - 1) + self.joint, self.width * pitch * sizeof(float))
            for row in range(self.patch - 1 if y else 0, self.patch):
                for channel in range(self.joint):
                    source, target = &image[block * self.joint + channel, y + row, 0], strip + row * self.joint + channel
                    for x in range(self.width):
                        target[x * pitch] = source[x]

    cdef void unload(self, float[:, :, ::1] image, int y, bint last) noexcept nogil:
        """Completes row y of the image, or all the remaining rows if `last`, and clears the strip."""
        cdef int block, row, channel, x, pitch = self.pitch
        cdef float *strip
        cdef float *source
        cdef float *target
        for block in range(image.shape[0] // self.joint):
            strip = self.block(block) + self.offset(y)
            if self.plain:
                self.simd.drain4(strip, self.width, &image[block, y, 0])
                continue
            for row in range(self.patch if last else 1):
                for channel in range(self.joint):
                    source, target = strip + row * self.joint + channel, &image[block * self.joint + channel, y + row, 0]
                    for x in range(self.width):
                        target[x] = source[x * pitch]
                        source[x * pitch] = 0
            if not last:
                self.simd.add_scaled(self.block(block) + self.offset(y + 1), strip + self.joint, 1, self.width * pitch)
                memset(strip, 0, self.length * sizeof(float))
