/* The row loops that build a pyramid and merge it again. */

ROUTINE void halve(const float *const *rows, int count, float *restrict tall, float *restrict half) {
    const float *a = rows[0], *b = rows[1], *c = rows[2], *d = rows[3];
    for (ptrdiff_t x = 0; x < count; x++) tall[x + 1] = (a[x] + d[x] + 3 * (b[x] + c[x])) / 64;
    tall[0] = tall[1], tall[count + 1] = tall[count + 2] = tall[count];
    for (ptrdiff_t x = 0; x < (count + 1) / 2; x++) {
        half[x] = tall[2 * x] + tall[2 * x + 3] + 3 * (tall[2 * x + 1] + tall[2 * x + 2]);
    }
}

INLINE void spread_for(int cell, const float *row, int count, float *restrict fine) {
    UNROLL for (int k = 0; k < cell / 2; k++) fine[k] = row[0], fine[cell * count - 1 - k] = row[count - 1];
    fine += cell / 2;
    for (ptrdiff_t x = 0; x < count - 1; x++) {
        UNROLL for (int k = 0; k < cell; k++) fine[cell * x + k] = row[x] + (row[x + 1] - row[x]) * ((k + 0.5f) / cell);
    }
}

ROUTINE void spread(const float *row, int count, int cell, float *restrict fine) {
    cell == 2 ? spread_for(2, row, count, fine) : spread_for(4, row, count, fine);
}

INLINE float blended(nlb_blend row, int x) { return row.upper[x] + row.share * (row.lower[x] - row.upper[x]); }

ROUTINE void split_row(const float *image, nlb_blend coarse, int count, float *restrict detail,
                       float *restrict squares) {
    for (int x = 0; x < count; x++) {
        float rest = detail[x] = image[x] - blended(coarse, x);
        squares[x] += rest * rest;
    }
}

ROUTINE void merge_row(nlb_blend coarse, nlb_blend gains, const float *detail, int count, float *restrict image) {
    for (int x = 0; x < count; x++) image[x] = blended(coarse, x) + blended(gains, x) * detail[x];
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

ROUTINE void even_row(const float *noisy, const nlb_blend *rows, int count, float *restrict estimate,
                      int16_t *restrict evidence) {
    const nlb_blend coarse = rows[0], evened = rows[1], gains = rows[2], bare = rows[3], bare_gains = rows[4];
    for (int x = 0; x < count; x++) {
        float detail = estimate[x] - blended(coarse, x);
        estimate[x] = blended(evened, x) + blended(gains, x) * detail;
        evidence[x] = quantised(noisy[x] - (blended(bare, x) + blended(bare_gains, x) * detail));
    }
}
