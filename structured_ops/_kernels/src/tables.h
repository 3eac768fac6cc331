/* The addition formula for sines, on whole tables. Part of template.h. */

/* y[i][j] = coarse[i][3] + the sum over t < 3 of coarse[i][t] * fine[t][j]. The real and the
 * imaginary parts are two separate sums of this kind. */
KERNEL void NAME(join_tables)(const void *coarse_, const void *fine_, void *y_, idx rows, idx width)
{
    const REAL *restrict coarse = coarse_, *restrict fine = fine_;
    REAL *restrict y = y_;
    const idx line = width * PARTS;
    for (idx i = 0; i < rows; i++, coarse += 4 * PARTS, y += line)
        for (idx j = 0; j < line; j += PARTS)
            for (int p = 0; p < PARTS; p++) {
                REAL sum = coarse[p] * fine[j + p];
                for (int t = 1; t < 3; t++) sum += coarse[t * PARTS + p] * fine[t * line + j + p];
                y[j + p] = sum + coarse[3 * PARTS + p];
            }
}
