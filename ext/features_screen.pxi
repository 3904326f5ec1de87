cdef enum:
    # Rows whose sums along every slope are held at once. Two strips make the longest seed.
    STRIP = 32
    SHORTEST_SEED = 16
    REACH = 2 * STRIP  # columns on each side of the image that its lines can run into
    NO_LIMIT = 16000  # in the steps of the evidence


@cython.final
cdef class Screen:
    """Lists the places where the evidence sums to more than a limit, roughly, for a closer look.

    A row of `found` is the sum as a multiple of its limit, the row and the column, and for a
    segment its length and how far it moves across. Squares are placed by centre, segments by top.
    """

    cdef const Routines *simd
    cdef float[:, ::1] found
    cdef int16_t[:, :, ::1] sums
    cdef int16_t[::1] spare  # for a row of sums that is only scanned
    cdef int count

    def __init__(self, int height, int width):
        self.simd = active()
        self.count = 0
        self.found = np.empty((height * width // 16 + 64, 5), np.float32)
        cdef int pitch = (max(height, width) + 4 * REACH + 31) & -32 | 32  # an odd number of cache lines
        self.sums = floats(4 * STRIP * pitch)[:4 * STRIP * pitch].view(np.int16).reshape(4, 2 * STRIP, pitch)
        self.spare = floats(pitch).view(np.int16)

    cdef take(self):
        """Hands over what was found, and starts a new list."""
        listed = np.asarray(self.found)[:self.count].copy()
        self.count = 0
        return listed

    cdef void note(
        self, const int16_t *sums, int end, int bound, int row, int origin, int length, int shift
    ) noexcept nogil:
        """Lists the highest of each run of sums beyond the bound. A run ends after `length` sums."""
        cdef int stop, x = self.simd.next_beyond(sums, 0, end, bound)
        cdef float *entry
        while x < end and self.count < self.found.shape[0]:
            entry = &self.found[self.count, 0]
            entry[0], entry[1], entry[3], entry[4] = 0, row, length, shift
            self.count += 1
            stop = min(x + length, end)
            while x < stop and abs(sums[x]) > bound:
                if abs(sums[x]) > entry[0]:
                    entry[0], entry[2] = abs(sums[x]), origin + x
                x += 1
            entry[0] /= bound + 1
            x = self.simd.next_beyond(sums, x, end, bound)

    cdef void squares(self, const int16_t[:, ::1] evidence, int side, float limit) noexcept nogil:
        """Those of an odd side that lie within the image."""
        cdef int width = evidence.shape[1], across = width - side + 1, bound = in_steps(limit), y
        cdef int16_t *wide = &self.spare[0]
        cdef const int16_t *tall
        for y in range(evidence.shape[0] - side + 1 if across > 0 else 0):
            tall = &evidence[y, 0]
            if side > 1:
                self.simd.sum_shorts(tall, width, side, width, NO_LIMIT, &self.sums[0, 0, 0])
                tall = &self.sums[0, 0, 0]
            if self.simd.sum_shorts(tall, 1, side, across, bound, wide):
                self.note(wide, across, bound, y + side // 2, side // 2, side // 2 + 1, 0)

    cdef void lines(self, const int16_t[:, :] evidence, const float[::1] limits) noexcept nogil:
        """The fast discrete Radon transform (Götz and Druckmüller 1996; Brady 1998), in which each sum
        along a segment is two sums of half its length. `limits` is for one pixel, by slope from 0 to 1.
        """
        cdef int width = evidence.shape[1] + 2 * REACH, level, length, pair, group, index = 0, y = 0, last
        while y < evidence.shape[0]:
            self.load(evidence, y, width)
            # Each strip's last level is kept for the next strip.
            level, length, last = 0, 1, 2 + index % 2
            while length < STRIP:
                for pair in range(STRIP // (2 * length)):
                    group = 4 * length * pair
                    self.join(
                        &self.sums[level, group, 0], &self.sums[level, group + 2 * length, 0], length, width,
                        &self.sums[last if 2 * length == STRIP else 1 - level, group, 0], limits, y + group // 2,
                    )
                level, length = 1 - level, 2 * length
            if index:
                self.join(&self.sums[5 - last, 0, 0], &self.sums[last, 0, 0], STRIP, width, NULL, limits, y - STRIP)
            y, index = y + STRIP, index + 1

    cdef void load(self, const int16_t[:, :] evidence, int top, int width) noexcept nogil:
        """Into every other row, after REACH columns that the joins may read."""
        cdef int rows = min(evidence.shape[0] - top, STRIP), end = evidence.shape[1]
        cdef Py_ssize_t pitch = 2 * self.sums.shape[2]
        cdef int16_t *first = &self.sums[0, 0, 2 * REACH]
        cdef int y
        for y in range(STRIP):
            memset(first + y * pitch - REACH, 0, width * sizeof(int16_t))
        if evidence.strides[1] == sizeof(int16_t):
            for y in range(rows):
                memcpy(first + y * pitch, &evidence[top + y, 0], end * sizeof(int16_t))
        else:
            self.simd.transpose_shorts(&evidence[top, 0], evidence.strides[1] // sizeof(int16_t), end, rows, first, pitch)

    cdef void join(self, const int16_t *upper, const int16_t *lower, int half, int width, int16_t *joined,
                   const float[::1] limits, int top) noexcept nogil:
        """Segments of length n that move s across lie in row s + n - 1 of their group."""
        cdef Py_ssize_t pitch = self.sums.shape[2], row
        cdef int length = 2 * half, shift, step, bound = NO_LIMIT
        # Longer segments start no further out than this.
        cdef int start = length if joined else REACH
        cdef float root = sqrt(length)
        cdef int16_t *sums = &self.spare[0]
        for shift in range(1 - length, length):
            row, step = (shift / 2 + half - 1) * pitch + REACH + start, shift - shift / 2
            if joined:
                sums = joined + (shift + length - 1) * pitch + REACH + start
            if length >= SHORTEST_SEED:
                bound = in_steps(root * limits[(limits.shape[0] - 1) * abs(shift) / (length - 1)])
            if self.simd.sum_shorts(upper + row, lower + step - upper, 2, width - 2 * start, bound, sums):
                self.note(sums + REACH - start, width - 2 * REACH, bound, top, 0, length, shift)


cdef inline int in_steps(float limit) noexcept nogil:
    return <int> min(limit * UNIT, NO_LIMIT)
