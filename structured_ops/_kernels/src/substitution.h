/* The solve that follows LAPACK's tridiagonal LU factorisation. Part of template.h.
 *
 * factors is four rows of n: minus the multipliers, the reciprocal pivots, and minus the two
 * superdiagonals over the pivots. With no division left in it, a row waits for one product only.
 * y may be x. */

/* A few columns, whose last results stay in registers. */
INLINE void NAME(substitute_columns)(const T *x, T *y, idx n, idx k, idx width, const T *factors,
                                     const uint8_t *swapped)
{
    const T *multiplier = factors, *inverse = factors + n, *upper = inverse + n, *second = upper + n;
    T newest[2], older[2];

    for (idx j = 0; j < width; j++) newest[j] = x[j];
    for (idx i = 0; i < n - 1; i++)
        for (idx j = 0; j < width; j++) {
            const T next = x[(i + 1) * k + j];
            if (swapped[i]) {
                y[i * k + j] = next;
                newest[j] = madd(multiplier[i], next, newest[j]);
            }
            else {
                y[i * k + j] = newest[j];
                newest[j] = madd(multiplier[i], newest[j], next);
            }
        }
    for (idx j = 0; j < width; j++) {
        y[(n - 1) * k + j] = newest[j];
        newest[j] = older[j] = (T){0};
    }
    for (idx i = n - 1; i >= 0; i--)
        for (idx j = 0; j < width; j++) {
            const T own = madd(second[i], older[j], mul(inverse[i], y[i * k + j]));
            older[j] = newest[j];
            y[i * k + j] = newest[j] = madd(upper[i], newest[j], own);
        }
}

/* Many columns, a whole row at a time. */
INLINE void NAME(substitute_rows)(const T *x, T *y, idx n, idx k, const T *factors,
                                  const uint8_t *swapped)
{
    memmove(y, x, k * sizeof(T));
    for (idx i = 0; i < n - 1; i++) {
        const T multiplier = factors[i], *next = x + (i + 1) * k;
        T *row = y + i * k;
        if (swapped[i]) {
            ELEMENTWISE
            for (idx j = 0; j < k; j++) {
                const T pivotal = next[j];
                row[k + j] = madd(multiplier, pivotal, row[j]), row[j] = pivotal;
            }
        }
        else {
            ELEMENTWISE
            for (idx j = 0; j < k; j++) row[k + j] = madd(multiplier, row[j], next[j]);
        }
    }
    for (idx i = n - 1; i >= 0; i--) {
        const T inverse = factors[n + i], upper = factors[2 * n + i], second = factors[3 * n + i];
        T *row = y + i * k;
        /* Beyond the last row the factors are zero, so any row will serve. */
        const T *newest = y + least(i + 1, n - 1) * k, *older = y + least(i + 2, n - 1) * k;
        ELEMENTWISE
        for (idx j = 0; j < k; j++)
            row[j] = madd(upper, newest[j], madd(second, older[j], mul(inverse, row[j])));
    }
}

KERNEL void NAME(substitute)(const void *x_, void *y_, idx n, idx k, const void *factors,
                             const uint8_t *swapped)
{
    const T *x = x_;
    T *y = y_;
    if (k >= 4) {
        NAME(substitute_rows)(x, y, n, k, factors, swapped);
        return;
    }
    if (k >= 2) NAME(substitute_columns)(x, y, n, k, 2, factors, swapped);
    if (k % 2) NAME(substitute_columns)(x + k - 1, y + k - 1, n, k, 1, factors, swapped);
}
