/* The regularised FIR and the Toeplitz norm, with the lanes along a row. */

#define TILE_ROWS 4             /* by three vectors: twelve sums fit any vector register file */
#define LANCZOS_TOLERANCE 1e-7  /* on the eigenvalue's growth between two looks */
#define LANCZOS_LOOK 8          /* steps between two looks */

INLINE double dot(const double *x, const double *y, ptrdiff_t size)
{
    vec lanes = splat(0);
    ptrdiff_t i = 0;
    for (; i + LANES <= size; i += LANES)
        lanes += AT(x + i) * AT(y + i);
    double sum = lane_sum(lanes);
    for (; i < size; i++)
        sum += x[i] * y[i];
    return sum;
}

/* The upper triangle of R + P, with the right-hand side as one more column. */
static void assemble(const fir_equations *equations, double *matrix, ptrdiff_t stride)
{
    const ptrdiff_t n = equations->size;
    const double *head = equations->head, *tail = equations->tail;
    memset(matrix, 0, stride * stride * sizeof(double));
    memcpy(matrix, equations->first_row, n * sizeof(double));
    for (ptrdiff_t i = 0; i < n; i++) {
        double *row = matrix + i * stride, *next = row + stride + 1;
        const double entering = head[i], leaving = tail[i];
        for (ptrdiff_t j = i; j < n - 1; j++)
            next[j] = row[j] + entering * head[j] - leaving * tail[j];
        row[i] += equations->diagonal[i];
        row[i + 1] += equations->off_diagonal[i];
        row[n] = equations->cross[i];
    }
}

/* Takes the finished rows above `top` out of a tile, `width` vectors wide, that starts there. */
INLINE void eliminate(double *matrix, ptrdiff_t stride, ptrdiff_t top, ptrdiff_t left, int width)
{
    vec tile[TILE_ROWS][3];
    for (int r = 0; r < TILE_ROWS; r++)
        for (int c = 0; c < width; c++)
            tile[r][c] = AT(matrix + (top + r) * stride + left + c * LANES);
    for (const double *row = matrix; row < matrix + top * stride; row += stride)
        for (int r = 0; r < TILE_ROWS; r++)
            for (int c = 0; c < width; c++)
                tile[r][c] -= row[top + r] * AT(row + left + c * LANES);
    for (int r = 0; r < TILE_ROWS; r++)
        for (int c = 0; c < width; c++)
            AT(matrix + (top + r) * stride + left + c * LANES) = tile[r][c];
}

/* Finishes row i of the factor, from the rows of its own tile. Returns its pivot. */
INLINE double finish_row(double *matrix, ptrdiff_t stride, ptrdiff_t top, ptrdiff_t i)
{
    double *row = matrix + i * stride, pivot = row[i];
    for (ptrdiff_t k = top; k < i; k++)
        pivot -= matrix[k * stride + i] * matrix[k * stride + i];
    const double scale = 1 / sqrt(pivot);
    for (ptrdiff_t j = top / LANES * LANES; j < stride; j += LANES) {
        vec sum = AT(row + j);
        for (ptrdiff_t k = top; k < i; k++)
            sum -= matrix[k * stride + i] * AT(matrix + k * stride + j);
        AT(row + j) = sum * scale;
    }
    return pivot;
}

/* Overwrites the matrix with U, where U'U is the matrix. Returns the log of its determinant. */
static double cholesky(double *matrix, ptrdiff_t size, ptrdiff_t stride)
{
    double log_determinant = 0;
    for (ptrdiff_t top = 0; top < size; top += TILE_ROWS) {
        ptrdiff_t left = top / LANES * LANES;
        for (; left + 3 * LANES <= stride; left += 3 * LANES)
            eliminate(matrix, stride, top, left, 3);
        if (left + 2 * LANES == stride)
            eliminate(matrix, stride, top, left, 2);
        else if (left < stride)
            eliminate(matrix, stride, top, left, 1);
        for (ptrdiff_t i = top; i < top + TILE_ROWS && i < size; i++)
            log_determinant += log(finish_row(matrix, stride, top, i));
    }
    return isfinite(log_determinant) ? log_determinant : NAN;
}

static double solve_fir(const fir_equations *equations, double *taps, double *explained,
                        double *work)
{
    const ptrdiff_t n = equations->size, stride = padded(n);
    assemble(equations, work, stride);
    double log_determinant = cholesky(work, n, stride);
    *explained = 0;
    for (ptrdiff_t i = n - 1; i >= 0; i--) {
        const double *row = work + i * stride;
        *explained += row[n] * row[n];
        taps[i] = (row[n] - dot(row + i + 1, taps + i + 1, n - i - 1)) / row[i];
    }
    return log_determinant;
}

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

/* x is zero from `size` on. Columns j and j + LANES share three of their four loads of h. */
static void hankel_product(const hankel *matrix, const double *x, double *out)
{
    for (ptrdiff_t i = 0; i < matrix->size; i += 4 * LANES) {
        vec even[4], odd[4];
        for (int c = 0; c < 4; c++)
            even[c] = odd[c] = splat(0);
        for (ptrdiff_t pair = 0; pair < matrix->size - i; pair += 2 * LANES)
            for (ptrdiff_t j = pair; j < pair + LANES; j++)
                for (int c = 0; c < 4; c++) {
                    even[c] += x[j] * AT(matrix->h + i + j + c * LANES);
                    odd[c] += x[j + LANES] * AT(matrix->h + i + j + (c + 1) * LANES);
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

static double toeplitz_norm(const double *taps, ptrdiff_t size, double *work)
{
    const ptrdiff_t room = vector_room(size);
    double *h = work, *start = h + room, scale = 0;
    hankel matrix = {h, start + room, size};
    for (ptrdiff_t i = 0; i < size; i++)
        scale += fabs(taps[i]);
    if (scale == 0)
        return 0;
    memset(work, 0, 3 * room * sizeof(double));
    unsigned long noise = 1; /* a start that favours no frequency, and is the same every time */
    for (ptrdiff_t i = 0; i < size; i++) {
        h[i] = taps[size - 1 - i] / scale;
        noise = (noise * 1664525 + 1013904223) & 0xFFFFFFFF;
        start[i] = noise / 4294967296.0 - 0.5;
    }
    return scale * sqrt(largest_eigenvalue(hankel_squared, &matrix, start, size, work + 3 * room));
}
