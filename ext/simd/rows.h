/* Arithmetic along rows of any length. Plain loops, which compilers vectorise. */

ROUTINE void add_scaled(float *restrict target, const float *source, float scale, ptrdiff_t count) {
    for (ptrdiff_t x = 0; x < count; x++) target[x] += scale * source[x];
}

ROUTINE void subtract(const float *minuend, const float *subtrahend, int count, float *restrict out) {
    for (int x = 0; x < count; x++) out[x] = minuend[x] - subtrahend[x];
}

ROUTINE void subtract_product(const float *minuend, const float *sums, const float *shares, int count,
                              float *restrict out) {
    for (int x = 0; x < count; x++) out[x] = minuend[x] - sums[x] * shares[x];
}

ROUTINE void sum_of_three(const float *a, const float *b, const float *c, int count, float *restrict out) {
    for (int x = 0; x < count; x++) out[x] = a[x] + b[x] + c[x];
}

ROUTINE void blend(const float *from, const float *to, float share, int count, float *restrict out) {
    for (int x = 0; x < count; x++) out[x] = from[x] + share * (to[x] - from[x]);
}

/* Four vectors at a time, since each sum waits for its last term. */
ROUTINE void weighted_sum(const float *const *rows, const float *weights, int terms, ptrdiff_t first, ptrdiff_t end,
                          float *out) {
    ptrdiff_t x = first;
    for (; x + 4 * LANES <= end; x += 4 * LANES) {
        vec sums[4] = {0};
        for (int k = 0; k < terms; k++) UNROLL for (int v = 0; v < 4; v++) sums[v] += weights[k] * AT(rows[k] + x + v * LANES);
        UNROLL for (int v = 0; v < 4; v++) AT(out + x + v * LANES) = sums[v];
    }
    for (; x < end; x++) {
        float sum = 0;
        for (int k = 0; k < terms; k++) sum += weights[k] * rows[k][x];
        out[x] = sum;
    }
}

/* The loops over four interleaved channels, whose planes lie `apart`. */

ROUTINE void interleave_four(const float *planes, ptrdiff_t apart, int count, float *restrict out) {
    for (ptrdiff_t x = 0; x < count; x++) {
        UNROLL for (int k = 0; k < 4; k++) out[4 * x + k] = planes[k * apart + x];
    }
}

ROUTINE void subtract_product_of_four(const float *minuend, const float *sums, const float *shares, int count,
                                      float *restrict planes, ptrdiff_t apart) {
    _Pragma("GCC ivdep") for (ptrdiff_t x = 0; x < count; x++) {
        UNROLL for (int k = 0; k < 4; k++) planes[k * apart + x] = minuend[4 * x + k] - sums[4 * x + k] * shares[x];
    }
}
