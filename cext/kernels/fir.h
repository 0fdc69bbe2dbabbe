/* The normal equations of a regularised FIR, solved by Cholesky with the lanes along a row. */

#define TILE_ROWS 4 /* by three vectors: twelve sums fit any vector register file */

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
