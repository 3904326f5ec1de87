/* Products of the small matrices of one group of patches. */

#define PANEL 3 /* vectors per register tile */

/* Runs CALL(vectors) over the columns from `first`, with a constant number of vectors each time. */
#define FOR_PANELS(columns, CALL)                                          \
    for (int first = 0; first < (columns);) {                              \
        int left_ = ((columns) - first) / LANES;                           \
        if (left_ == 1) { CALL(1); first += LANES; }                       \
        else if (left_ == 2 || left_ == 4) { CALL(2); first += 2 * LANES; } \
        else { CALL(3); first += 3 * LANES; }                              \
    }

INLINE void add_outer(int rows, int vectors, const float *left, ptrdiff_t row_step, const float *right,
                      vec (*sums)[PANEL]) {
    vec columns[PANEL];
    UNROLL for (int v = 0; v < vectors; v++) columns[v] = in_order(AT(right + v * LANES));
    UNROLL for (int r = 0; r < rows; r++) {
        vec factor = splat(left[r * row_step]);
        UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = accumulate(sums[r][v], factor, columns[v]);
    }
}

/* Row r of `out` = scale times the sum over k of left[r * row_step + k * depth_step] times row k of `right` */
INLINE void tile(int rows, int vectors, const float *left, ptrdiff_t row_step, ptrdiff_t depth_step,
                 const float *right, ptrdiff_t stride, int depth, float scale, float *out) {
    vec sums[NLB_SPARE][PANEL];
    UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = splat(0);
    if (__builtin_constant_p(depth) && depth <= 16) {
        UNROLL for (int k = 0; k < depth; k++) add_outer(rows, vectors, left + k * depth_step, row_step, right + k * stride, sums);
    } else if (LANES < 16 && rows * vectors > 8) {
        /* With so few registers to spare, unrolling makes GCC keep the sums on the stack. */
        _Pragma("GCC unroll 1")
        for (int k = 0; k < depth; k++) add_outer(rows, vectors, left + k * depth_step, row_step, right + k * stride, sums);
    } else {
        _Pragma("GCC unroll 2")
        for (int k = 0; k < depth; k++) add_outer(rows, vectors, left + k * depth_step, row_step, right + k * stride, sums);
    }
    UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < vectors; v++) {
        AT(out + r * stride + v * LANES) = sums[r][v] * scale;
    }
}

/* Tiles have as many rows as leave registers for the operands. The last may overshoot into spare rows. */
INLINE void product_panel(int vectors, int step, int rows, const float *left, ptrdiff_t row_step,
                          ptrdiff_t depth_step, const float *right, ptrdiff_t stride, int depth, float scale,
                          float *out) {
    int row = 0;
    for (; row + step / 2 < rows; row += step) {
        tile(step, vectors, left + row * row_step, row_step, depth_step, right, stride, depth, scale,
             out + row * stride);
    }
    if (row < rows) {
        tile(step / 2, vectors, left + row * row_step, row_step, depth_step, right, stride, depth, scale,
             out + row * stride);
    }
}

INLINE void multiply_for(int stride, const float *left, int rows, const float *right, int dims, float *product) {
#define CALL(vectors) \
    product_panel(vectors, 10 - 2 * vectors, rows, left, stride, 1, right + first, stride, dims, 1, product + first)
    FOR_PANELS(stride, CALL)
#undef CALL
}

ROUTINE void multiply(const float *left, int rows, const float *right, int dims, float *product) {
    if (dims == 16) multiply_for(16, left, rows, right, 16, product);
    else if (dims == 36) multiply_for(padded(36), left, rows, right, 36, product);
    else multiply_for(padded(dims), left, rows, right, dims, product);
}

INLINE void covariance_for(const float *rows, int count, int dims, float *matrix) {
    int stride = padded(dims);
    float scale = 1.0f / MAX(count - 1, 1);
    for (int top = 0; top < dims; top += LANES) {
        int height = MIN(dims - top, LANES);
        float *out = matrix + top * stride;
#define CALL(vectors) \
    product_panel(vectors, vectors == 1 || (LANES == 16 && vectors == 2) ? 8 : 4, height, rows + top, 1, stride, \
                  rows + first, stride, count, scale, out + first)
        FOR_PANELS(top + LANES, CALL)
#undef CALL
    }
}

ROUTINE void covariance(const float *rows, int count, int dims, float *matrix) {
    if (dims == 16) covariance_for(rows, count, 16, matrix);
    else if (dims == 36) covariance_for(rows, count, 36, matrix);
    else covariance_for(rows, count, dims, matrix);
}
