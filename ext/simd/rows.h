/* Arithmetic along rows of any length. */

ROUTINE void add_scaled(float *target, const float *source, float scale, ptrdiff_t count) {
    ptrdiff_t index = 0;
    for (; index + LANES <= count; index += LANES) {
        AT(target + index) += scale * AT(source + index);
    }
    for (; index < count; index++) target[index] += scale * source[index];
}

ROUTINE void subtract_share(float *sums, const float *minuend, const float *weights, int count) {
    int x = 0;
    for (; x + LANES <= count; x += LANES) {
        AT(sums + x) = AT(minuend + x) - keep(AT(weights + x) > 0, AT(sums + x) / AT(weights + x));
    }
    for (; x < count; x++) sums[x] = minuend[x] - (weights[x] > 0 ? sums[x] / weights[x] : 0);
}

/* Four rows are the common case, and the one that compilers turn into shuffles. */
ROUTINE void interleave4(const float *restrict rows, ptrdiff_t width, float *restrict strip) {
    for (ptrdiff_t x = 0; x < width; x++) {
        UNROLL for (int row = 0; row < 4; row++) strip[4 * x + row] = rows[row * width + x];
    }
}

ROUTINE void drain4(float *restrict strip, ptrdiff_t width, float *restrict rows) {
    _Pragma("GCC ivdep") for (ptrdiff_t x = 0; x < width; x++) {
        UNROLL for (int row = 0; row < 3; row++) rows[row * width + x] += strip[4 * x + row];
        rows[3 * width + x] = strip[4 * x + 3];
        UNROLL for (int row = 0; row < 4; row++) strip[4 * x + row] = 0;
    }
}
