/* The loops over memory. */

/* Complex vectors, whose parts alternate or lie apart. */
typedef struct {
    Vector *re, *im;
    idx re_step, im_step;
} Block;

INLINE Block alternating(Vector *parts) { return (Block){parts, parts + 1, 2, 2}; }

INLINE Block apart(Vector *re, Vector *im) { return (Block){re, im, 1, 1}; }

INLINE Block from(Block block, idx position)
{
    block.re += position * block.re_step, block.im += position * block.im_step;
    return block;
}

INLINE Complex load(Block block, idx j)
{
    return (Complex){block.re[j * block.re_step], block.im[j * block.im_step]};
}

INLINE void store(Block block, idx j, Complex value)
{
    block.re[j * block.re_step] = value.re, block.im[j * block.im_step] = value.im;
}

/* The common radices get code of their own. Any other is odd, and "| 1" tells the compiler so. */
#define FOR_RADIX(radix, function, ...)                                                            \
    switch (radix) {                                                                               \
    case 2: function(2, __VA_ARGS__); break;                                                       \
    case 3: function(3, __VA_ARGS__); break;                                                       \
    case 4: function(4, __VA_ARGS__); break;                                                       \
    case 5: function(5, __VA_ARGS__); break;                                                       \
    case 7: function(7, __VA_ARGS__); break;                                                       \
    default: function((radix) | 1, __VA_ARGS__);                                                   \
    }

/* One level, on adjacent blocks, of which the first is this node. */
typedef struct {
    const Level *level;
    const REAL *table;
    Block data;
    idx node, blocks;
} Pass;

INLINE void run_pass(int radix, int back, const Pass *pass, idx first, idx end)
{
    const idx span = pass->level->span, nodes = pass->level->nodes;
    const REAL *roots = pass->table + pass->level->roots;
    const REAL *factors = pass->table + pass->level->twiddles;
    Block data = pass->data;
    idx node = pass->node < nodes ? pass->node : pass->node % nodes;
    for (idx left = pass->blocks; left > 0; left--) {
        Complex twiddles[LARGEST_RADIX], x[LARGEST_RADIX];
        const REAL *own = factors + 2 * (radix - 1) * node;
        for (int t = 0; t < radix - 1; t++)
            twiddles[t] = (Complex){broadcast(own[2 * t]), broadcast(own[2 * t + 1])};
        for (idx j = first; j < end; j++) {
            for (int t = 0; t < radix; t++)
                x[t] = load(data, j + t * span);
            if (back)
                join(radix, roots, twiddles, x);
            else
                split(radix, roots, twiddles, x);
            for (int t = 0; t < radix; t++)
                store(data, j + t * span, x[t]);
        }
        data = from(data, radix * span);
        node = node + 1 < nodes ? node + 1 : 0;
    }
}

FUNCTION void split_blocks(const void *context, idx first, idx end)
{
    const Pass *pass = context;
    FOR_RADIX(pass->level->radix, run_pass, 0, pass, first, end)
}

FUNCTION void join_blocks(const void *context, idx first, idx end)
{
    const Pass *pass = context;
    FOR_RADIX(pass->level->radix, run_pass, 1, pass, first, end)
}

/* One level of the trunk, which needs no twiddle factors. */
typedef struct {
    const Level *level;
    const REAL *table;
    const Vector *source;
    Vector *target;
} RealPass;

INLINE void run_real_pass(int radix, int back, const RealPass *pass, idx first, idx end)
{
    const idx span = pass->level->span;
    const REAL *roots = pass->table + pass->level->roots;
    const Vector *source = pass->source;
    Vector *target = pass->target, x[LARGEST_RADIX];
    for (idx j = first; j < end; j++) {
        for (int t = 0; t < radix; t++)
            x[t] = source[j + t * span];
        if (back)
            inverse_real_dft(radix, roots, x);
        else
            real_dft(radix, roots, x);
        for (int t = 0; t < radix; t++)
            target[j + t * span] = x[t];
    }
}

FUNCTION void split_trunk(const void *context, idx first, idx end)
{
    const RealPass *pass = context;
    FOR_RADIX(pass->level->radix, run_real_pass, 0, pass, first, end)
}

FUNCTION void join_trunk(const void *context, idx first, idx end)
{
    const RealPass *pass = context;
    FOR_RADIX(pass->level->radix, run_real_pass, 1, pass, first, end)
}

INLINE void transpose_parts(Complex *x)
{
    Vector re[LANES], im[LANES];
    for (int t = 0; t < LANES; t++)
        re[t] = x[t].re, im[t] = x[t].im;
    transpose(re), transpose(im);
    for (int t = 0; t < LANES; t++)
        x[t] = (Complex){re[t], im[t]};
}

/* Takes LANES vectors at a time. Once they are transposed, each lane is a block of its own. */
INLINE void run_leaves(Mode mode, Block data, idx groups, const Complex *twiddles,
                       Complex *spectrum, REAL scale)
{
    for (; groups > 0; groups--) {
        Complex x[LANES];
        if (mode != SYNTHESISE) {
            for (int t = 0; t < LANES; t++)
                x[t] = load(data, t);
            transpose_parts(x);
            split(LANES, NULL, twiddles, x);
        }
        if (mode == ANALYSE) {
            for (int t = 0; t < LANES; t++)
                spectrum[t] = x[t];
        } else {
            /* The scale is not part of the weights, where it could make them underflow. */
            for (int t = 0; t < LANES; t++)
                x[t] = scaled(mode == CONVOLVE ? times(x[t], spectrum[t]) : spectrum[t], scale);
            join(LANES, NULL, twiddles, x);
            transpose_parts(x);
            for (int t = 0; t < LANES; t++)
                store(data, t, x[t]);
        }
        data = from(data, LANES), twiddles += LANES - 1, spectrum += LANES;
    }
}

FUNCTION void leaves(Mode mode, Block data, idx groups, const Complex *twiddles, Complex *spectrum,
                     REAL scale)
{
    if (mode == CONVOLVE)
        run_leaves(CONVOLVE, data, groups, twiddles, spectrum, scale);
    else if (mode == ANALYSE)
        run_leaves(ANALYSE, data, groups, twiddles, spectrum, scale);
    else
        run_leaves(SYNTHESISE, data, groups, twiddles, spectrum, scale);
}

FUNCTION void separate(const void *numbers, void *vectors, idx count)
{
    for (idx j = 0; j < count; j++)
        ((Complex *)vectors)[j] = separated(((const Complex *)numbers)[j]);
}

FUNCTION void interleave(Complex *vectors, idx count)
{
    for (idx j = 0; j < count; j++)
        vectors[j] = interleaved(vectors[j]);
}

typedef struct {
    Vector *first, *last;
} Ends;

FUNCTION void reverse(const void *context, idx first, idx end)
{
    const Ends ends = *(const Ends *)context;
    for (idx j = first; j < end; j++) {
        Vector low = ends.first[j], high = ends.last[-j];
        ends.first[j] = high, ends.last[-j] = low;
    }
}

FUNCTION void mix(const void *a, const void *x, void *y, idx rows, idx inner, idx columns,
                  idx slots)
{
    const idx run = 4096 / sizeof(Complex); /* short, so that what is used again is in the cache */
    for (idx first = 0; first < slots; first += run) {
        const idx count = least(run, slots - first);
        for (idx k = 0; k < columns; k++)
            for (idx i = 0; i < rows; i++) {
                Complex *sum = (Complex *)y + (i * columns + k) * slots + first;
                memset(sum, 0, count * sizeof(Complex));
                for (idx j = 0; j < inner; j++) {
                    const Complex *left = (const Complex *)a + (i * inner + j) * slots + first;
                    const Complex *right = (const Complex *)x + (j * columns + k) * slots + first;
                    for (idx s = 0; s < count; s++)
                        sum[s] = plus(sum[s], times(left[s], right[s]));
                }
            }
    }
}
