/* The inner loops of Schur's algorithm, on real vectors and on complex ones.
 *
 * A complex number is two adjacent doubles: C99's type is missing from MSVC. */
#include <stddef.h>
#include <stdlib.h>

/* Compile each loop twice, and let the loader pick the copy that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define LOOP static __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define LOOP static
#endif

/* The tail of a covariance fades through the subnormal numbers, where arithmetic can be a hundred
 * times slower. Callers scale their data to near one, so that those can be taken for zero. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static unsigned flush_subnormals(void)
{
    const unsigned previous = _mm_getcsr();
    _mm_setcsr(previous | 0x8040);
    return previous;
}
static void restore_subnormals(unsigned previous) { _mm_setcsr(previous); }
#else
static unsigned flush_subnormals(void) { return 0; }
static void restore_subnormals(unsigned previous) { (void)previous; }
#endif

enum { PARTIAL_SUMS = 16 }; /* enough to fill the vectors, and to hide the latency of a sum */

/* (u, v) becomes (u - b v, v - a u). */
LOOP void cross_real(double *__restrict u, double *__restrict v, ptrdiff_t n, double a, double b)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        const double own = u[i];
        u[i] -= b * v[i];
        v[i] -= a * own;
    }
}

LOOP void cross_complex(double *__restrict u, double *__restrict v, ptrdiff_t n, double a_re,
                        double a_im, double b_re, double b_im)
{
    for (ptrdiff_t i = 0; i < 2 * n; i += 2) {
        const double u_re = u[i], u_im = u[i + 1], v_re = v[i], v_im = v[i + 1];
        u[i] = u_re - b_re * v_re + b_im * v_im;
        u[i + 1] = u_im - b_re * v_im - b_im * v_re;
        v[i] = v_re - a_re * u_re + a_im * u_im;
        v[i + 1] = v_im - a_re * u_im - a_im * u_re;
    }
}

/* The same for b = conj(a) and c = 1 - |a|^2 > 0, in the mixed form that makes a Cholesky factor
 * backward stable: the new u comes from the new v. */
LOOP void rotate_real(double *__restrict u, double *__restrict v, ptrdiff_t n, double a, double c)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        v[i] -= a * u[i];
        u[i] = c * u[i] - a * v[i];
    }
}

LOOP void rotate_complex(double *__restrict u, double *__restrict v, ptrdiff_t n, double a_re,
                         double a_im, double c)
{
    for (ptrdiff_t i = 0; i < 2 * n; i += 2) {
        const double u_re = u[i], u_im = u[i + 1];
        const double v_re = v[i] - a_re * u_re + a_im * u_im;
        const double v_im = v[i + 1] - a_re * u_im - a_im * u_re;
        v[i] = v_re;
        v[i + 1] = v_im;
        u[i] = c * u_re - a_re * v_re - a_im * v_im;
        u[i + 1] = c * u_im - a_re * v_im + a_im * v_re;
    }
}

/* y += a x */
LOOP void add_real(double *__restrict y, const double *__restrict x, ptrdiff_t n, double a)
{
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i];
}

LOOP void add_complex(double *__restrict y, const double *__restrict x, ptrdiff_t n, double a_re,
                      double a_im)
{
    for (ptrdiff_t i = 0; i < 2 * n; i += 2) {
        y[i] += a_re * x[i] - a_im * x[i + 1];
        y[i + 1] += a_re * x[i + 1] + a_im * x[i];
    }
}

/* The sum of x y, with nothing conjugated. */
LOOP double dot_real(const double *x, const double *y, ptrdiff_t n)
{
    double sums[PARTIAL_SUMS] = {0}, total = 0;
    ptrdiff_t i = 0;
    for (; i + PARTIAL_SUMS <= n; i += PARTIAL_SUMS)
        for (int j = 0; j < PARTIAL_SUMS; j++) sums[j] += x[i + j] * y[i + j];
    for (; i < n; i++) total += x[i] * y[i];
    for (int j = 0; j < PARTIAL_SUMS; j++) total += sums[j];
    return total;
}

LOOP void dot_complex(const double *x, const double *y, ptrdiff_t n, double *total)
{
    double re = 0, im = 0;
    for (ptrdiff_t i = 0; i < 2 * n; i += 2) {
        re += x[i] * y[i] - x[i + 1] * y[i + 1];
        im += x[i] * y[i + 1] + x[i + 1] * y[i];
    }
    total[0] = re;
    total[1] = im;
}

/* y[i] += the sum of t[i - j] x[j], for i and j below n, where t is zero outside [first, last].
 * Rows go in whole blocks, so y and t must have room for BLOCK more entries at the end. */
enum { BLOCK = 32 };

LOOP void add_product(double *__restrict y, const double *t, ptrdiff_t first, ptrdiff_t last,
                      const double *x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i += BLOCK) {
        const ptrdiff_t start = i > last ? i - last : 0;
        const ptrdiff_t stop = i + BLOCK - first < n ? i + BLOCK - first : n;
        double sums[BLOCK] = {0};
        const double *volatile column = t + i; /* or GCC would vectorise across j, and shuffle */
        for (ptrdiff_t j = start; j < stop; j++) {
            const double *entries = column - j;
            for (int k = 0; k < BLOCK; k++) sums[k] += entries[k] * x[j];
        }
        for (int k = 0; k < BLOCK; k++) y[i + k] += sums[k];
    }
}
