/* y[i] = gain * x[i] + a * y[i-1] + b * y[i-2]. Part of template.h. */

#define BLOCK 4  /* rows that share one carry */
#define CHUNK 64 /* rows between two checks for a dying tail */
#define LANE(row) (backward ? BLOCK - 1 - (row) : (row))

/* A decaying tail can stick among the subnormal numbers, which are slow. Cut it off there, unless
 * the whole solution is that small. `peak` holds the largest magnitude seen. */
INLINE int NAME(has_died)(REAL size, T *peak_)
{
    REAL *peak = (REAL *)peak_;
    if (size > *peak) *peak = size;
    return size < SMALLEST_NORMAL && size < *peak * EPSILON;
}

INLINE T NAME(carried)(T own, const T weights[][BLOCK], int lane, const T *carry, int order)
{
    if (order == 2) own = madd(weights[BLOCK + 1][lane], carry[1], own);
    return madd(weights[BLOCK][lane], carry[0], own);
}

/* One block of rows. Each is a sum of the block's inputs and of the carries, so they are computed
 * side by side, and only the carries wait for the block before. Each row is then consistent with
 * its neighbours to rounding, which keeps the recurrence backward stable.
 *
 * weights[m][j] is what input m adds to lane j; inputs BLOCK and BLOCK + 1 are the carries. Lanes
 * are in the order of memory, so a backward sweep has its last row in lane 0. */
INLINE void NAME(block)(const T *x, idx xstep, T *y, idx ystep, const T weights[][BLOCK], T *carry,
                        int order, int backward)
{
#if PARTS == 1 && HAVE_VECTORS
    typedef T Lanes __attribute__((vector_size(BLOCK * sizeof(T)), aligned(sizeof(T)), may_alias));
    const Lanes *w = (const Lanes *)weights;
    const Lanes own = w[0] * x[0] + w[1] * x[xstep] + w[2] * x[2 * xstep] + w[3] * x[3 * xstep];
    Lanes rows = own;
    if (order == 2) rows += w[BLOCK + 1] * carry[1];
    rows += w[BLOCK] * carry[0];
#else
    const T gain = weights[0][LANE(0)], a = weights[BLOCK][LANE(0)], b = weights[BLOCK + 1][LANE(0)];
    T own[BLOCK], rows[BLOCK];
    for (int row = 0; row < BLOCK; row++) {
        T sum = mul(gain, x[row * xstep]);
        if (row > 1 && order == 2) sum = madd(b, own[LANE(row - 2)], sum);
        own[LANE(row)] = sum = row > 0 ? madd(a, own[LANE(row - 1)], sum) : sum;
        rows[LANE(row)] = NAME(carried)(sum, weights, LANE(row), carry, order);
    }
#endif
    for (int j = 0; j < BLOCK; j++) y[LANE(j) * ystep] = rows[j];
    /* Not read back from the lanes, which would lengthen the chain from block to block. */
    const T newest = NAME(carried)(own[LANE(BLOCK - 1)], weights, LANE(BLOCK - 1), carry, order);
    if (order == 2) carry[1] = NAME(carried)(own[LANE(BLOCK - 2)], weights, LANE(BLOCK - 2), carry, 2);
    carry[0] = newest;
}

/* One column. state[0], state[k] and state[2 * k] are its carries and its peak. */
INLINE void NAME(by_blocks)(const T *x, idx xstep, T *y, idx ystep, idx rows, const T *coefficients,
                            T *state, idx k, int order, int backward)
{
    const T gain = coefficients[0], a = coefficients[1], b = coefficients[2];
    T response[BLOCK + 1] = {ONE, a}; /* to a unit impulse */
    for (int lag = 2; lag <= BLOCK; lag++)
        response[lag] = madd(a, response[lag - 1], mul(b, response[lag - 2]));
    T weights[BLOCK + 2][BLOCK] = {0}, carry[2] = {state[0], state[k]};
    for (int row = 0; row < BLOCK; row++) {
        for (int m = 0; m <= row; m++) weights[m][LANE(row)] = mul(gain, response[row - m]);
        weights[BLOCK][LANE(row)] = response[row + 1];
        weights[BLOCK + 1][LANE(row)] = mul(b, response[row]);
    }

    while (rows >= BLOCK) {
        const idx blocks = least(rows, CHUNK) / BLOCK;
        for (idx i = 0; i < blocks; i++, x += BLOCK * xstep, y += BLOCK * ystep)
            NAME(block)(x, xstep, y, ystep, weights, carry, order, backward);
        rows -= blocks * BLOCK;
        if (NAME(has_died)(magnitude(carry[0]) + magnitude(carry[1]), state + 2 * k))
            carry[0] = carry[1] = (T){0};
    }
    for (idx i = 0; i < rows; i++) {
        const T own = madd(b, carry[1], mul(gain, x[i * xstep]));
        if (order == 2) carry[1] = carry[0];
        y[i * ystep] = carry[0] = madd(a, carry[0], own);
    }
    state[0] = carry[0], state[k] = carry[1];
}

/* Many columns side by side. */
INLINE void NAME(by_rows)(const T *x, idx xstep, T *y, idx ystep, idx rows, const T *coefficients,
                          T *state, idx k, int order)
{
    const T gain = coefficients[0], a = coefficients[1], b = coefficients[2];
    T *newest = state, *older = state + k, *peak = state + 2 * k;
    for (idx start = 0; start < rows; start += CHUNK) {
        const idx stop = least(rows, start + CHUNK);
        idx i = start;
        for (; order == 1 && i + BLOCK <= stop; i += BLOCK) { /* one visit to the state a block */
            ELEMENTWISE
            for (idx j = 0; j < k; j++) {
                T carry = newest[j];
                for (int t = 0; t < BLOCK; t++) {
                    carry = madd(a, carry, mul(gain, x[(i + t) * xstep + j]));
                    y[(i + t) * ystep + j] = carry;
                }
                newest[j] = carry;
            }
        }
        for (; i < stop; i++) {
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

/* The constants in each call let the compiler make a loop for that case alone. */
INLINE void NAME(by_layout)(const T *x, idx xstep, T *y, idx ystep, idx rows, const T *c, T *state,
                            idx k, int order)
{
    if (k >= BLOCK) NAME(by_rows)(x, xstep, y, ystep, rows, c, state, k, order);
    else if (k == 1 && ystep == 1) NAME(by_blocks)(x, xstep, y, 1, rows, c, state, 1, order, 0);
    else if (k == 1 && ystep == -1) NAME(by_blocks)(x, xstep, y, -1, rows, c, state, 1, order, 1);
    else
        for (idx j = 0; j < k; j++)
            NAME(by_blocks)(x + j, xstep, y + j, ystep, rows, c, state + j, k, order, 0);
}

/* coefficients is (gain, a, b). state is three rows of k: y[-1], y[-2] and the peaks; it is
 * updated for the next call. y may be x, and ystep may be 0 when only the state is wanted. */
KERNEL void NAME(sweep)(const void *x, idx xstep, void *y, idx ystep, idx rows, idx k,
                        const void *coefficients, void *state)
{
    const T *c = coefficients;
    if (magnitude(c[2]) == 0) NAME(by_layout)(x, xstep, y, ystep, rows, c, state, k, 1);
    else NAME(by_layout)(x, xstep, y, ystep, rows, c, state, k, 2);
}

/* Two first-order sweeps of one column, in one loop so that neither waits for its own last result:
 * y[i] = gain * x[i] + a * y[i-1] going up, and z[-i] += b * z[1-i] going down, for an even number
 * of rows. coefficients is (gain, a, 0, 1, b, 0), and state is that of one sweep, then the other. */
KERNEL void NAME(two_sweeps)(const void *x_, void *y_, void *z_, idx rows, const void *coefficients,
                             void *state_)
{
    const T *x = x_, *c = coefficients;
    const T gain = c[0], a = c[1], b = c[4], a2 = mul(a, a), b2 = mul(b, b);
    T *y = y_, *z = z_, *state = state_;
    T up = state[0], down = state[3];
    for (idx start = 0; start < rows; start += CHUNK) {
        for (idx i = start; i < least(rows, start + CHUNK); i += 2) {
            const T first = mul(gain, x[i]), second = madd(a, first, mul(gain, x[i + 1]));
            y[i] = madd(a, up, first);
            y[i + 1] = up = madd(a2, up, second);
            const T top = z[-i], next = madd(b, top, z[-i - 1]);
            z[-i] = madd(b, down, top);
            z[-i - 1] = down = madd(b2, down, next);
        }
        if (NAME(has_died)(magnitude(up), state + 2)) up = (T){0};
        if (NAME(has_died)(magnitude(down), state + 5)) down = (T){0};
    }
    state[0] = up, state[3] = down;
}

KERNEL void NAME(add_scaled)(void *y_, const void *x_, idx size, const void *factor)
{
    const T *x = x_;
    T *y = y_;
    for (idx i = 0; i < size; i++) y[i] = madd(*(const T *)factor, x[i], y[i]);
}

#undef BLOCK
#undef CHUNK
#undef LANE
