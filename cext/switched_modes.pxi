# A circuit while one set of semiconductors conducts: linear, so that a stretch of any whole number
# of ticks is two products with tabulated matrices.
#
# A matrix is stored in blocks of LANES rows, column by column, for the compiler to vectorise.

cdef enum:
    LANES = 4
    CAPACITY = 32  # states, on the stack; the fullest circuit has 16
    FINE_BITS = 7
    FINE = 1 << FINE_BITS

cdef enum:  # the readings: one block, which every piece needs
    OUTPUT, CURRENT, SWITCH_MARGIN, DIODE_MARGIN

cdef enum:  # a second block, which few do
    OUTPUT_SLOPE, INPUT, PINNED


cdef struct Table:
    int size  # states
    int moving  # the first of them, in whole blocks; the others are held over a piece
    const double *fine  # transitions over 0 to FINE - 1 ticks
    const double *coarse  # and over multiples of FINE
    const double *readings
    const double *extras
    int pinned  # the state that is set to the PINNED reading after each piece, or -1
    int first_stride, stride  # ticks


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


cdef inline void _apply(
    const Table *table, const double *powers, int power, const double *start, double *end
) noexcept nogil:
    cdef const double *matrix = powers + power * table.moving * table.size
    cdef int row = 0
    while row < table.size:
        if row < table.moving:
            _read(matrix + row * table.size, table.size, start, end + row)
        else:
            memcpy(end + row, start + row, LANES * sizeof(double))
        row += LANES


cdef inline void _propagate(
    const Table *table, int ticks, const double *start, double *end
) noexcept nogil:
    cdef double between[CAPACITY]
    if ticks < FINE:
        _apply(table, table.fine, ticks, start, end)
    elif ticks % FINE == 0:
        _apply(table, table.coarse, ticks >> FINE_BITS, start, end)
    else:
        _apply(table, table.coarse, ticks >> FINE_BITS, start, between)
        _apply(table, table.fine, ticks % FINE, between, end)


cdef inline void _revise(
    const Table *table, int ticks, int held, double value, double *end
) noexcept nogil:
    """Correct a `_propagate` by one table, in which a held state was 0 and should be `value`."""
    cdef const double *column = table.fine if ticks < FINE else table.coarse
    cdef int block, lane
    column += (ticks if ticks < FINE else ticks >> FINE_BITS) * table.moving * table.size
    column += held * LANES
    for block in range(table.moving // LANES):
        for lane in range(LANES):
            end[block * LANES + lane] += value * column[block * LANES * table.size + lane]
    end[held] = value


def _in_blocks(matrices, int rows):
    """The first rows of each matrix, as `_read` takes them."""
    size = matrices.shape[matrices.ndim - 1]
    blocks = matrices[..., :rows, :].reshape(-1, LANES, size)
    return np.ascontiguousarray(blocks.transpose(0, 2, 1)).ravel()


def _powers(matrix, int count):
    powers = np.eye(len(matrix))[None]
    while len(powers) < count:
        powers = np.concatenate([powers, powers @ matrix])
        matrix = matrix @ matrix
    return powers[:count]


@cython.final
cdef class Mode:
    cdef Table table
    cdef const double[::1] fine, coarse, rows

    def __init__(
        self, transition, int moving, *, output, current, switch_margin, diode_margin,
        output_slope, input, pinned, int first_stride, int stride,
    ):
        cdef Table *table = &self.table
        table.size = len(transition)
        table.moving = (moving + LANES - 1) // LANES * LANES
        if not 0 < table.moving <= table.size <= CAPACITY:
            raise ValueError(f"a circuit has whole blocks of {LANES} states, {CAPACITY} at most")
        if not 0 < first_stride <= stride:
            raise ValueError("the strides must be positive, and the first no longer than the rest")
        # A whole number of coarse steps takes one product, not two.
        table.first_stride = first_stride - (first_stride % FINE if first_stride > FINE else 0)
        table.stride = stride - (stride % FINE if stride > FINE else 0)
        unused = np.zeros(table.size)
        table.pinned, pinned_to = pinned or (-1, unused)
        fine = _powers(transition, FINE + 1)
        self.fine = _in_blocks(fine, table.moving)
        self.coarse = _in_blocks(_powers(fine[FINE], stride // FINE + 1), table.moving)
        rows = [output, current, switch_margin, diode_margin, output_slope, input, pinned_to]
        self.rows = _in_blocks(np.array([*rows, unused]), 2 * LANES)
        table.fine, table.coarse = &self.fine[0], &self.coarse[0]
        table.readings, table.extras = &self.rows[0], &self.rows[LANES * table.size]
