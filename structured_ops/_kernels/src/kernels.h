/* The compiled kernels, one table of functions for each dtype.
 *
 * Data is a C-ordered block of n rows and k columns. Steps and offsets count elements. */
#ifndef STRUCTURED_OPS_KERNELS_H
#define STRUCTURED_OPS_KERNELS_H

#include "compiler.h"

/* The tridiagonal product is fastest when its bands repeat with this period. */
#define SHORT_PERIOD 8

/* A term of a stencil: which of the values it takes, and how far ahead it reads. */
typedef struct {
    idx number, shift;
} Tap;

typedef struct {
    void (*stencil)(const void *x, void *y, idx size, idx lines, idx pitch, const void *values,
                    const Tap *taps, idx count);
    void (*tridiagonal)(const void *x, void *y, idx n, idx k, const void *bands, idx period,
                        const void *ends);
    void (*sweep)(const void *x, idx xstep, void *y, idx ystep, idx rows, idx k,
                  const void *coefficients, void *state);
    void (*two_sweeps)(const void *x, void *y, void *z, idx rows, const void *coefficients,
                       void *state);
    void (*substitute)(const void *x, void *y, idx n, idx k, const void *factors,
                       const uint8_t *swapped);
    void (*add_scaled)(void *y, const void *x, idx size, const void *factor);
    void (*moments)(const void *x, idx n, double *sums);
    void (*prefix_sum)(const void *x, void *y, idx n, const double *constants);
    void (*difference)(const void *x, void *y, idx n, const double *constants);
    void (*join_tables)(const void *coarse, const void *fine, void *y, idx rows, idx width);
} Kernels;

/* float32, float64, complex64, complex128 */
extern const Kernels *const KERNELS[4];

/* The instructions that the kernels use on this processor. */
const char *instruction_set(void);

#endif
