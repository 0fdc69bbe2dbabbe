/* Closed loops of a population of controllers, one in each lane. */

#define SETTLED 1e-7 /* a block that adds less than this share to the IAE ends the step */

typedef struct {
    vec re, im;
} phasor;

/* Loads the controllers from `first` on into the lanes, and repeats the last if they run out. */
static void gather(const rationals *controllers, ptrdiff_t first, vec *b, vec *a)
{
    for (int lane = 0; lane < LANES; lane++) {
        ptrdiff_t row = first + lane < controllers->count ? first + lane : controllers->count - 1;
        for (ptrdiff_t i = 0; i < controllers->size; i++) {
            LANE(b[i], lane) = controllers->b[row * controllers->size + i];
            LANE(a[i], lane) = controllers->a[row * controllers->size + i];
        }
    }
}

static void scatter(vec values, ptrdiff_t first, ptrdiff_t count, double *out)
{
    for (int lane = 0; lane < LANES && first + lane < count; lane++)
        out[first + lane] = LANE(values, lane);
}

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
    vec *b = (vec *)work, *a = b + size;
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        vec ms = zero, ms_bound = zero, effort = zero, effort_bound = zero;
        vec defined = one, clear = one, turns = zero, stable = one;
        phasor last = {zero, zero};
        gather(controllers, first, b, a);
        for (ptrdiff_t k = 0; k < grid->count; k++) {
            phasor num = evaluate(b, size, grid->delay + 2 * k);
            phasor den = evaluate(a, size, grid->delay + 2 * k);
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
                stable = if_less(zero, chi.re * a[0], stable, zero);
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

static void add_product(const vec *x, ptrdiff_t x_size, const double *y, ptrdiff_t y_size,
                        vec *sum)
{
    for (ptrdiff_t i = 0; i < x_size; i++)
        for (ptrdiff_t j = 0; j < y_size; j++)
            sum[i + j] += x[i] * y[j];
}

/* 1 where all roots lie inside the unit circle, by the Schur-Cohn recursion. Overwrites p. */
static vec roots_inside(vec *p, ptrdiff_t size)
{
    vec inside = if_less(magnitude(p[0]), splat(INFINITY), splat(1), splat(0));
    for (ptrdiff_t last = size - 1; last > 0; last--) {
        vec reflection = p[last] / p[0];
        inside = if_less(magnitude(reflection), splat(1), inside, splat(0));
        for (ptrdiff_t i = 0, j = last; i <= j; i++, j--) {
            vec low = p[i], high = p[j];
            p[i] = low - reflection * high;
            p[j] = high - reflection * low;
        }
    }
    return inside;
}

/* The sum of |e| for chi e = forcing, where chi is monic and the forcing keeps its last value.
 * A lane stops counting once it has settled, so its result does not depend on its neighbours. */
static vec absolute_sum(const vec *chi, const vec *forcing, ptrdiff_t size, vec active,
                        ptrdiff_t horizon, vec *past)
{
    const vec zero = splat(0);
    vec total = zero, *e = past + size;
    memset(past, 0, size * sizeof(vec));
    for (ptrdiff_t start = 0; start < horizon && lane_sum(active) > 0; start += SETTLING_BLOCK) {
        vec block = zero, latest = e[-1];
        for (ptrdiff_t k = 0; k < SETTLING_BLOCK && start + k < horizon; k++) {
            vec next = forcing[start + k < size ? start + k : size - 1] * active;
            for (ptrdiff_t i = size - 1; i > 1; i--)
                next -= chi[i] * e[k - i];
            e[k] = latest = next - chi[1] * latest;
            block += magnitude(latest);
        }
        total += block;
        if (start >= size)
            active = if_less(block, total * SETTLED, zero, active);
        for (ptrdiff_t i = 0; i < size; i++)
            past[i] = if_less(zero, active, past[i + SETTLING_BLOCK], zero);
    }
    return total;
}

/* With G = B/A and chi = aA + bB, a step of the reference leaves the error aA/chi, and a step at
 * the plant's input the output aB/chi. */
static void step_iae(const rationals *controllers, const rationals *plant, int disturbance,
                     ptrdiff_t horizon, double *out, double *work)
{
    const ptrdiff_t m = controllers->size, n = plant->size, size = m + n - 1;
    const double *path = disturbance ? plant->b : plant->a;
    vec *b = (vec *)work, *a = b + m, *chi = a + m, *forcing = chi + size + 1;
    vec *scratch = forcing + size;
    for (ptrdiff_t first = 0; first < controllers->count; first += LANES) {
        gather(controllers, first, b, a);
        memset(chi, 0, (2 * size + 1) * sizeof(vec));
        add_product(a, m, plant->a, n, chi);
        add_product(b, m, plant->b, n, chi);

        /* The step goes through `a` first, where an integrator cancels it without rounding. */
        for (ptrdiff_t i = 1; i < m; i++)
            a[i] += a[i - 1];
        add_product(a, m, path, n, forcing);
        double path_sum = 0;
        for (ptrdiff_t i = m; i < size; i++) {
            path_sum += path[i - m];
            forcing[i] += a[m - 1] * path_sum;
        }

        vec scale = 1 / chi[0];
        for (ptrdiff_t i = 0; i < size; i++) {
            scratch[i] = chi[i] *= scale;
            forcing[i] *= scale;
        }
        vec stable = roots_inside(scratch, size);
        vec iae = absolute_sum(chi, forcing, size, stable, horizon, scratch);
        scatter(if_less(splat(0), stable, iae, splat(INFINITY)), first, controllers->count, out);
    }
}
