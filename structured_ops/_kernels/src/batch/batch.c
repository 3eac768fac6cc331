/* Instantiates the kernel for real and for complex numbers. */
#include "batch.h"

#include <math.h>

#define EACH_LANE ELEMENTWISE NOT_UNROLLED for (idx j = 0; j < width; j++)
#if defined(__GNUC__)
#define UNROLLED _Pragma("GCC unroll 5")
#else
#define UNROLLED
#endif

#define LARGEST_PIVOT 1e290 /* beyond it or its reciprocal, the rows are scaled first */
#define LEAST_MARGIN 1e-3   /* of dominance, to be used as a bound */
#define PROBE_SHORTFALL 1e4 /* by which two solves may miss the norm of the inverse */

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

/* The power of two that brings `size` into [1, 2), or as near as it can. */
INLINE double normaliser(double size)
{
    uint64_t bits;
    size = smaller(larger(size, 0x1p-1022), 0x1p1022);
    memcpy(&bits, &size, sizeof bits);
    bits = ((uint64_t)0x7FE << 52) - (bits & (uint64_t)0x7FF << 52);
    memcpy(&size, &bits, sizeof bits);
    return size;
}

INLINE int64_t exponent_of(double power)
{
    uint64_t bits;
    memcpy(&bits, &power, sizeof bits);
    return (int64_t)(bits >> 52) - 1023;
}

/* The row that is eliminated p-th, and the reverse. */
INLINE idx row_at(idx p, idx n, int folded) { return !folded ? p : p % 2 ? n - 1 - p / 2 : p / 2; }
INLINE idx place_of(idx i, idx n) { return 2 * i < n ? 2 * i : 2 * (n - i) - 1; }

/* Where a tile will lie, if its lines are side by side or end to end. An elimination asks for a row
 * of it at each step, so that the memory is busy while the processor divides. */
typedef struct {
    intptr_t start, pace;
} Ahead;

INLINE Ahead ahead_of(const Lines *lines, idx first)
{
    if (!lines->data) return (Ahead){(intptr_t)lines, 0};
    char *start;
    const idx step = lines->strides[lines->ndim - 1];
    locate(lines, first, 1, 1, &start);
    return (Ahead){(intptr_t)start, step == lines->itemsize ? LANES * step : step};
}

#define FETCHED 5 /* the bands, the operand and the result */

INLINE void fetch_row(const Ahead *ahead, idx i, idx bytes)
{
    UNROLLED for (int t = 0; t < FETCHED; t++)
        for (idx at = 0; at < bytes; at += CACHE_LINE) PREFETCH(ahead[t].start + i * ahead[t].pace + at);
}

#define PARTS 1
#define NAME(name) name##_real
#include "template.h"
#define PARTS 2
#define NAME(name) name##_complex
#include "template.h"

void run_job(const Job *job)
{
    if (job->complex_valued) run_complex(job);
    else run_real(job);
}
