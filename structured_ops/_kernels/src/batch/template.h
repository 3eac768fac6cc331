/* The element type T, made of PARTS doubles, and the walk over the tiles. */
#define T NAME(element)
#define number NAME(number)
#define real_part NAME(real_part)
#define add NAME(add)
#define mul NAME(mul)
#define less_product NAME(less_product)
#define scaled NAME(scaled)
#define quotient NAME(quotient)
#define either NAME(either)
#define magnitude NAME(magnitude)
#define modulus NAME(modulus)

#if PARTS == 1
typedef double T;
INLINE T number(double a) { return a; }
INLINE double real_part(T a) { return a; }
INLINE T add(T a, T b) { return a + b; }
INLINE T mul(T a, T b) { return a * b; }
INLINE T scaled(T a, double factor) { return a * factor; }
INLINE T quotient(T a, T b) { return a / b; }
INLINE T either(int first, T a, T b) { return first ? a : b; }
INLINE double magnitude(T a) { return fabs(a); }
INLINE double modulus(T a) { return fabs(a); }
#else
typedef struct {
    double re, im;
} T;
INLINE T number(double a) { return (T){a, 0}; }
INLINE double real_part(T a) { return a.re; }
INLINE T add(T a, T b) { return (T){a.re + b.re, a.im + b.im}; }
INLINE T mul(T a, T b) { return (T){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE T scaled(T a, double factor) { return (T){a.re * factor, a.im * factor}; }
INLINE T either(int first, T a, T b) { return (T){first ? a.re : b.re, first ? a.im : b.im}; }
INLINE double magnitude(T a) { return fabs(a.re) + fabs(a.im); }
INLINE double modulus(T a) { return sqrt(a.re * a.re + a.im * a.im); } /* for ratios near 1 */
INLINE T quotient(T a, T b)
{
    const double unit = normaliser(magnitude(b));
    b = scaled(b, unit);
    return scaled(scaled(mul(a, (T){b.re, -b.im}), 1 / (b.re * b.re + b.im * b.im)), unit);
}
#endif
INLINE T less_product(T c, T a, T b) { return add(c, scaled(mul(a, b), -1)); }

#include "pivoted.h"
#include "unpivoted.h"

/* Single precision passes through `spare`. */
KERNEL void NAME(load)(T *panel, T *spare, idx n, idx width, const Lines *lines, char **starts)
{
    const int is_single = lines->itemsize < (idx)sizeof(T);
    fill_panel(is_single ? spare : panel, width, lines, starts, width);
    if (is_single)
        for (idx i = 0; i < n * width * PARTS; i++) ((double *)panel)[i] = ((float *)spare)[i];
}

KERNEL void NAME(store)(T *panel, T *spare, idx n, idx width, const Lines *lines, char **starts,
                        idx count)
{
    const int is_single = lines->itemsize < (idx)sizeof(T);
    if (is_single)
        for (idx i = 0; i < n * width * PARTS; i++) ((float *)spare)[i] = (float)((double *)panel)[i];
    empty_panel(is_single ? spare : panel, width, lines, starts, count);
}

KERNEL void NAME(multiply)(const T *bands, const T *x, T *restrict y, idx n, idx width, int periodic)
{
    const idx size = n * width, last = size - width;
    const T *lower = bands, *diag = bands + size, *upper = diag + size;
    for (idx i = 0; i < size; i++) y[i] = mul(diag[i], x[i]);
    for (idx i = width; i < size; i++) y[i] = add(y[i], mul(lower[i], x[i - width]));
    for (idx i = 0; i < last; i++) y[i] = add(y[i], mul(upper[i], x[i + width]));
    for (idx j = 0; periodic && j < width; j++) {
        y[j] = add(y[j], mul(lower[j], x[last + j]));
        y[last + j] = add(y[last + j], mul(upper[last + j], x[j]));
    }
}

/* The constants in each call let the compiler make a loop for that case alone. */
#define BY_WIDTH(function, ...)                                                                    \
    (width == 1 ? NAME(function)(__VA_ARGS__, 1) : NAME(function)(__VA_ARGS__, LANES))

/* In these three, `half` is the half-width of a pivoted elimination, or 0 for an unpivoted one. */
KERNEL void NAME(substitute)(const T *factors, T *x, idx n, int half, idx width)
{
    if (half == 0) BY_WIDTH(unpivoted_solve, factors, x, n);
    else if (half == 1) BY_WIDTH(pivoted_solve, factors, x, n, 1);
    else BY_WIDTH(pivoted_solve, factors, x, n, 2);
}

KERNEL void NAME(determinant)(const T *factors, idx n, int half, idx width, T *mantissas,
                              int64_t *exponents)
{
    EACH_LANE mantissas[j] = number(1), exponents[j] = 0;
    for (idx step = 0; step < n + half; step++) {
        const T *row = factors + step * (half ? FIELDS(half) : 3) * width;
        EACH_LANE {
            const T product = mul(mantissas[j], row[j]);
            const double unit = normaliser(magnitude(product));
            mantissas[j] = scaled(product, unit), exponents[j] -= exponent_of(unit);
        }
        if (half) EACH_LANE exponents[j] += exponent_of(real_part(row[SCALE * width + j]));
        for (int t = 0; t < half; t++)
            EACH_LANE mantissas[j] = scaled(mantissas[j], 1 - 2 * real_part(row[SWAP(t) * width + j]));
    }
}

/* A likely bound, from two steps of inverse iteration on the equilibrated matrix. */
KERNEL void NAME(probe)(const T *factors, T *x, idx n, int half, idx width, double *bounds)
{
    double sizes[LANES];
    uint64_t seed = 1;
    for (idx i = 0; i < n; i++) {
        seed = seed * 6364136223846793005u + 1442695040888963407u;
        EACH_LANE x[i * width + j] = number((double)(seed >> 40) * 0x1.8p-24 - 0.5);
    }
    EACH_LANE sizes[j] = 1, bounds[j] = 0;
    for (int round = 0; round < 2; round++) {
        for (idx p = 0; p < n; p++) {
            const T *scale = factors + (p * FIELDS(half) + SCALE) * width;
            T *row = x + row_at(p, n, half == 2) * width;
            EACH_LANE row[j] = scaled(row[j], 1 / (sizes[j] * real_part(scale[j])));
        }
        NAME(substitute)(factors, x, n, half, width);
        EACH_LANE sizes[j] = magnitude(x[j]); /* a NaN anywhere reaches the first row */
        for (idx i = 1; i < n; i++) EACH_LANE sizes[j] = larger(magnitude(x[i * width + j]), sizes[j]);
        EACH_LANE bounds[j] += PROBE_SHORTFALL * sizes[j];
    }
}

/* Returns `half`. `bounds` may be NULL. */
KERNEL int NAME(factorise)(const T *bands, T *factors, T *spare, idx n, int periodic, idx width,
                           double *bounds, const Ahead *ahead)
{
    double margins[LANES];
    const int is_good = !periodic && BY_WIDTH(unpivoted_lu, bands, factors, n, margins, ahead);
    const int half = is_good ? 0 : 1 + periodic;
    if (half == 1) BY_WIDTH(pivoted_lu, bands, factors, n, margins, 1);
    if (half == 2) BY_WIDTH(pivoted_lu, bands, factors, n, margins, 2);

    int is_dominant = 1;
    for (idx j = 0; bounds && j < width; j++)
        is_dominant &= margins[j] >= LEAST_MARGIN, bounds[j] = 6 / margins[j];
    if (is_dominant) return half;
    if (half) NAME(probe)(factors, spare, n, half, width, bounds);
    else BY_WIDTH(unpivoted_bounds, bands, factors, (double *)spare, n, bounds);
    return half;
}

static void NAME(run)(const Job *job)
{
    const idx n = job->n, width = job->width, size = n * width;
    T *bands = job->panels, *x = bands + 3 * size, *y = x + size, *spare = y + size;
    char *starts[LANES], *loaded[3][LANES] = {{NULL}};
    double bounds[LANES];
    T mantissas[LANES];
    int64_t exponents[LANES];
    int half = 0;

    for (idx first = 0, tile = 0; first < job->count; first += width, tile++) {
        const idx count = least(width, job->count - first);
        T *factors = (T *)(job->factors + tile * job->pitch);
        /* Broadcast bands are often those of the tile before, and then so are the factors. */
        int is_new = job->pitch != 0;
        for (int t = 0; t < 3 && !job->is_factorised; t++) {
            locate(&job->bands[t], first, count, width, starts);
            if (!memcmp(starts, loaded[t], width * sizeof *starts)) continue;
            memcpy(loaded[t], starts, width * sizeof *starts);
            NAME(load)(bands + t * size, spare, n, width, &job->bands[t], starts);
            is_new = 1;
        }
        if (!job->periodic) EACH_LANE bands[j] = bands[3 * size - width + j] = number(0);

        if (job->is_factorised) half = job->pivoted[tile];
        else if (is_new && !job->multiply) {
            const idx next = least(first + width, job->count - 1);
            Ahead ahead[FETCHED] = {ahead_of(&job->x, first), ahead_of(&job->y, first)};
            for (int t = 0; t < 3; t++) ahead[2 + t] = ahead_of(&job->bands[t], next);
            half = NAME(factorise)(bands, factors, spare, n, job->periodic, width,
                                   job->bounds ? bounds : NULL, ahead);
        }
        if (job->pivoted && !job->is_factorised) job->pivoted[tile] = (uint8_t)half;
        if (job->bounds) memcpy(job->bounds + first, bounds, count * sizeof *bounds);
        if (job->mantissas) {
            NAME(determinant)(factors, n, half, width, mantissas, exponents);
            memcpy((T *)job->mantissas + first, mantissas, count * sizeof(T));
            for (idx j = 0; j < count; j++) job->exponents[first + j] = (double)exponents[j];
        }
        if (!job->x.data) continue;

        locate(&job->x, first, count, width, starts);
        NAME(load)(x, spare, n, width, &job->x, starts);
        if (job->multiply) NAME(multiply)(bands, x, y, n, width, job->periodic);
        else NAME(substitute)(factors, x, n, half, width);
        locate(&job->y, first, count, width, starts);
        NAME(store)(job->multiply ? y : x, spare, n, width, &job->y, starts, count);
    }
}

#undef T
#undef PARTS
#undef NAME
