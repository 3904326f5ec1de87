/* Shrinkage in sliding cosine blocks. Each lane works on its own block, so nothing is transposed. */

#define MAX_BLOCK 16

/* Even basis rows are symmetric and odd ones antisymmetric, which halves the products. */
INLINE void analyse(int size, const float *basis, const vec *samples, vec *coefficients) {
    UNROLL for (int parity = 0; parity < 2; parity++) {
        vec folded[MAX_BLOCK / 2];
        UNROLL for (int k = 0; k < size / 2; k++) {
            folded[k] = parity ? samples[k] - samples[size - 1 - k] : samples[k] + samples[size - 1 - k];
        }
        UNROLL for (int u = parity; u < size; u += 2) {
            vec sum = folded[0] * basis[u * size];
            UNROLL for (int k = 1; k < size / 2; k++) sum += folded[k] * basis[u * size + k];
            coefficients[u] = sum;
        }
    }
}

INLINE void synthesise(int size, const float *basis, const vec *coefficients, vec *samples) {
    UNROLL for (int k = 0; k < size / 2; k++) {
        vec even = coefficients[0] * basis[k], odd = coefficients[1] * basis[size + k];
        UNROLL for (int u = 2; u < size; u += 2) {
            even += coefficients[u] * basis[u * size + k];
            odd += coefficients[u + 1] * basis[(u + 1) * size + k];
        }
        samples[k] = even + odd;
        samples[size - 1 - k] = even - odd;
    }
}

INLINE void analyse_columns(int size, const nlb_blocks *plan, float *const *rows, float *out) {
    ptrdiff_t length = plan->hop * plan->phase;
    for (ptrdiff_t x = 0; x < length; x += LANES) {
        vec samples[MAX_BLOCK], coefficients[MAX_BLOCK];
        UNROLL for (int k = 0; k < size; k++) samples[k] = AT(rows[k] + x);
        analyse(size, plan->analysis, samples, coefficients);
        UNROLL for (int v = 0; v < size; v++) AT(out + v * length + x) = coefficients[v];
    }
}

INLINE void analyse_blocks(int size, const nlb_blocks *plan, const float *row, const ptrdiff_t *taps, vec *out) {
    vec samples[MAX_BLOCK];
    UNROLL for (int k = 0; k < size; k++) samples[k] = AT(row + taps[k]);
    analyse(size, plan->analysis, samples, out);
}

/* Replaces one vertical frequency of the noisy blocks by the change to make to the pilot's. */
INLINE void shrink_blocks(int size, int guided, const nlb_blocks *plan, int v, const ptrdiff_t *taps, float *noisy_row,
                          const float *pilot_row, float *changes) {
    const float *signal = plan->signal + v * size, *cut = plan->cut + v * size, *noise = plan->noise + v * size;
    ptrdiff_t phase = plan->phase, apart = phase + LANES;
    for (ptrdiff_t block = 0; block < phase; block += LANES) {
        vec noisy[MAX_BLOCK], pilot[MAX_BLOCK], samples[MAX_BLOCK];
        analyse_blocks(size, plan, noisy_row + block, taps, noisy);
        if (guided) analyse_blocks(size, plan, pilot_row + block, taps, pilot);
        UNROLL for (int u = 0; u < size; u++) {
            vec given = guided ? pilot[u] : noisy[u];
            vec dropped = given * cut[u] / (given * given + (signal[u] + cut[u])), kept = given - dropped;
            vec wiener_loss = noisy[u] * noise[u] / (kept * kept + noise[u]);
            pilot[u] = plan->share * (noisy[u] - kept - wiener_loss) - dropped;
        }
        synthesise(size, plan->synthesis, pilot, samples);
        UNROLL for (int k = 0; k < size; k++) AT(changes + k * apart + LANES + block) = samples[k];
    }
    /* Adding the overlaps afterwards avoids stores that straddle one another. */
    for (int k = 0; k < plan->hop; k++) {
        for (ptrdiff_t block = 0; block < phase; block += LANES) {
            const float *change = changes + k * apart + LANES + block;
            vec sum = AT(change);
            for (int tap = k + plan->hop; tap < size; tap += plan->hop) sum += AT(change += plan->hop * apart - 1);
            AT(noisy_row + k * phase + block) = sum;
        }
    }
}

INLINE void filter_blocks_for(int size, const nlb_blocks *plan, float *const *noisy, float *const *pilot,
                              float *const *sums) {
    ptrdiff_t length = plan->hop * plan->phase, taps[MAX_BLOCK];
    float *noisy_rows = plan->scratch, *pilot_rows = noisy_rows + size * length, *changes = pilot_rows + size * length;
    for (int k = 0; k < size; k++) taps[k] = k % plan->hop * plan->phase + k / plan->hop;
    analyse_columns(size, plan, noisy, noisy_rows);
    if (pilot) analyse_columns(size, plan, pilot, pilot_rows);
    for (int v = 0; v < size; v++) {
        if (pilot) shrink_blocks(size, 1, plan, v, taps, noisy_rows + v * length, pilot_rows + v * length, changes);
        else shrink_blocks(size, 0, plan, v, taps, noisy_rows + v * length, NULL, changes);
    }
    for (ptrdiff_t x = 0; x < length; x += LANES) {
        vec coefficients[MAX_BLOCK], samples[MAX_BLOCK];
        UNROLL for (int v = 0; v < size; v++) coefficients[v] = AT(noisy_rows + v * length + x);
        synthesise(size, plan->synthesis, coefficients, samples);
        UNROLL for (int k = 0; k < size; k++) AT(sums[k] + x) += samples[k];
    }
}

ROUTINE void filter_blocks(const nlb_blocks *plan, float *const *noisy, float *const *pilot, float *const *sums) {
    if (plan->size == 8) filter_blocks_for(8, plan, noisy, pilot, sums);
    else filter_blocks_for(16, plan, noisy, pilot, sums);
}
