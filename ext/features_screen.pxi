cdef enum:
    # Rows whose sums along every slope are held at once. Two strips make the longest seed.
    STRIP = 32
    SHORTEST_SEED = 16
    REACH = 2 * STRIP  # columns on each side of the image that its lines can run into
    SLACK = 128  # what vectors may read or write beyond a row


@cython.final
cdef class Screen:
    """Lists the places where the evidence sums to more than a limit, roughly, for a closer look.

    A row of `found` is the sum as a multiple of its limit, the row and the column, and for a
    segment its length and how far it moves across. Squares are placed by centre, segments by top.
    """

    cdef const Routines *simd
    cdef float[:, ::1] found
    cdef int16_t[:, :, ::1] sums
    cdef int count

    def __init__(self, int height, int width):
        self.simd = active()
        self.count = 0
        self.found = np.empty((height * width // 16 + 64, 5), np.float32)
        self.sums = np.zeros((4, 2 * STRIP, max(height, width) + 4 * REACH + SLACK), np.int16)

    cdef take(self):
        """Hands over what was found, and starts a new list."""
        listed = np.asarray(self.found)[:self.count].copy()
        self.count = 0
        return listed

    cdef void scan(
        self, const int16_t *first, const int16_t *second, int start, int end, float limit, int row, int origin,
        int length, int shift,
    ) noexcept nogil:
        """Notes the highest of each run of sums beyond the limit. A run ends after `length` sums."""
        cdef int bound = <int> min(limit * UNIT, 16000), stop, x = self.simd.next_beyond(first, second, start, end, bound)
        cdef float *entry
        while x < end and self.count < self.found.shape[0]:
            entry = &self.found[self.count, 0]
            entry[0], entry[1], entry[3], entry[4] = 0, row, length, shift
            self.count += 1
            stop = min(x + length, end)
            while x < stop and abs(first[x] + second[x]) > bound:
                if abs(first[x] + second[x]) > entry[0]:
                    entry[0], entry[2] = abs(first[x] + second[x]), origin + x
                x += 1
            entry[0] /= bound + 1
            x = self.simd.next_beyond(first, second, x, end, bound)

    cdef void squares(self, const int16_t[:, ::1] evidence, int side, float limit) noexcept nogil:
        """Those of an odd side that lie within the image."""
        cdef int width = evidence.shape[1], y, k
        cdef int16_t *zeros = &self.sums[2, 0, 0]
        cdef (int16_t *) tall, wide
        memset(zeros, 0, width * sizeof(int16_t))
        for y in range(evidence.shape[0] if width >= side else 0):
            tall = &self.sums[0, y % side, 0]
            memcpy(tall, &evidence[y, 0], width * sizeof(int16_t))
            if y < side - 1:
                continue
            for k in range(1, side):
                self.simd.add_shorts(tall, &self.sums[0, (y + k) % side, 0], width, &self.sums[1, 0, 0])
                tall = &self.sums[1, 0, 0]
            wide = tall if side > 1 else zeros
            for k in range(1, side - 1):
                self.simd.add_shorts(wide, tall + k, width, &self.sums[1, 1, 0])
                wide = &self.sums[1, 1, 0]
            self.scan(wide, tall + side - 1, 0, width - side + 1, limit, y - side // 2, side // 2, side // 2 + 1, 0)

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
        cdef const int16_t *column
        cdef int y, x
        for y in range(STRIP):
            memset(first + y * pitch - REACH, 0, width * sizeof(int16_t))
        if evidence.strides[1] == sizeof(int16_t):
            for y in range(rows):
                memcpy(first + y * pitch, &evidence[top + y, 0], end * sizeof(int16_t))
            return
        for x in range(end):
            column = &evidence[top, x]
            for y in range(rows):
                first[y * pitch + x] = column[y]

    cdef void join(self, const int16_t *upper, const int16_t *lower, int half, int width, int16_t *joined,
                   const float[::1] limits, int top) noexcept nogil:
        """Segments of length n that move s across lie in row s + n - 1 of their group."""
        cdef Py_ssize_t pitch = self.sums.shape[2], row
        cdef int length = 2 * half, shift, step, spare = REACH - length
        cdef float root = sqrt(length)
        for shift in range(1 - length, length):
            row, step = (shift / 2 + half - 1) * pitch + REACH, shift - shift / 2
            if joined:  # longer segments start no further out than this
                self.simd.add_shorts(
                    upper + row + REACH - spare, lower + row + step + REACH - spare, width - 2 * (REACH - spare),
                    joined + (shift + length - 1) * pitch + 2 * REACH - spare,
                )
            if length >= SHORTEST_SEED:
                self.scan(
                    upper + row, lower + row + step, REACH, width - REACH,
                    root * limits[(limits.shape[0] - 1) * abs(shift) / (length - 1)], top, -REACH, length, shift,
                )
