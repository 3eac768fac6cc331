/* Many different tridiagonal systems. They go a tile at a time into panels of double precision,
 * one system to a lane, so that each step of an elimination is a vector instruction.
 *
 * A tile is first eliminated without row exchanges. If that proves unstable for any of its systems,
 * it is eliminated again with scaled partial pivoting. A ring always is: in the order 0, n-1, 1,
 * n-2, ... it is a band of half-width 2, whose growth is bounded. */
#ifndef STRUCTURED_OPS_BATCH_H
#define STRUCTURED_OPS_BATCH_H

#include "../panels.h"

#define LANES 16

/* The panels of scratch space, and the numbers that each step of a pivoted elimination keeps. */
#define PANELS 6
#define FIELDS(half_width) (4 * (half_width) + 2)

typedef struct {
    idx n, count, width; /* `count` systems of order n, `width` to a tile: LANES or 1 */
    int periodic, complex_valued;
    Lines bands[3];
    Lines x, y;   /* y = the solution for x, or the product with it; no data for neither */
    int multiply;
    void *panels; /* PANELS * n * width elements */

    /* Tile t has its factors `pitch` * t bytes on, and pivoted[t] says which kind they are. With a
     * pitch of 0, each tile overwrites the last one's. */
    char *factors;
    idx pitch;
    uint8_t *pivoted;
    int is_factorised;

    /* One for each system, where not NULL. */
    double *bounds;    /* on the condition number, with the rows equilibrated */
    void *mantissas;   /* the determinant is 1 / (mantissa * 2**exponent) */
    double *exponents;
} Job;

void run_job(const Job *job);

#endif
