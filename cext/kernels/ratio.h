/* Transfer functions, one in each lane. */

typedef struct {
    vec *b, *a;
    ptrdiff_t size;
} ratio;

/* Takes `count` vectors, all zero, from the front of the scratch memory. */
static vec *take(vec **scratch, ptrdiff_t count)
{
    vec *taken = memset(*scratch, 0, count * sizeof(vec));
    *scratch += count;
    return taken;
}

static ratio new_ratio(ptrdiff_t size, vec **scratch)
{
    vec *b = take(scratch, 2 * size);
    ratio system = {b, b + size, size};
    return system;
}

/* The systems from `first` on, scaled so that a[0] = 1. If they run out, the last is repeated. */
static ratio gather(const rationals *systems, ptrdiff_t first, vec **scratch)
{
    ratio system = new_ratio(systems->size, scratch);
    for (int lane = 0; lane < LANES; lane++) {
        ptrdiff_t row = first + lane < systems->count ? first + lane : systems->count - 1;
        for (ptrdiff_t i = 0; i < system.size; i++) {
            LANE(system.b[i], lane) = systems->b[row * system.size + i];
            LANE(system.a[i], lane) = systems->a[row * system.size + i];
        }
    }
    for (ptrdiff_t i = system.size - 1; i >= 0; i--) {
        system.b[i] /= system.a[0];
        system.a[i] /= system.a[0];
    }
    return system;
}

static void scatter(vec values, ptrdiff_t first, ptrdiff_t count, double *out)
{
    for (int lane = 0; lane < LANES && first + lane < count; lane++)
        out[first + lane] = LANE(values, lane);
}
