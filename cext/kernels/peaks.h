/* Closed loops in the frequency domain, with a controller in each lane. */

typedef struct {
    vec re, im;
} phasor;

INLINE phasor multiply_add(phasor x, const double *factor, vec re, vec im)
{
    phasor result = {re + x.re * factor[0] - x.im * factor[1],
                     im + x.re * factor[1] + x.im * factor[0]};
    return result;
}

INLINE phasor evaluate(const vec *polynomial, ptrdiff_t size, const double *at)
{
    phasor value = {polynomial[size - 1], splat(0)};
    for (ptrdiff_t i = size - 2; i >= 0; i--)
        value = multiply_add(value, at, polynomial[i], splat(0));
    return value;
}

INLINE vec power(phasor x) { return x.re * x.re + x.im * x.im; }

/* +1 or -1 where the chord from one point to the next crosses the negative real axis. */
INLINE vec crossing(phasor from, phasor to)
{
    vec zero = splat(0), one = splat(1);
    vec direction = if_less(to.im, zero, one, zero) - if_less(from.im, zero, one, zero);
    return if_less(zero, direction * (from.re * to.im - from.im * to.re), direction, zero);
}

/* With C = b/a and chi = a + bG: S = a/chi and CS = b/chi, which stay finite at an integrator's
 * pole. Around a stable G, the loop is stable if chi does not wind around the origin. */
static void peaks(const rationals *controllers, const response_grid *grid, double *out,
                  double *work)
{
    const ptrdiff_t count = controllers->count, size = controllers->size;
    const vec zero = splat(0), one = splat(1), infinite = splat(INFINITY);
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        vec ms = zero, ms_bound = zero, effort = zero, effort_bound = zero;
        vec defined = one, clear = one, turns = zero, stable = one;
        phasor last = {zero, zero};
        vec *scratch = (vec *)work;
        const ratio controller = gather(controllers, first, &scratch);
        for (ptrdiff_t k = 0; k < grid->count; k++) {
            phasor num = evaluate(controller.b, size, grid->delay + 2 * k);
            phasor den = evaluate(controller.a, size, grid->delay + 2 * k);
            phasor chi = multiply_add(num, grid->response + 2 * k, den.re, den.im);
            vec margin = square_root(power(chi)) - square_root(power(num)) * grid->radius[k];
            vec nominal = 1 / power(chi), worst = 1 / (margin * margin);
            ms = larger(ms, power(den) * nominal);
            effort = larger(effort, power(num) * nominal);
            ms_bound = larger(ms_bound, power(den) * worst);
            effort_bound = larger(effort_bound, power(num) * worst);
            defined = if_less(nominal + power(chi), infinite, defined, zero);
            clear = if_less(zero, margin, clear, zero);
            if (k == 0 || k == grid->count - 1)
                stable = if_less(zero, chi.re, stable, zero);
            if (k > 0)
                turns += crossing(last, chi);
            last = chi;
        }
        clear *= defined;
        scatter(if_less(zero, defined, square_root(ms), infinite), first, count, out);
        scatter(if_less(zero, clear, square_root(ms_bound), infinite), first, count, out + count);
        scatter(if_less(zero, defined, square_root(effort), infinite), first, count,
                out + 2 * count);
        scatter(if_less(zero, clear, square_root(effort_bound), infinite), first, count,
                out + 3 * count);
        scatter(if_less(zero, turns * turns, zero, stable * defined), first, count,
                out + 4 * count);
    }
}
