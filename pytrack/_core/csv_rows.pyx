"""Rows of numbers as CSV text."""

from libc.math cimport fabs, rint
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    WIDEST = 26  # characters of a number and its comma

cdef double SMALLEST_PLAIN = 1e-3, LARGEST_PLAIN = 1e9  # beyond them, seven digits need an exponent


cdef struct Triple:
    char digits[3]
    char length  # without the zeros at its end, unless nothing else is left


cdef Triple[1000] TRIPLES


cdef fill_triples():
    for number in range(1000):
        digits = f"{number:03}".encode()
        memcpy(TRIPLES[number].digits, <const char *>digits, 3)
        TRIPLES[number].length = max(len(digits.rstrip(b"0")), 1)


fill_triples()


def csv_rows(const int64_t[:, ::1] columns, const uint8_t[::1] is_float):
    """`columns` holds integers, or the bits of doubles rounded to seven digits. NaN is left empty."""
    if columns.shape[0] != is_float.shape[0] or not columns.shape[0]:
        raise ValueError("need one flag for each of some columns")
    text = bytearray(WIDEST * columns.shape[0] * columns.shape[1])
    cdef char *first = text
    cdef char *end = first
    cdef Py_ssize_t row, column
    cdef int64_t bits
    cdef double value
    with nogil:
        for row in range(columns.shape[1]):
            for column in range(columns.shape[0]):
                bits = columns[column, row]
                if is_float[column]:
                    memcpy(&value, &bits, sizeof(value))
                    end = write_float(end, value)
                else:
                    end[0] = b"-"
                    end = write_whole(end + (bits < 0), -<uint64_t>bits if bits < 0 else bits)
                end[0] = b","
                end += 1
            end[-1] = b"\n"
    return first[: end - first]


cdef inline char *write_whole(char *text, uint64_t number) noexcept nogil:
    cdef int k, count = 1
    cdef uint64_t rest = number
    while rest >= 10:
        rest, count = rest // 10, count + 1
    for k in range(count - 1, -1, -1):
        text[k], number = c"0" + number % 10, number // 10
    return text + count


cdef char *write_with_exponent(char *text, double value) except NULL with gil:
    cdef bytes digits = repr(value).encode()
    memcpy(text, <const char *>digits, len(digits))
    return text + len(digits)


cdef inline char *write_float(char *text, double value) except NULL nogil:
    cdef double magnitude = fabs(value)
    if value != value:
        return text
    if not (magnitude == 0 or SMALLEST_PLAIN <= magnitude < LARGEST_PLAIN):
        return write_with_exponent(text, value)
    cdef unsigned int whole = <unsigned int>magnitude
    text[0] = b"-"
    text = write_whole(text + (value < 0), whole)
    # Large numbers lack the bits for nine decimals, but then they need no more than three.
    cdef double fraction = magnitude - whole
    fraction = rint(fraction * 1e9) if whole < 10_000 else rint(fraction * 1e3) * 1e6
    cdef unsigned int billionths = <unsigned int>min(fraction, 999_999_999.0)
    cdef unsigned int first = billionths // 1_000_000, second = billionths // 1000 % 1000
    cdef unsigned int third = billionths % 1000
    text[0] = b"."
    memcpy(text + 1, &TRIPLES[first], 3)
    memcpy(text + 4, &TRIPLES[second], 3)
    memcpy(text + 7, &TRIPLES[third], 3)
    if third:
        return text + 7 + TRIPLES[third].length
    return text + 4 + TRIPLES[second].length if second else text + 1 + TRIPLES[first].length
