from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t


cdef extern from "simd/routines.h" nogil:
    enum:
        MAX_LANES "NLB_MAX_LANES"
        SPARE "NLB_SPARE"

    ctypedef struct Guide "nlb_guide":
        const float *pixels
        const float *barred
        ptrdiff_t plane, width
        int channels, patch

    ctypedef struct Blocks "nlb_blocks":
        int size, hop, phase
        float share
        const float *analysis
        const float *synthesis
        const float *signal
        const float *cut
        const float *noise
        float *scratch

    ctypedef struct Curve "nlb_curve":
        float deviation, bend, knee, floor_ratio

    ctypedef struct Routines "nlb_routines":
        const char *name
        int lanes
        void distances(const Guide *, ptrdiff_t, const int32_t *, const int32_t *, int, float *) noexcept nogil
        int nearest(float *, int, int, int, float, int32_t *) noexcept nogil
        void mean(const float *, const int32_t *, int, int, float *) noexcept nogil
        void centre(const float *, const int32_t *, int, int, const float *, float *) noexcept nogil
        void gram(const float *, int, int, float, float *) noexcept nogil
        bint invert(float *, int) noexcept nogil
        void multiply(const float *, const float *, int, float *) noexcept nogil
        void scatter(const float *, int, int, const float *, int32_t *, float *) noexcept nogil
        void scale_columns(float *, int, const float *) noexcept nogil
        void subtract_share(float *, const float *, const float *, int) noexcept nogil
        void add_scaled(float *, const float *, float, ptrdiff_t) noexcept nogil
        void filter_blocks(const Blocks *, float **, float **, float **) noexcept nogil
        void interleave4(const float *, ptrdiff_t, float *) noexcept nogil
        void drain4(float *, ptrdiff_t, float *) noexcept nogil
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
    from nlb_cli.kernels.simd import table
    return <const Routines *> PyCapsule_GetPointer(table(), NULL)


cdef inline floats(Py_ssize_t count):
    """Zeros that start on a cache line, and can be read one vector past their end."""
    import numpy
    spacious = numpy.zeros(count + 3 * MAX_LANES, numpy.float32)
    cdef float[::1] view = spacious
    return spacious[(64 - <size_t> &view[0] % 64) // 4:]
