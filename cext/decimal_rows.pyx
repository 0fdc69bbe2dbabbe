# cython: boundscheck=False, wraparound=False, cdivision=True
"""Parses plain rows of decimal numbers, several times faster than numpy.loadtxt.

It stops at the first line that is anything else, and leaves that line to its caller. Every scan
ends at a line feed or at the NUL that Python keeps after the last byte.
"""

from libc.math cimport fabs, fma
from libc.stdint cimport int64_t, uint64_t

cdef enum:
    MOST_EXPONENT = 64

cdef uint64_t FULL_MANTISSA = 10**18
cdef double LARGEST = 9e37

# Each power of ten as the sum of two doubles, which is good to 32 digits.
cdef double power_high[2 * MOST_EXPONENT + 1]
cdef double power_low[2 * MOST_EXPONENT + 1]


def _tabulate_powers():
    for exponent in range(-MOST_EXPONENT, MOST_EXPONENT + 1):
        whole = int("1" + "0" * abs(exponent))
        top, bottom = (whole, 1) if exponent >= 0 else (1, whole)
        high_top, high_bottom = (top / bottom).as_integer_ratio()
        power_high[exponent + MOST_EXPONENT] = top / bottom
        power_low[exponent + MOST_EXPONENT] = (
            (top * high_bottom - high_top * bottom) / (bottom * high_bottom)
        )


_tabulate_powers()


cdef inline bint is_digit(char c) noexcept:
    return c'0' <= c <= c'9'


cdef inline bint scale(uint64_t mantissa, int exponent, double *value) noexcept:
    """The double nearest to mantissa·10^exponent. False if it is too near a tie to tell."""
    if abs(exponent) > MOST_EXPONENT:
        return False
    cdef double high = <double>mantissa, low = <double><int64_t>(mantissa - <uint64_t>high)
    cdef double ten = power_high[exponent + MOST_EXPONENT]
    cdef volatile double product = high * ten  # rounded here, not fused into the sums below
    cdef double rest = fma(high, ten, -product) + high * power_low[exponent + MOST_EXPONENT]
    rest += low * ten
    value[0] = product + rest * (1 + 1e-12)
    return value[0] == product + rest * (1 - 1e-12)


cdef inline const char *parse_number(const char *at, char point, double *value) noexcept:
    """The end of the number, or NULL. Digits after the 19th are ignored."""
    cdef uint64_t mantissa = 0
    cdef int exponent = 0, written = 0
    cdef bint negative = at[0] == c'-', after_point = False, downwards
    at += negative or at[0] == c'+'
    if not is_digit(at[at[0] == point]):
        return NULL
    while is_digit(at[0]) or (at[0] == point and not after_point):
        if at[0] == point:
            after_point = True
        elif mantissa < FULL_MANTISSA:
            mantissa = 10 * mantissa + (at[0] - c'0')
            exponent -= after_point
        else:
            exponent += not after_point
        at += 1
    if at[0] == c'e' or at[0] == c'E':
        downwards = at[1] == c'-'
        at += 1 + (downwards or at[1] == c'+')
        if not is_digit(at[0]):
            return NULL
        while is_digit(at[0]) and written < 1000:
            written = 10 * written + (at[0] - c'0')
            at += 1
        exponent += -written if downwards else written
    if not scale(mantissa, exponent, value):
        return NULL
    if negative:
        value[0] = -value[0]
    return at


cdef inline const char *skip_blanks(const char *at, char separator) noexcept:
    while at[0] == c' ' or (at[0] == c'\t' and separator != c'\t'):
        at += 1
    return at


cdef inline bint ends_cell(char c, char separator) noexcept:
    return c == separator or c == c'\n' or c == 0 or (c == c'\t' and separator == c' ')


cdef inline const char *parse_cell(
    const char *at, char separator, char point, double *value
) noexcept:
    """The end of a cell that holds one number, or NULL."""
    cdef bint quoted = at[0] == c'"'
    at = parse_number(at + quoted, point if quoted or point != separator else c'.', value)
    if at == NULL or (quoted and at[0] != c'"'):
        return NULL
    at += quoted
    if separator != c' ':
        at = skip_blanks(at, separator)
    return at if ends_cell(at[0], separator) else NULL


cdef const char *parse_row(
    const char *at, char separator, char point, const char *wanted, double *out, Py_ssize_t stride
) noexcept:
    """The line feed after a row with a number in each wanted cell and none beyond, or NULL."""
    cdef double surplus
    while True:
        at = skip_blanks(at, separator)
        if wanted[0] == c'1':
            at = parse_cell(at, separator, point, out)
            if at == NULL or not fabs(out[0]) < LARGEST:
                return NULL
            out += stride
        elif wanted[0] == 0 and parse_cell(at, separator, point, &surplus) != NULL:
            return NULL
        while not ends_cell(at[0], separator):
            if at[0] == c'"' and wanted[0] != 0:  # it could hide a separator
                return NULL
            at += 1
        wanted += wanted[0] != 0
        if at[0] == c'\n' or at[0] == 0:
            return at if at[0] == c'\n' and wanted[0] == 0 else NULL
        at += 1


def parse_rows(
    bytes text not None, Py_ssize_t start, str separator, str point, bytes wanted not None,
    double[:, ::1] out not None, Py_ssize_t filled,
):
    if not (0 <= start <= len(text) and filled >= 0 and out.shape[0] == wanted.count(b"1") > 0):
        raise ValueError("the arguments do not fit each other")
    cdef const char *first = text
    cdef const char *at = first + start
    cdef const char *end
    cdef char between = ord(separator), mark = ord(point)
    while filled < out.shape[1]:
        if at[0] != c'\n':
            end = parse_row(at, between, mark, wanted, &out[0, filled], out.shape[1])
            if end == NULL:
                break
            at = end
            filled += 1
        at += 1
    return at - first, filled
