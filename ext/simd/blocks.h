/* What the noise estimate measures in blocks of 8 x 8 pixels. Each lane works on its own block. */

#define NO_POWER 1e-9f

/* The structure tensor's cosine, sine and coherence, and the skew, its square and the kurtosis of the Laplacian.
 * They are taken over the 6 x 6 inner pixels. Two spare places follow. */
INLINE void take_moments(const vec *pixels, vec *moments) {
    vec laplacians[36], vertical = {0}, horizontal = {0}, mixed = {0}, energy = {0}, third = {0}, fourth = {0};
    for (int y = 0; y < 6; y++) UNROLL for (int x = 0; x < 6; x++) {
        const vec *middle = pixels + 8 * y + x + 9;
        vec down = middle[8] - middle[-8], across = middle[1] - middle[-1];
        vec laplacian = laplacians[6 * y + x] = 4 * middle[0] - (middle[8] + middle[-8]) - (middle[1] + middle[-1]);
        vertical += down * down, horizontal += across * across, mixed += down * across, energy += laplacian * laplacian;
    }
    vec scale = 1 / (horizontal + vertical + 36 * NO_POWER), cosine = (horizontal - vertical) * scale;
    vec sine = 2 * mixed * scale;
    for (int lane = 0; lane < LANES; lane++) scale[lane] = 1 / sqrtf(energy[lane] / 36 + NO_POWER);
    _Pragma("GCC unroll 6") for (int k = 0; k < 36; k++) {
        vec score = laplacians[k] * scale, square = score * score;
        third += square * score, fourth += square * square;
    }
    moments[0] = cosine, moments[1] = sine, moments[2] = cosine * cosine + sine * sine;
    moments[3] = third / 36, moments[4] = moments[3] * moments[3], moments[5] = fourth / 36;
    moments[6] = moments[7] = splat(0);
}

ROUTINE void describe_blocks(const float *blocks, const float *basis, float *powers, float *moments) {
    struct __attribute__((aligned(64))) { vec pixels[64], halfway[64], moments[NLB_MOMENTS]; } own;
    to_lanes(blocks, 64, 64, (float *)own.pixels, LANES);
    if (moments) {
        take_moments(own.pixels, own.moments);
        from_lanes(moments, NLB_MOMENTS, NLB_MOMENTS, (float *)own.moments, LANES);
    }
    for (int k = 0; k < 8; k++) analyse(8, afresh(basis), own.pixels + 8 * k, 8, own.halfway + k);
    for (int k = 0; k < 8; k++) analyse(8, afresh(basis), own.halfway + 8 * k, 8, own.pixels + k);
    _Pragma("GCC unroll 8") for (int k = 0; k < 64; k++) own.pixels[k] *= own.pixels[k];
    from_lanes(powers, 64, 64, (float *)own.pixels, LANES);
}

ROUTINE void survey_blocks(const float *blocks, const float *basis, float *sums, float *energies) {
    struct __attribute__((aligned(64))) { vec pixels[256], halfway[256]; } own;
    vec energy = {0};
    to_lanes(blocks, 256, 256, (float *)own.pixels, LANES);
    for (int k = 0; k < 16; k++) analyse(16, afresh(basis), own.pixels + 16 * k, 16, own.halfway + k);
    for (int k = 0; k < 16; k++) analyse(16, afresh(basis), own.halfway + 16 * k, 16, own.pixels + k);
    for (int k = 1; k < 256; k++) {
        vec power = own.pixels[k] * own.pixels[k];
        AT(sums + k * LANES) += power, energy += power;
    }
    AT(energies) = energy;
}

#define SUMMED_AS_FLOATS 64 /* rows, after which their sum moves to a double */

INLINE void mean_of_columns(int columns, const float *rows, ptrdiff_t width, const ptrdiff_t *chosen, ptrdiff_t count,
                            double *mean) {
    double totals[64] = {0};
    for (ptrdiff_t first = 0; first < count; first += SUMMED_AS_FLOATS) {
        octet sums[8] = {0};
        for (ptrdiff_t k = first; k < MIN(first + SUMMED_AS_FLOATS, count); k++) {
            UNROLL for (int part = 0; part < columns / 8; part++) sums[part] += OCTET_AT(rows + chosen[k] * width + 8 * part);
        }
        UNROLL for (int part = 0; part < columns / 8; part++) for (int x = 0; x < 8; x++) totals[8 * part + x] += sums[part][x];
    }
    for (int x = 0; x < columns; x++) mean[x] = totals[x] / count;
}

ROUTINE void mean_of_rows(const float *rows, ptrdiff_t width, const ptrdiff_t *chosen, ptrdiff_t count, double *mean) {
    if (width == 64) return mean_of_columns(64, rows, width, chosen, count, mean);
    for (int x = 0; x < width; x += 8) mean_of_columns(8, rows + x, width, chosen, count, mean + x);
}
