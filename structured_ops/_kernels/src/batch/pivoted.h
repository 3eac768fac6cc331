/* Elimination of a band of half-width 1 or 2, with scaled partial pivoting. Part of template.h.
 *
 * Step s takes in row s, and eliminates unknown s - half from it and from the `half` rows that are
 * waiting. Those are rows of the identity at first, and the rows beyond the last are zero. */

/* What a step keeps, after the reciprocal pivot. */
#define SCALE 1                           /* of the row that came in */
#define SWAP(t) (2 + (t))                 /* 1 if row t + 1 changed places with the leading one */
#define MULTIPLIER(t) (2 + half + (t))    /* of the leading row, taken from row t + 1 */
#define UPPER(c) (2 + 2 * half + (c))     /* entry c + 1 of the leading row, over the pivot */

/* Scale row i, add it to `entries` from column `step` - half on, and note its dominance. */
INLINE void NAME(take_row)(const T *bands, idx n, idx step, T entries[][LANES], T *scale,
                           double *margins, int half, idx width)
{
    const idx i = row_at(step, n, half == 2);
    const T *lower = bands + i * width, *diag = lower + n * width, *upper = diag + n * width;
    T *left = entries[half == 1 ? 0 : 2 + place_of(i ? i - 1 : n - 1, n) - step];
    T *right = entries[half == 1 ? 2 : 2 + place_of(i < n - 1 ? i + 1 : 0, n) - step];
    EACH_LANE {
        const double sides = larger(magnitude(lower[j]), magnitude(upper[j]));
        const double unit = normaliser(larger(sides, magnitude(diag[j])));
        const T middle = scaled(diag[j], unit);
        const double rest = modulus(scaled(lower[j], unit)) + modulus(scaled(upper[j], unit));
        margins[j] = smaller(margins[j], modulus(middle) - rest);
        scale[j] = number(unit), entries[half][j] = middle;
    }
    /* In a ring of one or two, these fall on one entry. */
    EACH_LANE left[j] = add(left[j], scaled(lower[j], real_part(scale[j])));
    EACH_LANE right[j] = add(right[j], scaled(upper[j], real_part(scale[j])));
}

INLINE void NAME(pivoted_lu)(const T *bands, T *factors, idx n, double *margins, int half, idx width)
{
    T waiting[2][4][LANES], entries[5][LANES];
    for (int t = 0; t < half; t++)
        for (int c = 0; c < 2 * half; c++) EACH_LANE waiting[t][c][j] = number(c == t);
    EACH_LANE margins[j] = 2;

    for (idx step = 0; step < n + half; step++, factors += FIELDS(half) * width) {
        UNROLLED for (int c = 0; c <= 2 * half; c++) EACH_LANE entries[c][j] = number(0);
        T *scale = factors + SCALE * width;
        if (step < n) NAME(take_row)(bands, n, step, entries, scale, margins, half, width);
        else EACH_LANE scale[j] = number(1);

        EACH_LANE {
            T rows[3][5];
            UNROLLED for (int t = 0; t <= half; t++)
                UNROLLED for (int c = 0; c <= 2 * half; c++)
                    rows[t][c] = t == half ? entries[c][j] : c < 2 * half ? waiting[t][c][j] : number(0);
            UNROLLED for (int t = 0; t < half; t++) {
                const int swap = magnitude(rows[t + 1][0]) > magnitude(rows[0][0]);
                factors[SWAP(t) * width + j] = number(swap ? 1.0 : 0.0);
                UNROLLED for (int c = 0; c <= 2 * half; c++) {
                    const T leading = rows[0][c], other = rows[t + 1][c];
                    rows[0][c] = either(swap, other, leading);
                    rows[t + 1][c] = either(swap, leading, other);
                }
            }
            const T inverse = factors[j] = quotient(number(1), rows[0][0]);
            UNROLLED for (int t = 0; t < half; t++) {
                const T multiplier = quotient(rows[t + 1][0], rows[0][0]);
                factors[MULTIPLIER(t) * width + j] = multiplier;
                UNROLLED for (int c = 0; c < 2 * half; c++)
                    waiting[t][c][j] = less_product(rows[t + 1][c + 1], multiplier, rows[0][c + 1]);
            }
            UNROLLED for (int c = 0; c < 2 * half; c++)
                factors[UPPER(c) * width + j] = mul(rows[0][c + 1], inverse);
        }
    }
}

INLINE void NAME(pivoted_solve)(const T *factors, T *x, idx n, int half, idx width)
{
    T held[4][LANES], zeros[LANES], unused[LANES];
    EACH_LANE held[0][j] = held[1][j] = zeros[j] = number(0);
    for (idx step = 0; step < n + half; step++) {
        const T *row = factors + step * FIELDS(half) * width;
        const T *source = step < n ? x + row_at(step, n, half == 2) * width : zeros;
        T *target = step >= half ? x + row_at(step - half, n, half == 2) * width : unused;
        EACH_LANE {
            T values[3] = {held[0][j], held[1][j]};
            values[half] = scaled(source[j], real_part(row[SCALE * width + j]));
            UNROLLED for (int t = 0; t < half; t++) {
                const int swap = real_part(row[SWAP(t) * width + j]) != 0;
                const T leading = values[0], other = values[t + 1];
                values[0] = either(swap, other, leading), values[t + 1] = either(swap, leading, other);
            }
            UNROLLED for (int t = 0; t < half; t++)
                held[t][j] = less_product(values[t + 1], row[MULTIPLIER(t) * width + j], values[0]);
            target[j] = mul(values[0], row[j]);
        }
    }
    EACH_LANE held[0][j] = held[1][j] = held[2][j] = held[3][j] = number(0);
    for (idx p = n - 1; p >= 0; p--) {
        const T *row = factors + (p + half) * FIELDS(half) * width;
        T *target = x + row_at(p, n, half == 2) * width;
        EACH_LANE {
            T value = target[j];
            UNROLLED for (int c = 2 * half - 1; c >= 0; c--)
                value = less_product(value, row[UPPER(c) * width + j], held[c][j]);
            UNROLLED for (int c = 2 * half - 1; c > 0; c--) held[c][j] = held[c - 1][j];
            target[j] = held[0][j] = value;
        }
    }
}
