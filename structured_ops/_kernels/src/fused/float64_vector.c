#include "fused.h"

#if HAVE_VECTORS
#define KERNEL FLOAT64_VECTOR
#define REAL double
#define INTEGER int64_t
#define LANES 2
#include "kernel.h"
#endif
