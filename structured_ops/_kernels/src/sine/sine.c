#include "sine.h"

#include <math.h>

#define EACH_LANE ELEMENTWISE NOT_UNROLLED for (int lane = 0; lane < SINE_LANES; lane++)

typedef double Row[SINE_LANES];
typedef struct {
    double re, im;
} Complex;

INLINE Complex times(Complex a, Complex b)
{
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* Twice wave j of the real sequence whose entries, reordered, are the odd outputs. For j > 0. */
INLINE Complex wave(Row *x, idx size, idx j, Complex root, int lane)
{
    const idx half = size / 2;
    const double near = x[half - j][lane] + x[half + j][lane];
    return times(root, (Complex){near, -(x[j][lane] + x[size - j][lane])});
}

/* One wave of that sequence taken in pairs, from two of its own that are half a period apart. */
INLINE void store_pair(Row *z, Complex low, Complex high, Complex root, int lane)
{
    const Complex turned = times(root, (Complex){low.re - high.re, low.im - high.im});
    z[0][lane] = low.re + high.re - turned.im;
    z[1][lane] = low.im + high.im + turned.re;
}

/* In place, with a positive exponent. Number q is rows 2 q and 2 q + 1, and ends bit-reversed. */
INLINE void fourier(Row *z, idx length, const Complex *roots, idx m)
{
    for (idx gap = length / 2, step = 2 * m / length; gap > 0; gap /= 2, step *= 2)
        for (idx start = 0; start < length; start += 2 * gap)
            for (idx j = 0; j < gap; j++) {
                Row *a = z + 2 * (start + j), *b = a + 2 * gap;
                const Complex root = roots[j * step];
                EACH_LANE {
                    const Complex gaps = {a[0][lane] - b[0][lane], a[1][lane] - b[1][lane]};
                    const Complex turned = times(root, gaps);
                    a[0][lane] += b[0][lane], a[1][lane] += b[1][lane];
                    b[0][lane] = turned.re, b[1][lane] = turned.im;
                }
            }
}

/* From rows 1 to m - 1 of x, which it overwrites, to those of y. */
KERNEL void transform_panel(Row *x, Row *y, Row *z, idx m, const Complex *roots)
{
    const double scale = sqrt(0.5 / m);
    for (idx size = m, step = 1; size > 2; size /= 2, step *= 2) {
        const idx half = size / 2, length = size / 4;
        const Complex eighth = roots[m / 4];
        EACH_LANE {
            const Complex mean = {2 * x[half][lane], 0};
            store_pair(z, mean, wave(x, size, length, eighth, lane), (Complex){1, 0}, lane);
        }
        for (idx j = 1; j < length; j++) {
            const Complex low = roots[j * step], high = roots[(j + length) * step];
            const Complex root = roots[4 * j * step];
            EACH_LANE store_pair(z + 2 * j, wave(x, size, j, low, lane),
                                 wave(x, size, j + length, high, lane), root, lane);
        }
        fourier(z, length, roots, m);
        for (idx place = 0, q = 0; place < length; place++) {
            for (idx part = 0; part < 2; part++) {
                const idx t = 2 * q + part, k = 2 * t < half ? 2 * t : 2 * (half - t) - 1;
                const double factor = k % 2 ? -scale : scale;
                EACH_LANE y[(2 * k + 1) * step][lane] = factor * z[2 * place + part][lane];
            }
            idx bit = length / 2; /* add one to q from the left */
            for (; q & bit; bit /= 2) q ^= bit;
            q |= bit;
        }
        for (idx j = 1; j < half; j++) EACH_LANE x[j][lane] -= x[size - j][lane];
    }
    EACH_LANE y[m / 2][lane] = 2 * scale * x[1][lane];
}

void sine_lines(const Lines *x, const Lines *y, idx count, const double *roots, double *scratch)
{
    const idx m = x->shape[x->ndim - 1] + 1;
    Row *source = (Row *)scratch, *result = source + m;
    char *starts[SINE_LANES];
    for (idx first = 0; first < count; first += SINE_LANES) {
        const idx lines = least(SINE_LANES, count - first);
        locate(x, first, lines, SINE_LANES, starts);
        fill_panel(source + 1, SINE_LANES, x, starts, lines);
        transform_panel(source, result, result + m, m, (const Complex *)roots);
        locate(y, first, lines, SINE_LANES, starts);
        empty_panel(result + 1, SINE_LANES, y, starts, lines);
    }
}
