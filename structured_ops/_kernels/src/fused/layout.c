/* Chooses the radices for a grid, and computes their twiddle factors. */
#include <math.h>
#include <stdlib.h>

#include "fused.h"

#define TILE_BYTES 16384 /* half of a first-level cache */
#define SHORT_BLOCK 128  /* vectors */
#define SHORT_TRUNK 16   /* vectors; taking so few as complex costs less than another fork */

/* The widest kernel that this processor runs, and whose vectors divide a row of this length. */
const Kernel *kernel_for(int real_size, idx row)
{
    const int single = real_size == sizeof(float);
    (void)row;
#if HAVE_AVX2
    if (row * real_size % 32 == 0 && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return single ? &FLOAT32_AVX2 : &FLOAT64_AVX2;
#endif
#if HAVE_VECTORS
    if (row * real_size % 16 == 0)
        return single ? &FLOAT32_VECTOR : &FLOAT64_VECTOR;
#endif
    return single ? &FLOAT32_PLAIN : &FLOAT64_PLAIN;
}

/* Radices */

/* The least odd prime factor, or 0. These go first, so that the blocks below fill whole groups. */
static int odd_factor(idx length)
{
    while (length % 2 == 0)
        length /= 2;
    for (int factor = 3; factor <= length; factor += 2)
        if (length % factor == 0)
            return factor;
    return 0;
}

/* A radix of 2 waits for a short block, since it does least for a trip through memory. */
static int branch_radix(idx length, idx block)
{
    int odd = odd_factor(length);
    idx rest = length;
    while (rest % 4 == 0)
        rest /= 4;
    return odd ? odd : length == 2 || (rest == 2 && block <= SHORT_BLOCK) ? 2 : 4;
}

/* 0 if there is none. An even radix leaves a remainder modulo z^m + 1, whose m must be even. */
static int trunk_radix(idx length)
{
    int odd = odd_factor(length);
    return odd ? odd : length % 8 == 0 ? 4 : length % 4 == 0 ? 2 : 0;
}

/* The tree */

typedef struct {
    Layout *layout;
    const idx *grid;
    int axes, lanes;
} Planner;

static idx vectors_along(const Planner *planner, int axis)
{
    return planner->grid[axis] / (axis == planner->axes - 1 ? planner->lanes : 1);
}

static idx reserve(Layout *layout, idx reals)
{
    idx place = layout->table_size;
    layout->table_size += rounded_up(reals, layout->kernel->lanes);
    return place;
}

static void plan_leaves(const Planner *planner, Branch *branch, idx row, idx period)
{
    Layout *layout = planner->layout;
    const int lanes = planner->lanes;
    branch->tile = branch->length;
    while (branch->tile * 2 * lanes * layout->kernel->real_size > TILE_BYTES)
        branch->tile = branch->levels[branch->tile_level++].span;
    branch->tile_slots = rounded_up(branch->tile, lanes);
    branch->first_slot = layout->slots;
    layout->slots += branch->length / branch->tile * branch->tile_slots;

    idx tiles = row > branch->tile ? row / branch->tile : 1;
    branch->leaf = (Level){.radix = lanes, .period = period, .stride = 1, .nodes = tiles};
    branch->leaf.twiddles = reserve(layout, tiles * branch->tile_slots * 2 * (lanes - 1));
}

static void add_branch(const Planner *planner, idx re, idx im, idx length, idx residue, idx period)
{
    Layout *layout = planner->layout;
    Branch *branch = &layout->branches[layout->branch_count++];
    branch->re = re, branch->im = im, branch->length = length;
    branch->residue = residue, branch->period = period;
    branch->scale = (residue ? 2.0 : 1.0) / layout->n; /* it may stand for its conjugate too */
    branch->depth = branch->tile_level = 0;

    idx span = length, stride = layout->n, nodes = 1;
    for (int axis = 0; axis < planner->axes; axis++) {
        stride /= planner->grid[axis], nodes = 1, period = axis ? 1 : period;
        while (period < vectors_along(planner, axis)) {
            int radix = branch_radix(vectors_along(planner, axis) / period, span);
            idx roots = reserve(layout, 2 * radix);
            idx twiddles = reserve(layout, 2 * (radix - 1) * nodes);
            span /= radix;
            branch->levels[branch->depth++] =
                (Level){radix, span, period, stride, nodes, roots, twiddles};
            period *= radix, nodes *= radix;
        }
    }
    plan_leaves(planner, branch, nodes, period);
}

/* The remainders lie as `real_dft` leaves them. */
static void add_branches(const Planner *planner, const Level *level)
{
    const idx radix = level->radix, span = level->span, period = level->period * radix;
    /* Modulo z^m + 1, the two halves are the parts of the remainder modulo z^(m/2) - i. */
    if (radix % 2 == 0)
        add_branch(planner, span, span + span / 2, span / 2, 3 * period / 2, 2 * period);
    for (idx j = 1; 2 * j < radix; j++) {
        idx re = (2 * j - radix % 2) * span;
        add_branch(planner, re, re + span, span, j * level->period, period);
    }
}

int plan_layout(Layout *layout, const idx *grid, int axes, int real_size, int is_complex)
{
    layout->kernel = kernel_for(real_size, grid[axes - 1]);
    layout->is_complex = is_complex;
    layout->n = 1;
    for (int axis = 0; axis < axes; axis++)
        layout->n *= grid[axis];
    layout->first_stride = layout->n / grid[0];
    const Planner planner = {layout, grid, axes, layout->kernel->lanes};

    idx length = layout->n / planner.lanes, period = 1;
    int radix, branches = 0;
    while (!is_complex && length > SHORT_TRUNK &&
           (radix = trunk_radix(vectors_along(&planner, 0) / period))) {
        if (radix == 4 && length < 8 * planner.lanes) /* so that each branch fills a group */
            radix = 2;
        length /= radix;
        Level level = {radix, length, period, .roots = reserve(layout, 2 * radix)};
        layout->trunk[layout->fork_count++] = (Fork){level, branches, branches + radix / 2};
        period *= radix, branches += radix / 2;
    }
    if (!(layout->branches = malloc((branches + 1) * sizeof(Branch))))
        return -1;
    for (int depth = 0; depth < layout->fork_count; depth++)
        add_branches(&planner, &layout->trunk[depth].level);
    add_branch(&planner, 0, 0, length, 0, period);
    return 0;
}

void free_layout(Layout *layout) { free(layout->branches); }

/* Replaces each of `count` frequencies by those of the blocks that `level` splits its block into.
 */
static void refine(idx *frequencies, idx count, const Level *level, idx unit)
{
    for (idx node = count - 1; node >= 0; node--) {
        idx frequency = frequencies[node];
        for (int j = 0; j < level->radix; j++)
            frequencies[node * level->radix + j] = frequency + j * level->period * unit;
    }
}

static idx *room_for_frequencies(const Layout *layout)
{
    idx longest = 1;
    for (int b = 0; b < layout->branch_count; b++)
        if (layout->branches[b].length > longest)
            longest = layout->branches[b].length;
    return malloc(longest * sizeof(idx));
}

/* The index in the flattened grid of each number in a spectrum. Unused lanes get frequency 0. */
int list_frequencies(const Layout *layout, idx *out)
{
    const int lanes = layout->kernel->lanes;
    idx *lowest = room_for_frequencies(layout);
    if (!lowest)
        return -1;
    for (int b = 0; b < layout->branch_count; b++) {
        const Branch *branch = &layout->branches[b];
        lowest[0] = branch->residue * layout->first_stride;
        for (idx l = 0, count = 1; l < branch->depth; count *= branch->levels[l++].radix)
            refine(lowest, count, &branch->levels[l], branch->levels[l].stride);
        for (idx start = 0; start < branch->length; start += branch->tile)
            for (idx group = 0; group < branch->tile; group += lanes)
                for (int j = 0; j < lanes; j++)
                    for (idx v = group; v < group + lanes; v++)
                        *out++ = v < branch->tile ? lowest[start + v] + j * branch->leaf.period : 0;
    }
    free(lowest);
    return 0;
}

/* Roots of unity */

typedef struct {
    double re, im;
} Number;

/* exp(-2 pi i k / n) is (coarse + its rounding error) (1 + fine), from two tables of about sqrt(n)
 * entries. The product is then rounded only once, in effect. */
typedef struct {
    idx n;
    int shift;
    Number *coarse, *error, *fine;
} Roots;

/* exp(-2 pi i k / n), by way of an angle of at most pi / 4. */
static void long_root(idx k, idx n, long double *re, long double *im)
{
    const idx quarters = (8 * k + n) / (2 * n);
    const long double angle = 1.57079632679489661923132169163975144L * (4 * k - quarters * n) / n;
    const long double c = cosl(angle), s = sinl(angle), cosines[4] = {c, -s, -c, s};
    *re = cosines[quarters % 4], *im = cosines[(quarters + 1) % 4];
}

static int make_roots(Roots *roots, idx n)
{
    long double re, im;
    int shift = 0;
    while (n >> 2 * shift > 4)
        shift++;
    const idx fine = (idx)1 << shift, coarse = (n + fine - 1) / fine;
    Number *tables = malloc((2 * coarse + fine) * sizeof(Number));
    if (!tables)
        return -1;
    *roots = (Roots){n, shift, tables, tables + coarse, tables + 2 * coarse};
    for (idx j = 0; j < coarse; j++) {
        long_root(j * fine, n, &re, &im);
        roots->coarse[j] = (Number){(double)re, (double)im};
        roots->error[j] = (Number){(double)(re - (double)re), (double)(im - (double)im)};
    }
    for (idx j = 0; j < fine; j++) {
        long_root(j, 2 * n, &re, &im);
        roots->fine[j] = (Number){(double)(-2 * im * im), (double)(2 * re * im)};
    }
    return 0;
}

/* Writes the real part of the k-th root at `place`, and the imaginary part `gap` further on. */
static inline void write_root(const Layout *layout, const Roots *roots, idx k, idx place, idx gap)
{
    const Number c = roots->coarse[k >> roots->shift], e = roots->error[k >> roots->shift];
    const Number f = roots->fine[k & (((idx)1 << roots->shift) - 1)];
    const double re = c.re + (e.re + (c.re * f.re - c.im * f.im));
    const double im = c.im + (e.im + (c.re * f.im + c.im * f.re));
    if (layout->kernel->real_size == sizeof(float)) {
        float *table = layout->table;
        table[place] = (float)re, table[place + gap] = (float)im;
    } else {
        double *table = layout->table;
        table[place] = re, table[place + gap] = im;
    }
}

static void write_radix(const Layout *layout, const Roots *roots, const Level *level)
{
    for (int j = 0; j < level->radix; j++)
        write_root(layout, roots, layout->n / level->radix * j, level->roots + 2 * j, 1);
}

static void write_twiddles(const Layout *layout, const Roots *roots, const Level *level,
                           const idx *residues)
{
    const idx unit = layout->n / (level->period * level->radix);
    idx place = level->twiddles;
    for (idx node = 0; node < level->nodes; node++)
        for (int t = 1; t < level->radix; t++, place += 2)
            write_root(layout, roots, residues[node] * t * unit, place, 1);
}

/* `residues` are those of the `row` vectors along the last axis. */
static void write_leaf_twiddles(const Layout *layout, const Roots *roots, const Branch *branch,
                                const idx *residues, idx row)
{
    const int lanes = layout->kernel->lanes;
    const idx unit = layout->n / (branch->leaf.period * lanes);
    idx place = branch->leaf.twiddles, next = 0;
    for (idx tile = 0; tile < branch->leaf.nodes; tile++)
        for (idx group = 0; group < branch->tile; group += lanes, place += 2 * lanes * (lanes - 1))
            for (int lane = 0; lane < lanes; lane++) {
                const idx k = residues[next] * unit;
                for (int t = 1; t < lanes; t++)
                    write_root(layout, roots, k * t, place + 2 * lanes * (t - 1) + lane, lanes);
                if (group + lane < branch->tile)
                    next = next + 1 < row ? next + 1 : 0;
            }
}

static void write_branch(const Layout *layout, const Roots *roots, const Branch *branch,
                         idx *residues)
{
    idx count = 1, stride = layout->first_stride;
    residues[0] = branch->residue;
    for (int l = 0; l <= branch->depth; l++) {
        const Level *level = l < branch->depth ? &branch->levels[l] : &branch->leaf;
        if (level->stride != stride) /* a new axis */
            stride = level->stride, count = 1, residues[0] = 0;
        if (level == &branch->leaf)
            break;
        write_radix(layout, roots, level);
        write_twiddles(layout, roots, level, residues);
        refine(residues, count, level, 1);
        count *= level->radix;
    }
    write_leaf_twiddles(layout, roots, branch, residues, count);
}

int fill_table(Layout *layout, void *table)
{
    Roots roots;
    idx *residues = room_for_frequencies(layout);
    if (!residues || make_roots(&roots, layout->n)) {
        free(residues);
        return -1;
    }
    layout->table = table;
    for (int depth = 0; depth < layout->fork_count; depth++)
        write_radix(layout, &roots, &layout->trunk[depth].level);
    for (int b = 0; b < layout->branch_count; b++)
        write_branch(layout, &roots, &layout->branches[b], residues);
    free(roots.coarse);
    free(residues);
    return 0;
}
