cdef enum:
    CELL = 8  # the side of the squares that are blurred or passed over
    MOST_TAPS = 21
    SPAN = CELL + MOST_TAPS - 1

# Ramps, in deviations: for how much better than the next wider blur a blur must show a spot, and
# for what a wider blur must show besides that spot to come back with it.
cdef float LEAST_LEAD = -0.9, FULL_LEAD = 0.1, LEAST_BESIDES = 1.0, FULL_BESIDES = 2.5


@cython.final
cdef class Spots:
    """Gives back what has no direction: spots at each scale, down to single pixels."""

    cdef const float[:, ::view.contiguous] noisy
    cdef float[:, ::view.contiguous] estimate
    cdef int16_t[:, ::1] evidence
    cdef const float[:, :] levels
    cdef uint8_t[:, :, ::1] shares, touched  # by scale, the mask in 255ths, and its open cells, which alone are set
    cdef int height, width
    cdef object spots

    def __init__(self, noisy, estimate, evidence, levels, spots):
        self.noisy, self.estimate, self.evidence, self.levels, self.spots = noisy, estimate, evidence, levels, spots
        self.height, self.width = noisy.shape
        self.shares = np.empty((len(spots), self.height + CELL, self.width + CELL), np.uint8)
        self.touched = np.zeros((len(spots), self.height // CELL + 1, self.width // CELL + 1), np.uint8)

    cdef examine(self, const float[:, ::1] found, int scale):
        """Opens the masks at those places of the screen's list that pass one scale's filter."""
        spot, wider = self.spots[scale], self.spots[max(scale - 1, 0)]
        cdef const float[::1] taps = spot.taps, wider_taps = wider.taps
        cdef const float[:, ::1] limits = spot.limits, surround = spot.surround, wider_surround = wider.surround
        cdef float deviation = spot.deviation, wider_deviation = wider.deviation, score, share, around
        # How much of this filter's own spot the wider one sees.
        cdef float overlap = 2 * wider_deviation * deviation / (deviation**2 + wider_deviation**2)
        cdef int k, y, x, bright
        for k in range(found.shape[0]):
            y, x = <int> found[k, 1], <int> found[k, 2]
            score = self.blurred(y, x, taps) / deviation
            bright, score = score > 0, fabsf(score)
            share = ramp(score / level_at(self.levels, y, x), limits[bright, 0], limits[bright, 1])
            if share > 0 and scale:
                around = (2 * bright - 1) * self.blurred(y, x, wider_taps) / wider_deviation
                # A peak comes back with its slopes. But where a wider blur shows it better, this
                # one would add only noise.
                self.open(scale - 1, y, x, share * ramp(around - overlap * score, LEAST_BESIDES, FULL_BESIDES), wider_surround)
                share *= ramp(score - around, LEAST_LEAD, FULL_LEAD)
            self.open(scale, y, x, share, surround)

    cdef float blurred(self, int y, int x, const float[::1] taps) noexcept nogil:
        cdef int radius = taps.shape[0] // 2, row, column
        cdef float total = 0, across
        for row in range(max(y - radius, 0), min(y + radius + 1, self.height)):
            across = 0
            for column in range(max(x - radius, 0), min(x + radius + 1, self.width)):
                across += taps[column - x + radius] * self.evidence[row, column]
            total += taps[row - y + radius] * across
        return total / UNIT

    cdef void open(self, int scale, int y, int x, float share, const float[:, ::1] surround) noexcept nogil:
        cdef int radius = surround.shape[0] // 2, row, column
        for row in range(max(y - radius, 0), min(y + radius + 1, self.height) if share > 0 else 0):
            for column in range(max(x - radius, 0), min(x + radius + 1, self.width)):
                if not self.touched[scale, row // CELL, column // CELL]:
                    self.touch(scale, row // CELL, column // CELL)
                self.shares[scale, row, column] = max(
                    self.shares[scale, row, column],
                    <uint8_t> (255 * share * surround[row - y + radius, column - x + radius]),
                )

    cdef void touch(self, int scale, int row, int column) noexcept nogil:
        cdef int y
        self.touched[scale, row, column] = True
        for y in range(CELL * row, CELL * (row + 1)):
            memset(&self.shares[scale, y, CELL * column], 0, CELL)

    cdef give_back(self, int scale):
        if not memchr(&self.touched[scale, 0, 0], True, self.touched.shape[1] * self.touched.shape[2]):
            return
        cdef const float[::1] taps = self.spots[scale].returned
        assert taps.shape[0] <= MOST_TAPS, "the blur is too wide"
        cdef const int[:, :] corners = CELL * np.argwhere(self.touched[scale]).astype(np.intc)
        cdef float[:, :, ::1] blurs = np.empty((corners.shape[0], CELL, CELL), np.float32)
        cdef int k, y, x, top, left
        cdef float share
        for k in range(corners.shape[0]):  # before any change, since a blur reads the cells around
            self.blur_cell(corners[k, 0], corners[k, 1], taps, &blurs[k, 0, 0])
        for k in range(corners.shape[0]):
            top, left = corners[k, 0], corners[k, 1]
            for y in range(top, min(top + CELL, self.height)):
                for x in range(left, min(left + CELL, self.width)):
                    share = self.shares[scale, y, x] * <float> (1 / 255.0)
                    self.estimate[y, x] += share * blurs[k, y - top, x - left]
                    self.evidence[y, x] = lessened(self.evidence[y, x], share * blurs[k, y - top, x - left])

    cdef void blur_cell(self, int top, int left, const float[::1] taps, float *out) noexcept nogil:
        """Writes a cell of the blurred residual, which is zero beyond the image."""
        cdef float given[SPAN][SPAN]
        cdef float across[SPAN][CELL]
        cdef int radius = taps.shape[0] // 2, span = CELL + 2 * radius, y, x
        memset(given, 0, span * sizeof(given[0]))
        top, left = top - radius, left - radius
        for y in range(max(top, 0), min(top + span, self.height)):
            for x in range(max(left, 0), min(left + span, self.width)):
                given[y - top][x - left] = self.noisy[y, x] - self.estimate[y, x]
        for y in range(span):
            weigh(given[y], 1, taps, across[y])
        for y in range(CELL):
            weigh(across[y], CELL, taps, out + y * CELL)


cdef inline void weigh(const float *values, int step, const float[::1] taps, float *out) noexcept nogil:
    """One row of a cell: each is the sum of the taps times values that lie `step` apart."""
    cdef float sums[CELL]
    cdef int k, x
    memset(sums, 0, sizeof(sums))
    for k in range(taps.shape[0]):
        for x in range(CELL):
            sums[x] += taps[k] * values[k * step + x]
    memcpy(out, sums, sizeof(sums))
