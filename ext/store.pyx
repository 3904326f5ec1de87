"""The passes over a tile between its files and the denoiser: reading, scaling, rounding and compression."""

# Plain buffers in place of memoryviews, whose support code would take longer to compile than all of this.
from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_STRIDED, PyBUF_STRIDED_RO, PyBUF_WRITABLE
from cpython.buffer cimport PyBuffer_Release, PyObject_GetBuffer
from libc.errno cimport EINTR, errno
from libc.stdint cimport int16_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memchr, memcpy, memset, strerror
from posix.types cimport off_t
from posix.unistd cimport pread

ctypedef fused narrow:
    uint8_t
    uint16_t
    int16_t

cdef enum:
    LANES = 8
    SYMBOLS = 286  # bytes, the end of the block, and lengths of matches
    END = 256
    LONGEST_CODE = 14  # four codes fit in a word, beside the bits left over
    LONGEST_RUN = 32  # in words; a match has at most 258 bytes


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


def less_and_times(values, float level, float scale):
    """Returns (values - level) * scale as float32, in one pass."""
    import numpy
    result = numpy.empty(values.shape, numpy.float32)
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
    return result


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


cdef inline uint64_t word_at(const uint8_t* data, Py_ssize_t index) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, data + 8 * index, 8)
    return word


cdef struct Bits:
    uint8_t* end
    uint64_t pending
    uint32_t count


def deflate(data):
    """One block of RFC 1951, without zlib's wrapping.

    Noisy pixels hardly repeat, and searching them for matches takes nine tenths of a usual compressor's time.
    This one has Huffman codes for single bytes, and matches only for runs of equal 8-byte words, such as fill.
    """
    cdef Py_buffer view
    cdef uint8_t* output
    cdef uint8_t* end
    PyObject_GetBuffer(data, &view, PyBUF_SIMPLE)
    output = <uint8_t*> malloc(2 * view.len + 512)
    try:
        if not output or view.len >> 31:
            raise MemoryError
        with nogil:
            end = compress(<uint8_t*> view.buf, view.len, output)
        return (<char*> output)[: end - output]
    finally:
        free(output)
        PyBuffer_Release(&view)


cdef uint8_t* compress(const uint8_t* data, Py_ssize_t size, uint8_t* output) noexcept nogil:
    cdef uint32_t[SYMBOLS] counts, codes, lengths
    cdef Bits bits
    cdef Py_ssize_t words = size // 8, index = 0, run, k
    cdef uint32_t symbol, extra
    cdef uint64_t word
    count_symbols(data, size, counts)
    while not huffman_lengths(counts, lengths):
        for k in range(SYMBOLS):
            counts[k] = (counts[k] + 1) // 2
    canonical_codes(lengths, codes)
    bits = block_header(output, lengths)
    while index < words:
        word = word_at(data, index)
        if index and word == word_at(data, index - 1):
            run = run_at(data, index, words)
            symbol = length_symbol(8 * run, &extra)
            put(&bits, codes[symbol], lengths[symbol])
            put(&bits, (8 * run - 3) & ((1 << extra) - 1), extra)
            put(&bits, 3, 2)  # the second of the two distance codes, and its extra bit: 8 bytes back
            flush(&bits)
            index += run
            continue
        put_four(&bits, word, codes, lengths)
        put_four(&bits, word >> 32, codes, lengths)
        index += 1
    for k in range(8 * words, size):
        put(&bits, codes[data[k]], lengths[data[k]])
        flush(&bits)
    put(&bits, codes[<int> END], lengths[<int> END] + 7)
    flush(&bits)
    return bits.end


cdef inline void put(Bits* bits, uint64_t value, uint32_t length) noexcept nogil:
    bits.pending |= value << bits.count
    bits.count += length


cdef inline void put_four(Bits* bits, uint32_t four, const uint32_t* codes, const uint32_t* lengths) noexcept nogil:
    cdef uint8_t a = four, b = four >> 8, c = four >> 16, d = four >> 24
    put(bits, codes[a] | codes[b] << lengths[a], lengths[a] + lengths[b])
    put(bits, codes[c] | codes[d] << lengths[c], lengths[c] + lengths[d])
    flush(bits)


cdef inline void flush(Bits* bits) noexcept nogil:
    cdef uint64_t pending = bits.pending
    memcpy(bits.end, &pending, 8)
    bits.end += bits.count >> 3
    bits.pending >>= bits.count & 56
    bits.count &= 7


cdef inline Py_ssize_t run_at(const uint8_t* data, Py_ssize_t index, Py_ssize_t words) noexcept nogil:
    """How many words from here on equal the one before."""
    cdef Py_ssize_t run = 0
    while index + run < words and run < LONGEST_RUN and word_at(data, index + run) == word_at(data, index - 1):
        run += 1
    return run


cdef inline uint32_t length_symbol(uint32_t length, uint32_t* extra_bits) noexcept nogil:
    extra_bits[0] = 0
    while (length - 3) >> extra_bits[0] >= 8:
        extra_bits[0] += 1
    return END + 1 + 4 * extra_bits[0] + ((length - 3) >> extra_bits[0])


cdef void count_symbols(const uint8_t* data, Py_ssize_t size, uint32_t* counts) noexcept nogil:
    cdef uint32_t[8][256] by_place  # or each count of a frequent byte would wait for the last
    cdef Py_ssize_t words = size // 8, index = 0, run, k
    cdef uint32_t extra
    cdef uint64_t word
    memset(by_place, 0, sizeof(by_place))
    memset(counts, 0, SYMBOLS * sizeof(uint32_t))
    counts[0] = counts[<int> END] = 1  # a code needs two symbols
    while index < words:
        word = word_at(data, index)
        if index and word == word_at(data, index - 1):
            run = run_at(data, index, words)
            counts[length_symbol(8 * run, &extra)] += 1
            index += run
            continue
        count_four(word, &by_place[0][0])
        count_four(word >> 32, &by_place[4][0])
        index += 1
    for index in range(8 * words, size):
        counts[data[index]] += 1
    for k in range(8):
        for index in range(256):
            counts[index] += by_place[k][index]


cdef inline void count_four(uint32_t four, uint32_t* tables) noexcept nogil:
    tables[four & 255] += 1
    tables[256 + (four >> 8 & 255)] += 1
    tables[512 + (four >> 16 & 255)] += 1
    tables[768 + (four >> 24)] += 1


cdef int ascending(const void* one, const void* other) noexcept nogil:
    return 1 if (<uint64_t*> one)[0] > (<uint64_t*> other)[0] else -1


cdef bint huffman_lengths(const uint32_t* counts, uint32_t* lengths) noexcept nogil:
    """False if a code would be too long."""
    cdef uint64_t[SYMBOLS] leaves  # a count, and below it the symbol
    cdef uint64_t[2 * SYMBOLS] weights
    cdef uint32_t[2 * SYMBOLS] parents, depths
    cdef int used = 0, leaf = 0, inner, node, child, k
    for k in range(SYMBOLS):
        lengths[k] = 0
        if counts[k]:
            leaves[used] = <uint64_t> counts[k] << 16 | k
            used += 1
    qsort(leaves, used, sizeof(uint64_t), ascending)
    for k in range(used):
        weights[k] = leaves[k] >> 16
    inner = used
    for node in range(used, 2 * used - 1):  # inner nodes arise in order of weight, so two queues do for a heap
        weights[node] = 0
        for k in range(2):
            if leaf < used and (inner == node or weights[leaf] <= weights[inner]):
                child, leaf = leaf, leaf + 1
            else:
                child, inner = inner, inner + 1
            weights[node] += weights[child]
            parents[child] = node
    depths[2 * used - 2] = 0
    for node in range(2 * used - 3, -1, -1):
        depths[node] = depths[parents[node]] + 1
        if depths[node] > LONGEST_CODE:
            return False
    for k in range(used):
        lengths[leaves[k] & 0xFFFF] = depths[k]
    return True


cdef void canonical_codes(const uint32_t* lengths, uint32_t* codes) noexcept nogil:
    cdef uint32_t code = 0, length
    cdef int symbol
    for length in range(1, LONGEST_CODE + 1):
        code <<= 1
        for symbol in range(SYMBOLS):
            if lengths[symbol] == length:
                codes[symbol] = mirrored(code, length)
                code += 1


cdef inline uint32_t mirrored(uint32_t code, uint32_t length) noexcept nogil:
    """Huffman codes are stored from their highest bit, and all else from the lowest."""
    cdef uint32_t result = 0, k
    for k in range(length):
        result = result << 1 | (code >> k) & 1
    return result


cdef Bits block_header(uint8_t* output, const uint32_t* lengths) noexcept nogil:
    cdef Bits bits = Bits(output, 0, 0)
    cdef int k
    put(&bits, 5, 3)  # the last block, with codes of its own
    put(&bits, SYMBOLS - 257, 5)
    put(&bits, 6 - 1, 5)  # distance codes
    put(&bits, 19 - 4, 4)  # codes for the lengths of codes: none for the three that repeat, then four bits each
    for k in range(19):
        put(&bits, 0 if k < 3 else 4, 3)
        flush(&bits)
    for k in range(SYMBOLS + 6):
        put(&bits, mirrored(lengths[k] if k < SYMBOLS else k >= SYMBOLS + 4, 4), 4)
        flush(&bits)
    return bits
