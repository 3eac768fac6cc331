/* Sums and differences along one contiguous vector, in double precision for every dtype. The
 * constants and sums are pairs (real part, imaginary part). Part of template.h. */

#define LANES 8

/* sums = (the sum of x[i], the sum of (i - (n - 1) / 2) * x[i]) */
KERNEL void NAME(moments)(const void *x_, idx n, double *sums)
{
    const REAL *x = x_;
    const idx size = n * PARTS;
    const double centre = (double)(n - 1) / 2;
    sums[0] = sums[1] = sums[2] = sums[3] = 0;

    /* Summing tile by tile keeps the rounding error from growing like n. */
    for (idx start = 0; start < size; start += 256 * LANES) {
        const idx stop = least(size, start + 256 * LANES);
        double total[LANES] = {0}, moment[LANES] = {0}, row = (double)(start / PARTS) - centre;
        idx i = start;
        for (; i + LANES <= stop; i += LANES, row += LANES / PARTS) {
            NOT_UNROLLED
            for (int j = 0; j < LANES; j++) {
                total[j] += x[i + j];
                moment[j] += row * x[i + j];
            }
        }
        for (int j = 0; i + j < stop; j++) {
            total[j] += x[i + j];
            moment[j] += row * x[i + j];
        }
        double tile[4] = {0};
        for (int j = 0; j < LANES; j++) {
            tile[j % PARTS] += total[j];
            tile[2 + j % PARTS] += moment[j] + j / PARTS * total[j];
        }
        for (int j = 0; j < 4; j++) sums[j] += tile[j];
    }
}

/* Part `part` of scale * value + offset. */
INLINE double NAME(affine)(const double *scale, const double *value, const double *offset, int part)
{
    double result = scale[0] * value[part] + offset[part];
    if (PARTS == 2) result += (part ? scale[1] : -scale[1]) * value[PARTS - 1 - part];
    return result;
}

/* A few rows of the prefix sum. Only the last addition waits for the rows before. */
INLINE void NAME(running_rows)(const REAL *restrict x, REAL *restrict y, int rows,
                               const double *scale, const double *offset, const double *mean,
                               double *sum)
{
    double start[PARTS], own[PARTS] = {0};
    for (int p = 0; p < PARTS; p++) start[p] = NAME(affine)(scale, sum, offset, p);
    for (int i = 0; i < rows; i++) {
        for (int p = 0; p < PARTS; p++)
            y[i * PARTS + p] = (REAL)(i ? NAME(affine)(scale, own, start, p) : start[p]);
        for (int p = 0; p < PARTS; p++) {
            const double centred = x[i * PARTS + p] - mean[p];
            own[p] = i ? own[p] + centred : centred;
        }
    }
    for (int p = 0; p < PARTS; p++) sum[p] += own[p];
}

/* y[i] = scale * (the sum of x[j] - mean over j < i) + offset; constants is (scale, offset, mean). */
KERNEL void NAME(prefix_sum)(const void *x_, void *y_, idx n, const double *constants)
{
    const REAL *restrict x = x_;
    REAL *restrict y = y_;
    const double scale[2] = {constants[0], constants[1]}, *offset = constants + 2;
    const double mean[2] = {constants[4], constants[5]};
    double base[PARTS] = {0};

    for (idx start = 0; start < n; start += 1024) {
        const idx rows = least(1024, n - start);
        double shifted[PARTS], sum[PARTS] = {0};
        for (int p = 0; p < PARTS; p++) shifted[p] = NAME(affine)(scale, base, offset, p);
        idx i = 0;
        for (; i + 4 <= rows; i += 4, x += 4 * PARTS, y += 4 * PARTS)
            NAME(running_rows)(x, y, 4, scale, shifted, mean, sum);
        NAME(running_rows)(x, y, (int)(rows - i), scale, shifted, mean, sum);
        for (int p = 0; p < PARTS; p++) base[p] += sum[p];
    }
}

INLINE void NAME(step)(const REAL *here, const REAL *next, REAL *y, const double *constants)
{
    double step[PARTS];
    for (int p = 0; p < PARTS; p++) step[p] = (double)next[p] - here[p];
    for (int p = 0; p < PARTS; p++) y[p] = (REAL)NAME(affine)(constants, step, constants + 2, p);
}

/* y[i] = scale * (x[(i + 1) % n] - x[i]) + offset; constants is (scale, offset). Subtracting first
 * keeps the small differences of a nearly constant x. */
KERNEL void NAME(difference)(const void *x_, void *y_, idx n, const double *constants_)
{
    const REAL *restrict x = x_;
    REAL *restrict y = y_;
    const double constants[4] = {constants_[0], constants_[1], constants_[2], constants_[3]};
    for (idx i = 0; i < n - 1; i++)
        NAME(step)(x + i * PARTS, x + (i + 1) * PARTS, y + i * PARTS, constants);
    NAME(step)(x + (n - 1) * PARTS, x, y + (n - 1) * PARTS, constants);
}

#undef LANES
