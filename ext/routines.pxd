from cpython.module cimport PyImport_ImportModule
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, int32_t, uint8_t


cdef extern from "simd/routines.h" nogil:
    enum:
        MAX_LANES "NLB_MAX_LANES"
        SPARE "NLB_SPARE"
        UNIT "NLB_UNIT"
        LARGEST "NLB_LARGEST"
        MOMENTS "NLB_MOMENTS"
        LATTICE_PATCH "NLB_LATTICE_PATCH"
        LATTICE_SEARCH "NLB_LATTICE_SEARCH"
        LATTICE_GROUP "NLB_LATTICE_GROUP"

    ctypedef struct Window "nlb_search":
        const float *guide
        const float *barred
        float *uses
        const int32_t *row_starts
        const int32_t *half_widths
        float *distances
        int32_t *starts
        ptrdiff_t plane, pitch
        int channels, patch, radius, rows, columns, mask_side, cross, least, most
        float limit, busy_limit
        int32_t last_limit
        bint busy
        int32_t *fresh
        int fresh_count

    ctypedef struct Patches "nlb_patches":
        int side, joint, dims
        ptrdiff_t pitch
        const float *window

    ctypedef struct Prior "nlb_prior":
        int dims
        float beta, ridge, strength, growth, half_growth

    ctypedef struct Blocks "nlb_blocks":
        int size, hop, across
        const float *basis
        const float *window
        const float *gains
        float *scratch

    ctypedef struct Cells "nlb_cells":
        Prior prior
        int patch, cell, joint, across
        const Py_ssize_t *values
        const Py_ssize_t *positions
        const Py_ssize_t *counting
        const float *window
        float *scratch

    ctypedef struct Lattice "nlb_lattice":
        Prior prior
        int cell, across
        float pilot_weight, least_removed
        const float *noise
        const float *taper

    ctypedef struct Curve "nlb_curve":
        float deviation, bend, knee, floor_ratio

    ctypedef struct Blend "nlb_blend":
        const float *upper
        const float *lower
        float share

    ctypedef struct Extremes "nlb_extremes":
        float *lows[5]
        float *highs[5]

    ctypedef struct Routines "nlb_routines":
        const char *name
        int lanes
        const Routines *narrower
        int measure(const Window *, int, int) noexcept nogil
        int choose_nearest(Window *, int, int32_t *) noexcept nogil
        int next_unmasked(const Window *, int, int) noexcept nogil
        void gather(const Patches *, const float *, const int32_t *, int, float *, float *) noexcept nogil
        void gather_about(const Patches *, const float *, const int32_t *, int, float *, const float *) noexcept nogil
        void covariance(const float *, int, int, float *) noexcept nogil
        unsigned invert(const Prior *, const float *, int, float *, ptrdiff_t, float *) noexcept nogil
        void multiply(const float *, int, const float *, int, float *) noexcept nogil
        void scatter(const Patches *, const float *, const int32_t *, const int32_t *, int, int, float *) noexcept nogil
        void reciprocal_weights(const float **, const float *, int, int, float *, float *) noexcept nogil
        void subtract_product(const float *, const float *, const float *, int, float *) noexcept nogil
        void subtract_product_of_four(const float *, const float *, const float *, int, float *, ptrdiff_t) noexcept nogil
        void interleave_four(const float *, ptrdiff_t, int, float *) noexcept nogil
        void add_scaled(float *, const float *, float, ptrdiff_t) noexcept nogil
        void subtract(const float *, const float *, int, float *) noexcept nogil
        void sum_of_three(const float *, const float *, const float *, int, float *) noexcept nogil
        void weighted_sum(const float **, const float *, int, ptrdiff_t, ptrdiff_t, float *) noexcept nogil
        void blend(const float *, const float *, float, int, float *) noexcept nogil
        void add_extremes(const float *, const uint8_t *, int, const Extremes *) noexcept nogil
        void mark_strays(const float *, const float *, const float *, const float *, float, float, uint8_t *, int) noexcept nogil
        void describe_blocks(const float *, const float *, float *, float *) noexcept nogil
        void survey_blocks(const float *, const float *, float *, float *) noexcept nogil
        void mean_of_rows(const float *, ptrdiff_t, const Py_ssize_t *, ptrdiff_t, double *) noexcept nogil
        void even_row(const float *, const Blend *, int, float *, int16_t *) noexcept nogil
        void to_lanes(const float *, ptrdiff_t, int, float *, ptrdiff_t) noexcept nogil
        void from_lanes(float *, ptrdiff_t, int, const float *, ptrdiff_t) noexcept nogil
        void filter_blocks(const Blocks *, float **, float **) noexcept nogil
        void filter_cells(const Cells *, const float *, float **, float **, float **) noexcept nogil
        void filter_lattice(const Lattice *, float **, float **, float **) noexcept nogil
        void divide_pairs(float *, int) noexcept nogil
        void halve(const float **, int, float *, float *) noexcept nogil
        void spread(const float *, int, int, float *) noexcept nogil
        void split_row(const float *, Blend, int, float *, float *) noexcept nogil
        void merge_row(Blend, Blend, const float *, int, float *) noexcept nogil
        void take_residual(const float *, const float *, int, int16_t *) noexcept nogil
        bint sum_shorts(const int16_t *, ptrdiff_t, int, int, int, int16_t *) noexcept nogil
        int next_beyond(const int16_t *, int, int, int) noexcept nogil
        void transpose_shorts(const int16_t *, ptrdiff_t, int, int, int16_t *, ptrdiff_t) noexcept nogil
        void stabilise(const Curve *, float *, ptrdiff_t) noexcept nogil
        void destabilise(const Curve *, const float *, float *, ptrdiff_t) noexcept nogil
        void add_product(float *, const float *, const float *, int) noexcept nogil
        void add_squared_gap(float *, const float *, const float *, int) noexcept nogil
        void decay(float *, const float *, int) noexcept nogil
        void add_gradient(
            float *, float *, const float *, float, const float *, const float *, const float *, const float *, int
        ) noexcept nogil

    const Routines *supported "nlb_supported"(int index)


cdef inline const Routines *active() except NULL:
    return <const Routines *> PyCapsule_GetPointer(PyImport_ImportModule("nlb_cli.kernels.simd").table(), NULL)


cdef inline floats(Py_ssize_t count):
    """Zeros that start on a cache line, and can be read one vector past their end."""
    import numpy
    spacious = numpy.zeros(count + 3 * MAX_LANES, numpy.float32)
    cdef float[::1] view = spacious
    return spacious[(64 - <size_t> &view[0] % 64) // 4:]
