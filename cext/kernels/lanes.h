/* `vec` holds LANES doubles and takes + - * /. With one lane it is a double, in plain C99. */
#include <math.h>
#include <string.h>

#if LANES > 1
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef long long bits __attribute__((vector_size(8 * LANES)));
#define LANE(v, i) (v)[i]
#define INLINE static inline __attribute__((always_inline))

/* In each lane, a < b ? yes : no. */
INLINE vec if_less(vec a, vec b, vec yes, vec no)
{
    bits less = (bits)(a < b);
    return (vec)((less & (bits)yes) | (~less & (bits)no));
}
#else
typedef double vec;
#define LANE(v, i) (v)
#define INLINE static inline

INLINE vec if_less(vec a, vec b, vec yes, vec no) { return a < b ? yes : no; }
#endif

#define AT(address) (*(vec *)(address))

INLINE vec splat(double x)
{
    vec zero = {0};
    return x - zero;
}

INLINE vec larger(vec a, vec b) { return if_less(a, b, b, a); }

INLINE vec magnitude(vec x) { return larger(x, -x); }

INLINE vec square_root(vec x)
{
    for (int i = 0; i < LANES; i++)
        LANE(x, i) = sqrt(LANE(x, i));
    return x;
}

INLINE double lane_sum(vec x)
{
    double sum = 0;
    for (int i = 0; i < LANES; i++)
        sum += LANE(x, i);
    return sum;
}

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
