/* Portable vectors of LANES floats. Only this file uses a processor's own intrinsics. */
#include <math.h>
#ifdef FEATURES
#include <immintrin.h>
#elif defined(__x86_64__)
#include <emmintrin.h> /* SSE2 alone, which is read far sooner */
#endif

#include "routines.h"

#ifdef FEATURES
#define ROUTINE static __attribute__((target(FEATURES)))
#else
#define ROUTINE static
#endif
/* Inlined with constant sizes, so that loops unroll and arrays of vectors live in registers. */
#define INLINE ROUTINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t ivec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int16_t svec __attribute__((vector_size(4 * LANES), aligned(2), may_alias));
typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t iquad __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t bits __attribute__((may_alias));

#define QUADS (LANES / 4)
#define AT(pointer) (*(vec *)(pointer))
#define BITS_AT(pointer) (*(ivec *)(pointer))
#define QUAD_AT(pointer) (*(quad *)(pointer))

#if defined FEATURES && LANES == 16
#define X86_LANES 16
#elif defined FEATURES
#define X86_LANES 8
#elif defined __x86_64__ && LANES == 4
#define X86_LANES 4
#else
#define X86_LANES 0
#endif

static const int32_t LANE_NUMBERS[NLB_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};

INLINE int padded(int dims) { return (dims + LANES - 1) & -LANES; }
INLINE vec splat(float value) { return value - (vec){0}; }
INLINE vec keep(ivec where, vec value) { return (vec)((ivec)value & where); }
INLINE vec choose(ivec where, vec yes, vec no) { return (vec)(((ivec)yes & where) | ((ivec)no & ~where)); }

#if X86_LANES == 16
INLINE vec lesser(vec left, vec right) { return _mm512_min_ps(left, right); }
INLINE vec greater(vec left, vec right) { return _mm512_max_ps(left, right); }
#elif X86_LANES == 8
INLINE vec lesser(vec left, vec right) { return _mm256_min_ps(left, right); }
INLINE vec greater(vec left, vec right) { return _mm256_max_ps(left, right); }
#else
INLINE vec lesser(vec left, vec right) { return choose(left < right, left, right); }
INLINE vec greater(vec left, vec right) { return choose(left > right, left, right); }
#endif

#if X86_LANES == 16
INLINE svec lesser_shorts(svec left, svec right) { return (svec)_mm512_min_epi16((__m512i)left, (__m512i)right); }
INLINE svec greater_shorts(svec left, svec right) { return (svec)_mm512_max_epi16((__m512i)left, (__m512i)right); }
#elif X86_LANES == 8
INLINE svec lesser_shorts(svec left, svec right) { return (svec)_mm256_min_epi16((__m256i)left, (__m256i)right); }
INLINE svec greater_shorts(svec left, svec right) { return (svec)_mm256_max_epi16((__m256i)left, (__m256i)right); }
#else
INLINE svec lesser_shorts(svec left, svec right) { return right ^ ((left ^ right) & (left < right)); }
INLINE svec greater_shorts(svec left, svec right) { return right ^ ((left ^ right) & (left > right)); }
#endif

INLINE int32_t sum_lanes(ivec value) {
#if X86_LANES == 16
    return _mm512_reduce_add_epi32((__m512i)value);
#elif X86_LANES == 8
    __m128i sums = _mm_add_epi32(_mm256_castsi256_si128((__m256i)value), _mm256_extracti128_si256((__m256i)value, 1));
    sums = _mm_add_epi32(sums, _mm_shuffle_epi32(sums, 0x4e));
    return _mm_cvtsi128_si32(_mm_add_epi32(sums, _mm_shuffle_epi32(sums, 0xb1)));
#else
    int32_t sum = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++) sum += value[lane];
    return sum;
#endif
}

/* Bit k is set where lane k of `left` is the greater. */
INLINE unsigned lanes_above(ivec left, ivec right) {
#if X86_LANES == 16
    return _mm512_cmpgt_epi32_mask((__m512i)left, (__m512i)right);
#elif X86_LANES == 8
    return _mm256_movemask_ps((__m256)(left > right));
#elif X86_LANES == 4
    return _mm_movemask_ps((__m128)(left > right));
#else
    return sum_lanes((left > right) & (1 << BITS_AT(LANE_NUMBERS)));
#endif
}

/* Appends `first` plus the number of each set bit to a list, and may spoil a vector's length beyond them. */
INLINE int32_t *append_lanes(int32_t *list, int32_t first, unsigned chosen) {
#if X86_LANES == 16
    BITS_AT(list) = (ivec)_mm512_maskz_compress_epi32(chosen, (__m512i)BITS_AT(LANE_NUMBERS)) + first;
    return list + __builtin_popcount(chosen);
#else
    static const iquad SET[16] = {{0},    {0},       {1},       {0, 1},    {2},    {0, 2},    {1, 2},    {0, 1, 2},
                                  {3},    {0, 3},    {1, 3},    {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    static const uint8_t COUNT[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
    UNROLL for (int part = 0; part < QUADS; part++, chosen >>= 4) {
        *(iquad *)list = SET[chosen & 15] + first + 4 * part;
        list += COUNT[chosen & 15];
    }
    return list;
#endif
}

/* A vector of runs of four floats that lie `apart`. */
INLINE vec load_quads(const float *first, ptrdiff_t apart) {
#if X86_LANES == 16
    __m512 value = _mm512_insertf32x4(_mm512_castps128_ps512(QUAD_AT(first)), QUAD_AT(first + apart), 1);
    return _mm512_insertf32x4(_mm512_insertf32x4(value, QUAD_AT(first + 2 * apart), 2), QUAD_AT(first + 3 * apart), 3);
#elif X86_LANES == 8
    return _mm256_insertf128_ps(_mm256_castps128_ps256(QUAD_AT(first)), QUAD_AT(first + apart), 1);
#else
    union { vec whole; quad parts[QUADS]; } value;
    UNROLL for (int part = 0; part < QUADS; part++) value.parts[part] = QUAD_AT(first + part * apart);
    return value.whole;
#endif
}

INLINE void store_quads(float *first, ptrdiff_t apart, vec whole) {
#if X86_LANES == 16
    QUAD_AT(first) = _mm512_castps512_ps128(whole), QUAD_AT(first + apart) = _mm512_extractf32x4_ps(whole, 1);
    QUAD_AT(first + 2 * apart) = _mm512_extractf32x4_ps(whole, 2);
    QUAD_AT(first + 3 * apart) = _mm512_extractf32x4_ps(whole, 3);
#elif X86_LANES == 8
    QUAD_AT(first) = _mm256_castps256_ps128(whole), QUAD_AT(first + apart) = _mm256_extractf128_ps(whole, 1);
#else
    union { vec whole; quad parts[QUADS]; } value = {whole};
    UNROLL for (int part = 0; part < QUADS; part++) QUAD_AT(first + part * apart) = value.parts[part];
#endif
}

/* The same shuffle of two vectors within each run of four lanes. 0 to 3 are the first's lanes, 4 to 7 the second's. */
#define LANE(part, k) (4 * (part) + (k) % 4 + (k) / 4 * LANES)
#define PART(part, a, b, c, d) LANE(part, a), LANE(part, b), LANE(part, c), LANE(part, d)
#if LANES == 4
#define PARTS(...) PART(0, __VA_ARGS__)
#elif LANES == 8
#define PARTS(...) PART(0, __VA_ARGS__), PART(1, __VA_ARGS__)
#else
#define PARTS(...) PART(0, __VA_ARGS__), PART(1, __VA_ARGS__), PART(2, __VA_ARGS__), PART(3, __VA_ARGS__)
#endif
#ifdef __clang__
#define SHUFFLE_QUADS(left, right, ...) __builtin_shufflevector(left, right, PARTS(__VA_ARGS__))
#else
#define SHUFFLE_QUADS(left, right, ...) __builtin_shuffle(left, right, (ivec){PARTS(__VA_ARGS__)})
#endif

/* Transposes the 4 x 4 matrix in each run of four lanes. */
INLINE void transpose_quads(vec *rows) {
    vec a = SHUFFLE_QUADS(rows[0], rows[1], 0, 4, 1, 5), b = SHUFFLE_QUADS(rows[2], rows[3], 0, 4, 1, 5);
    vec c = SHUFFLE_QUADS(rows[0], rows[1], 2, 6, 3, 7), d = SHUFFLE_QUADS(rows[2], rows[3], 2, 6, 3, 7);
    rows[0] = SHUFFLE_QUADS(a, b, 0, 1, 4, 5), rows[1] = SHUFFLE_QUADS(a, b, 2, 3, 6, 7);
    rows[2] = SHUFFLE_QUADS(c, d, 0, 1, 4, 5), rows[3] = SHUFFLE_QUADS(c, d, 2, 3, 6, 7);
}

/* Stops GCC from loading a shared operand again for each of its uses. */
INLINE vec in_register(vec value) {
#ifdef FEATURES
    __asm__("" : "+v"(value));
#endif
    return value;
}

/* Also stops it from putting sums off, which runs out of registers. */
INLINE vec in_order(vec value) {
#ifdef FEATURES
    __asm__ volatile("" : "+v"(value));
#endif
    return value;
}

/* sum + left * right, in the sum's own register. Left to itself, GCC copies the sums about. */
INLINE vec accumulate(vec sum, vec left, vec right) {
#ifdef FEATURES
    __asm__ volatile("vfmadd231ps %2, %1, %0" : "+v"(sum) : "v"(left), "vm"(right));
    return sum;
#else
    return sum + left * right;
#endif
}
