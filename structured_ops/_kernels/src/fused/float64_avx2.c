#include "fused.h"

#if HAVE_AVX2
#define KERNEL FLOAT64_AVX2
#define REAL double
#define INTEGER int64_t
#define LANES 4
#define TWO_SEGMENTS
#define TARGET __attribute__((target("avx2,fma")))
#include "kernel.h"
#endif
