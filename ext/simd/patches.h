/* Moves a group's patches between an image and the rows of a matrix. */

typedef float octet __attribute__((vector_size(32), aligned(4), may_alias));
#define OCTET_AT(pointer) (*(octet *)(pointer))

INLINE int is_4x4(const nlb_patches *patches) { return patches->side == 4 && patches->joint == 1; }
INLINE int is_3x3x4(const nlb_patches *patches) { return patches->side == 3 && patches->joint == 4; }

/* Summing differences from one patch keeps large values precise and a constant exact. */
INLINE void gather_4x4(const float *image, ptrdiff_t pitch, const int32_t *members, int count, float *rows,
                       float *mean) {
    enum { VECTORS = 16 / LANES };
    vec origin[VECTORS], sums[VECTORS] = {0};
    UNROLL for (int v = 0; v < VECTORS; v++) origin[v] = load_quads(image + members[0] + v * QUADS * pitch, pitch);
    for (int member = 0; member < count; member++) {
        const float *patch = image + members[member];
        UNROLL for (int v = 0; v < VECTORS; v++) {
            vec difference = load_quads(patch + v * QUADS * pitch, pitch) - origin[v];
            AT(rows + 16 * member + v * LANES) = difference, sums[v] += difference;
        }
    }
    UNROLL for (int v = 0; v < VECTORS; v++) sums[v] *= 1.0f / count, AT(mean + v * LANES) = origin[v] + sums[v];
    _Pragma("GCC unroll 2") for (int member = 0; member < count; member++) {
        UNROLL for (int v = 0; v < VECTORS; v++) AT(rows + 16 * member + v * LANES) -= sums[v];
    }
}

/* What a copy takes beyond the end of a patch's row is overwritten by the next, or lies in the padding. */
INLINE void copy_patches(int octets, const nlb_patches *given, const float *image, const int32_t *members, int count,
                         float *rows) {
    const nlb_patches patches = *given;
    int length = patches.side * patches.joint, stride = padded(patches.dims);
    for (int member = 0; member < count; member++) {
        const float *source = image + (ptrdiff_t)members[member] * patches.joint;
        float *target = rows + member * stride;
        for (int y = 0; y < patches.side; y++, source += patches.pitch, target += length) {
            for (int k = 0; k < 8 * octets; k += 8) OCTET_AT(target + k) = OCTET_AT(source + k);
        }
    }
}

INLINE void copy_any_patches(const nlb_patches *patches, const float *image, const int32_t *members, int count,
                             float *rows) {
    int octets = (patches->side * patches->joint + 7) / 8;
    if (octets == 1) copy_patches(1, patches, image, members, count, rows);
    else if (octets == 2) copy_patches(2, patches, image, members, count, rows);
    else copy_patches(octets, patches, image, members, count, rows);
}

ROUTINE void gather_about(const nlb_patches *patches, const float *image, const int32_t *members, int count,
                          float *rows, const float *centre) {
    ptrdiff_t pitch = patches->pitch;
    int stride = padded(patches->dims);
    if (is_4x4(patches)) {
        vec held[16 / LANES];
        UNROLL for (int v = 0; v < 16 / LANES; v++) held[v] = AT(centre + v * LANES);
        for (int member = 0; member < count; member++, rows += 16) {
            const float *patch = image + members[member];
            UNROLL for (int v = 0; v < 16 / LANES; v++) {
                AT(rows + v * LANES) = load_quads(patch + v * QUADS * pitch, pitch) - held[v];
            }
        }
    } else if (is_3x3x4(patches)) {
        octet wide[3];
        quad narrow[3];
        UNROLL for (int y = 0; y < 3; y++) wide[y] = OCTET_AT(centre + 12 * y), narrow[y] = QUAD_AT(centre + 12 * y + 8);
        for (int member = 0; member < count; member++, rows += stride) {
            const float *patch = image + 4 * (ptrdiff_t)members[member];
            UNROLL for (int y = 0; y < 3; y++) {
                OCTET_AT(rows + 12 * y) = OCTET_AT(patch + y * pitch) - wide[y];
                QUAD_AT(rows + 12 * y + 8) = QUAD_AT(patch + y * pitch + 8) - narrow[y];
            }
        }
    } else {
        copy_any_patches(patches, image, members, count, rows);
        for (int first = 0; first < stride; first += LANES) {
            vec held = AT(centre + first);
            for (int member = 0; member < count; member++) AT(rows + member * stride + first) -= held;
        }
    }
}

INLINE void mean_of_3x3x4(const float *image, ptrdiff_t pitch, const int32_t *members, int count, float *mean) {
    const float *origin = image + 4 * (ptrdiff_t)members[0];
    octet firsts[3], wide[3] = {0};
    quad lasts[3], narrow[3] = {0};
    UNROLL for (int y = 0; y < 3; y++) firsts[y] = OCTET_AT(origin + y * pitch), lasts[y] = QUAD_AT(origin + y * pitch + 8);
    for (int member = 1; member < count; member++) {
        const float *patch = image + 4 * (ptrdiff_t)members[member];
        UNROLL for (int y = 0; y < 3; y++) {
            wide[y] += OCTET_AT(patch + y * pitch) - firsts[y];
            narrow[y] += QUAD_AT(patch + y * pitch + 8) - lasts[y];
        }
    }
    UNROLL for (int y = 0; y < 3; y++) {
        OCTET_AT(mean + 12 * y) = firsts[y] + wide[y] * (1.0f / count);
        QUAD_AT(mean + 12 * y + 8) = lasts[y] + narrow[y] * (1.0f / count);
    }
}

ROUTINE void gather(const nlb_patches *patches, const float *image, const int32_t *members, int count, float *rows,
                    float *mean) {
    if (is_4x4(patches)) return gather_4x4(image, patches->pitch, members, count, rows, mean);
    if (is_3x3x4(patches)) {
        mean_of_3x3x4(image, patches->pitch, members, count, mean);
        return gather_about(patches, image, members, count, rows, mean);
    }
    int stride = padded(patches->dims);
    copy_any_patches(patches, image, members, count, rows);
    for (float *column = rows; column < rows + stride; column += LANES, mean += LANES) {
        vec origin = AT(column), sums[4] = {0};
        int member = 0;
        for (; member + 4 <= count; member += 4) {
            UNROLL for (int k = 0; k < 4; k++) sums[k] += AT(column + (member + k) * stride) - origin;
        }
        for (; member < count; member++) sums[0] += AT(column + member * stride) - origin;
        vec average = AT(mean) = origin + (sums[0] + sums[1] + (sums[2] + sums[3])) * (1.0f / count);
        _Pragma("GCC unroll 4") for (member = 0; member < count; member++) AT(column + member * stride) -= average;
    }
}

/* A group's members overlap, and a load that straddles a recent store stalls. So the groups take turns. */
#define FOR_MEMBERS_IN_TURN(BODY)                                                                       \
    for (int member = 0; member < largest; member++) {                                                  \
        const float *first = rows + member * stride;                                                    \
        const int32_t *place = members + member;                                                        \
        for (int group = 0; group < groups; group++, first += capacity * stride, place += capacity) {   \
            if (member >= counts[group]) continue;                                                      \
            const float *source = first;                                                                \
            float *target = image + (ptrdiff_t)*place * patches.joint;                                  \
            BODY                                                                                        \
        }                                                                                               \
    }

ROUTINE void scatter(const nlb_patches *given, const float *rows, const int32_t *members, const int32_t *counts,
                     int groups, int capacity, float *image) {
    const nlb_patches patches = *given;
    int largest = 0, length = patches.side * patches.joint, span = (length + 7) & -8, stride = padded(patches.dims);
    for (int group = 0; group < groups; group++) largest = MAX(largest, counts[group]);
    if (is_4x4(&patches)) {
        quad window[4];
        UNROLL for (int y = 0; y < 4; y++) window[y] = QUAD_AT(patches.window + 8 * y);
        FOR_MEMBERS_IN_TURN(
            UNROLL for (int y = 0; y < 4; y++) QUAD_AT(target + y * patches.pitch) += window[y] * QUAD_AT(source + 4 * y);
        )
    } else if (is_3x3x4(&patches)) {
        octet wide[3];
        quad narrow[3];
        UNROLL for (int y = 0; y < 3; y++) {
            wide[y] = OCTET_AT(patches.window + 16 * y), narrow[y] = QUAD_AT(patches.window + 16 * y + 8);
        }
        FOR_MEMBERS_IN_TURN(
            UNROLL for (int y = 0; y < 3; y++) {
                OCTET_AT(target + y * patches.pitch) += wide[y] * OCTET_AT(source + 12 * y);
                QUAD_AT(target + y * patches.pitch + 8) += narrow[y] * QUAD_AT(source + 12 * y + 8);
            }
        )
    } else if (span == 8) {
        FOR_MEMBERS_IN_TURN(
            for (int y = 0; y < patches.side; y++, source += length, target += patches.pitch) {
                OCTET_AT(target) += OCTET_AT(patches.window + 8 * y) * OCTET_AT(source);
            }
        )
    } else {
        FOR_MEMBERS_IN_TURN(
            for (int y = 0; y < patches.side; y++, source += length, target += patches.pitch) {
                for (int k = 0; k < span; k += 8) {
                    OCTET_AT(target + k) += OCTET_AT(patches.window + span * y + k) * OCTET_AT(source + k);
                }
            }
        )
    }
}

ROUTINE void reciprocal_weights(const float *const *uses, const float *window, int side, int width, float *tall,
                                float *out) {
    for (int x = 0; x < width; x += 2 * LANES) {
        vec sums[2] = {0};
        for (int k = 0; k < side; k++) {
            UNROLL for (int v = 0; v < 2; v++) sums[v] += window[k] * AT(uses[k] + x + v * LANES);
        }
        UNROLL for (int v = 0; v < 2; v++) AT(tall + x + v * LANES) = sums[v];
    }
    for (int x = 0; x < width; x += 2 * LANES) {
        vec sums[2] = {0};
        for (int k = 0; k < side; k++) {
            UNROLL for (int v = 0; v < 2; v++) sums[v] += window[k] * AT(tall + x + v * LANES - k);
        }
        UNROLL for (int v = 0; v < 2; v++) AT(out + x + v * LANES) = keep(sums[v] > 0, 1 / sums[v]);
    }
}
