/* Complex numbers of about 106 bits and almost any range, with a rigorous error bound.
 *
 * Each part is the unevaluated sum of two doubles. */
#ifndef STRUCTURED_OPS_DOUBLED_H
#define STRUCTURED_OPS_DOUBLED_H

#include <float.h>
#include <math.h>
#include <stdint.h>

/* Bounds the error of one operation, relative to its operands. The true figure is below 2**-101. */
#if FLT_EVAL_METHOD == 0 && !defined(__FAST_MATH__)
#define DOUBLED_ROUNDING 0x1p-100
#else
#define DOUBLED_ROUNDING 1.0 /* the sums below are not exact, so promise nothing */
#endif
#define DOUBLED_RANGE ((int64_t)1 << 60)

typedef struct {
    double high, low;
} Pair;

/* The disc of radius `error` about re + i im, all times 2**exponent. The radius is infinite if
 * nothing is known, and zero about zero only for an exact zero. */
typedef struct {
    Pair re, im;
    double error;
    int64_t exponent;
} Disc;

static inline Pair two_sum(double a, double b)
{
    const double sum = a + b, part = sum - a;
    return (Pair){sum, (a - (sum - part)) + (b - part)};
}

static inline Pair pair_sum(Pair a, Pair b)
{
    const Pair sum = two_sum(a.high, b.high);
    return two_sum(sum.high, sum.low + (a.low + b.low));
}

static inline Pair pair_product(Pair a, Pair b)
{
    const volatile double high = a.high * b.high; /* rounded here, never fused into a later sum */
    return two_sum(high, fma(a.high, b.high, -high) + (a.high * b.low + a.low * b.high));
}

static inline Pair pair_scaled(Pair a, double by) { return (Pair){a.high * by, a.low * by}; }

static inline double disc_size(Disc a) { return fabs(a.re.high) + fabs(a.im.high); }

static inline int disc_is_zero(Disc a) { return disc_size(a) == 0 && a.error == 0; }

/* Times a power of two, or -1. */
static inline Disc disc_scaled(Disc a, double by)
{
    return (Disc){pair_scaled(a.re, by), pair_scaled(a.im, by), a.error * fabs(by), a.exponent};
}

/* With its extent near 1, so that what underflows in an operation is far below its rounding. */
static inline Disc disc_normalised(Disc a)
{
    const double extent = disc_size(a) + a.error;
    int shift;
    if (!(extent <= DBL_MAX) || a.exponent > DOUBLED_RANGE || a.exponent < -DOUBLED_RANGE)
        return (Disc){{0, 0}, {0, 0}, INFINITY, 0};
    frexp(extent, &shift);
    a.exponent += shift;
    if (shift < -1000) a = disc_scaled(a, 0x1p1000), shift += 1000;
    return disc_scaled(a, ldexp(1, -shift));
}

/* `carried` is the error that the operands bring, and `size` what the rounding is relative to. */
static inline Disc disc_rounded(Pair re, Pair im, double carried, double size, int64_t exponent)
{
    const double error = (carried + size * DOUBLED_ROUNDING) * (1 + 8 * DBL_EPSILON);
    return disc_normalised((Disc){re, im, error, exponent});
}

static inline Disc disc_sum(Disc a, Disc b)
{
    if (disc_is_zero(a) || disc_is_zero(b)) return disc_is_zero(a) ? b : a;
    if (a.exponent < b.exponent) return disc_sum(b, a);
    const int64_t gap = a.exponent - b.exponent;
    b = disc_scaled(b, gap > 1000 ? 0 : ldexp(1, -(int)gap));
    return disc_rounded(pair_sum(a.re, b.re), pair_sum(a.im, b.im), a.error + b.error,
                        disc_size(a) + disc_size(b), a.exponent);
}

static inline Disc disc_product(Disc a, Disc b)
{
    if (disc_is_zero(a) || disc_is_zero(b)) return disc_is_zero(a) ? a : b;
    const double size_a = disc_size(a), size_b = disc_size(b);
    Pair re = pair_product(a.re, b.re), im = {0, 0};
    if (a.im.high != 0 || b.im.high != 0) {
        re = pair_sum(re, pair_scaled(pair_product(a.im, b.im), -1));
        im = pair_sum(pair_product(a.re, b.im), pair_product(a.im, b.re));
    }
    return disc_rounded(re, im, a.error * (size_b + b.error) + b.error * size_a, size_a * size_b,
                        a.exponent + b.exponent);
}

/* With r a guess and e = 1 - a r, the reciprocal is r (1 + e + e**2 / (1 - e)). */
static inline Disc disc_reciprocal(Disc a)
{
    const double square = a.re.high * a.re.high + a.im.high * a.im.high;
    const Disc one = {{1, 0}, {0, 0}, 0, 0};
    const Disc guess = disc_normalised(
        (Disc){{a.re.high / square, 0}, {-a.im.high / square, 0}, 0, -a.exponent});
    const Disc e = disc_sum(one, disc_scaled(disc_product(a, guess), -1));
    const double extent = e.exponent < 0 ? ldexp(disc_size(e) + e.error, (int)e.exponent) : INFINITY;
    Disc series = disc_sum(one, e);
    series.error += ldexp(4 * extent * extent, -(int)series.exponent);
    return disc_product(guess, disc_normalised(series));
}

#endif
