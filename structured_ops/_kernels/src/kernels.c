/* Instantiates template.h for the four dtypes. */
#include "kernels.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* Compile each kernel twice, and let the loader pick the copy that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define KERNEL static __attribute__((target_clones("arch=x86-64-v3", "default")))
const char *instruction_set(void)
{
    return __builtin_cpu_supports("x86-64-v3") ? "AVX2+FMA" : "baseline";
}
#else
#define KERNEL static
const char *instruction_set(void) { return "baseline"; }
#endif

#if defined(__GNUC__)
#define HAVE_VECTORS 1
#define INLINE static inline __attribute__((always_inline))
#else
#define HAVE_VECTORS 0
#define INLINE static inline
#endif

/* Hints for the next loop: its output may be its input, element for element; and it is short, but
 * should be vectorised as a loop, which full unrolling would prevent. */
#if defined(__GNUC__) && !defined(__clang__)
#define ELEMENTWISE _Pragma("GCC ivdep")
#define NOT_UNROLLED _Pragma("GCC unroll 2")
#else
#define ELEMENTWISE
#define NOT_UNROLLED
#endif

INLINE idx least(idx a, idx b) { return a < b ? a : b; }

#define REAL float
#define SMALLEST_NORMAL FLT_MIN
#define EPSILON FLT_EPSILON
#define PARTS 1
#define NAME(name) name##_float32
#include "template.h"
#define PARTS 2
#define NAME(name) name##_complex64
#include "template.h"
#undef REAL
#undef SMALLEST_NORMAL
#undef EPSILON

#define REAL double
#define SMALLEST_NORMAL DBL_MIN
#define EPSILON DBL_EPSILON
#define PARTS 1
#define NAME(name) name##_float64
#include "template.h"
#define PARTS 2
#define NAME(name) name##_complex128
#include "template.h"

const Kernels *const KERNELS[4] = {&table_float32, &table_float64, &table_complex64,
                                   &table_complex128};
