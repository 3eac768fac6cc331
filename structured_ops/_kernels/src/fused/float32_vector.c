#include "fused.h"

#if HAVE_VECTORS
#define KERNEL FLOAT32_VECTOR
#define REAL float
#define INTEGER int32_t
#define LANES 4
#include "kernel.h"
#endif
