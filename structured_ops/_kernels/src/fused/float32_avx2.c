#include "fused.h"

#if HAVE_AVX2
#define KERNEL FLOAT32_AVX2
#define REAL float
#define INTEGER int32_t
#define LANES 8
#define TWO_SEGMENTS
#define TARGET __attribute__((target("avx2,fma")))
#include "kernel.h"
#endif
