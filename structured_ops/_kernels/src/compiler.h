/* What the kernels ask of the compiler. */
#ifndef STRUCTURED_OPS_COMPILER_H
#define STRUCTURED_OPS_COMPILER_H

#include <stdint.h>

typedef int64_t idx;

/* Compile each kernel twice, and let the loader pick the copy that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define KERNEL static __attribute__((unused, target_clones("arch=x86-64-v3", "default")))
#define HAS_AVX2() __builtin_cpu_supports("x86-64-v3")
#else
#define KERNEL static inline
#define HAS_AVX2() 0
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

#endif
