/* Patch distances, and the choice of the nearest without sorting. */

#define INFINITE_BITS 0x7f800000
#define RUNS_AT_ONCE 4 /* independent sums hide the latency of the multiply-add */

INLINE void distances_for(int patch, const nlb_guide *guide, ptrdiff_t reference, const int32_t *starts,
                          const int32_t *lengths, int runs, float *out) {
    for (int run = 0; run < runs; run += RUNS_AT_ONCE) {
        vec sums[RUNS_AT_ONCE];
        ptrdiff_t start[RUNS_AT_ONCE];
        UNROLL for (int k = 0; k < RUNS_AT_ONCE; k++) {
            start[k] = starts[run + k < runs ? run + k : run];
            sums[k] = guide->barred ? AT(guide->barred + start[k]) : splat(0);
        }
        for (int channel = 0; channel < guide->channels; channel++) {
            const float *row = guide->pixels + channel * guide->plane;
            for (int y = 0; y < patch; y++, row += guide->width) {
                UNROLL for (int x = 0; x < patch; x++) {
                    float wanted = row[reference + x];
                    UNROLL for (int k = 0; k < RUNS_AT_ONCE; k++) {
                        vec difference = AT(row + start[k] + x) - wanted;
                        sums[k] += difference * difference;
                    }
                }
            }
        }
        UNROLL for (int k = 0; k < RUNS_AT_ONCE; k++) {
            AT(out + (run + k) * LANES) = choose(lanes_below(lengths[run + k]), sums[k], splat(INFINITY));
        }
    }
}

ROUTINE void distances(const nlb_guide *guide, ptrdiff_t reference, const int32_t *starts, const int32_t *lengths,
                       int runs, float *out) {
    switch (guide->patch) {
    case 3: distances_for(3, guide, reference, starts, lengths, runs, out); break;
    case 4: distances_for(4, guide, reference, starts, lengths, runs, out); break;
    case 5: distances_for(5, guide, reference, starts, lengths, runs, out); break;
    default: distances_for(guide->patch, guide, reference, starts, lengths, runs, out);
    }
}

INLINE int count_within(const bits *keys, int runs, int32_t limit) {
    ivec beyond = {0};
    _Pragma("GCC unroll 4") for (int run = 0; run < runs; run++) beyond += BITS_AT(keys + run * LANES) > limit;
    return runs * LANES + sum_lanes(beyond);
}

/* A limit that exactly `wanted` keys meet, given that fewer meet `low` and `above` keys meet `high`. */
INLINE int32_t bisect(bits *keys, int runs, int wanted, int32_t low, int32_t high, int above) {
    while (above != wanted && high - low > 1) {
        int32_t middle = low + (high - low) / 2;
        int count = count_within(keys, runs, middle);
        int32_t enough = -(count >= wanted); /* masks, since a branch here is a coin toss */
        high = (middle & enough) | (high & ~enough);
        above = (count & enough) | (above & ~enough);
        low = (low & enough) | (middle & ~enough);
    }
    for (int index = 0; above > wanted; index++) {
        if (keys[index] == high) keys[index] = INFINITE_BITS, above--;
    }
    return high;
}

/* Distances are compared by their bits, which keeps their order and makes bisection logarithmic.
 * The caller marks the one entry that must be chosen with a negative distance. */
ROUTINE int nearest(float *distances, int runs, int least, int most, float limit, int32_t *chosen) {
    bits *keys = (bits *)distances;
    int32_t high = *(bits *)&limit;
    int within = limit > 0 ? count_within(keys, runs, high) : 0;
    if (within > most) {
        high = bisect(keys, runs, most, -1, high, within);
    } else if (within < least) {
        int finite = count_within(keys, runs, INFINITE_BITS - 1);
        int32_t low = limit > 0 ? high : -1;
        high = finite > least ? bisect(keys, runs, least, low, INFINITE_BITS - 1, finite) : INFINITE_BITS - 1;
    }
    int count = 0;
    for (int run = 0; run < runs * LANES; run += LANES) {
        UNROLL for (int lane = 0; lane < LANES; lane++) {
            chosen[count] = run + lane;
            count += keys[run + lane] <= high;
        }
    }
    return count;
}
