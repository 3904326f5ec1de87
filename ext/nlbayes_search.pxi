cdef enum:
    MASKED = 1
    # Kinds of position. One on the rim lies beside an unusable one, or beside the image's edge.
    UNUSABLE = 0
    INNER = 1
    RIM = 2


@cython.final
cdef class Search:
    """Finds each reference patch's group, and masks around its members."""

    cdef const Routines *simd
    cdef Guide guide
    cdef int rows, columns, radius, least, most, mask_side, mask_radius, count
    cdef bint cross
    cdef float limit
    cdef float[::1] pixels, barred, distances
    cdef int32_t[::1] half_widths, starts, lengths, run_rows, member_rows, member_columns
    cdef uint8_t[:, ::1] kinds, masked

    @cython.wraparound(True)
    def __init__(self, guide, usable, step):
        self.simd = active()
        self.rows, self.columns = usable.shape
        self.radius = step.search // 2
        self.least, self.most = step.group, max(step.group, step.group_cap)
        self.limit = step.tau * step.patch ** 2 * len(guide)
        self.cross = step.mask == "cross"
        self.mask_side = step.mask_side
        self.mask_radius = (self.mask_side - 1) // 2  # an even mask reaches one further ahead than behind
        self.half_widths = step.half_widths()

        framed = np.pad(usable, 1)
        inner = framed[2:, 1:-1] & framed[:-2, 1:-1] & framed[1:-1, 2:] & framed[1:-1, :-2]
        self.kinds = usable.view(np.uint8) * (np.uint8(RIM) - inner.view(np.uint8))
        runs = step.search * (step.search // self.simd.lanes + 1) + SPARE
        self.member_rows, self.member_columns = np.zeros((2, runs * self.simd.lanes), np.int32)
        if step.cells:
            return

        self.pixels = floats(guide.size)
        np.asarray(self.pixels)[:guide.size].reshape(guide.shape)[...] = guide
        self.guide.pixels, self.guide.barred = &self.pixels[0], NULL
        self.guide.channels, self.guide.patch = len(guide), step.patch
        self.guide.plane, self.guide.width = guide[0].size, guide.shape[2]
        if not usable.all():
            self.barred = floats(guide[0].size)
            barred = np.asarray(self.barred)[:self.rows * self.guide.width].reshape(self.rows, -1)
            barred[:, :self.columns][~usable] = np.inf
            self.guide.barred = &self.barred[0]
        # A margin on every side spares the masks any clipping.
        self.masked = np.zeros((self.rows + self.mask_side, self.columns + self.mask_side), np.uint8)
        self.starts, self.lengths, self.run_rows = np.zeros((3, runs), np.int32)
        self.distances = floats(runs * self.simd.lanes)

    cdef void find_group(self, int y, int x) noexcept nogil:
        cdef int lanes = self.simd.lanes, width = self.guide.width, runs = 0, own = 0, shift = 0
        cdef int row, column, last, half, member, run
        for row in range(max(y - self.radius, 0), min(y + self.radius + 1, self.rows)):
            half = self.half_widths[row - y + self.radius]
            column, last = max(x - half, 0), min(x + half, self.columns - 1)
            if row == y:
                own = runs * lanes + x - column
            while column <= last:
                self.starts[runs], self.lengths[runs] = row * width + column, last - column + 1
                self.run_rows[runs] = row
                runs += 1
                column += lanes
        self.simd.distances(&self.guide, y * width + x, &self.starts[0], &self.lengths[0], runs, &self.distances[0])
        self.distances[own] = -1
        cdef int32_t *rows = &self.member_rows[0]
        cdef int32_t *columns = &self.member_columns[0]
        self.count = self.simd.nearest(&self.distances[0], runs, self.least, self.most, self.limit, columns)
        while 1 << shift < lanes:
            shift += 1
        for member in range(self.count):
            run = columns[member] >> shift
            rows[member] = self.run_rows[run]
            columns[member] = self.starts[run] - rows[member] * width + (columns[member] & (lanes - 1))

    cdef void take_cell(self, int top, int left) noexcept nogil:
        """Groups every usable patch of a square, with no search."""
        cdef int32_t *rows = &self.member_rows[0]
        cdef int32_t *columns = &self.member_columns[0]
        cdef int side = 2 * self.radius + 1, count = 0, y, x
        cdef const uint8_t *kinds
        for y in range(top, min(top + side, self.rows)):
            kinds = &self.kinds[y, 0]
            for x in range(left, min(left + side, self.columns)):
                rows[count], columns[count] = y, x
                count += kinds[x] != UNUSABLE
        self.count = count

    cdef void mask_group(self, int y) noexcept nogil:
        cdef int side = self.mask_side, member
        cdef Py_ssize_t stride = self.masked.shape[1]
        cdef const int32_t *rows = &self.member_rows[0]
        cdef const int32_t *columns = &self.member_columns[0]
        cdef uint8_t *origin = &self.masked[0, 0]
        cdef uint8_t *corner
        cdef bint cross = self.cross
        for member in range(self.count - 1, -1, -1):
            if rows[member] + side // 2 < y:
                break  # the rest lie in rows already visited
            corner = origin + rows[member] * stride + columns[member]
            if cross:
                memset(corner + stride, MASKED, 3)
                corner[1] = corner[2 * stride + 1] = MASKED
            elif side == 1:  # constant sizes become plain stores
                mask_square(corner, stride, 1)
            elif side == 3:
                mask_square(corner, stride, 3)
            elif side == 4:
                mask_square(corner, stride, 4)
            elif side == 5:
                mask_square(corner, stride, 5)
            else:
                mask_square(corner, stride, side)


cdef inline void mask_square(uint8_t *corner, Py_ssize_t stride, int side) noexcept nogil:
    cdef int row
    for row in range(side):
        memset(corner + row * stride, MASKED, side)
