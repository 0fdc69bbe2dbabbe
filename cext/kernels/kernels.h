/* The engine's numerical kernels. Each is written once, on the vectors of lanes.h, and compiled for
 * every instruction set. None allocates or keeps state, so any number of threads may call them. */
#ifndef KERNELS_H
#define KERNELS_H

#include <stddef.h>

/* MinGW does not align the stack for wide vectors, and MSVC has no operators on them. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32)
#define KERNELS_X86
#endif

#define MAX_LANES 4         /* doubles in the widest vector */
#define SETTLING_BLOCK 32   /* samples between two looks at whether a step has settled */
#define LANCZOS_STEPS 1024  /* at most */

/* `count` transfer functions b/a: rows of `size` coefficients, in rising powers of 1/z. */
typedef struct {
    const double *b, *a;
    ptrdiff_t count, size;
} rationals;

/* A plant's frequency response. Complex values are (real, imaginary) pairs. */
typedef struct {
    const double *delay;    /* 1/z at each frequency, from 0 to pi */
    const double *response;
    const double *radius;   /* of the disc around each response that holds the true one */
    ptrdiff_t count;
} response_grid;

/* The normal equations (R + P) g = cross of a FIR of `size` taps. The Gram matrix R is Toeplitz
 * but for the record's ends: R[i+1][j+1] = R[i][j] + head[i] head[j] - tail[i] tail[j]. */
typedef struct {
    const double *first_row, *head, *tail, *cross;
    const double *diagonal, *off_diagonal; /* of the tridiagonal penalty P */
    ptrdiff_t size;
} fir_equations;

/* Writes a symmetric matrix times x to out. Returns 0, or not 0 to give up. */
typedef int (*matrix_product)(void *matrix, const double *x, double *out);

/* `work` is scratch memory, of as many doubles as the function beside it says. */
typedef struct {
    const char *name;
    /* Five rows of controllers->count: Ms, its bound, max|CS|, its bound, 1 if stable. */
    void (*peaks)(const rationals *controllers, const response_grid *grid, double *out,
                  double *work);
    /* Four rows: the least chord from -1 to a crossover, the highest loop gain below 1 at -180
     * degrees, the highest crossover (0 if none), and the 2-norm of CS. */
    void (*margins)(const rationals *controllers, const response_grid *grid, const double *omega,
                    double *out, double *work);
    /* The IAE after a unit step that reaches the output through path/A, where A is the plant's
     * denominator and as long as `path`; or, with `disturbance`, through the plant's input.
     * Infinite if the loop is unstable. */
    void (*step_iae)(const rationals *controllers, const rationals *plant, const double *path,
                     int disturbance, ptrdiff_t horizon, double *out, double *work);
    /* Writes the taps and cross'taps. Returns log det(R + P), or NaN if that is not positive. */
    double (*solve_fir)(const fir_equations *equations, double *taps, double *explained,
                        double *work);
    /* The largest eigenvalue, by Lanczos. */
    double (*largest_eigenvalue)(matrix_product product, void *matrix, const double *start,
                                 ptrdiff_t size, double *work);
    /* The largest singular value of the lower-triangular Toeplitz matrix of `taps`. */
    double (*toeplitz_norm)(const double *taps, ptrdiff_t size, double *work);
} kernel_set;

/* A whole number of the widest vectors, with room for one more double. */
static inline ptrdiff_t padded(ptrdiff_t size) { return (size / MAX_LANES + 1) * MAX_LANES; }

static inline ptrdiff_t loop_work(ptrdiff_t controller_size, ptrdiff_t plant_size)
{
    return MAX_LANES * (5 * (controller_size + plant_size) + 2 * SETTLING_BLOCK);
}

static inline ptrdiff_t solve_work(ptrdiff_t size) { return padded(size) * padded(size); }

/* Products run past a vector's end, over zeros. */
static inline ptrdiff_t vector_room(ptrdiff_t size) { return padded(size) + 6 * MAX_LANES; }

static inline ptrdiff_t lanczos_work(ptrdiff_t size)
{
    return 6 * vector_room(size) + 2 * LANCZOS_STEPS;
}

/* The index-th set that this processor runs, fastest first; NULL after the last. */
const kernel_set *supported_kernels(int index);

#endif
