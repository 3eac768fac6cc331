#include "fused.h"

#define KERNEL FLOAT32_PLAIN
#define REAL float
#define LANES 1
#include "kernel.h"
