/* Dense algebra on the small matrices of one group of patches. */

#define PANEL 4 /* vectors per register tile, and pivots per sweep */

/* Runs CALL(vectors) over the columns from `first`, with a constant number of vectors each time. */
#define FOR_PANELS(columns, CALL)                              \
    for (int first = 0; first < (columns);) {                  \
        int left_ = ((columns) - first) / LANES;               \
        if (left_ == 1) { CALL(1); first += LANES; }           \
        else if (left_ == 2) { CALL(2); first += 2 * LANES; }  \
        else if (left_ == 4 || left_ > 6) { CALL(4); first += 4 * LANES; } \
        else { CALL(3); first += 3 * LANES; }                  \
    }

/* As many rows as leave registers for the operands. */
INLINE int tile_rows(int vectors) { return vectors == 4 ? 3 : vectors == 1 ? 8 : 4; }

/* sums[r] = the sum over k of left[r * row_step + k * depth_step] times row k of `right` */
INLINE void tile(int rows, int vectors, const float *left, ptrdiff_t row_step, ptrdiff_t depth_step,
                 const float *right, int stride, int depth, vec sums[][PANEL]) {
    UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = splat(0);
    for (int k = 0; k < depth; k++, left += depth_step, right += stride) {
        if (vectors > rows) {
            vec factors[NLB_SPARE];
            UNROLL for (int r = 0; r < rows; r++) factors[r] = splat(left[r * row_step]);
            UNROLL for (int v = 0; v < vectors; v++) {
                vec column = in_register(AT(right + v * LANES));
                UNROLL for (int r = 0; r < rows; r++) sums[r][v] += factors[r] * column;
            }
        } else {
            vec columns[PANEL];
            UNROLL for (int v = 0; v < vectors; v++) columns[v] = in_register(AT(right + v * LANES));
            UNROLL for (int r = 0; r < rows; r++) {
                vec factor = splat(left[r * row_step]);
                UNROLL for (int v = 0; v < vectors; v++) sums[r][v] += factor * columns[v];
            }
        }
    }
}

INLINE void store_tile(int rows, int vectors, const float *left, ptrdiff_t row_step, ptrdiff_t depth_step,
                       const float *right, int stride, int depth, float scale, float *out) {
    vec sums[NLB_SPARE][PANEL];
    tile(rows, vectors, left, row_step, depth_step, right, stride, depth, sums);
    UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < vectors; v++) {
        AT(out + r * stride + v * LANES) = sums[r][v] * scale;
    }
}

INLINE void product_panel(int vectors, int rows, const float *left, ptrdiff_t row_step, ptrdiff_t depth_step,
                          const float *right, int stride, int depth, float scale, float *out) {
    int step = tile_rows(vectors), row = 0;
    for (; row + step <= rows; row += step) {
        store_tile(step, vectors, left + row * row_step, row_step, depth_step, right, stride, depth, scale,
                   out + row * stride);
    }
    for (; row < rows; row++) {
        store_tile(1, vectors, left + row * row_step, row_step, depth_step, right, stride, depth, scale,
                   out + row * stride);
    }
}

ROUTINE void multiply(const float *left, const float *right, int dims, float *product) {
    int stride = padded(dims);
#define CALL(vectors) product_panel(vectors, dims, left, stride, 1, right + first, stride, dims, 1, product + first)
    FOR_PANELS(stride, CALL)
#undef CALL
}

ROUTINE void gram(const float *rows, int count, int dims, float scale, float *matrix) {
    int stride = padded(dims);
    /* Only the blocks on and below the diagonal are summed; the rest is their mirror image. */
    for (int top = 0; top < dims; top += LANES) {
        int height = dims - top < LANES ? dims - top : LANES;
        float *out = matrix + top * stride;
#define CALL(vectors) product_panel(vectors, height, rows + top, 1, stride, rows + first, stride, count, scale, out + first)
        FOR_PANELS(top + LANES, CALL)
#undef CALL
        for (int row = 0; row < top; row++) {
            float *mirror = matrix + row * stride + top;
            if (height == LANES) {
                UNROLL for (int lane = 0; lane < LANES; lane++) mirror[lane] = out[lane * stride + row];
            } else {
                AT(mirror) = splat(0);
                for (int lane = 0; lane < height; lane++) mirror[lane] = out[lane * stride + row];
            }
        }
    }
}

INLINE void scatter_panel(int vectors, const float *rows, int count, int dims, int stride, const float *filter,
                          const int32_t *offsets, float *strips) {
    /* A tile takes patches from distant parts of the list: neighbours overlap, and their stores would stall. */
    int step = vectors == 2 ? 6 : tile_rows(vectors), apart = (count + step - 1) / step;
    for (int row = 0; row < apart; row++) {
        vec sums[NLB_SPARE][PANEL];
        tile(step, vectors, rows + row * stride, apart * stride, 1, filter, stride, dims, sums);
        UNROLL for (int r = 0; r < step; r++) {
            float *patch = strips + offsets[row + r * apart];
            UNROLL for (int v = 0; v < vectors; v++) AT(patch + v * LANES) += sums[r][v];
        }
    }
}

ROUTINE void scatter(const float *rows, int count, int dims, const float *filter, int32_t *offsets, float *strips) {
    int stride = padded(dims);
    for (int spare = 0; spare < NLB_SPARE; spare++) offsets[count + spare] = offsets[0]; /* their rows are zero */
#define CALL(vectors) scatter_panel(vectors, rows, count, dims, stride, filter + first, offsets, strips + first)
    FOR_PANELS(stride, CALL)
#undef CALL
}

INLINE void mean_panel(int vectors, const float *strips, const int32_t *offsets, int count, float *out) {
    /* Summing differences from one patch keeps large values precise and a constant exact. */
    vec origin[PANEL], sums[PANEL];
    UNROLL for (int v = 0; v < vectors; v++) origin[v] = AT(strips + offsets[0] + v * LANES), sums[v] = splat(0);
    for (int row = 1; row < count; row++) {
        UNROLL for (int v = 0; v < vectors; v++) sums[v] += AT(strips + offsets[row] + v * LANES) - origin[v];
    }
    UNROLL for (int v = 0; v < vectors; v++) AT(out + v * LANES) = origin[v] + sums[v] * (1.0f / count);
}

ROUTINE void mean(const float *strips, const int32_t *offsets, int count, int dims, float *out) {
#define CALL(vectors) mean_panel(vectors, strips + first, offsets, count, out + first)
    FOR_PANELS(padded(dims), CALL)
#undef CALL
}

INLINE void centre_panel(int vectors, const float *strips, const int32_t *offsets, int count, int dims, int stride,
                         const float *average, float *rows) {
    vec origin[PANEL];
    ivec inside = lanes_below(dims - (vectors - 1) * LANES);
    UNROLL for (int v = 0; v < vectors; v++) origin[v] = AT(average + v * LANES);
    for (int row = 0; row < count; row++, rows += stride) {
        const float *patch = strips + offsets[row];
        UNROLL for (int v = 0; v < vectors; v++) {
            vec centred = AT(patch + v * LANES) - origin[v];
            AT(rows + v * LANES) = v == vectors - 1 ? keep(inside, centred) : centred;
        }
    }
    for (int row = 0; row < NLB_SPARE; row++, rows += stride) {
        UNROLL for (int v = 0; v < vectors; v++) AT(rows + v * LANES) = splat(0);
    }
}

ROUTINE void centre(const float *strips, const int32_t *offsets, int count, int dims, const float *average,
                    float *rows) {
    int stride = padded(dims);
#define CALL(vectors) centre_panel(vectors, strips + first, offsets, count, dims - first, stride, average + first, rows + first)
    FOR_PANELS(stride, CALL)
#undef CALL
}

/* Gauss-Jordan on `pivots` rows, then one update of every other row: a quarter of the stores of single pivots. */
INLINE int sweep(int pivots, float *matrix, int dims, int stride, int top) {
    float *panel = matrix + top * stride;
    int home = top & -LANES; /* the vector that holds the pivots' columns */
    UNROLL for (int p = 0; p < pivots; p++) {
        float factors[PANEL];
        UNROLL for (int r = 0; r < pivots; r++) factors[r] = panel[r * stride + top + p];
        if (!(factors[p] > 0 && factors[p] < INFINITY)) return 0;
        float reciprocal = 1 / factors[p];
        ivec column = lane_is(top + p - home);
        UNROLL for (int r = 0; r < pivots; r++) {
            AT(panel + r * stride + home) = choose(column, splat(r == p), AT(panel + r * stride + home));
        }
        for (int x = 0; x < stride; x += LANES) {
            vec scaled = AT(panel + p * stride + x) * reciprocal;
            UNROLL for (int r = 0; r < pivots; r++) {
                if (r == p) AT(panel + r * stride + x) = scaled;
                else AT(panel + r * stride + x) -= factors[r] * scaled;
            }
        }
    }
    ivec others = lanes_below(top - home) | ~lanes_below(top - home + pivots);
    for (float *row = matrix; row < matrix + dims * stride; row += stride) {
        if (row == panel) {
            row += (pivots - 1) * stride;
            continue;
        }
        vec factors[PANEL];
        UNROLL for (int p = 0; p < pivots; p++) factors[p] = splat(row[top + p]);
        AT(row + home) = keep(others, AT(row + home));
        for (int x = 0; x < stride; x += LANES) {
            vec value = AT(row + x);
            UNROLL for (int p = 0; p < pivots; p++) value -= factors[p] * AT(panel + p * stride + x);
            AT(row + x) = value;
        }
    }
    return 1;
}

INLINE int invert_for(int stride, float *matrix, int dims) {
    int top = 0;
    for (; top + PANEL <= dims; top += PANEL) {
        if (!sweep(PANEL, matrix, dims, stride, top)) return 0;
    }
    for (; top < dims; top++) {
        if (!sweep(1, matrix, dims, stride, top)) return 0;
    }
    return 1;
}

ROUTINE int invert(float *matrix, int dims) {
    switch (padded(dims)) {
    case 16: return invert_for(16, matrix, dims);
    case 24: return invert_for(24, matrix, dims);
    case 32: return invert_for(32, matrix, dims);
    default: return invert_for(padded(dims), matrix, dims);
    }
}

ROUTINE void scale_columns(float *matrix, int dims, const float *scales) {
    int stride = padded(dims);
    for (int x = 0; x < stride; x += LANES) {
        vec scale = AT(scales + x);
        for (int row = 0; row < dims; row++) AT(matrix + row * stride + x) *= scale;
    }
}
