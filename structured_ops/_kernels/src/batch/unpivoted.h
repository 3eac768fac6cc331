/* Elimination without row exchanges. Part of template.h.
 *
 * Each row of the factors is the reciprocal pivot, then the lower and the upper entry times it. */

/* Returns whether the factors are good. They are if no update is much larger than the diagonal
 * entry that it changes, for then |L| |U| <= 5 |A|. Dominant and definite matrices pass.
 * `margins` is positive if both sweeps of a solve decay, and 4 / margin then bounds the condition. */
INLINE int NAME(unpivoted_lu)(const T *bands, T *factors, idx n, double *margins,
                              const Ahead *ahead, idx width)
{
    const T *lower = bands, *diag = lower + n * width, *upper = diag + n * width;
    T ratio[LANES];
    double faults[LANES], down[LANES], up[LANES];
    EACH_LANE ratio[j] = number(0), faults[j] = down[j] = up[j] = 0;
    for (idx i = 0; i < n * width; i += width, factors += 3 * width) {
        if (width > 1) fetch_row(ahead, i / width, width * sizeof(T));
        EACH_LANE {
            const T pivot = less_product(diag[i + j], lower[i + j], ratio[j]);
            const T inverse = quotient(number(1), pivot);
            const double update = magnitude(mul(lower[i + j], ratio[j]));
            const int is_good = (update <= 2 * magnitude(diag[i + j])) &
                                (magnitude(pivot) + magnitude(inverse) < LARGEST_PIVOT);
            faults[j] = is_good ? faults[j] : 1;
            factors[j] = inverse;
            factors[width + j] = mul(lower[i + j], inverse);
            factors[2 * width + j] = ratio[j] = mul(upper[i + j], inverse);
            down[j] = larger(down[j], modulus(mul(lower[i + j], inverse)));
            up[j] = larger(up[j], modulus(ratio[j]));
        }
    }
    EACH_LANE margins[j] = larger(1 - down[j], 0) * larger(1 - up[j], 0);
    for (idx j = 0; j < width; j++)
        if (faults[j]) return 0;
    return 1;
}

INLINE void NAME(unpivoted_solve)(const T *factors, T *x, idx n, idx width)
{
    T last[LANES];
    EACH_LANE last[j] = number(0);
    for (idx i = 0; i < n; i++, factors += 3 * width, x += width)
        EACH_LANE x[j] = last[j] = less_product(mul(factors[j], x[j]), factors[width + j], last[j]);
    for (idx i = 1; i < n; i++) {
        const T *upper = factors - (3 * i + 1) * width;
        T *row = x - (i + 1) * width;
        EACH_LANE row[j] = last[j] = less_product(row[j], upper[j], last[j]);
    }
}

/* The largest entry of |inv(U)| |inv(L)| |A| times ones. For a definite matrix or an M-matrix it
 * is Skeel's condition number, and for any other it is no less. */
INLINE void NAME(unpivoted_bounds)(const T *bands, const T *factors, double *sums, idx n,
                                   double *bounds, idx width)
{
    double last[LANES], largest[LANES];
    EACH_LANE last[j] = 0;
    for (idx i = 0; i < n; i++) {
        const T *row = factors + 3 * i * width, *diag = bands + (n + i) * width;
        EACH_LANE {
            const double lower = modulus(row[width + j]);
            const double own = lower + modulus(mul(diag[j], row[j])) + modulus(row[2 * width + j]);
            sums[i * width + j] = last[j] = own + lower * last[j];
        }
    }
    EACH_LANE last[j] = largest[j] = 0;
    for (idx i = n - 1; i >= 0; i--)
        EACH_LANE {
            last[j] = sums[i * width + j] + modulus(factors[(3 * i + 2) * width + j]) * last[j];
            largest[j] = larger(largest[j], last[j]); /* which keeps a NaN, as `last` does */
        }
    EACH_LANE bounds[j] = largest[j];
}
