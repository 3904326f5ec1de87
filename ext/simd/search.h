/* Patch distances, the choice of the nearest without sorting, and the masks. */

#define INFINITE_BITS 0x7f800000
#define ROWS_AT_ONCE 4 /* rows of candidates that share their loads */

/* Adds the squared distances to LANES adjacent patches in each of four rows, in one channel. */
INLINE void add_distances(int patch, const float *reference, const float *candidates, ptrdiff_t pitch, vec *sums) {
    for (int x = 0; x < patch; x++, reference++, candidates++) {
        vec rows[ROWS_AT_ONCE];
        UNROLL for (int k = 1; k < ROWS_AT_ONCE; k++) rows[k] = AT(candidates + (k - 1) * pitch);
        _Pragma("GCC unroll 5") for (int y = 0; y < patch; y++) {
            UNROLL for (int k = 1; k < ROWS_AT_ONCE; k++) rows[k - 1] = rows[k];
            rows[ROWS_AT_ONCE - 1] = in_register(AT(candidates + (y + ROWS_AT_ONCE - 1) * pitch));
            vec wanted = splat(reference[y * pitch]);
            UNROLL for (int k = 0; k < ROWS_AT_ONCE; k++) sums[k] += (rows[k] - wanted) * (rows[k] - wanted);
        }
    }
}

/* Fills `distances` and `starts` with runs of LANES candidates in reading order, and returns how many runs. */
INLINE int measure_for(int patch, const nlb_search *given, int y, int x) {
    const nlb_search search = *given;
    const float *reference = search.guide + search.row_starts[y] + x;
    const int32_t *half_widths = search.half_widths + search.radius - y;
    int bottom = MIN(y + search.radius + 1, search.rows), runs = 0, own = 0;
    for (int top = MAX(y - search.radius, 0); top < bottom; top += ROWS_AT_ONCE) {
        int height = MIN(bottom - top, ROWS_AT_ONCE), half = half_widths[MIN(MAX(y, top), top + height - 1)];
        int left = MAX(x - half, 0), across = (MIN(x + half, search.columns - 1) - left) / LANES + 1;
        if (top <= y) own = (runs + (y - top) * across) * LANES + x - left;
        for (int run = 0; run < across; run++) {
            int column = left + run * LANES;
            const float *candidates = search.guide + search.row_starts[top] + column;
            vec sums[ROWS_AT_ONCE] = {0};
            for (int channel = 0; channel < search.channels; channel++) {
                ptrdiff_t plane = channel * search.plane;
                add_distances(patch, reference + plane, candidates + plane, search.pitch, sums);
            }
            ivec columns = BITS_AT(LANE_NUMBERS) + column, gaps = columns - x;
            gaps = ((gaps ^ (gaps >> 31)) - (gaps >> 31)) | ((search.columns - 1 - columns) & (1 << 30));
            UNROLL for (int k = 0; k < ROWS_AT_ONCE; k++) {
                int index = runs + k * across + run, start = search.row_starts[top + k] + column;
                if (search.barred) sums[k] += AT(search.barred + start);
                AT(search.distances + index * LANES) = choose(gaps > half_widths[top + k], splat(INFINITY), sums[k]);
                search.starts[index] = start;
            }
        }
        runs += height * across;
    }
    search.distances[own] = -1; /* the reference belongs to its group, whatever ties with it */
    AT(search.distances + runs * LANES) = splat(INFINITY); /* runs are counted in pairs */
    return runs;
}

ROUTINE int measure(const nlb_search *search, int y, int x) {
    switch (search->patch) {
    case 3: return measure_for(3, search, y, x);
    case 4: return measure_for(4, search, y, x);
    case 5: return measure_for(5, search, y, x);
    default: return measure_for(search->patch, search, y, x);
    }
}

INLINE int count_within(const bits *keys, int runs, int32_t limit) {
    ivec even = {0}, odd = {0}, bound = even + limit + 1;
    for (const bits *end = keys + runs * LANES; keys < end; keys += 2 * LANES) {
        even += bound > BITS_AT(keys), odd += bound > BITS_AT(keys + LANES);
    }
    return -sum_lanes(even + odd);
}

#define NEAR_PROBES 6

/* A number's logarithm, roughly, in the steps of a float's bits. */
INLINE int32_t logarithm(float number) { return (union { float number; int32_t bits; }){number}.bits; }

/* A limit that exactly `wanted` keys meet, or all the finite ones if they are fewer. Later keys win ties.
 * Neighbouring groups have similar limits, so it starts from `guess`. The first probes take the count to grow as
 * the limit's square, and the rest halve what is left. */
INLINE int32_t bisect(bits *keys, int runs, int wanted, int32_t guess) {
    int32_t low = -1, high = INFINITE_BITS - 1, middle = guess;
    int above = 0;
    for (int probe = 1; high - low > 1; probe++) {
        int count = count_within(keys, runs, middle);
        if (count == wanted) return middle;
        int32_t enough = -(count > wanted), last = middle; /* masks, since a branch here is a coin toss */
        high = (middle & enough) | (high & ~enough);
        above = (count & enough) | (above & ~enough);
        low = (low & enough) | (middle & ~enough);
        middle = low + ((high - low) >> 1);
        int64_t aimed = (int64_t)last + (logarithm(wanted) - logarithm(count)) / 2;
        int32_t inside = -((aimed > low) & (aimed < high) & (probe <= NEAR_PROBES));
        middle = ((int32_t)aimed & inside) | (middle & ~inside);
    }
    for (int index = 0; above > wanted; index++) {
        if (keys[index] == high) keys[index] = INFINITE_BITS, above--;
    }
    return high;
}

/* Distances are compared by their bits, which keeps their order and makes bisection logarithmic. */
ROUTINE int choose_nearest(nlb_search *search, int runs, int32_t *members) {
    bits *keys = (bits *)search->distances;
    int32_t limit = *(bits *)&search->limit, *end = members;
    if (search->busy_limit > 0) search->busy = count_within(keys, runs, *(bits *)&search->busy_limit) < search->least;
    int within = search->limit > 0 ? count_within(keys, runs, limit) : 0;
    if (within < search->least || within > search->most) {
        int wanted = within < search->least ? search->least : search->most;
        limit = search->last_limit = bisect(keys, runs, wanted, search->last_limit);
    }
    const int32_t *starts = search->starts;
    float *uses = search->uses;
    ivec bound = (ivec){0} + limit + 1;
    for (int run = 0; run < runs; run++) {
        end = append_lanes(end, starts[run], lanes_above(bound, BITS_AT(keys + run * LANES)));
    }
    if (search->fresh) {
        int32_t *fresh = search->fresh;
        for (const int32_t *member = members; member < end; member++) {
            int32_t position = *fresh = *member;
            fresh += !((bits *)uses)[position], uses[position] = 1;
        }
        search->fresh_count = fresh - search->fresh;
    } else {
        for (const int32_t *member = members; member < end; member++) uses[*member] += 1;
    }
    return end - members;
}

#define SCANNED 32 /* positions at a time */

/* Bit k tells whether one of `rows` rows from `top` has a member in column `left` + k. */
INLINE uint64_t members_in(const nlb_search *search, int top, int rows, int left) {
    ivec any[SCANNED / LANES] = {0};
    for (int row = top; row < top + rows; row++) {
        const float *uses = search->uses + search->row_starts[row] + left;
        UNROLL for (int v = 0; v < SCANNED / LANES; v++) any[v] |= BITS_AT(uses + v * LANES);
    }
    uint64_t found = 0;
    UNROLL for (int v = 0; v < SCANNED / LANES; v++) found |= (uint64_t)lanes_above(any[v], (ivec){0}) << v * LANES;
    return found;
}

/* Masks are never written: a position is masked where a member lies near it. */
ROUTINE int next_unmasked(const nlb_search *search, int y, int x) {
    int side = search->busy ? search->patch : search->mask_side, behind = side / 2, step = SCANNED - side + 1;
    for (; x < search->columns; x += step) {
        uint64_t near = members_in(search, search->cross ? y : y - behind, search->cross ? 1 : side, x - behind);
        uint64_t masked = search->cross ? members_in(search, y - 1, 3, x) : 0;
        for (int k = 0; k < side; k++) masked |= near >> k;
        int first = __builtin_ctzll(~masked);
        if (first < step) return x + first;
    }
    return x;
}
