/* The row loops that build a pyramid and screen the residual for features. */

/* Unsigned, since what lies past the end of a row may overflow. */
typedef uint16_t svec __attribute__((vector_size(4 * LANES), aligned(2), may_alias));
#define SHORTS (2 * LANES)
#define SHORTS_AT(pointer) (*(svec *)(pointer))

ROUTINE void halve(const float *const *rows, int count, float *restrict tall, float *restrict half) {
    const float *a = rows[0], *b = rows[1], *c = rows[2], *d = rows[3];
    for (ptrdiff_t x = 0; x < count; x++) tall[x + 1] = (a[x] + d[x] + 3 * (b[x] + c[x])) / 64;
    tall[0] = tall[1], tall[count + 1] = tall[count + 2] = tall[count];
    for (ptrdiff_t x = 0; x < (count + 1) / 2; x++) {
        half[x] = tall[2 * x] + tall[2 * x + 3] + 3 * (tall[2 * x + 1] + tall[2 * x + 2]);
    }
}

INLINE void spread(const float *tall, int count, int cell, float *restrict fine) {
    for (ptrdiff_t x = 0; x <= count; x++) {
        UNROLL for (int k = 0; k < cell; k++) fine[cell * x + k] = tall[x] + (tall[x + 1] - tall[x]) * ((k + 0.5f) / cell);
    }
}

ROUTINE void enlarge(const float *upper, const float *lower, float share, int count, int cell, float *restrict tall,
                     float *restrict fine) {
    for (ptrdiff_t x = 0; x < count; x++) tall[x + 1] = upper[x] + (lower[x] - upper[x]) * share;
    tall[0] = tall[1], tall[count + 1] = tall[count];
    cell == 2 ? spread(tall, count, 2, fine) : spread(tall, count, 4, fine);
}

INLINE float bounded(float value, float bound) { return MIN(MAX(value, -bound), bound); }

/* Adding and subtracting this rounds a float to a whole number. */
#define ROUNDER 12582912.0f
INLINE int16_t quantised(float value) {
    return (int32_t)(bounded(value * NLB_UNIT, NLB_LARGEST * NLB_UNIT) + ROUNDER - ROUNDER);
}

ROUTINE void take_residual(const float *noisy, const float *estimate, int count, int16_t *restrict evidence) {
    for (int x = 0; x < count; x++) evidence[x] = quantised(noisy[x] - estimate[x]);
}

ROUTINE void even_row(const float *noisy, const float *const *rows, int count, float *restrict estimate,
                      int16_t *restrict evidence) {
    const float *coarse = rows[0], *evened = rows[1], *gains = rows[2], *bare = rows[3], *bare_gains = rows[4];
    for (int x = 0; x < count; x++) {
        float detail = estimate[x] - coarse[x];
        estimate[x] = evened[x] + gains[x] * detail;
        evidence[x] = quantised(noisy[x] - (bare[x] + bare_gains[x] * detail));
    }
}

ROUTINE void add_shorts(const int16_t *left, const int16_t *right, int count, int16_t *sums) {
    _Pragma("GCC unroll 4") for (int x = 0; x < count; x += SHORTS) {
        SHORTS_AT(sums + x) = SHORTS_AT(left + x) + SHORTS_AT(right + x);
    }
}

ROUTINE int next_beyond(const int16_t *left, const int16_t *right, int x, int end, int limit) {
    svec bound = (svec){0} + (uint16_t)limit;
    for (; x < end; x += 2 * SHORTS) {
        svec margins = {0}; /* negative where a sum lies beyond either bound */
        UNROLL for (int k = x; k < x + 2 * SHORTS; k += SHORTS) {
            svec sums = SHORTS_AT(left + k) + SHORTS_AT(right + k);
            margins |= (bound - sums) | (bound + sums);
        }
        if (!lanes_above((ivec){0}, (ivec)margins | (ivec)margins << 16)) continue;
        while (left[x] + right[x] <= limit && left[x] + right[x] >= -limit) x++;
        break;
    }
    return x;
}
