"""A quick DEFLATE encoder for the blocks of a TIFF."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memcpy, memset

cdef enum:
    SYMBOLS = 286  # bytes, the end of the block, and lengths of matches
    END = 256
    LONGEST_CODE = 14
    MOST_PUT = 4 * LONGEST_CODE  # bits that fit in a word, beside those left over
    LONGEST_RUN = 32  # in words; a match has at most 258 bytes
    FEW_WORDS = 4096  # of more, only a sample is counted
    SAMPLED = 7  # one word in so many. It is odd, so that no column or band is favoured.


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
    cdef uint64_t[256] entries
    cdef uint64_t word
    count_symbols(data, size, counts)
    while not huffman_lengths(counts, lengths):
        for k in range(SYMBOLS):
            counts[k] = (counts[k] + 1) // 2
    canonical_codes(lengths, codes)
    for k in range(256):
        entries[k] = <uint64_t> codes[k] << 1 << (63 - lengths[k]) | lengths[k]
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
        put_eight(&bits, data + 8 * index, entries)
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


cdef inline void put_eight(Bits* bits, const uint8_t* data, const uint64_t* entries) noexcept nogil:
    cdef uint32_t first_length, second_length
    cdef uint64_t first = four_codes(data, entries, &first_length), second = four_codes(data + 4, entries, &second_length)
    put(bits, first, first_length)
    if first_length + second_length > MOST_PUT:
        flush(bits)
    put(bits, second, second_length)
    flush(bits)


cdef inline uint64_t four_codes(const uint8_t* data, const uint64_t* entries, uint32_t* length) noexcept nogil:
    """An entry has a code in its highest bits and the code's length in its lowest, so one load gives both."""
    cdef uint64_t a = entries[data[0]], b = entries[data[1]], c = entries[data[2]], d = entries[data[3]]
    length[0] = <uint32_t> (a + b + c + d)
    return (((a >> (b & 63) | b) >> (c & 63) | c) >> (d & 63) | d) >> (-length[0] & 63)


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
    """Counts the symbols, or estimates their counts from a sample. Then any symbol may occur, so each gets a code."""
    cdef uint32_t[8][256] by_place  # or each count of a frequent byte would wait for the last
    cdef Py_ssize_t words = size // 8, step = SAMPLED if words > FEW_WORDS else 1, index = 0, run, k
    cdef uint32_t extra, total = 0
    cdef uint64_t word
    memset(by_place, 0, sizeof(by_place))
    memset(counts, 0, SYMBOLS * sizeof(uint32_t))
    counts[0] = counts[<int> END] = 1  # a code needs two symbols
    while index < words:
        word = word_at(data, index)
        if index and word == word_at(data, index - 1):
            run = run_at(data, index, words)
            counts[length_symbol(8 * run, &extra)] += 1
            index += run + step - 1
            continue
        count_four(word, &by_place[0][0])
        count_four(word >> 32, &by_place[4][0])
        index += step
    for index in range(8 * words, size):
        counts[data[index]] += 1
    for k in range(8):
        for index in range(256):
            counts[index] += by_place[k][index]
    if step > 1:
        for k in range(SYMBOLS):
            total += counts[k]
        for k in range(SYMBOLS):
            counts[k] = max(counts[k], (total >> LONGEST_CODE) + 1)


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
    """Codes of one length are consecutive, and follow the shorter ones (RFC 1951, 3.2.2)."""
    cdef uint32_t[LONGEST_CODE + 1] next_codes
    cdef uint32_t code = 0, length, count
    cdef int symbol
    memset(next_codes, 0, sizeof(next_codes))
    for symbol in range(SYMBOLS):
        next_codes[lengths[symbol]] += 1
    for length in range(1, LONGEST_CODE + 1):
        count, next_codes[length] = next_codes[length], code
        code = (code + count) << 1
    for symbol in range(SYMBOLS):
        codes[symbol] = mirrored(next_codes[lengths[symbol]], lengths[symbol])
        next_codes[lengths[symbol]] += 1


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
