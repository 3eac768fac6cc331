/* Instantiates template.h for the four dtypes. */
#include "kernels.h"

#include <float.h>
#include <math.h>
#include <string.h>

const char *instruction_set(void) { return HAS_AVX2() ? "AVX2+FMA" : "baseline"; }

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
