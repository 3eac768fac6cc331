/* y[i] = gain * x[i] + a * y[i-1] + b * y[i-2]. Part of template.h. */

#define BLOCK 4  /* rows that share one carry */
#define CHUNK 64 /* rows between two checks for a dying tail */

/* A decaying tail can stick among the subnormal numbers, which are slow. Cut it off there, unless
 * the whole solution is that small. `peak` holds the largest magnitude seen. */
INLINE int NAME(has_died)(REAL size, T *peak_)
{
    REAL *peak = (REAL *)peak_;
    if (size > *peak) *peak = size;
    return size < SMALLEST_NORMAL && size < *peak * EPSILON;
}

/* One block of a first-order recurrence. Its rows are sums of its inputs and of the one carry, so
 * they are computed side by side, and only the carry waits for the block before. Each row is then
 * consistent with its neighbour to rounding, which keeps the recurrence backward stable.
 *
 * weights[m][j] is what input m (the carry, for m = BLOCK) adds to lane j. Lanes are in the order
 * of memory, so a backward sweep has its last row in lane 0. */
INLINE T NAME(block)(const T *x, idx xstep, T *y, idx ystep, const T weights[][BLOCK], T carry,
                     int backward)
{
    const int last = backward ? 0 : BLOCK - 1;
#if PARTS == 1 && HAVE_VECTORS
    typedef T Lanes __attribute__((vector_size(BLOCK * sizeof(T)), aligned(sizeof(T)), may_alias));
    const Lanes *w = (const Lanes *)weights;
    const Lanes own = w[0] * x[0] + w[1] * x[xstep] + w[2] * x[2 * xstep] + w[3] * x[3 * xstep];
    const Lanes rows = w[BLOCK] * carry + own;
#else
    const int first = BLOCK - 1 - last, ahead = backward ? -1 : 1;
    const T gain = weights[0][first], a = weights[BLOCK][first];
    T own[BLOCK], rows[BLOCK];
    for (int m = 0, j = first; m < BLOCK; m++, j += ahead) {
        own[j] = mul(gain, x[m * xstep]);
        if (m > 0) own[j] = madd(a, own[j - ahead], own[j]);
        rows[j] = madd(weights[BLOCK][j], carry, own[j]);
    }
#endif
    for (int j = 0; j < BLOCK; j++) y[(backward ? BLOCK - 1 - j : j) * ystep] = rows[j];
    return madd(weights[BLOCK][last], carry, own[last]);
}

INLINE void NAME(first_order)(const T *x, idx xstep, T *y, idx ystep, idx rows, T gain, T a,
                              T *state, T *peak, int backward)
{
    T weights[BLOCK + 1][BLOCK] = {0}, power = gain, carry = *state;
    for (int lag = 0; lag < BLOCK; lag++, power = mul(power, a))
        for (int m = 0; m + lag < BLOCK; m++)
            weights[m][backward ? BLOCK - 1 - m - lag : m + lag] = power;
    power = a;
    for (int j = 0; j < BLOCK; j++, power = mul(power, a))
        weights[BLOCK][backward ? BLOCK - 1 - j : j] = power;

    while (rows >= BLOCK) {
        const idx blocks = least(rows, CHUNK) / BLOCK;
        for (idx b = 0; b < blocks; b++, x += BLOCK * xstep, y += BLOCK * ystep)
            carry = NAME(block)(x, xstep, y, ystep, weights, carry, backward);
        rows -= blocks * BLOCK;
        if (NAME(has_died)(magnitude(carry), peak)) carry = (T){0};
    }
    for (idx i = 0; i < rows; i++) y[i * ystep] = carry = madd(a, carry, mul(gain, x[i * xstep]));
    *state = carry;
}

/* Any order, on k columns side by side. */
INLINE void NAME(by_rows)(const T *x, idx xstep, T *y, idx ystep, idx rows, idx k, T gain, T a, T b,
                          T *restrict newest, T *restrict older, T *restrict peak, int order)
{
    for (idx start = 0; start < rows; start += CHUNK) {
        for (idx i = start; i < least(rows, start + CHUNK); i++) {
            ELEMENTWISE
            for (idx j = 0; j < k; j++) {
                T own = mul(gain, x[i * xstep + j]);
                if (order == 2) {
                    own = madd(b, older[j], own);
                    older[j] = newest[j];
                }
                y[i * ystep + j] = newest[j] = madd(a, newest[j], own);
            }
        }
        for (idx j = 0; j < k; j++)
            if (NAME(has_died)(magnitude(newest[j]) + magnitude(older[j]), peak + j))
                newest[j] = older[j] = (T){0};
    }
}

/* coefficients is (gain, a, b). state is three rows of k: y[-1], y[-2] and the peaks; it is
 * updated for the next call. y may be x, and ystep may be 0 when only the state is wanted. */
KERNEL void NAME(sweep)(const void *x_, idx xstep, void *y_, idx ystep, idx rows, idx k,
                        const void *coefficients, void *state)
{
    const T *x = x_, *c = coefficients;
    const T gain = c[0], a = c[1], b = c[2];
    T *y = y_, *newest = state, *older = newest + k, *peak = older + k;

    if (magnitude(b) != 0 && k == 1) {
        T held[3] = {*newest, *older, *peak}; /* locals stay in registers */
        NAME(by_rows)(x, xstep, y, ystep, rows, 1, gain, a, b, held, held + 1, held + 2, 2);
        *newest = held[0], *older = held[1], *peak = held[2];
    }
    else if (magnitude(b) != 0)
        NAME(by_rows)(x, xstep, y, ystep, rows, k, gain, a, b, newest, older, peak, 2);
    else if (k >= BLOCK)
        NAME(by_rows)(x, xstep, y, ystep, rows, k, gain, a, b, newest, older, peak, 1);
    else if (k == 1 && ystep == 1)
        NAME(first_order)(x, xstep, y, 1, rows, gain, a, newest, peak, 0);
    else if (k == 1 && ystep == -1)
        NAME(first_order)(x, xstep, y, -1, rows, gain, a, newest, peak, 1);
    else
        for (idx j = 0; j < k; j++)
            NAME(first_order)(x + j, xstep, y + j, ystep, rows, gain, a, newest + j, peak + j, 0);
}

KERNEL void NAME(scale)(void *x_, idx size, const void *factor)
{
    T *x = x_;
    for (idx i = 0; i < size; i++) x[i] = mul(*(const T *)factor, x[i]);
}

#undef BLOCK
#undef CHUNK
