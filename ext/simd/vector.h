/* Portable vectors of LANES floats. */
#include <math.h>

#include "routines.h"

#ifdef FEATURES
#define ROUTINE static __attribute__((target(FEATURES)))
#else
#define ROUTINE static
#endif
/* Inlined with constant sizes, so that loops unroll and arrays of vectors live in registers. */
#define INLINE ROUTINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t ivec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t bits __attribute__((may_alias));

#define AT(pointer) (*(vec *)(pointer))
#define BITS_AT(pointer) (*(ivec *)(pointer))

static const int32_t LANE_NUMBERS[NLB_MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};

INLINE int padded(int dims) { return (dims + LANES - 1) & -LANES; }
INLINE vec splat(float value) { return value - (vec){0}; }
INLINE ivec lanes_below(int count) { return BITS_AT(LANE_NUMBERS) < count; }
INLINE ivec lane_is(int lane) { return BITS_AT(LANE_NUMBERS) == lane; }
INLINE vec keep(ivec where, vec value) { return (vec)((ivec)value & where); }
INLINE ivec choose_bits(ivec where, ivec yes, ivec no) { return (yes & where) | (no & ~where); }
INLINE vec choose(ivec where, vec yes, vec no) { return (vec)choose_bits(where, (ivec)yes, (ivec)no); }

INLINE int32_t sum_lanes(ivec value) {
    int32_t sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += value[lane];
    return sum;
}

/* Stops GCC from loading a shared operand again for each of its uses. */
INLINE vec in_register(vec value) {
#ifdef FEATURES
    __asm__("" : "+v"(value));
#endif
    return value;
}
