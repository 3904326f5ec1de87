"""The passes over a tile between its files and the denoiser: reading, scaling and rounding."""

# Plain buffers in place of memoryviews, whose support code would take longer to compile than all of this.
from cpython.buffer cimport PyBUF_STRIDED, PyBUF_STRIDED_RO, PyBUF_WRITABLE
from cpython.buffer cimport PyBuffer_Release, PyObject_GetBuffer
from libc.errno cimport EINTR, errno
from libc.stdint cimport int16_t, uint8_t, uint16_t
from libc.string cimport memchr, memset, strerror
from posix.types cimport off_t
from posix.unistd cimport pread

ctypedef fused narrow:
    uint8_t
    uint16_t
    int16_t

cdef enum:
    LANES = 8


cdef class Plane:
    """A two-dimensional array whose rows are contiguous."""

    cdef Py_buffer view

    def __cinit__(self, array, shape, Py_ssize_t itemsize, bint writable=False):
        PyObject_GetBuffer(array, &self.view, PyBUF_STRIDED if writable else PyBUF_STRIDED_RO)
        if self.view.ndim != 2 or array.shape != shape or self.view.itemsize != itemsize:
            raise ValueError("the planes differ in shape, or have the wrong type")
        if self.view.shape[1] > 1 and self.view.strides[1] != itemsize:
            raise ValueError("a plane's rows must be contiguous")

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    cdef inline void* row(self, Py_ssize_t y) noexcept nogil:
        return <char*> self.view.buf + y * self.view.strides[0]


def read_rows(int descriptor, off_t first, off_t step, array, Py_ssize_t rows):
    """Fills a contiguous array with equal rows, which lie `step` bytes apart in the file."""
    cdef Py_buffer view
    cdef Py_ssize_t done = 0, length, got = 1
    cdef int reason = 0
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    length = view.len if rows < 1 or view.len == rows * step else view.len // rows
    with nogil:
        while done < view.len and got and not reason:
            got = pread(descriptor, <char*> view.buf + done, length - done % length, first + done // length * step + done % length)
            if got >= 0:
                done += got
            elif errno != EINTR:
                reason = errno
    PyBuffer_Release(&view)
    if reason or not got:
        raise OSError(reason, strerror(reason).decode("latin-1") if reason else "it is cut short")


def less_and_times(values, float level, float scale, result):
    """Stores (values - level) * scale as float32, in one pass."""
    cdef Py_ssize_t y, height = values.shape[0], width = values.shape[1]
    cdef int kind = "BHh".index(values.dtype.char)
    cdef Plane source = Plane(values, values.shape, values.itemsize), target = Plane(result, values.shape, 4, True)
    with nogil:
        for y in range(height):
            if kind == 0:
                scale_row(<uint8_t*> source.row(y), <float*> target.row(y), width, level, scale)
            elif kind == 1:
                scale_row(<uint16_t*> source.row(y), <float*> target.row(y), width, level, scale)
            else:
                scale_row(<int16_t*> source.row(y), <float*> target.row(y), width, level, scale)


cdef inline void scale_row(narrow* values, float* scaled, Py_ssize_t width, float level, float scale) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        scaled[x] = (values[x] - level) * scale


def add_rounded(values, correction, valid, stored, float low, float high):
    """Where valid, stores values + correction, rounded and clipped. Elsewhere it stores the values."""
    cdef Py_ssize_t y, height = values.shape[0], width = values.shape[1]
    cdef int kind = ("uint8", "uint16", "int16").index(values.dtype.name)
    cdef Plane source = Plane(values, values.shape, values.itemsize)
    cdef Plane target = Plane(stored, values.shape, values.itemsize, True)
    cdef Plane change = Plane(correction, values.shape, 4), flags = Plane(valid, values.shape, 1)
    with nogil:
        for y in range(height):
            if kind == 0:
                add_row(<uint8_t*> source.row(y), change.row(y), flags.row(y), <uint8_t*> target.row(y), width, low, high)
            elif kind == 1:
                add_row(<uint16_t*> source.row(y), change.row(y), flags.row(y), <uint16_t*> target.row(y), width, low, high)
            else:
                add_row(<int16_t*> source.row(y), change.row(y), flags.row(y), <int16_t*> target.row(y), width, low, high)


cdef inline void add_row(
    narrow* values, void* correction, void* valid, narrow* stored, Py_ssize_t width, float low, float high
) noexcept nogil:
    cdef Py_ssize_t x
    cdef narrow value, rounded
    cdef float exact, whole = 12582912  # floats this large have no fraction, so adding it rounds to even
    for x in range(width):
        value = values[x]
        exact = value + (<float*> correction)[x]
        exact = exact if exact > low else low
        exact = exact if exact < high else high
        rounded = <narrow> <int> ((exact + whole) - whole)
        stored[x] = rounded if (<uint8_t*> valid)[x] else value


def sum_of_squares(correction, valid):
    """Over the valid pixels."""
    cdef Py_ssize_t y, x, k, height = valid.shape[0], width = valid.shape[1]
    cdef Plane change = Plane(correction, valid.shape, 4), flags = Plane(valid, valid.shape, 1)
    cdef float[LANES] sums
    cdef double total = 0, exact
    cdef float row_sum
    cdef uint8_t* chosen
    cdef float* row
    with nogil:
        for y in range(height):
            row, chosen = <float*> change.row(y), <uint8_t*> flags.row(y)
            row_sum = 0
            if not memchr(chosen, 0, width):
                memset(sums, 0, sizeof(sums))
                for x in range(width // LANES):
                    for k in range(LANES):
                        sums[k] += row[LANES * x + k] * row[LANES * x + k]
                for x in range(width - width % LANES, width):
                    row_sum += row[x] * row[x]
                for k in range(LANES):
                    row_sum += sums[k]
            if 1e-30 < row_sum < 1e38:
                total += row_sum
                continue
            for x in range(width):  # some pixels are not valid, or a float cannot hold their squares
                exact = row[x] if chosen[x] else 0
                total += exact * exact
    return total
