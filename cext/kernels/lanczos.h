/* The largest eigenvalue by Lanczos, and with it the norm of a Toeplitz matrix. */

#define PI 3.14159265358979323846
#define LANCZOS_TOLERANCE 1e-7 /* on the eigenvalue's growth between two looks */
#define LANCZOS_LOOK 8         /* steps between two looks */

/* Laguerre's step from x down towards the largest eigenvalue of a tridiagonal matrix T. It never
 * overshoots. Negative if x is not above that eigenvalue. */
static double laguerre_step(const double *alpha, const double *beta, int size, double x)
{
    /* Of each pivot of x - T: its inverse, and its first and second derivative divided by it. */
    double inverse = 0, slope = 0, curve = 0, g = 0, h = 0;
    for (int i = 0; i < size; i++) {
        double coupling = i ? beta[i - 1] * beta[i - 1] * inverse : 0;
        double pivot = x - alpha[i] - coupling;
        if (!(pivot > 0))
            return -1;
        inverse = 1 / pivot;
        curve = coupling * (curve - 2 * slope * slope) * inverse;
        slope = (1 + coupling * slope) * inverse;
        g += slope;
        h += slope * slope - curve;
    }
    return size / (g + sqrt(fabs((size - 1) * (size * h - g * g))));
}

/* T's largest eigenvalue, which lies at or above `known`. */
static double largest_ritz_value(const double *alpha, const double *beta, int size, double known)
{
    double x = known, step = -1;
    for (double rise = 1e-4 * (known + beta[0]); step < 0 && rise > 0 && x < INFINITY; rise *= 30)
        step = laguerre_step(alpha, beta, size, x = known + rise);
    while (step > 1e-8 * x)
        step = laguerre_step(alpha, beta, size, x -= step);
    return step > 0 ? x - step : x;
}

/* The matrix must have no negative eigenvalue. Lanczos vectors lose their orthogonality only by
 * converging, which leaves the largest Ritz value right: two of them are enough to keep. */
static double largest_eigenvalue(matrix_product product, void *matrix, const double *start,
                                 ptrdiff_t size, double *work)
{
    const ptrdiff_t room = vector_room(size);
    double *older = work, *q = older + room, *w = q + room;
    double *alpha = w + room, *beta = alpha + LANCZOS_STEPS;
    double norm = sqrt(dot(start, start, size)), value = 0;
    memset(work, 0, 3 * room * sizeof(double));
    memcpy(w, start, size * sizeof(double));
    for (int k = 0; k < LANCZOS_STEPS; k++) {
        for (ptrdiff_t i = 0; i < size; i += LANES) {
            AT(older + i) = AT(q + i);
            AT(q + i) = AT(w + i) * (1 / norm);
        }
        if (product(matrix, q, w))
            return NAN;
        const double diagonal = alpha[k] = dot(q, w, padded(size));
        for (ptrdiff_t i = 0; i < size; i += LANES)
            AT(w + i) -= diagonal * AT(q + i) + norm * AT(older + i);
        beta[k] = norm = sqrt(dot(w, w, padded(size)));
        if (!isfinite(norm))
            return NAN;
        const int exhausted = norm <= 1e-12 * diagonal;
        if (exhausted || (k + 1) % LANCZOS_LOOK == 0) {
            const double before = value;
            value = largest_ritz_value(alpha, beta, k + 1, value > 0 ? value : alpha[0]);
            if (exhausted || value - before <= LANCZOS_TOLERANCE * value)
                break;
        }
    }
    return value;
}

/* A Toeplitz matrix with its rows reversed is H[i][j] = h[i+j]: symmetric, of the same norm. */
typedef struct {
    const double *h; /* zero from `size` on */
    double *between;
    ptrdiff_t size;
} hankel;

/* x is zero from `size` on. Columns LANES apart meet the same vectors of h, so a window of four
 * slides along it: one load serves four products, and two sets of sums hide their latency. */
static void hankel_product(const hankel *matrix, const double *x, double *out)
{
    for (ptrdiff_t i = 0; i < matrix->size; i += 4 * LANES) {
        vec even[4], odd[4], window[5];
        for (int c = 0; c < 4; c++)
            even[c] = odd[c] = splat(0);
        for (int shift = 0; shift < LANES; shift++) {
            const double *h = matrix->h + i;
            for (int c = 0; c < 3; c++)
                window[c] = AT(h + shift + c * LANES);
            for (ptrdiff_t j = shift; j < matrix->size - i; j += 2 * LANES) {
                window[3] = AT(h + j + 3 * LANES);
                window[4] = AT(h + j + 4 * LANES);
                for (int c = 0; c < 4; c++) {
                    even[c] += x[j] * window[c];
                    odd[c] += x[j + LANES] * window[c + 1];
                }
                window[0] = window[2];
                window[1] = window[3];
                window[2] = window[4];
            }
        }
        for (int c = 0; c < 4; c++)
            AT(out + i + c * LANES) = even[c] + odd[c];
    }
}

static int hankel_squared(void *matrix, const double *x, double *out)
{
    const hankel *h = matrix;
    hankel_product(h, x, h->between);
    hankel_product(h, h->between, out);
    return 0;
}

/* cos(step i + phase) for each i, by recurrence. */
static void cosines(double step, double phase, ptrdiff_t count, double *out)
{
    const double turn = 2 * cos(step);
    double before = cos(phase - step), now = cos(phase);
    for (ptrdiff_t i = 0; i < count; i++) {
        out[i] = now;
        now = turn * now - before;
        before = out[i];
    }
}

/* Which of `size` + 1 frequencies from 0 to pi the taps amplify most, by Goertzel's recurrence. */
static double peak_frequency(const double *taps, ptrdiff_t size, double *scratch)
{
    ptrdiff_t peak = 0;
    cosines(PI / size, 0, padded(size), scratch);
    for (ptrdiff_t k = 0; k <= size; k += LANES) {
        vec turn = 2 * AT(scratch + k), now = splat(0), before = now;
        for (ptrdiff_t i = 0; i < size; i++) {
            vec next = taps[i] - before + turn * now;
            before = now;
            now = next;
        }
        AT(scratch + k) = now * now + before * before - turn * now * before;
    }
    for (ptrdiff_t k = 1; k <= size; k++)
        peak = scratch[k] > scratch[peak] ? k : peak;
    return PI * peak / size;
}

/* The input that is amplified most is close to a burst at the peak's frequency. Starting Lanczos
 * there saves most of its steps; a little noise, the same every time, adds all other frequencies. */
static void burst(const double *taps, ptrdiff_t size, double *out, double *window)
{
    unsigned long noise = 1;
    cosines(peak_frequency(taps, size, window), 0, size, out);
    cosines(PI / (size + 1), PI / (size + 1) - PI / 2, size, window);
    for (ptrdiff_t i = 0; i < size; i++) {
        noise = (noise * 1664525 + 1013904223) & 0xFFFFFFFF;
        out[i] = out[i] * window[i] + 0.05 * (noise / 4294967296.0 - 0.5);
    }
}

static double toeplitz_norm(const double *taps, ptrdiff_t size, double *work)
{
    const ptrdiff_t room = vector_room(size);
    double *h = work, *start = h + room, *rest = work + 3 * room, scale = 0;
    hankel matrix = {h, start + room, size};
    for (ptrdiff_t i = 0; i < size; i++)
        scale += fabs(taps[i]);
    if (scale == 0)
        return 0;
    memset(work, 0, 3 * room * sizeof(double));
    for (ptrdiff_t i = 0; i < size; i++)
        h[i] = taps[size - 1 - i] / scale;
    burst(h, size, start, rest);
    return scale * sqrt(largest_eigenvalue(hankel_squared, &matrix, start, size, rest));
}
