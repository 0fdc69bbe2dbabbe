# distutils: sources = cext/kernels/dispatch.c cext/kernels/scalar.c cext/kernels/baseline.c cext/kernels/avx2.c
# distutils: depends = cext/kernels/kernels.h cext/kernels/kernel_set.h cext/kernels/lanes.h cext/kernels/ratio.h cext/kernels/fir.h cext/kernels/lanczos.h cext/kernels/peaks.h cext/kernels/margins.h cext/kernels/steps.h
# distutils: include_dirs = cext/kernels
# cython: boundscheck=False, wraparound=False, cdivision=True
"""The engine's numerical kernels: checks shapes, lends memory, and lets go of the GIL."""

cimport cython
from libc.math cimport NAN, isnan
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free, malloc

import numpy as np


cdef extern from "kernels.h" nogil:
    ctypedef struct rationals:
        const double *b
        const double *a
        ptrdiff_t count, size

    ctypedef struct response_grid:
        const double *delay
        const double *response
        const double *radius
        ptrdiff_t count

    ctypedef struct fir_equations:
        const double *first_row
        const double *head
        const double *tail
        const double *cross
        const double *diagonal
        const double *off_diagonal
        ptrdiff_t size

    ctypedef int (*matrix_product)(void *, const double *, double *) noexcept

    ctypedef struct kernel_set:
        const char *name
        void peaks(const rationals *, const response_grid *, double *, double *) nogil
        void margins(const rationals *, const response_grid *, const double *, double *,
                     double *) nogil
        void step_iae(const rationals *, const rationals *, const double *, int, ptrdiff_t,
                      double *, double *) nogil
        double solve_fir(const fir_equations *, double *, double *, double *) nogil
        double largest_eigenvalue(matrix_product, void *, const double *, ptrdiff_t, double *)
        double toeplitz_norm(const double *, ptrdiff_t, double *) nogil

    ptrdiff_t loop_work(ptrdiff_t, ptrdiff_t)
    ptrdiff_t solve_work(ptrdiff_t)
    ptrdiff_t lanczos_work(ptrdiff_t)
    const kernel_set *supported_kernels(int)


cdef const kernel_set *kernels = supported_kernels(0)


def instruction_sets():
    """The names of those that this processor runs, fastest first. The first is the default."""
    names = []
    while supported_kernels(len(names)):
        names.append(supported_kernels(len(names)).name.decode())
    return names


def use_instruction_set(name):
    global kernels
    kernels = supported_kernels(instruction_sets().index(name))


@cython.final
cdef class _Work:
    """Scratch memory that starts on a cache line."""

    cdef void *block
    cdef double *start

    def __cinit__(self, size_t doubles):
        self.block = malloc(doubles * sizeof(double) + 64)
        if not self.block:
            raise MemoryError
        self.start = <double *>((<size_t>self.block + 63) // 64 * 64)

    def __dealloc__(self):
        free(self.block)


cdef _dense(values):
    return np.ascontiguousarray(values, np.float64)


cdef _pairs(values):
    return np.ascontiguousarray(values, np.complex128).view(np.float64)


cdef int _require(bint condition, str message) except -1:
    if not condition:
        raise ValueError(message)
    return 0


cdef rationals _rationals(const double[:, ::1] b, const double[:, ::1] a) except *:
    _require(b.shape[0] == a.shape[0] and b.shape[1] == a.shape[1] > 0,
             "numerators and denominators must have one shape, and a coefficient at least")
    return rationals(&b[0, 0], &a[0, 0], b.shape[0], b.shape[1])


def lfilter(b, a, x):
    """Each row of x through b/a, in rising powers of 1/z, from rest."""
    cdef const double[::1] num = _dense(b), den = _dense(a)
    cdef const double[:, ::1] rows = _dense(x)
    _require(den.shape[0] > 0 and den[0] != 0, "the denominator must start with a non-zero term")
    result = np.zeros((rows.shape[0], rows.shape[1]))
    cdef double[:, ::1] out = result
    cdef const double[::1] monic = np.divide(den, den[0])
    cdef ptrdiff_t row
    with nogil:
        for row in range(rows.shape[0]):
            _convolve(&num[0], num.shape[0], den[0], &rows[row, 0], &out[row, 0], rows.shape[1])
            _recurse(&monic[0], den.shape[0] - 1, &out[row, 0], rows.shape[1])
    return result


cdef void _convolve(const double *b, ptrdiff_t taps, double divisor, const double *x, double *y,
                    ptrdiff_t size) noexcept nogil:
    cdef ptrdiff_t i, k
    cdef double tap
    for i in range(taps):
        tap = b[i] / divisor
        for k in range(i, size):
            y[k] += tap * x[k - i]


cdef void _recurse(const double *a, ptrdiff_t order, double *y, ptrdiff_t size) noexcept nogil:
    cdef ptrdiff_t i, k
    cdef double total, latest
    while order > 0 and a[order] == 0:
        order -= 1
    if order == 0 or size == 0:
        return
    latest = y[0]
    for k in range(1, size):
        total = y[k]
        for i in range(min(order, k), 1, -1):  # the newest term last: all else need not wait for it
            total -= a[i] * y[k - i]
        latest = total - a[1] * latest
        y[k] = latest


cdef response_grid _grid(const double[::1] q, const double[::1] g, const double[::1] r) except *:
    _require(q.shape[0] == g.shape[0] == 2 * r.shape[0] > 0,
             "the grid needs a frequency at least, with one response and one radius for each")
    return response_grid(&q[0], &g[0], &r[0], r.shape[0])


def peaks(b, a, delay, response, radius):
    """Rows of Ms, its bound, max|CS|, its bound, and 1 if stable; a column for each controller."""
    cdef const double[:, ::1] num = _dense(b), den = _dense(a)
    cdef const double[::1] q = _pairs(delay), g = _pairs(response), r = _dense(radius)
    cdef response_grid grid = _grid(q, g, r)
    cdef rationals controllers = _rationals(num, den)
    cdef _Work work = _Work(loop_work(controllers.size, 0))
    result = np.empty((5, controllers.count))
    cdef double[:, ::1] out = result
    with nogil:
        kernels.peaks(&controllers, &grid, &out[0, 0], work.start)
    return result


def margins(b, a, delay, response, radius, omega):
    """Four rows, as `kernel_set.margins` lists them; a column for each controller."""
    cdef const double[:, ::1] num = _dense(b), den = _dense(a)
    cdef const double[::1] q = _pairs(delay), g = _pairs(response), r = _dense(radius)
    cdef const double[::1] w = _dense(omega)
    cdef response_grid grid = _grid(q, g, r)
    _require(w.shape[0] == grid.count, "the grid needs one frequency for each response")
    cdef rationals controllers = _rationals(num, den)
    cdef _Work work = _Work(loop_work(controllers.size, 0))
    result = np.empty((4, controllers.count))
    cdef double[:, ::1] out = result
    with nogil:
        kernels.margins(&controllers, &grid, &w[0], &out[0, 0], work.start)
    return result


def step_iae(b, a, plant_b, plant_a, ptrdiff_t horizon, bint disturbance, path=None):
    """Each loop's IAE over at most `horizon` samples of a unit step; infinite if unstable.

    The step is of the reference; or a `disturbance` at the plant's input; or it reaches the output
    through path/plant_a.
    """
    cdef const double[::1] entry = _dense(plant_a if path is None else path)
    cdef const double[:, ::1] num = _dense(b), den = _dense(a)
    cdef const double[:, ::1] plant_num = _dense(plant_b)[None], plant_den = _dense(plant_a)[None]
    cdef rationals controllers = _rationals(num, den), plant = _rationals(plant_num, plant_den)
    _require(entry.shape[0] == plant.size, "the path must be as long as the plant's denominator")
    cdef _Work work = _Work(loop_work(controllers.size, plant.size))
    result = np.empty(controllers.count)
    cdef double[::1] out = result
    with nogil:
        kernels.step_iae(&controllers, &plant, &entry[0], disturbance, horizon, &out[0], work.start)
    return result


cdef fir_equations _equations(const double *rows, ptrdiff_t size,
                              const double[:, ::1] penalty) noexcept nogil:
    return fir_equations(rows, rows + size, rows + 2 * size, rows + 3 * size,
                         &penalty[0, 0], &penalty[1, 0], penalty.shape[1])


cdef int _require_equations(ptrdiff_t rows, ptrdiff_t size, const double[:, ::1] penalty) except -1:
    return _require(rows == 4 and penalty.shape[0] == 2 and 0 < penalty.shape[1] <= size,
                    "equations have four rows and a penalty two, which must not be longer")


def solve_fir(equations, penalty):
    """Solves (R + P) g = cross, and returns g, cross·g and log det(R + P), NaN if there is none.

    The rows of `equations` are R's first row, head, tail and cross, as in `fir_equations`; those of
    `penalty` are P's diagonal and off-diagonal. A shorter penalty solves for fewer taps.
    """
    cdef const double[:, ::1] rows = _dense(equations), bands = _dense(penalty)
    _require_equations(rows.shape[0], rows.shape[1], bands)
    cdef fir_equations system = _equations(&rows[0, 0], rows.shape[1], bands)
    cdef _Work work = _Work(solve_work(system.size))
    result = np.empty(system.size)
    cdef double[::1] taps = result
    cdef double explained, log_determinant
    with nogil:
        log_determinant = kernels.solve_fir(&system, &taps[0], &explained, work.start)
    return result, explained, log_determinant


def fir_norms(equations, penalty):
    """The Toeplitz norm of the solution of each of a stack of equations, as `solve_fir` takes."""
    cdef const double[:, :, ::1] stack = _dense(equations)
    cdef const double[:, ::1] bands = _dense(penalty)
    _require_equations(stack.shape[1], stack.shape[2], bands)
    cdef ptrdiff_t size = stack.shape[2], solved = bands.shape[1], i, k
    cdef _Work work = _Work(max(solve_work(solved), lanczos_work(size))), taps = _Work(size)
    result = np.empty(stack.shape[0])
    cdef double[::1] out = result
    cdef fir_equations system
    cdef double explained
    with nogil:
        for k in range(solved, size):
            taps.start[k] = 0
        for i in range(stack.shape[0]):
            system = _equations(&stack[i, 0, 0], size, bands)
            if isnan(kernels.solve_fir(&system, taps.start, &explained, work.start)):
                out[i] = NAN
            else:
                out[i] = kernels.toeplitz_norm(taps.start, size, work.start)
    return result


def toeplitz_norm(taps):
    """The largest singular value of the lower-triangular Toeplitz matrix, by direct products."""
    cdef const double[::1] column = _dense(taps)
    cdef _Work work = _Work(lanczos_work(column.shape[0]))
    cdef double norm
    with nogil:
        norm = kernels.toeplitz_norm(&column[0], column.shape[0], work.start)
    return norm


@cython.final
cdef class _Callback:
    cdef object product, error
    cdef ptrdiff_t size


cdef int _call_product(void *matrix, const double *x, double *out) noexcept with gil:
    cdef _Callback callback = <_Callback>matrix
    try:
        vector = np.array(<double[:callback.size]><double *>x)
        np.asarray(<double[:callback.size]>out)[:] = callback.product(vector)
    except BaseException as error:
        callback.error = error
        return 1
    return 0


def largest_eigenvalue(product, start):
    """Of the positive semidefinite matrix that `product` multiplies by: Lanczos, from `start`."""
    cdef const double[::1] first = _dense(start)
    _require(first.shape[0] > 0, "the starting vector is empty")
    cdef _Work work = _Work(lanczos_work(first.shape[0]))
    cdef _Callback callback = _Callback()
    callback.product, callback.size = product, first.shape[0]
    value = kernels.largest_eigenvalue(
        _call_product, <void *>callback, &first[0], callback.size, work.start
    )
    if callback.error is not None:
        raise callback.error
    return value
