/* Prints a line for each kernel set that this processor runs: its name, and what its kernels make
 * of fixed problems. Every array is exactly as long as promised, so a sanitizer sees any overrun. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernels.h"

enum { CONTROLLERS = 11, FREQUENCIES = 200 };

static double *doubles(ptrdiff_t count) { return calloc(count, sizeof(double)); }

static void print_and_free(double *values, ptrdiff_t count)
{
    for (ptrdiff_t i = 0; i < count; i++)
        isinf(values[i]) ? printf(" inf") : printf(" %.17g", values[i]);
    free(values);
}

/* PIs of rising gain, some unstable, around 0.5 z^-delay / (1 - 0.5/z). */
static void close_loops(const kernel_set *kernels, int delay)
{
    double b[CONTROLLERS][2], a[CONTROLLERS][2];
    double lag[FREQUENCIES][2], response[FREQUENCIES][2], radius[FREQUENCIES];
    double omega[FREQUENCIES];
    for (int i = 0; i < CONTROLLERS; i++) {
        b[i][0] = 0.01 * pow(2, i), b[i][1] = -0.4 * b[i][0];
        a[i][0] = 1, a[i][1] = -1;
    }
    for (int k = 0; k < FREQUENCIES; k++) {
        const double w = acos(-1) * k / (FREQUENCIES - 1), re = 1 - cos(w) / 2, im = sin(w) / 2;
        const double gain = 0.5 / hypot(re, im), phase = -w * delay - atan2(im, re);
        lag[k][0] = cos(w), lag[k][1] = -sin(w);
        response[k][0] = gain * cos(phase), response[k][1] = gain * sin(phase);
        radius[k] = 0.02, omega[k] = w;
    }
    double *plant_b = doubles(delay + 1), *plant_a = doubles(delay + 1);
    plant_b[delay] = 0.5, plant_a[0] = 1, plant_a[1] = -0.5;
    const rationals controllers = {(double *)b, (double *)a, CONTROLLERS, 2};
    const rationals plant = {plant_b, plant_a, 1, delay + 1};
    const response_grid grid = {(double *)lag, (double *)response, radius, FREQUENCIES};

    double *work = doubles(loop_work(2, 0)), *out = doubles(5 * CONTROLLERS);
    kernels->peaks(&controllers, &grid, out, work);
    print_and_free(out, 5 * CONTROLLERS);
    kernels->margins(&controllers, &grid, omega, out = doubles(4 * CONTROLLERS), work);
    print_and_free(out, 4 * CONTROLLERS);
    free(work);
    work = doubles(loop_work(2, plant.size));
    for (int disturbance = 0; disturbance < 2; disturbance++) {
        out = doubles(CONTROLLERS);
        kernels->step_iae(&controllers, &plant, plant_a, disturbance, 999, out, work);
        print_and_free(out, CONTROLLERS);
    }
    free(work), free(plant_b), free(plant_a);
}

static void fit_fir(const kernel_set *kernels, ptrdiff_t size)
{
    double *rows[6];
    for (int r = 0; r < 6; r++)
        rows[r] = doubles(size);
    for (ptrdiff_t i = 0; i < size; i++) {
        rows[0][i] = 100 * pow(0.5, i), rows[1][i] = 0.3 * sin(i), rows[2][i] = 0.3 * cos(2. * i);
        rows[3][i] = 100 * pow(0.9, i) * cos(0.4 * i), rows[4][i] = 3 + i, rows[5][i] = -1;
    }
    const fir_equations equations = {rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], size};
    double *taps = doubles(size), *out = doubles(3), *work = doubles(solve_work(size));
    out[0] = kernels->solve_fir(&equations, taps, &out[1], work);
    free(work);
    out[2] = kernels->toeplitz_norm(taps, size, work = doubles(lanczos_work(size)));
    print_and_free(out, 3);
    free(work), free(taps);
    for (int r = 0; r < 6; r++)
        free(rows[r]);
}

static void print_figures(const kernel_set *kernels)
{
    printf("%s", kernels->name);
    close_loops(kernels, 1);
    close_loops(kernels, 30);
    close_loops(kernels, 40);
    for (ptrdiff_t size = 1; size <= 70; size++)
        fit_fir(kernels, size);
    printf("\n");
}

int main(void)
{
    for (int i = 0; supported_kernels(i); i++)
        print_figures(supported_kernels(i));
    return 0;
}
