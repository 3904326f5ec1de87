/* The Bayes step on a lattice of references. Each lane works on its own group, so no patch is ever moved. */

enum {
    PATCH = NLB_LATTICE_PATCH,
    DIMS = PATCH * PATCH,
    WINDOW = NLB_LATTICE_SEARCH,
    CANDIDATES = WINDOW * WINDOW,
    SQUARE = WINDOW + PATCH - 1, /* the pixels that a window's patches cover, each way */
    RANKED = CANDIDATES - NLB_LATTICE_GROUP + 1,
};

/* Where a patch's value `i` lies in the square, from the patch's own corner. */
#define VALUE(i) ((i) / PATCH * SQUARE + (i) % PATCH)
#define ROLLED _Pragma("GCC unroll 1")

/* Sets 1 for the candidates nearest the middle one, and 0 for the others. All that tie are members. */
INLINE vec mark_members(const vec *square, vec *members) {
    const vec *reference = square + WINDOW / 2 * (SQUARE + 1);
    vec farthest[RANKED] = {0}, count = {0};
    ROLLED for (int y = 0; y < WINDOW; y++) {
        const vec *row = afresh((const float *)(square + y * SQUARE));
        vec distances[WINDOW] = {0};
        UNROLL for (int i = 0; i < DIMS; i++) UNROLL for (int x = 0; x < WINDOW; x++) {
            vec gap = row[x + VALUE(i)] - reference[VALUE(i)];
            distances[x] = accumulate(distances[x], gap, gap);
        }
        UNROLL for (int x = 0; x < WINDOW; x++) {
            vec distance = members[y * WINDOW + x] = distances[x];
            UNROLL for (int rank = RANKED - 1; rank > 0; rank--) {
                farthest[rank] = greater(farthest[rank], lesser(farthest[rank - 1], distance));
            }
            farthest[0] = greater(farthest[0], distance);
        }
    }
    _Pragma("GCC unroll 5") for (int k = 0; k < CANDIDATES; k++) {
        count += members[k] = keep(members[k] <= farthest[RANKED - 1], splat(1));
    }
    return count;
}

/* Sums the members' values and their products. A short row of the triangle goes with a long one. */
INLINE void sum_members(const vec *square, const vec *members, vec *sums, vec (*products)[DIMS]) {
    UNROLL for (int upper = 0; upper <= DIMS / 2; upper++) {
        int lower = DIMS - 1 - upper;
        vec short_row[DIMS], long_row[DIMS], short_sum = {0}, long_sum = {0};
        UNROLL for (int j = 0; j < DIMS; j++) short_row[j] = long_row[j] = splat(0);
        ROLLED for (int y = 0; y < WINDOW; y++) UNROLL for (int x = 0; x < WINDOW; x++) {
            const vec *patch = afresh((const float *)(square + y * SQUARE)) + x;
            vec member = members[y * WINDOW + x];
            vec first = member * patch[VALUE(upper)], second = member * patch[VALUE(lower)];
            short_sum += first, long_sum += second;
            UNROLL for (int j = 0; j <= lower; j++) {
                long_row[j] = accumulate(long_row[j], second, patch[VALUE(j)]);
                if (j <= upper && upper < lower) short_row[j] = accumulate(short_row[j], first, patch[VALUE(j)]);
            }
        }
        sums[upper] = short_sum, sums[lower] = long_sum;
        UNROLL for (int j = 0; j <= upper; j++) products[upper][j] = short_row[j];
        UNROLL for (int j = 0; j <= lower; j++) products[lower][j] = long_row[j];
    }
}

/* Factors C + ridge beta N as L D L', with 1 / D on the diagonal. Returns beta, or 0 if rounding has spoilt it. */
INLINE vec factor_group(const nlb_lattice *plan, vec count, vec *mean, vec (*matrix)[DIMS]) {
    const nlb_prior *prior = &plan->prior;
    vec share = 1 / count, scale = 1 / (count - 1), trace = {0}, squares = {0};
    float noise_trace = 0;
    UNROLL for (int i = 0; i < DIMS; i++) {
        vec sum = mean[i];
        mean[i] *= share, squares += matrix[i][i], noise_trace += plan->noise[i * DIMS + i];
        UNROLL for (int j = 0; j <= i; j++) matrix[i][j] = (matrix[i][j] - sum * mean[j]) * scale;
        trace += matrix[i][i];
    }
    vec beta = prior->beta * (1 + prior->growth * trace / (trace + prior->half_growth * noise_trace));
    vec ridge = prior->ridge * beta, guard = RESOLUTION * scale * squares;
    ivec positive = ~(ivec){0};
    UNROLL for (int i = 0; i < DIMS; i++) {
        vec row[DIMS];
        UNROLL for (int j = 0; j <= i; j++) row[j] = matrix[i][j] + ridge * plan->noise[i * DIMS + j];
        UNROLL for (int j = 0; j < i; j++) {
            matrix[i][j] = row[j] * matrix[j][j];
            UNROLL for (int k = j + 1; k <= i; k++) row[k] -= row[j] * matrix[k][j];
        }
        vec pivot = row[i] + guard;
        positive &= (pivot > 0) & (pivot < INFINITY);
        matrix[i][i] = keep(positive, 1 / pivot);
    }
    return keep(positive, beta);
}

/* Makes the matrix that takes a centred patch to its weighted noise, column by column.
 * Its rows are solved side by side, since a single one would wait on each of its own steps. */
INLINE void solve(const nlb_lattice *plan, vec (*factors)[DIMS], vec gain, vec (*filter)[DIMS]) {
    vec column[DIMS], solved[DIMS][DIMS];
#define EACH_ROW UNROLL for (int r = 0; r < DIMS; r++)
#define TAKE(factor, j) {                                                      \
        const vec *known = afresh((const float *)solved[j]);                   \
        vec minus = in_order(-(factor));                                       \
        EACH_ROW column[r] = accumulate(column[r], minus, known[r]);           \
    }
    ROLLED for (int i = 0; i < DIMS; i++) {
        EACH_ROW column[r] = splat(plan->noise[r * DIMS + i]);
        ROLLED for (int j = 0; j < i; j++) TAKE(factors[i][j], j)
        EACH_ROW solved[i][r] = column[r];
    }
    ROLLED for (int i = DIMS - 1; i >= 0; i--) {
        EACH_ROW column[r] = solved[i][r] * factors[i][i];
        ROLLED for (int j = DIMS - 1; j > i; j--) TAKE(factors[j][i], j)
        EACH_ROW {
            solved[i][r] = column[r];
            filter[r][i] = keep(gain > 0, column[r] * gain * (plan->taper[r / PATCH] * plan->taper[r % PATCH]));
        }
    }
#undef TAKE
#undef EACH_ROW
}

/* Adds the noise of the members in the window's middle cell, and its weight, to interleaved sums. */
INLINE void filter_members(int cell, const nlb_lattice *plan, const vec *square, const vec *members, ivec filtered,
                           const vec *mean, vec (*filter)[DIMS], float *const *sums, ptrdiff_t left) {
    enum { AT_ONCE = LANES == 16 ? WINDOW : 3 };
    int start = (WINDOW - cell) / 2;
    vec offsets[DIMS] = {0};
    UNROLL for (int j = 0; j < DIMS; j++) UNROLL for (int i = 0; i < DIMS; i++) offsets[i] -= filter[i][j] * mean[j];
    for (int y = start; y < start + cell; y++) {
        vec weights[WINDOW], spread[SQUARE] = {0};
        UNROLL for (int x = 0; x < cell; x++) {
            weights[x] = keep(filtered, members[y * WINDOW + start + x]);
            UNROLL for (int k = 0; k < PATCH; k++) spread[x + k] += plan->taper[k] * weights[x];
        }
        ROLLED for (int row = 0; row < PATCH; row++) {
            const vec *patches = afresh((const float *)(square + y * SQUARE + start));
            vec removed[PATCH][WINDOW], *target = (vec *)sums[y + row] + 2 * (left + start);
            /* As many places at a time as there are registers for. */
            UNROLL for (int first = 0; first < cell; first += AT_ONCE) {
                int end = MIN(first + AT_ONCE, cell);
                UNROLL for (int k = 0; k < PATCH; k++) UNROLL for (int x = first; x < end; x++) {
                    removed[k][x] = offsets[row * PATCH + k];
                }
                UNROLL for (int j = 0; j < DIMS; j++) {
                    vec values[WINDOW];
                    UNROLL for (int x = first; x < end; x++) values[x] = in_order(patches[x + VALUE(j)]);
                    UNROLL for (int k = 0; k < PATCH; k++) {
                        vec factor = in_order(filter[row * PATCH + k][j]);
                        UNROLL for (int x = first; x < end; x++) {
                            removed[k][x] = accumulate(removed[k][x], factor, values[x]);
                        }
                    }
                }
            }
            UNROLL for (int x = 0; x < cell + PATCH - 1; x++) {
                vec sum = target[2 * x];
                UNROLL for (int k = 0; k < PATCH; k++) if (k <= x && x - k < cell) sum += weights[x - k] * removed[k][x - k];
                target[2 * x] = sum, target[2 * x + 1] += plan->taper[row] * spread[x];
            }
        }
    }
}

INLINE void take_square(float *const *rows, ptrdiff_t left, int margin, vec level, vec *square) {
    for (int y = margin; y < SQUARE - margin; y++) {
        const vec *row = (vec *)rows[y] + left;
        UNROLL for (int x = margin; x < SQUARE - margin; x++) square[y * SQUARE + x] = row[x] - level;
    }
}

/* Gives the pilot its small say in each of a cell's own pixels. Returns where it has removed enough. */
INLINE ivec add_pilot(int cell, const nlb_lattice *plan, float *const *noisy, float *const *pilot,
                      float *const *sums, ptrdiff_t left) {
    int start = (SQUARE - cell) / 2, end = start + cell;
    vec energy = {0};
    for (int y = start; y < end; y++) {
        vec *before = (vec *)noisy[y] + left, *after = (vec *)pilot[y] + left, *target = (vec *)sums[y] + 2 * left;
        UNROLL for (int x = start; x < end; x++) {
            vec removed = before[x] - after[x];
            target[2 * x] += plan->pilot_weight * removed, target[2 * x + 1] += plan->pilot_weight;
            energy += removed * removed;
        }
    }
    return energy >= plan->least_removed * cell * cell;
}

INLINE void filter_lattice_for(int cell, const nlb_lattice *given, float *const *noisy, float *const *pilot,
                               float *const *sums) {
    const nlb_lattice copy = *given, *plan = &copy;
    struct __attribute__((aligned(64))) {
        vec square[SQUARE * SQUARE], members[CANDIDATES], mean[DIMS], matrix[DIMS][DIMS], filter[DIMS][DIMS];
    } group;
    for (ptrdiff_t left = 0; left < plan->across * cell; left += cell) {
        ivec wanted = add_pilot(cell, plan, noisy, pilot, sums, left);
        if (!lanes_above((ivec){0}, wanted)) continue;
        /* Differences from the middle pixel keep the sums of products precise. */
        vec level = ((vec *)pilot[SQUARE / 2])[left + SQUARE / 2];
        take_square(pilot, left, 0, level, group.square);
        vec count = mark_members(group.square, group.members);
        sum_members(group.square, group.members, group.mean, group.matrix);
        vec gain = plan->prior.strength * keep(wanted, factor_group(plan, count, group.mean, group.matrix));
        solve(plan, group.matrix, gain, group.filter);
        take_square(noisy, left, (WINDOW - cell) / 2, level, group.square);
        filter_members(cell, plan, group.square, group.members, gain > 0, group.mean, group.filter, sums, left);
    }
}

ROUTINE void filter_lattice(const nlb_lattice *plan, float *const *noisy, float *const *pilot, float *const *sums) {
    if (plan->cell == 3) filter_lattice_for(3, plan, noisy, pilot, sums);
    else filter_lattice_for(5, plan, noisy, pilot, sums);
}

/* Divides each vector of sums by the weights that follow it. */
ROUTINE void divide_pairs(float *pairs, int count) {
    for (vec *pair = (vec *)pairs; pair < (vec *)pairs + 2 * count; pair += 2) pair[0] /= pair[1];
}
