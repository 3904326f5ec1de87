/* The row loops that screen the evidence for features. */

#define SHORTS (2 * LANES)
#define SHORTS_AT(pointer) (*(svec *)(pointer))

INLINE int any_short(svec flags) { return lanes_above((ivec){0}, (ivec)flags | (ivec)flags << 16) != 0; }

INLINE svec sum_at(int terms, const int16_t *first, ptrdiff_t apart) {
    svec sum = SHORTS_AT(first);
    UNROLL for (int k = 1; k < terms; k++) sum += SHORTS_AT(first + k * apart);
    return sum;
}

/* A last vector that overlaps the one before takes what is left of the row. */
INLINE int sum_shorts_for(int terms, const int16_t *first, ptrdiff_t apart, int count, int16_t limit, int16_t *sums) {
    svec highest = SHORTS_AT(sums + count - SHORTS) = sum_at(terms, first + count - SHORTS, apart), lowest = highest;
    _Pragma("GCC unroll 2") for (ptrdiff_t x = 0; x < count - SHORTS; x += SHORTS) {
        svec sum = SHORTS_AT(sums + x) = sum_at(terms, first + x, apart);
        highest = greater_shorts(highest, sum), lowest = lesser_shorts(lowest, sum);
    }
    return any_short((highest > limit) | (lowest < (int16_t)-limit));
}

ROUTINE int sum_shorts(const int16_t *first, ptrdiff_t apart, int terms, int count, int limit, int16_t *sums) {
    switch (count < SHORTS ? 0 : terms) {
    case 1: return sum_shorts_for(1, first, apart, count, limit, sums);
    case 2: return sum_shorts_for(2, first, apart, count, limit, sums);
    case 3: return sum_shorts_for(3, first, apart, count, limit, sums);
    case 5: return sum_shorts_for(5, first, apart, count, limit, sums);
    }
    int beyond = 0;
    for (int x = 0; x < count; x++) {
        int sum = 0;
        for (int k = 0; k < terms; k++) sum += first[x + k * apart];
        sums[x] = sum, beyond |= sum > limit || sum < -limit;
    }
    return beyond;
}

ROUTINE int next_beyond(const int16_t *sums, int x, int end, int limit) {
    for (; x + SHORTS <= end; x += SHORTS) {
        if (any_short((SHORTS_AT(sums + x) > (int16_t)limit) | (SHORTS_AT(sums + x) < (int16_t)-limit))) break;
    }
    while (x < end && sums[x] <= limit && sums[x] >= -limit) x++;
    return x;
}

typedef int16_t eight_shorts __attribute__((vector_size(16), aligned(2), may_alias));
#ifdef __clang__
#define SHUFFLE_SHORTS(left, right, ...) __builtin_shufflevector(left, right, __VA_ARGS__)
#else
#define SHUFFLE_SHORTS(left, right, ...) __builtin_shuffle(left, right, (eight_shorts){__VA_ARGS__})
#endif

/* Interleaving the two halves of eight rows, three times over, transposes them. */
INLINE void transpose_eight(const int16_t *from, ptrdiff_t from_pitch, int16_t *to, ptrdiff_t to_pitch) {
    eight_shorts rows[4][8];
    UNROLL for (int k = 0; k < 8; k++) rows[0][k] = *(eight_shorts *)(from + k * from_pitch);
    UNROLL for (int round = 0; round < 3; round++) UNROLL for (int k = 0; k < 4; k++) {
        rows[round + 1][2 * k] = SHUFFLE_SHORTS(rows[round][k], rows[round][k + 4], 0, 8, 1, 9, 2, 10, 3, 11);
        rows[round + 1][2 * k + 1] = SHUFFLE_SHORTS(rows[round][k], rows[round][k + 4], 4, 12, 5, 13, 6, 14, 7, 15);
    }
    UNROLL for (int k = 0; k < 8; k++) *(eight_shorts *)(to + k * to_pitch) = rows[3][k];
}

ROUTINE void transpose_shorts(const int16_t *from, ptrdiff_t from_pitch, int rows, int columns, int16_t *to,
                              ptrdiff_t to_pitch) {
    if (rows < 8 || columns < 8) {
        for (int y = 0; y < rows; y++) for (int x = 0; x < columns; x++) to[x * to_pitch + y] = from[y * from_pitch + x];
        return;
    }
    for (int top = 0; top < rows; top += 8) for (int left = 0; left < columns; left += 8) {
        int y = MIN(top, rows - 8), x = MIN(left, columns - 8);
        transpose_eight(from + y * from_pitch + x, from_pitch, to + x * to_pitch + y, to_pitch);
    }
}
