/* Closed loops in the time domain, with a controller b/a in each lane and the plant B/A in all.
 *
 * A converter sampled fast has all its poles near z = 1, where the coefficients of aA + bB cannot
 * tell them apart. So the loop is simulated as two systems, and its stability judged in w. */

#define SETTLED 1e-7  /* a block that adds less than this share to the IAE ends the step */
#define ROUTH_SIZE 32 /* longer polynomials come from a FIR, and are better left in z */

/* The same system in rising powers of w, where 1/z = (1 - w)/(1 + w). */
static ratio bilinear(ratio system, vec **scratch)
{
    ratio mapped = new_ratio(system.size, scratch);
    double binomial[ROUTH_SIZE] = {1}; /* (1 - w)^i */
    for (ptrdiff_t i = 0; i < system.size; i++) {
        for (ptrdiff_t j = i; j > 0; j--) {
            binomial[j] -= binomial[j - 1];
            mapped.b[j] += mapped.b[j - 1] + system.b[i] * binomial[j];
            mapped.a[j] += mapped.a[j - 1] + system.a[i] * binomial[j];
        }
        mapped.b[0] += system.b[i];
        mapped.a[0] += system.a[i];
    }
    return mapped;
}

static vec *characteristic(ratio controller, ratio plant, vec **scratch)
{
    vec *chi = take(scratch, controller.size + plant.size);
    for (ptrdiff_t i = 0; i < controller.size; i++)
        for (ptrdiff_t j = 0; j < plant.size; j++)
            chi[i + j] += controller.a[i] * plant.a[j] + controller.b[i] * plant.b[j];
    return chi;
}

/* 1 where all roots lie in the left half plane. Overwrites p. */
static vec routh(vec *p, ptrdiff_t size)
{
    vec stable = splat(1);
    for (ptrdiff_t k = 0; k + 1 < size; k++) {
        vec quotient = p[k] / p[k + 1];
        stable = if_less(splat(0), quotient, stable, splat(0));
        stable = if_less(quotient, splat(INFINITY), stable, splat(0));
        for (ptrdiff_t i = k + 2; i + 1 < size; i += 2)
            p[i] -= quotient * p[i + 1];
    }
    return stable;
}

/* 1 where all roots lie inside the unit circle. Overwrites p. */
static vec schur_cohn(vec *p, ptrdiff_t size)
{
    vec stable = splat(1);
    for (ptrdiff_t last = size - 1; last > 0; last--) {
        vec reflection = p[last] / p[0];
        stable = if_less(magnitude(reflection), splat(1), stable, splat(0));
        for (ptrdiff_t i = 0, j = last; i <= j; i++, j--) {
            vec low = p[i], high = p[j];
            p[i] = low - reflection * high;
            p[j] = high - reflection * low;
        }
    }
    return stable;
}

static vec is_stable(ratio controller, ratio plant, vec *scratch)
{
    const ptrdiff_t size = controller.size + plant.size - 1;
    const vec posed = 1 + controller.b[0] * plant.b[0];
    vec stable;
    if (size > ROUTH_SIZE) {
        stable = schur_cohn(characteristic(controller, plant, &scratch), size);
    } else {
        controller = bilinear(controller, &scratch);
        plant = bilinear(plant, &scratch);
        stable = routh(characteristic(controller, plant, &scratch), size);
    }
    return if_less(magnitude(posed) + magnitude(1 / posed), splat(INFINITY), stable, splat(0));
}

/* One sample of the loop: the error e, and the plant's input v. */
typedef struct {
    vec e, v;
} sample;

/* Solves e + B0 v = past.e and v - b0 e = past.v, where `posed` is 1/(1 + b0 B0). */
INLINE sample resolve(sample past, vec b0, vec plant_b0, vec posed)
{
    const vec e = (past.e - plant_b0 * past.v) * posed;
    const sample now = {e, past.v + b0 * e};
    return now;
}

INLINE vec second(const vec *polynomial, ptrdiff_t size)
{
    return size > 1 ? polynomial[1] : splat(0);
}

/* The sum of |e| in the active lanes, where
 *     A e + B v = path step,    a v - b e = a disturbance.
 * A lane stops counting once it has settled, so its result does not depend on its neighbours. */
static vec simulate(ratio controller, ratio plant, const double *path, double scale,
                    int disturbance, ptrdiff_t horizon, vec active, vec *scratch)
{
    const ptrdiff_t memory = controller.size + plant.size;
    const vec zero = splat(0), b0 = controller.b[0], plant_b0 = plant.b[0];
    const vec posed = 1 / (1 + b0 * plant_b0);
    /* Each sample waits for the last one, so that one's share is resolved beforehand. */
    const sample after_e = {-second(plant.a, plant.size), second(controller.b, controller.size)};
    const sample after_v = {-second(plant.b, plant.size), -second(controller.a, controller.size)};
    const sample by_e = resolve(after_e, b0, plant_b0, posed);
    const sample by_v = resolve(after_v, b0, plant_b0, posed);
    vec *e = take(&scratch, memory + SETTLING_BLOCK) + memory;
    vec *v = take(&scratch, memory + SETTLING_BLOCK) + memory;
    vec total = zero, reference_step = zero, disturbance_step = zero;
    for (ptrdiff_t start = 0; start < horizon && lane_sum(active) > 0; start += SETTLING_BLOCK) {
        vec block = zero, last_e = e[-1], last_v = v[-1];
        for (ptrdiff_t k = 0; k < SETTLING_BLOCK && start + k < horizon; k++) {
            if (!disturbance && start + k < plant.size)
                reference_step += path[start + k] / scale;
            if (disturbance && start + k < controller.size)
                disturbance_step += controller.a[start + k];
            sample past = {reference_step * active, disturbance_step * active};
            for (ptrdiff_t i = plant.size - 1; i > 1; i--)
                past.e = past.e - plant.a[i] * e[k - i] - plant.b[i] * v[k - i];
            for (ptrdiff_t i = controller.size - 1; i > 1; i--)
                past.v = past.v + controller.b[i] * e[k - i] - controller.a[i] * v[k - i];
            past = resolve(past, b0, plant_b0, posed);
            e[k] = past.e + by_e.e * last_e + by_v.e * last_v;
            last_v = v[k] = past.v + by_e.v * last_e + by_v.v * last_v;
            last_e = e[k];
            block += magnitude(last_e);
        }
        total += block;
        if (start >= memory)
            active = if_less(block, total * SETTLED, zero, active);
        for (ptrdiff_t i = -memory; i < 0; i++) {
            e[i] = if_less(zero, active, e[i + SETTLING_BLOCK], zero);
            v[i] = if_less(zero, active, v[i + SETTLING_BLOCK], zero);
        }
    }
    return total;
}

static void step_iae(const rationals *controllers, const rationals *plants, const double *path,
                     int disturbance, ptrdiff_t horizon, double *out, double *work)
{
    vec *after_plant = (vec *)work;
    const ratio plant = gather(plants, 0, &after_plant);
    for (ptrdiff_t first = 0; first < controllers->count; first += LANES) {
        vec *scratch = after_plant;
        const ratio controller = gather(controllers, first, &scratch);
        const vec stable = is_stable(controller, plant, scratch);
        const vec iae =
            simulate(controller, plant, path, plants->a[0], disturbance, horizon, stable, scratch);
        scatter(if_less(splat(0), stable, iae, splat(INFINITY)), first, controllers->count, out);
    }
}
