/* Banded products. Part of template.h. */

/* y = (y if `add`) + the sum of `count` taps. Callers pass constants, so each call is its own loop. */
INLINE void NAME(tap_group)(T *restrict y, idx size, const T *const *x, const T *values, int count,
                            int add)
{
    for (idx i = 0; i < size; i++) {
        T sum = add ? madd(values[0], x[0][i], y[i]) : mul(values[0], x[0][i]);
        for (int t = 1; t < count; t++) sum = madd(values[t], x[t][i], sum);
        y[i] = sum;
    }
}

/* y[i] = the sum over t of values[t] * x[(i + offsets[t]) % n], with 0 <= offsets[t] < n. */
KERNEL void NAME(stencil)(const void *x_, void *y_, idx n, idx k, const void *values_,
                          const idx *offsets, idx taps)
{
    const T *x = x_, *values = values_;
    T *y = y_;
    const idx size = n * k;
    /* Several groups of taps revisit the output, so they work on tiles that stay in the cache. */
    const idx tile = taps == 3 ? size : 1024;

    for (idx start = 0, length; start < size; start += length) {
        /* A tile also ends where a tap wraps round. */
        length = least(tile, size - start);
        for (idx t = 0; t < taps; t++) {
            idx before_wrap = size - start - offsets[t] * k;
            if (before_wrap > 0) length = least(length, before_wrap);
        }
        for (idx t = 0, count; t < taps; t += count) {
            const T *source[3];
            count = taps - t >= 3 ? 3 : 1;
            for (idx j = 0; j < count; j++) {
                idx at = start + offsets[t + j] * k;
                source[j] = x + (at < size ? at : at - size);
            }
            if (count == 3 && t == 0) NAME(tap_group)(y + start, length, source, values, 3, 0);
            else if (count == 3) NAME(tap_group)(y + start, length, source, values + t, 3, 1);
            else if (t == 0) NAME(tap_group)(y + start, length, source, values, 1, 0);
            else NAME(tap_group)(y + start, length, source, values + t, 1, 1);
        }
    }
}

INLINE void NAME(three_rows)(T *y, idx k, const T *above, const T *here, const T *below,
                             const T *values)
{
    const T *source[3] = {above, here, below};
    NAME(tap_group)(y, k, source, values, 3, 0);
}

INLINE void NAME(varying_rows)(const T *restrict x, T *restrict y, idx rows, const T *restrict bands,
                               idx period)
{
    NOT_UNROLLED
    for (idx i = 0; i < rows; i++) {
        const T left = madd(bands[period + i], x[i], mul(bands[i], x[i - 1]));
        y[i] = madd(bands[2 * period + i], x[i + 1], left);
    }
}

/* Row i is bands[0:3][(i - 1) % period] at columns i - 1, i, i + 1 (mod n), except that the first
 * row is ends[0:3] and the last is ends[3:6]. */
KERNEL void NAME(tridiagonal)(const void *x_, void *y_, idx n, idx k, const void *bands_,
                              idx period, const void *ends_)
{
    const T *restrict x = x_, *restrict ends = ends_;
    const T *restrict lower = bands_, *restrict diag = lower + period, *restrict upper = diag + period;
    T *restrict y = y_;
    const T *last = x + (n - 1) * k;

    NAME(three_rows)(y, k, last, x, n > 1 ? x + k : x, ends);
    if (n > 1) NAME(three_rows)(y + (n - 1) * k, k, last - k, last, x, ends + 3);

    idx start = 1;
    if (k == 1 && period == SHORT_PERIOD) { /* the coefficients stay in registers */
        T held[3 * SHORT_PERIOD];
        for (int j = 0; j < 3 * SHORT_PERIOD; j++) held[j] = lower[j];
        for (; start + SHORT_PERIOD < n; start += SHORT_PERIOD)
            NAME(varying_rows)(x + start, y + start, SHORT_PERIOD, held, SHORT_PERIOD);
    }
    for (; start < n - 1; start += period) {
        const idx rows = least(period, n - 1 - start);
        const T *from = x + start * k;
        T *to = y + start * k;
        if (k == 1) {
            NAME(varying_rows)(from, to, rows, lower, period);
            continue;
        }
        for (idx i = 0; i < rows; i++, from += k, to += k) {
            const T values[3] = {lower[i], diag[i], upper[i]};
            NAME(three_rows)(to, k, from - k, from, from + k, values);
        }
    }
}
