#include "fused.h"

#define KERNEL FLOAT64_PLAIN
#define REAL double
#define LANES 1
#include "kernel.h"
