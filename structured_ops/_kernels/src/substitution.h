/* The solve that follows LAPACK's tridiagonal LU factorisation. Part of template.h.
 *
 * factors is four rows of n: minus the multipliers, the reciprocal pivots, and minus the two
 * superdiagonals over the pivots. With no division left in it, a row waits for one product only. */

INLINE void NAME(substitute_columns)(const T *restrict x, T *restrict y, idx n, idx k, idx width,
                                     const T *factors, const uint8_t *swapped)
{
    const T *multiplier = factors, *inverse = factors + n, *upper = inverse + n, *second = upper + n;
    T newest[8], older[8];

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

KERNEL void NAME(substitute)(const void *x_, void *y_, idx n, idx k, const void *factors,
                             const uint8_t *swapped)
{
    const T *x = x_;
    T *y = y_;
    idx j = 0;
    for (; j + 8 <= k; j += 8) NAME(substitute_columns)(x + j, y + j, n, k, 8, factors, swapped);
    for (; j < k; j++) NAME(substitute_columns)(x + j, y + j, n, k, 1, factors, swapped);
}
