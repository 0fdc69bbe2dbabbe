# A circuit while one set of semiconductors conducts: linear, so that a stretch of any whole number
# of ticks is one product with a tabulated matrix for each digit of that number.
#
# A matrix is stored in blocks of LANES rows, column by column, for the compiler to vectorise.

ctypedef long long Ticks

cdef enum:
    LANES = 4
    CAPACITY = 40  # states, on the stack: the most that a netlist may have, and the bench's own
    MOST_READINGS = 28  # with a margin for each diode, and a current for each comparator

cdef enum:  # the readings, which every piece needs; comparators and the rectifier come after them
    OUTPUT, CURRENT, MARGINS

cdef enum:  # one more block, which few do
    OUTPUT_SLOPE, INPUT


cdef struct Table:
    int size  # states
    int moving  # the first of them, in whole blocks; the others are held over a piece
    int bits, digits  # the last digit is as wide as it needs to be
    const double *powers  # transitions over each value of each digit; NULL until first used
    const double *readings
    const double *on_entry  # the diodes' margins, with the impulse of a state that does not fit
    const double *extras
    Ticks first_stride, stride
    unsigned closed, conducting  # the bits of the switches, and of the diodes
    Table *successor  # where the last edge led from here
    void *owner


cdef inline void _add_columns(const double *m, const double *x, double *sums) noexcept nogil:
    """Of one square block. The pairs are independent, so the processor overlaps them."""
    cdef int lane
    for lane in range(LANES):
        sums[lane] += (m[lane] * x[0] + m[LANES + lane] * x[1]) + (
            m[2 * LANES + lane] * x[2] + m[3 * LANES + lane] * x[3]
        )


cdef inline void _read(
    const double *block, int size, const double *state, double *result
) noexcept nogil:
    cdef double sums[LANES]
    cdef int lane, square
    for lane in range(LANES):
        sums[lane] = 0.0
    # A loop of constant length is unrolled, and this one stops where the states do.
    for square in range(CAPACITY // LANES):
        _add_columns(block + square * LANES * LANES, state + square * LANES, sums)
        if (square + 1) * LANES == size:
            break
    for lane in range(LANES):
        result[lane] = sums[lane]


cdef inline void _read_rows(
    const double *blocks, int rows, int size, const double *state, double *result
) noexcept nogil:
    cdef int row = 0
    while row < rows:
        _read(blocks + row * size, size, state, result + row)
        row += LANES


cdef inline const double *_power(const Table *table, int digit, Ticks value) noexcept nogil:
    return table.powers + ((digit << table.bits) + value) * table.moving * table.size


cdef inline void _apply(
    const Table *table, const double *matrix, const double *start, double *end
) noexcept nogil:
    cdef int row = 0
    while row < table.size:
        if row < table.moving:
            _read(matrix + row * table.size, table.size, start, end + row)
        else:
            memcpy(end + row, start + row, LANES * sizeof(double))
        row += LANES


cdef inline int _leading_digit(const Table *table, Ticks ticks) noexcept nogil:
    cdef int digit = table.digits - 1
    while digit and not ticks >> (digit * table.bits):
        digit -= 1
    return digit


cdef inline void _propagate(
    const Table *table, Ticks ticks, const double *start, double *end
) noexcept nogil:
    """With no ticks, the state is only put on the mode's constraints."""
    cdef double between[2][CAPACITY]
    cdef int digit = _leading_digit(table, ticks), spare = 0
    cdef Ticks value
    while True:
        value = ticks >> (digit * table.bits)
        ticks -= value << (digit * table.bits)
        if not ticks:
            _apply(table, _power(table, digit, value), start, end)
            return
        if value:
            _apply(table, _power(table, digit, value), start, between[spare])
            start, spare = between[spare], 1 - spare
        digit -= 1


cdef inline void _revise(
    const Table *table, const double *matrix, int held, double value, double *end
) noexcept nogil:
    """Correct an `_apply` in which a held state was 0, and should be `value`."""
    cdef const double *column = matrix + held * LANES
    cdef int block, lane
    for block in range(table.moving // LANES):
        for lane in range(LANES):
            end[block * LANES + lane] += value * column[block * LANES * table.size + lane]
    end[held] = value


def _in_blocks(matrices, int rows):
    """The first rows of each matrix, as `_read` takes them."""
    size = matrices.shape[matrices.ndim - 1]
    blocks = matrices[..., :rows, :].reshape(-1, LANES, size)
    return np.ascontiguousarray(blocks.transpose(0, 2, 1)).ravel()


def _rows_in_blocks(rows):
    padded = np.zeros((len(rows) // LANES * LANES + LANES, rows.shape[1]))
    padded[: len(rows)] = rows
    return _in_blocks(padded, len(padded))


@cython.final
cdef class Mode:
    cdef Table table
    cdef const double[::1] powers, readings, on_entry, extras
    cdef object tabulate
    cdef int reading_count, diode_count

    def __init__(self, int moving, *, readings, on_entry, extras, tabulate):
        cdef Table *table = &self.table
        table.size = readings.shape[1]
        table.moving = (moving + LANES - 1) // LANES * LANES
        if table.size % LANES or not 0 < table.moving <= table.size <= CAPACITY:
            raise ValueError(f"a circuit has whole blocks of {LANES} states, {CAPACITY} at most")
        if on_entry.shape[1] != table.size or extras.shape != (2, table.size):
            raise ValueError("the rows are not over the same states")
        self.reading_count, self.diode_count = len(readings), len(on_entry)
        self.readings, self.on_entry, self.extras = map(
            _rows_in_blocks, (readings, on_entry, extras)
        )
        table.readings, table.on_entry = &self.readings[0], &self.on_entry[0]
        table.extras, table.owner, self.tabulate = &self.extras[0], <void *> self, tabulate

    cdef int complete(self) except -1:
        """Most modes are only passed through while the diodes settle, and need no transitions."""
        cdef Table *table = &self.table
        powers, table.bits, table.digits, table.first_stride, table.stride = self.tabulate()
        last = table.digits - 1
        needed = (last << table.bits) + (table.stride >> (last * table.bits)) + 1
        if powers.shape[1:] != (table.size, table.size) or len(powers) < needed:
            raise ValueError("the transitions do not reach the longest stride")
        if not 0 < table.first_stride <= table.stride:
            raise ValueError("the strides must be positive, and the first no longer than the rest")
        self.powers = _in_blocks(powers, table.moving)
        table.powers, self.tabulate = &self.powers[0], None
        return 0
