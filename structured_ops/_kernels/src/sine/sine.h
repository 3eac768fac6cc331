/* The orthogonal DST-I of many lines of doubles, where the length plus one is a power of two.
 *
 * With m = n + 1, y[k] is the sum of x[j] sin(pi j k / m) over 0 < j < m. The even k are the same
 * transform, half as long, of x[j] - x[m - j]. The odd k are a cosine transform of x[j] + x[m - j],
 * which by Makhoul's method is a complex FFT of length m / 4. That is half the work of an FFT of
 * the odd extension. Lines go through in panels, one to a vector lane, and never mix. */
#ifndef STRUCTURED_OPS_SINE_H
#define STRUCTURED_OPS_SINE_H

#include "panels.h"

#define SINE_LANES 16

/* `roots` holds exp(i pi t / m) for t < m, as pairs. `scratch` has 3 m SINE_LANES zeros.
 * `y` may be `x`. */
void sine_lines(const Lines *x, const Lines *y, idx count, const double *roots, double *scratch);

#endif
