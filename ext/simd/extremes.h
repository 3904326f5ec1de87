/* The row loops of bounds.pyx. Plain loops, which compilers vectorise. */

ROUTINE void add_extremes(const float *values, const uint8_t *valid, int count, const nlb_extremes *given) {
    const nlb_extremes rows = *given;
    _Pragma("GCC ivdep") for (int x = 0; x < count; x++) {
        float value = values[x], least = valid[x] ? value : INFINITY, most = valid[x] ? value : -INFINITY;
        UNROLL for (int k = 0; k < 2; k++) {
            float low = MIN(rows.lows[2 * k][x], rows.lows[2 * k + 1][x]);
            float high = MAX(rows.highs[2 * k][x], rows.highs[2 * k + 1][x]);
            rows.lows[2 * k][x] = least, rows.highs[2 * k][x] = most;
            least = MIN(least, low), most = MAX(most, high);
        }
        rows.lows[4][x] = least, rows.highs[4][x] = most;
    }
}

ROUTINE void mark_strays(const float *values, const float *change, const float *lows, const float *highs, float low,
                         float high, uint8_t *restrict marks, int count) {
    for (int x = 0; x < count; x++) {
        float least = MIN(lows[x], lows[x + 4]), most = MAX(highs[x], highs[x + 4]), estimate = values[x] + change[x];
        least = MIN(least, lows[x + 8]), most = MAX(most, highs[x + 8]);
        marks[x] = ((change[x] < 0) & (estimate <= MAX(least, low))) | ((change[x] > 0) & (estimate >= MIN(most, high)));
    }
}
