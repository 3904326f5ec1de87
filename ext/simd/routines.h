/* The vector routines that the Cython kernels call, as one table per instruction set.
 *
 * A matrix is row-major floats whose rows are `stride` apart: `dims` rounded up to whole vectors.
 * The padding is zero. No pointer needs to be aligned. */
#ifndef NLB_ROUTINES_H
#define NLB_ROUTINES_H

#include <stddef.h>
#include <stdint.h>

#define NLB_MAX_LANES 16
/* Lists of patches and of runs need this many spare entries: they are read in whole register tiles. */
#define NLB_SPARE 8

/* The planes on which patches are compared. They can be read one vector past their end. */
typedef struct {
    const float *pixels;
    const float *barred; /* per position, 0 or infinity; NULL when every patch is usable */
    ptrdiff_t plane, width;
    int channels, patch;
} nlb_guide;

/* One sliding cosine filter, as cosine.pyx describes it. A row is `hop` phases of `phase` floats. */
typedef struct {
    int size, hop, phase;
    float share;
    const float *analysis, *synthesis, *signal, *cut, *noise; /* each size by size */
    float *scratch;
} nlb_blocks;

typedef struct {
    float deviation, bend, knee, floor_ratio;
} nlb_curve;

typedef struct {
    const char *name;
    int lanes;
    /* Squared distances from the patch at `reference` to `runs` runs of up to `lanes` adjacent patches. */
    void (*distances)(const nlb_guide *guide, ptrdiff_t reference, const int32_t *starts, const int32_t *lengths,
                      int runs, float *distances);
    /* The indices of the `least` nearest, or of up to `most` within `limit`. Later entries win ties. */
    int (*nearest)(float *distances, int runs, int least, int most, float limit, int32_t *chosen);
    void (*mean)(const float *strips, const int32_t *offsets, int count, int dims, float *mean);
    void (*centre)(const float *strips, const int32_t *offsets, int count, int dims, const float *mean, float *rows);
    /* rows' * rows * scale */
    void (*gram)(const float *rows, int count, int dims, float scale, float *matrix);
    /* In place, for a positive definite matrix. Returns 0 if rounding has made it indefinite. */
    int (*invert)(float *matrix, int dims);
    void (*multiply)(const float *left, const float *right, int dims, float *product);
    /* Adds each row times `filter` to the patch at its offset. */
    void (*scatter)(const float *rows, int count, int dims, const float *filter, int32_t *offsets, float *strips);
    void (*scale_columns)(float *matrix, int dims, const float *scales);
    /* sums = minuend - sums / weights, or the minuend where the weight is zero */
    void (*subtract_share)(float *sums, const float *minuend, const float *weights, int count);
    void (*add_scaled)(float *target, const float *source, float scale, ptrdiff_t count);
    /* Adds to `sums` what one row of blocks changes in the pilot, or in the noisy rows if `pilot` is NULL. */
    void (*filter_blocks)(const nlb_blocks *plan, float *const *noisy, float *const *pilot, float *const *sums);
    void (*interleave4)(const float *rows, ptrdiff_t width, float *strip);
    /* Adds a strip to three rows, stores it in a fourth, and clears it. */
    void (*drain4)(float *strip, ptrdiff_t width, float *rows);
    void (*stabilise)(const nlb_curve *curve, float *values, ptrdiff_t count);
    /* Replaces the estimate by the correction of the raw values. */
    void (*destabilise)(const nlb_curve *curve, const float *noisy, float *estimate, ptrdiff_t count);
    void (*add_product)(float *sums, const float *left, const float *right, int count);
    void (*add_squared_gap)(float *sums, const float *left, const float *right, int count);
    /* values = exp(-values) * factors */
    void (*decay)(float *values, const float *factors, int count);
    void (*add_gradient)(float *dots, float *sums, const float *rates, float scale, const float *here,
                         const float *there, const float *own, const float *other, int count);
} nlb_routines;

/* The tables that this processor can run, slowest first, then NULL. */
const nlb_routines *nlb_supported(int index);

#endif
