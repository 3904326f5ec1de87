/* The vector routines that the Cython kernels call, as one table per instruction set.
 *
 * A matrix is row-major floats whose rows are `stride` apart: `dims` rounded up to whole vectors.
 * The padding holds finite values that count for nothing. No pointer needs to be aligned. */
#ifndef NLB_ROUTINES_H
#define NLB_ROUTINES_H

#include <stddef.h>
#include <stdint.h>

#define NLB_MAX_LANES 16
/* Lists of patches and of runs need this many spare entries: they are read in whole register tiles. */
#define NLB_SPARE 8
/* The evidence for features is held in 16 bits: so many steps to a noise deviation, up to so many deviations. */
#define NLB_UNIT 32
#define NLB_LARGEST 8
#define NLB_MOMENTS 8 /* of a block, as blocks.h lists them */
/* The lattice step is compiled for these sides of a patch and of a search window, and this size of group. */
#define NLB_LATTICE_PATCH 3
#define NLB_LATTICE_SEARCH 5
#define NLB_LATTICE_GROUP 19

/* A position is a patch's top left pixel, given as its row's start plus its column. Images are rings of rows, as
 * rings.pxi describes them, and have margins that vectors may run into. */
typedef struct {
    const float *guide;         /* the `channels` planes on which patches are compared */
    const float *barred;        /* by position, 0 or infinity; NULL when every patch is usable */
    float *uses;                /* by position, how many groups the patch has joined */
    const int32_t *row_starts;  /* also for rows beyond the image, which are empty */
    const int32_t *half_widths; /* of each row of the search window */
    float *distances;
    int32_t *starts; /* the position of each vector of distances */
    ptrdiff_t plane, pitch;
    int channels, patch, radius, rows, columns, mask_side, cross;
    int least, most; /* a group has the `least` nearest, and up to `most` within `limit` */
    float limit;
    int32_t last_limit;
    float busy_limit; /* after a group that reaches beyond this, the masks are as wide as the patch */
    int busy;
    int32_t *fresh; /* unless NULL, this lists the members that are in no earlier group, and only their uses count */
    int fresh_count;
} nlb_search;

/* Patches of `joint` interleaved channels. As a matrix's row, a patch is listed row by row, channels innermost. */
typedef struct {
    int side, joint, dims;
    ptrdiff_t pitch;
    const float *window; /* each pixel's weight, with rows padded by zeros to a multiple of 8 */
} nlb_patches;

/* As the class Step describes them. */
typedef struct {
    int dims;
    float beta, ridge, strength, growth, half_growth;
} nlb_prior;

/* The next three work on one row of squares, with `across` of them in each lane's strip (see strips.pxi). */

/* Sliding cosine blocks. Each entry of the tables fills a vector. */
typedef struct {
    int size, hop, across;
    const float *basis;  /* the first half of each row */
    const float *window;
    const float *gains;  /* by frequency, the two numbers that cosine.pyx describes */
    float *scratch;
} nlb_blocks;

/* Cells of positions. Places are in bytes, within a copy of one cell's pixels. */
typedef struct {
    nlb_prior prior;
    int patch, cell, joint, across;
    const ptrdiff_t *values;    /* the places of the first patch's values */
    const ptrdiff_t *positions; /* the places of the patches */
    const ptrdiff_t *counting;  /* every place in turn */
    const float *window;        /* by value */
    float *scratch;
} nlb_cells;

/* References on a lattice, as the class LatticeStep describes them. */
typedef struct {
    nlb_prior prior;
    int cell, across;
    float pilot_weight, least_removed;
    const float *noise; /* with no padding */
    const float *taper; /* the weights along a patch's side */
} nlb_lattice;

typedef struct {
    float deviation, bend, knee, floor_ratio;
} nlb_curve;

typedef struct nlb_routines {
    const char *name;
    int lanes;
    const struct nlb_routines *narrower; /* a table with fewer lanes that is faster on narrow windows, or NULL */
    /* Finds the distances from one position to those in its search window. Returns how many vectors they fill. */
    int (*measure)(const nlb_search *search, int y, int x);
    /* Lists the nearest of them, counts their uses, and returns their number. */
    int (*choose_nearest)(nlb_search *search, int runs, int32_t *members);
    /* The first column from x on that no member masks, or one beyond the last. */
    int (*next_unmasked)(const nlb_search *search, int y, int x);
    /* The members' patches less their mean, and that mean. */
    void (*gather)(const nlb_patches *patches, const float *image, const int32_t *members, int count, float *rows,
                   float *mean);
    /* Of centred rows. Only the lower triangle is sure to be set. */
    void (*covariance)(const float *rows, int count, int dims, float *matrix);
    /* Replaces `lanes` covariances C by strength beta (C + ridge beta noise)^-1 noise, where a NULL noise is the
     * identity. The noise of `joint` interleaved channels must be independent.
     * A matrix that rounding has made indefinite becomes zero. Returns a bit for each of the others. */
    unsigned (*invert)(const nlb_prior *prior, const float *noise, int joint, float *matrices, ptrdiff_t apart,
                       float *scratch);
    void (*multiply)(const float *left, int rows, const float *right, int dims, float *product);
    /* Adds the rows of several groups, `capacity` apart, to the image, through the window. */
    void (*scatter)(const nlb_patches *patches, const float *rows, const int32_t *members, const int32_t *counts,
                    int groups, int capacity, float *image);
    /* One over the summed window at each pixel of a row, or zero. uses[k] is the row of positions k above it.
     * `tall` is scratch space that follows `side` zeros. */
    void (*reciprocal_weights)(const float *const *uses, const float *window, int side, int width, float *tall,
                               float *out);
    /* out = minuend - sums * shares */
    void (*subtract_product)(const float *minuend, const float *sums, const float *shares, int count, float *out);
    void (*add_scaled)(float *target, const float *source, float scale, ptrdiff_t count);
    void (*subtract)(const float *minuend, const float *subtrahend, int count, float *out);
    void (*to_lanes)(const float *row, ptrdiff_t apart, int count, float *vectors, ptrdiff_t step);
    void (*from_lanes)(float *row, ptrdiff_t apart, int count, const float *vectors, ptrdiff_t step);
    /* These add to `sums` what one row of squares removes. */
    void (*filter_blocks)(const nlb_blocks *plan, float *const *rows, float *const *sums);
    void (*filter_cells)(const nlb_cells *plan, const float *noise, float *const *noisy, float *const *pilot,
                         float *const *sums);
    /* Here each vector of `sums` is followed by its weights. */
    void (*filter_lattice)(const nlb_lattice *plan, float *const *noisy, float *const *pilot, float *const *sums);
    void (*divide_pairs)(float *pairs, int count);
    /* Four rows of `count` pixels, blurred and thinned out. `tall` is scratch space for three more. */
    void (*halve)(const float *const *rows, int count, float *tall, float *half);
    /* A row `share` of the way between two rows of `count` cells of 2 or 4 pixels, from half a cell before them. */
    void (*enlarge)(const float *upper, const float *lower, float share, int count, int cell, float *tall, float *fine);
    void (*take_residual)(const float *noisy, const float *estimate, int count, int16_t *evidence);
    /* These two run up to 64 values past the end. The second finds the first sum further than `limit` from zero. */
    void (*add_shorts)(const int16_t *left, const int16_t *right, int count, int16_t *sums);
    int (*next_beyond)(const int16_t *left, const int16_t *right, int x, int end, int limit);
    void (*stabilise)(const nlb_curve *curve, float *values, ptrdiff_t count);
    /* Replaces the estimate by the correction of the raw values. */
    void (*destabilise)(const nlb_curve *curve, const float *noisy, float *estimate, ptrdiff_t count);
    void (*add_product)(float *sums, const float *left, const float *right, int count);
    void (*add_squared_gap)(float *sums, const float *left, const float *right, int count);
    /* values = exp(-values) * factors */
    void (*decay)(float *values, const float *factors, int count);
    void (*add_gradient)(float *dots, float *sums, const float *rates, float scale, const float *here,
                         const float *there, const float *own, const float *other, int count);
    /* The members' patches less a given one. */
    void (*gather_about)(const nlb_patches *patches, const float *image, const int32_t *members, int count,
                         float *rows, const float *centre);
    void (*least_of_three)(const float *a, const float *b, const float *c, int count, float *out);
    void (*sum_of_three)(const float *a, const float *b, const float *c, int count, float *out);
    void (*blend)(const float *from, const float *to, float share, int count, float *out);
    /* The two halves of bounds.pyx's line, and the marks of the estimates that reach their extremes. */
    void (*with_negation)(const float *values, const uint8_t *valid, float *plain, float *negated, int count);
    void (*mark_strays)(const float *values, const uint8_t *valid, const float *change, const float *lows,
                        const float *negated_highs, float low, float high, uint8_t *marks, int count);
    /* The squared cosine coefficients of `lanes` blocks of 8 x 8, and their moments unless that is NULL. */
    void (*describe_blocks)(const float *blocks, const float *basis, float *powers, float *moments);
    /* `width` is a multiple of 8. */
    void (*mean_of_rows)(const float *rows, ptrdiff_t width, const ptrdiff_t *chosen, ptrdiff_t count, double *mean);
    /* One row of `even` in pyramid.pyx, from its five enlarged rows. */
    void (*even_row)(const float *noisy, const float *const *rows, int count, float *estimate, int16_t *evidence);
    /* From four planes that lie `apart`, and, as subtract_product, back to them. */
    void (*interleave_four)(const float *planes, ptrdiff_t apart, int count, float *out);
    void (*subtract_product_of_four)(const float *minuend, const float *sums, const float *shares, int count,
                                     float *planes, ptrdiff_t apart);
} nlb_routines;

extern const nlb_routines nlb_baseline, nlb_avx2, nlb_avx512;

/* The tables that this processor can run, slowest first, then NULL. */
const nlb_routines *nlb_supported(int index);

#endif
