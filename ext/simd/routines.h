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

/* The row that lies `share` of the way from one row to another. */
typedef struct {
    const float *upper, *lower;
    float share;
} nlb_blend;

/* The extremes of each column: in the rows two and one back, in the threes of rows that ended six and three back,
 * and in the last nine rows. */
typedef struct {
    float *lows[5], *highs[5];
} nlb_extremes;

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
    /* The pixels of `count` cells of 2 or 4, linear between the cells' centres and level beyond the outer ones. */
    void (*spread)(const float *row, int count, int cell, float *fine);
    /* detail = image - coarse, whose squares are added to `squares` */
    void (*split_row)(const float *image, nlb_blend coarse, int count, float *detail, float *squares);
    /* image = coarse + gains * detail */
    void (*merge_row)(nlb_blend coarse, nlb_blend gains, const float *detail, int count, float *image);
    void (*take_residual)(const float *noisy, const float *estimate, int count, int16_t *evidence);
    /* Adds up `terms` rows that lie `apart`, and tells whether any sum is further than `limit` from zero. */
    int (*sum_shorts)(const int16_t *first, ptrdiff_t apart, int terms, int count, int limit, int16_t *sums);
    /* The first such sum from x on, or `end`. */
    int (*next_beyond)(const int16_t *sums, int x, int end, int limit);
    void (*transpose_shorts)(const int16_t *from, ptrdiff_t from_pitch, int rows, int columns, int16_t *to,
                             ptrdiff_t to_pitch);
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
    void (*sum_of_three)(const float *a, const float *b, const float *c, int count, float *out);
    /* Of the columns from `first` to `end`. */
    void (*weighted_sum)(const float *const *rows, const float *weights, int terms, ptrdiff_t first, ptrdiff_t end,
                         float *out);
    void (*blend)(const float *from, const float *to, float share, int count, float *out);
    /* Takes one more row into the extremes, whose oldest rows it overwrites. */
    void (*add_extremes)(const float *values, const uint8_t *valid, int count, const nlb_extremes *rows);
    /* Marks the estimates that reach `low`, `high`, or the extremes of columns x, x + 4 and x + 8. */
    void (*mark_strays)(const float *values, const float *change, const float *lows, const float *highs, float low,
                        float high, uint8_t *marks, int count);
    /* The squared cosine coefficients of `lanes` blocks of 8 x 8, and their moments unless that is NULL. */
    void (*describe_blocks)(const float *blocks, const float *basis, float *powers, float *moments);
    /* Adds the squared cosine coefficients of `lanes` blocks of 16 x 16, all but the first, to a vector of `sums` each.
     * A block's energy is the total of what it adds. */
    void (*survey_blocks)(const float *blocks, const float *basis, float *sums, float *energies);
    /* `width` is a multiple of 8. */
    void (*mean_of_rows)(const float *rows, ptrdiff_t width, const ptrdiff_t *chosen, ptrdiff_t count, double *mean);
    /* One row of `even` in pyramid.pyx, from its five enlarged rows. */
    void (*even_row)(const float *noisy, const nlb_blend *rows, int count, float *estimate, int16_t *evidence);
    /* From four planes that lie `apart`, and, as subtract_product, back to them. */
    void (*interleave_four)(const float *planes, ptrdiff_t apart, int count, float *out);
    void (*subtract_product_of_four)(const float *minuend, const float *sums, const float *shares, int count,
                                     float *planes, ptrdiff_t apart);
} nlb_routines;

extern const nlb_routines nlb_baseline, nlb_avx2, nlb_avx512;

/* The tables that this processor can run, slowest first, then NULL. */
const nlb_routines *nlb_supported(int index);

#endif
