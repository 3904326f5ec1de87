cdef enum:
    MAX_SIDE = 32


@cython.final
cdef class Strips:
    """A ring of an image's rows, cut into as many upright strips as a vector has lanes: one strip to a lane.

    It serves filters that work on squares of `side` pixels, `hop` apart, and add up what they remove. The image is
    continued by reflection, so that as many squares cover its edges as its middle. `joint` channels are interleaved.
    """

    cdef const Routines *simd
    cdef float[::1] values, line
    cdef float *rows[MAX_SIDE]  # of the current squares
    cdef int side, hop, margin, joint, across, strip, span, length

    def __init__(self, int width, int side, int hop, int joint):
        if not 0 < hop < side <= MAX_SIDE:
            raise ValueError("unsupported size of block or cell")
        self.simd, self.side, self.hop, self.margin, self.joint = active(), side, hop, side - hop, joint
        cdef int lanes = self.simd.lanes
        self.across = max((width + self.margin - 1) // lanes, self.margin, 3) // hop + 1
        self.strip = self.across * hop
        self.span = self.strip + self.margin + 3 & -4
        self.length = (self.span * joint | 1) * lanes  # odd, to spread the rows over the cache's sets
        self.values, self.line = floats(side * self.length), floats(lanes * self.strip + self.span)

    cdef inline int move_to(self, int top) noexcept nogil:
        """Returns the first row that is new."""
        cdef int k
        for k in range(self.side):
            self.rows[k] = &self.values[(top + k) % self.side * self.length]
        return self.margin if top else 0

    cdef void clear(self, int top) noexcept nogil:
        cdef int k
        for k in range(self.move_to(top), self.side):
            memset(self.rows[k], 0, self.length * sizeof(float))

    cdef void load(self, const float[:, :, ::1] image, int first_channel, int top) noexcept nogil:
        cdef int width = image.shape[2], lanes = self.simd.lanes, margin = self.margin, k, channel, x
        cdef float *line = &self.line[margin]
        for k in range(self.move_to(top), self.side):
            for channel in range(self.joint):
                memcpy(line, &image[first_channel + channel, mirror(top + k - margin, image.shape[1]), 0], width * sizeof(float))
                for x in range(-margin, 0):
                    line[x] = line[mirror(x, width)]
                for x in range(width, width + self.side - 1):  # no square that holds a pixel reaches further
                    if x < lanes * self.strip:
                        line[x] = line[mirror(x, width)]
                self.simd.to_lanes(line - margin, self.strip, self.span, self.rows[k] + channel * lanes, self.joint * lanes)

    cdef void subtract(
        self, const float[:, :, ::1] image, int first_channel, int top, float[:, :, ::1] out, bint weighted=False
    ) noexcept nogil:
        """Completes the rows that no later square reaches. If `weighted`, they hold one channel and its weights."""
        cdef int lanes = self.simd.lanes, column = self.joint * lanes, margin = self.margin, channel, y
        cdef float *row
        for y in range(max(top - margin, 0), min(top - margin + self.hop, image.shape[1])):
            row = self.rows[y + margin - top]
            # A strip's end overlaps the start of the next lane's. The first lane starts outside the image.
            self.simd.add_scaled(row, row + self.strip * column - 1, 1, margin * column)
            if weighted:
                self.simd.divide_pairs(row, self.strip)
            for channel in range(first_channel, first_channel + self.joint - weighted):
                self.simd.from_lanes(&self.line[0], self.strip, self.strip, row, column)
                self.simd.subtract(&image[channel, y, 0], &self.line[margin], image.shape[2], &out[channel, y, 0])
                row += lanes


cdef inline int mirror(int index, int count) noexcept nogil:
    while not 0 <= index < count:
        index = -1 - index if index < 0 else 2 * count - 1 - index
    return index
