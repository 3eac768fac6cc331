/* Short transforms, in place. Inlined with a constant radix, their loops unroll into registers.
 * `roots` holds the real and imaginary parts of exp(-2 pi i j / radix). No inverse is scaled. */

#define LARGEST_HALF (LARGEST_RADIX / 2 + 1)

/* For an odd radix: c[j] sums even[t] Re(root^(jt)), and s[j] sums odd[t] Im(root^(jt)). */
INLINE void harmonic_sums(int radix, const REAL *roots, const Vector *even, const Vector *odd,
                          Vector *c, Vector *s)
{
    c[0] = even[0];
    for (int j = 1; j <= radix / 2; j++) {
        Vector cosines = even[0] + even[1] * roots[2 * j], sines = odd[1] * roots[2 * j + 1];
        for (int t = 2, power = j; t <= radix / 2; t++) {
            power += power + j < radix ? j : j - radix;
            cosines += even[t] * roots[2 * power];
            sines += odd[t] * roots[2 * power + 1];
        }
        c[0] += even[j], c[j] = cosines, s[j] = sines;
    }
}

/* Leaves the real coefficients first, then the two parts of each one below the middle. */
INLINE void real_dft(int radix, const REAL *roots, Vector *x)
{
    if (radix == 2) {
        Vector sum = x[0] + x[1], difference = x[0] - x[1];
        x[0] = sum, x[1] = difference;
    } else if (radix == 4) {
        Vector even = x[0] + x[2], odd = x[1] + x[3], re = x[0] - x[2], im = x[3] - x[1];
        x[0] = even + odd, x[1] = even - odd, x[2] = re, x[3] = im;
    } else {
        Vector even[LARGEST_HALF], odd[LARGEST_HALF], re[LARGEST_HALF], im[LARGEST_HALF];
        even[0] = x[0];
        for (int t = 1; t <= radix / 2; t++)
            even[t] = x[t] + x[radix - t], odd[t] = x[t] - x[radix - t];
        harmonic_sums(radix, roots, even, odd, re, im);
        x[0] = re[0];
        for (int j = 1; j <= radix / 2; j++)
            x[2 * j - 1] = re[j], x[2 * j] = im[j];
    }
}

/* The complex coefficients come doubled, to stand for their conjugates too. */
INLINE void inverse_real_dft(int radix, const REAL *roots, Vector *x)
{
    if (radix == 2) {
        real_dft(2, roots, x);
    } else if (radix == 4) {
        Vector even = x[0] + x[1], odd = x[0] - x[1], re = x[2], im = x[3];
        x[0] = even + re, x[1] = odd - im, x[2] = even - re, x[3] = odd + im;
    } else {
        Vector re[LARGEST_HALF], im[LARGEST_HALF], even[LARGEST_HALF], odd[LARGEST_HALF];
        re[0] = x[0];
        for (int j = 1; j <= radix / 2; j++)
            re[j] = x[2 * j - 1], im[j] = x[2 * j];
        harmonic_sums(radix, roots, re, im, even, odd);
        x[0] = even[0];
        for (int t = 1; t <= radix / 2; t++)
            x[t] = even[t] + odd[t], x[radix - t] = even[t] - odd[t];
    }
}

INLINE void dft4(Complex *x)
{
    Complex a = plus(x[0], x[2]), b = minus(x[0], x[2]), c = plus(x[1], x[3]),
            d = minus(x[1], x[3]);
    x[0] = plus(a, c), x[1] = minus_i_times(b, d), x[2] = minus(a, c), x[3] = plus_i_times(b, d);
}

INLINE void dft8(Complex *x)
{
    const REAL root_half = (REAL)0.70710678118654752440;
    Complex even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
    dft4(even), dft4(odd);
    for (int j = 0; j < 2; j++) {
        Complex low = odd[j], high = odd[j + 2];
        if (j == 1) {
            low = scaled(minus_i_times(low, low), root_half);
            high = scaled(minus_i_times(high, high), root_half);
        }
        x[j] = plus(even[j], low), x[j + 2] = minus_i_times(even[j + 2], high);
        x[j + 4] = minus(even[j], low), x[j + 6] = plus_i_times(even[j + 2], high);
    }
}

INLINE void odd_dft(int radix, const REAL *roots, Complex *x)
{
    Vector re[LARGEST_RADIX], im[LARGEST_RADIX];
    for (int t = 0; t < radix; t++)
        re[t] = x[t].re, im[t] = x[t].im;
    real_dft(radix, roots, re), real_dft(radix, roots, im);
    x[0] = (Complex){re[0], im[0]};
    for (int j = 1; j <= radix / 2; j++) {
        Complex cosines = {re[2 * j - 1], im[2 * j - 1]}, sines = {re[2 * j], im[2 * j]};
        x[j] = plus_i_times(cosines, sines), x[radix - j] = minus_i_times(cosines, sines);
    }
}

INLINE void dft(int radix, const REAL *roots, Complex *x)
{
    if (radix == 2) {
        Complex sum = plus(x[0], x[1]), difference = minus(x[0], x[1]);
        x[0] = sum, x[1] = difference;
    } else if (radix == 4) {
        dft4(x);
    } else if (radix == 8) {
        dft8(x);
    } else if (radix > 1) {
        odd_dft(radix, roots, x);
    }
}

/* `twiddles` holds u, ..., u^(radix - 1). */
INLINE void split(int radix, const REAL *roots, const Complex *twiddles, Complex *x)
{
    for (int t = 1; t < radix; t++)
        x[t] = times(x[t], twiddles[t - 1]);
    dft(radix, roots, x);
}

/* Swapping the parts before and after a linear map conjugates its coefficients. */
INLINE void join(int radix, const REAL *roots, const Complex *twiddles, Complex *x)
{
    for (int t = 0; t < radix; t++)
        x[t] = swapped(x[t]);
    dft(radix, roots, x);
    x[0] = swapped(x[0]);
    for (int t = 1; t < radix; t++)
        x[t] = swapped(times(x[t], twiddles[t - 1]));
}
