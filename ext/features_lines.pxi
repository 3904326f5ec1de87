cdef enum:
    SIDE = 4  # columns on each side of a line that may come back with it
    COLUMNS = 2 * SIDE + 1
    SHORTEST = 10
    LONGEST_BLUR = 24  # rows on each side
    NEIGHBOURS = 12  # parallel lines on each side that a line is compared with
    LOUDEST = 25  # that the square of one's score counts for, since it may be a feature too

cdef float CHANCE = 1.5  # the mean of those squares is seldom more than this in noise alone
# Shares of the limit: under which a segment has been given back already, at which one that was
# settled on its line is worth finding the ends of, and that each half of a line must hold.
cdef float WORTH_SETTLING = 0.53, SEED = 0.75, HALF = 0.47
# A line is blurred along itself until it stands this far out of the noise that comes back.
cdef float CLEARNESS = 5
cdef float LEAST_RISE = 0.1  # in the score, for a line to go on growing
cdef float COLUMN_HIDDEN = 1.5, COLUMN_SHOWN = 3.5  # the ramp for the score of a column beside a line

ctypedef struct Segment:
    int top, bottom
    float first, last  # its column in the first and the last row


cdef inline float slope_of(Segment line) noexcept nogil:
    return (line.last - line.first) / (line.bottom - line.top - 1)


cdef inline Segment between(Segment line, int top, int bottom) noexcept nogil:
    """The same line over other rows."""
    cdef float slope = slope_of(line)
    return Segment(top, bottom, line.first + slope * (top - line.top), line.first + slope * (bottom - 1 - line.top))


@cython.final
cdef class Lines:
    """Gives back the residual blurred along lines that are more upright than level."""

    cdef const float[:, :] noisy, levels
    cdef float[:, :] estimate
    cdef int16_t[:, :] evidence
    cdef const float[:, ::1] covariances, limits
    cdef float[:, ::1] strip
    cdef float least
    cdef int height, width

    def __init__(self, noisy, estimate, evidence, levels, lines, int direction):
        self.noisy, self.estimate, self.evidence, self.levels = noisy, estimate, evidence, levels
        self.height, self.width = noisy.shape
        self.covariances, self.limits, self.least = lines.covariances[direction], lines.limits, lines.limits.min()
        self.strip = np.empty((self.height, COLUMNS), np.float32)

    cdef void examine(self, const float *found) noexcept nogil:
        """Takes a row of the screen's list."""
        cdef int top = <int> found[1], length = <int> found[3], bottom = min(top + length, self.height)
        if bottom - top < SHORTEST:
            return
        cdef Segment line = between(Segment(top, top + length, found[2], found[2] + found[4]), top, bottom)
        cdef float score = self.score(line, 0), sign = 1 if score > 0 else -1
        if fabsf(score) < WORTH_SETTLING * self.least or self.settle(&line, sign) < SEED * self.least:
            return
        score = self.find_ends(&line, sign)
        # Something small and strong can carry a whole segment, but not both of its halves.
        cdef int middle = (line.top + line.bottom) // 2, bright = sign > 0
        cdef float upper = sign * self.score(between(line, line.top, middle), 0)
        cdef float lower = sign * self.score(between(line, middle, line.bottom), 0)
        if score <= self.limits[bright, 0] or min(upper, lower) <= HALF * self.least:
            return
        cdef float share = ramp(score / self.beside(line), self.limits[bright, 0], self.limits[bright, 1])
        if share > 0:
            self.give_back(line, sign, score, share)

    cdef float beside(self, Segment line) noexcept nogil:
        """How much more than noise the parallel lines vary, so that ripples are not ruled as lines."""
        cdef float total = 0
        cdef int k
        for k in range(SIDE, SIDE + NEIGHBOURS):
            total += min(self.score(line, k) ** 2, LOUDEST) + min(self.score(line, -k) ** 2, LOUDEST)
        return sqrt(max(total / (2 * NEIGHBOURS * CHANCE), 1))

    cdef inline float sample(self, int y, float place) noexcept nogil:
        """The evidence between two columns, in its own steps."""
        if not 0 <= place < self.width - 1:
            return 0
        cdef int x = <int> place
        return self.evidence[y, x] + (place - x) * (self.evidence[y, x + 1] - self.evidence[y, x])

    cdef float score(self, Segment line, float offset) noexcept nogil:
        """The sum of the evidence along a line, in deviations of that sum under noise alone."""
        cdef float slope = slope_of(line)
        cdef int rows = line.bottom - line.top, steps = self.covariances.shape[0] - 1, k
        cdef float total = 0, mixing = 0, place
        for k in range(rows):
            place = line.first + offset + slope * k
            total += self.sample(line.top + k, place)
            mixing += 2 * (place - <int> place) * (1 - place + <int> place) * (place > 0)
        k = min(<int> (fabsf(slope) * steps + 0.5), steps)
        cdef float variance = (rows - mixing) * self.covariances[k, 0] + mixing * self.covariances[k, 1]
        cdef float level = level_at(self.levels, line.top + rows // 2, <int> ((line.first + line.last) / 2))
        return total / (UNIT * level * sqrt(variance))

    cdef float settle(self, Segment *line, float sign) noexcept nogil:
        """Moves the ends sideways for as long as the score rises, and returns it."""
        cdef float best = sign * self.score(line[0], 0), before = 0, score
        cdef Segment moved
        cdef int move, rounds = 0
        while best > before and rounds < 4:
            before = best
            rounds += 1
            for move in range(4):
                moved = line[0]
                if move < 2:
                    moved.first += move - 0.5
                else:
                    moved.last += move - 2.5
                score = sign * self.score(moved, 0)
                if score > best:
                    best = score
                    line[0] = moved
        return best

    cdef float find_ends(self, Segment *line, float sign) noexcept nogil:
        """Lengthens or shortens a line to where its evidence falls by half, and returns its score."""
        cdef float best = sign * self.score(line[0], 0), score
        cdef Segment trial
        while True:
            trial = self.likeliest_run(line[0], sign)
            if trial.bottom - trial.top < SHORTEST:
                return 0
            score = self.settle(&trial, sign)
            line[0] = trial
            if score < best + LEAST_RISE:
                return score
            best = score

    cdef Segment likeliest_run(self, Segment line, float sign) noexcept nogil:
        """The rows, up to a length beyond each end, over which the evidence most exceeds half its mean."""
        cdef int rows = line.bottom - line.top, start = max(line.top - rows, 0), top = line.top, bottom = line.top, y
        cdef float slope = slope_of(line), mean = 0, run = 0, best = 0
        for y in range(line.top, line.bottom):
            mean += self.sample(y, line.first + slope * (y - line.top)) / rows
        for y in range(start, min(line.bottom + rows, self.height)):
            run += sign * (self.sample(y, line.first + slope * (y - line.top)) - mean / 2)
            if run <= 0:
                run = 0
                start = y + 1
            elif run > best:
                best = run
                top, bottom = start, y + 1
        return between(line, top, bottom)

    cdef void give_back(self, Segment line, float sign, float score, float share) noexcept nogil:
        cdef int rows = line.bottom - line.top, start, y, x, k
        cdef float slope = slope_of(line), centre, place, weight
        # The mask, which is as wide as the evidence shows the line to be.
        cdef float across[COLUMNS + 2]
        memset(across, 0, sizeof(across))
        across[SIDE - 1] = across[SIDE] = across[SIDE + 1] = 1
        for k in range(2, SIDE):
            weight = ramp(sign * self.score(line, k), COLUMN_HIDDEN, COLUMN_SHOWN)
            across[SIDE + k] = across[SIDE + k - 1] * weight
            weight = ramp(sign * self.score(line, -k), COLUMN_HIDDEN, COLUMN_SHOWN)
            across[SIDE - k] = across[SIDE - k + 1] * weight
        # The fainter the line, the longer the blur that shows it clearly.
        cdef int reach = <int> min(max(0.75 * rows * (CLEARNESS / score) ** 2, 3), LONGEST_BLUR)
        for y in range(line.top, line.bottom):  # before any change, since a blur reads the rows around
            centre = line.first + slope * (y - line.top)
            for k in range(COLUMNS):
                x = <int> floorf(centre) - SIDE + k
                place = max(x - centre + SIDE, 0)
                weight = across[<int> place] + (place - <int> place) * (across[<int> place + 1] - across[<int> place])
                weight *= share * ramp(min(y - line.top, line.bottom - 1 - y), -1, 2)
                self.strip[y, k] = weight * self.blur_along(line, y, x, reach) if weight > 0 else 0
        for y in range(line.top, line.bottom):
            start = <int> floorf(line.first + slope * (y - line.top)) - SIDE
            for x in range(max(start, 0), min(start + COLUMNS, self.width)):
                self.estimate[y, x] += self.strip[y, x - start]
                self.evidence[y, x] = lessened(self.evidence[y, x], self.strip[y, x - start])

    cdef float blur_along(self, Segment line, int y, int x, int reach) noexcept nogil:
        """The residual's mean along the line's direction through a pixel, within the line's rows."""
        cdef float slope = slope_of(line), total = 0, removed = 0, place, tap, left, right
        cdef int row, column
        for row in range(max(y - reach, line.top), min(y + reach + 1, line.bottom)):
            place = x + slope * (row - y)
            if 0 <= place < self.width - 1:
                column, tap = <int> place, reach + 1 - abs(row - y)
                left = self.noisy[row, column] - self.estimate[row, column]
                right = self.noisy[row, column + 1] - self.estimate[row, column + 1]
                removed += tap * (left + (place - column) * (right - left))
                total += tap
        return removed / total if total else 0
