/* The element type T, made of PARTS numbers of type REAL, and every kernel on it.
 *
 * Complex numbers are a plain struct: C99's type is missing from MSVC, and its product calls a
 * library function that cannot be vectorised. */
#define T NAME(element)
#define mul NAME(mul)
#define madd NAME(madd)
#define magnitude NAME(magnitude)

#if PARTS == 1
typedef REAL T;
#define ONE 1
INLINE T mul(T a, T b) { return a * b; }
INLINE T madd(T a, T b, T c) { return a * b + c; }
INLINE REAL magnitude(T a) { return (REAL)fabs(a); }
#else
typedef struct {
    REAL re, im;
} T;
#define ONE {1, 0}
INLINE T mul(T a, T b) { return (T){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE T madd(T a, T b, T c)
{
    return (T){(c.re + a.re * b.re) - a.im * b.im, (c.im + a.re * b.im) + a.im * b.re};
}
INLINE REAL magnitude(T a) { return (REAL)(fabs(a.re) + fabs(a.im)); }
#endif

#include "prefix.h"
#include "recurrence.h"
#include "stencil.h"
#include "substitution.h"
#include "tables.h"

static const Kernels NAME(table) = {
    NAME(stencil),    NAME(tridiagonal), NAME(sweep),      NAME(two_sweeps), NAME(substitute),
    NAME(add_scaled), NAME(moments),     NAME(prefix_sum), NAME(difference), NAME(join_tables),
};

#undef T
#undef ONE
#undef mul
#undef madd
#undef magnitude
#undef PARTS
#undef NAME
