/* Stability margins, crossover and noise gain, with a controller in each lane. */

/* The value between two grid points at which a curve passes zero; `fallback` if it does not. */
INLINE vec where_zero(vec curve_from, vec curve_to, vec from, vec to, vec fallback)
{
    const vec passes = if_less(curve_from * curve_to, splat(0), splat(1), splat(0));
    if (lane_sum(passes) == 0) /* nearly always, and it saves a division */
        return fallback;
    const vec span = if_less(splat(0), passes, curve_from - curve_to, splat(1));
    return if_less(splat(0), passes, from + (to - from) * curve_from / span, fallback);
}

INLINE vec smaller(vec a, vec b) { return if_less(a, b, a, b); }

/* The loop gain L = bG/a may lie anywhere within the share radius/|G| of its value. A phase margin
 * is kept as the chord from -1 to L/|L|, which needs no arc tangent. */
static void margins(const rationals *controllers, const response_grid *grid, const double *omega,
                    double *out, double *work)
{
    const ptrdiff_t count = controllers->count, size = controllers->size;
    const vec zero = splat(0), one = splat(1), two = splat(2);
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        vec least_chord = two, nearest = zero, crossover = zero, noise = zero;
        vec last_level = zero, last_chord = zero, last_im = zero, last_reach = zero;
        vec last_effort = zero;
        vec *scratch = (vec *)work;
        const ratio controller = gather(controllers, first, &scratch);
        for (ptrdiff_t k = 0; k < grid->count; k++) {
            const double *g = grid->response + 2 * k;
            const double doubt = grid->radius[k] / (sqrt(g[0] * g[0] + g[1] * g[1]) + 1e-300);
            const phasor num = evaluate(controller.b, size, grid->delay + 2 * k);
            const phasor den = evaluate(controller.a, size, grid->delay + 2 * k);
            const phasor open = multiply_add(num, g, zero, zero);
            const phasor chi = {den.re + open.re, den.im + open.im};
            const vec inverse = 1 / (power(den) + 1e-300);
            const phasor loop = {(open.re * den.re + open.im * den.im) * inverse,
                                 (open.im * den.re - open.re * den.im) * inverse};
            const vec gain = square_root(power(loop)) + 1e-300, level = gain - 1;
            const vec chord = square_root(larger(two + 2 * loop.re / gain, zero));
            const vec spread = gain * doubt, effort = power(num) / power(chi);
            /* A peak that only comes near unit gain is a crossover of some plant in the disc. */
            const vec overlap = spread * spread - level * level;
            const vec reach = if_less(gain, one, -loop.re * (1 + doubt), zero);
            if (lane_sum(larger(overlap, zero)) > 0)
                least_chord = smaller(least_chord,
                    if_less(zero, overlap, chord - square_root(larger(overlap, zero)), two));
            if (k > 0) {
                least_chord = smaller(least_chord,
                    where_zero(last_level, level, last_chord, chord, two + doubt) - doubt);
                crossover = where_zero(last_level, level, splat(omega[k - 1]), splat(omega[k]),
                                       crossover);
                nearest = larger(nearest, where_zero(last_im, loop.im, last_reach, reach, zero));
                noise += (effort + last_effort) * (0.5 * (omega[k] - omega[k - 1]));
            }
            last_level = level, last_chord = chord, last_im = loop.im, last_reach = reach;
            last_effort = effort;
        }
        scatter(least_chord, first, count, out);
        scatter(larger(nearest, last_reach), first, count, out + count);
        scatter(crossover, first, count, out + 2 * count);
        scatter(square_root(noise / acos(-1)), first, count, out + 3 * count);
    }
}
