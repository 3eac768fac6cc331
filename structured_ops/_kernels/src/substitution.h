/* The solve that follows LAPACK's tridiagonal LU factorisation. Part of template.h.
 *
 * factors is four rows of n: minus the multipliers, the reciprocal pivots, and minus the two
 * superdiagonals over the pivots. With no division left in it, a row waits for one product only.
 * y may be x. */

INLINE void NAME(substitute_columns)(const T *x, T *y, idx n, idx k, idx width,
                                     const T *factors, const uint8_t *swapped)
{
    const T *multiplier = factors, *inverse = factors + n, *upper = inverse + n, *second = upper + n;
    T newest[16], older[16];

    for (idx j = 0; j < width; j++) newest[j] = x[j];
    for (idx i = 0; i < n - 1; i++) {
        const T factor = multiplier[i], *next = x + (i + 1) * k;
        if (swapped[i]) {
            ELEMENTWISE NOT_UNROLLED
            for (idx j = 0; j < width; j++) {
                y[i * k + j] = next[j];
                newest[j] = madd(factor, next[j], newest[j]);
            }
            continue;
        }
        ELEMENTWISE NOT_UNROLLED
        for (idx j = 0; j < width; j++) {
            y[i * k + j] = newest[j];
            newest[j] = madd(factor, newest[j], next[j]);
        }
    }
    for (idx j = 0; j < width; j++) {
        y[(n - 1) * k + j] = newest[j];
        newest[j] = older[j] = (T){0};
    }
    for (idx i = n - 1; i >= 0; i--) {
        const T own = inverse[i], nearer = upper[i], further = second[i];
        ELEMENTWISE NOT_UNROLLED
        for (idx j = 0; j < width; j++) {
            const T rest = madd(further, older[j], mul(own, y[i * k + j]));
            older[j] = newest[j];
            y[i * k + j] = newest[j] = madd(nearer, newest[j], rest);
        }
    }
}

KERNEL void NAME(substitute)(const void *x_, void *y_, idx n, idx k, const void *factors,
                             const uint8_t *swapped)
{
    const T *x = x_;
    T *y = y_;
    idx j = 0;
    for (; j + 16 <= k; j += 16) NAME(substitute_columns)(x + j, y + j, n, k, 16, factors, swapped);
    for (; j + 4 <= k; j += 4) NAME(substitute_columns)(x + j, y + j, n, k, 4, factors, swapped);
    for (; j < k; j++) NAME(substitute_columns)(x + j, y + j, n, k, 1, factors, swapped);
}
