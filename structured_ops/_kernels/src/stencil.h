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

/* The first group of taps has up to five, and each later one has four. */
INLINE void NAME(tap_groups)(const T *x, T *y, idx size, const T *values, const Tap *taps, idx count)
{
    for (idx t = 0, group; t < count; t += group) {
        const T *source[5];
        T held[5];
        group = t > 0 ? 4 : count <= 5 ? count : 2 + (count - 2) % 4;
        for (idx j = 0; j < group; j++)
            source[j] = x + taps[t + j].shift, held[j] = values[taps[t + j].number];
        if (t > 0) NAME(tap_group)(y, size, source, held, 4, 1);
        else if (group == 5) NAME(tap_group)(y, size, source, held, 5, 0);
        else if (group == 4) NAME(tap_group)(y, size, source, held, 4, 0);
        else if (group == 3) NAME(tap_group)(y, size, source, held, 3, 0);
        else if (group == 2) NAME(tap_group)(y, size, source, held, 2, 0);
        else NAME(tap_group)(y, size, source, held, 1, 0);
    }
}

/* y[i] = the sum over the taps of values[number] * x[i + shift], on `lines` runs of `size` elements
 * that start `pitch` apart. */
KERNEL void NAME(stencil)(const void *x_, void *y_, idx size, idx lines, idx pitch,
                          const void *values, const Tap *taps, idx count)
{
    const T *x = x_;
    T *y = y_;
    /* Several groups of taps revisit the output, so they work on tiles that stay in the cache. */
    const idx tile = count <= 5 ? size : 1024;
    for (idx line = 0; line < lines; line++, x += pitch, y += pitch) {
        if (count == 0) memset(y, 0, size * sizeof(T));
        for (idx start = 0; start < size; start += tile)
            NAME(tap_groups)(x + start, y + start, least(tile, size - start), values, taps, count);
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
