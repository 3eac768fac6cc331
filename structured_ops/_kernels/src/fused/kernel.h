/* The walk over a layout. It defines KERNEL, for vectors of LANES numbers of type REAL. */
#include <stdint.h>
#include <string.h>

#include "vector.h"
#include "butterflies.h"
#include "passes.h"

/* The blocks of a branch at one level. */
typedef struct {
    const Column *column;
    const Branch *branch;
    Block data; /* of the whole branch */
    int level;
} Tier;

INLINE int workers_for(const Column *column, idx bytes)
{
    return column->workers > 1 ? useful_workers(column->workers, bytes) : 1;
}

INLINE Pass pass_over(const Tier *tier, int level, idx node, idx blocks)
{
    const Level *own = &tier->branch->levels[level];
    Block data = from(tier->data, node * own->radix * own->span);
    return (Pass){own, tier->column->layout->table, data, node, blocks};
}

/* Splits one block of the tier level by level, until it is at level `end`. */
INLINE void go_down(const Tier *tier, idx node, int end, int workers)
{
    if (tier->column->mode == SYNTHESISE)
        return;
    idx blocks = 1;
    for (int level = tier->level; level < end; level++) {
        Pass pass = pass_over(tier, level, node * blocks, blocks);
        share(split_blocks, &pass, pass.level->span, workers);
        blocks *= pass.level->radix;
    }
}

INLINE void go_back(const Tier *tier, idx node, int end, int workers)
{
    if (tier->column->mode == ANALYSE)
        return;
    idx blocks[MOST_LEVELS + 1];
    blocks[tier->level] = 1;
    for (int level = tier->level; level < end; level++)
        blocks[level + 1] = blocks[level] * tier->branch->levels[level].radix;
    for (int level = end - 1; level >= tier->level; level--) {
        Pass pass = pass_over(tier, level, node * blocks[level], blocks[level]);
        share(join_blocks, &pass, pass.level->span, workers);
    }
}

INLINE void visit_leaves(const Tier *tier, idx tile)
{
    const Branch *branch = tier->branch;
    const Column *column = tier->column;
    const idx groups = branch->tile / LANES, rest = branch->tile % LANES;
    const idx node = tile < branch->leaf.nodes ? tile : tile % branch->leaf.nodes;
    const Complex *twiddles =
        (const Complex *)((REAL *)column->layout->table + branch->leaf.twiddles);
    Complex *spectrum =
        (Complex *)column->spectrum + branch->first_slot + tile * branch->tile_slots;
    Block data = from(tier->data, tile * branch->tile);
    twiddles += node * (branch->tile_slots / LANES) * (LANES - 1);
    leaves(column->mode, data, groups, twiddles, spectrum, (REAL)branch->scale);
    if (rest) { /* zeros fill up the last group */
        Vector parts[2 * LANES];
        Block group = alternating(parts);
        data = from(data, groups * LANES);
        for (int t = 0; t < LANES; t++)
            store(group, t, t < rest ? load(data, t) : (Complex){broadcast(0), broadcast(0)});
        leaves(column->mode, group, 1, twiddles + groups * (LANES - 1), spectrum + groups * LANES,
               (REAL)branch->scale);
        for (int t = 0; t < rest; t++)
            store(data, t, load(group, t));
    }
}

FUNCTION void visit_blocks(const void *context, idx first, idx end);

/* Splits a block until its parts can be shared out evenly, and visits those. */
INLINE void visit_parts(const Tier *tier, idx node, int workers)
{
    const Branch *branch = tier->branch;
    Tier below = *tier;
    idx parts = 1;
    do
        parts *= branch->levels[below.level++].radix;
    while (parts % workers && parts < 8 * workers && below.level < branch->tile_level);
    go_down(tier, node, below.level, workers);
    if (workers > 1) /* only at the top, where the node is 0 */
        share(visit_blocks, &below, parts, workers);
    else
        visit_blocks(&below, node * parts, (node + 1) * parts);
    go_back(tier, node, below.level, workers);
}

FUNCTION void visit_blocks(const void *context, idx first, idx end)
{
    const Tier *tier = context;
    for (idx node = first; node < end; node++) {
        if (tier->level < tier->branch->tile_level) {
            visit_parts(tier, node, 1);
        } else {
            go_down(tier, node, tier->branch->depth, 1);
            visit_leaves(tier, node);
            go_back(tier, node, tier->branch->depth, 1);
        }
    }
}

FUNCTION void visit_branch(const Column *column, const Branch *branch, Block data)
{
    Tier top = {column, branch, data, 0};
    int workers = workers_for(column, branch->length * sizeof(Complex));
    if (workers > 1 && branch->tile_level > 0)
        visit_parts(&top, 0, workers);
    else
        visit_blocks(&top, 0, 1);
}

/* With spans of whole pages, the eight streams of a pass of radix 4 would compete for one set in
 * the cache. Held backwards, the imaginary parts use other sets than the real ones. */
FUNCTION void visit_planes(const Column *column, const Branch *branch, Vector *re, Vector *im)
{
    if (branch->length * sizeof(Vector) % (16 * PAGE)) {
        visit_branch(column, branch, apart(re, im));
        return;
    }
    Ends ends = {im, im + branch->length - 1};
    int workers = workers_for(column, branch->length * sizeof(Vector));
    if (column->mode != SYNTHESISE)
        share(reverse, &ends, branch->length / 2, workers);
    visit_branch(column, branch, (Block){re, ends.last, 1, -1});
    if (column->mode != ANALYSE)
        share(reverse, &ends, branch->length / 2, workers);
}

FUNCTION void visit_trunk(const Column *column, int depth, const Vector *source);

typedef struct {
    Column column;
    int depth;
} Junction;

/* What a fork leaves, in two shares: its last branch, and all the rest. */
FUNCTION void visit_fork(const void *context, idx first, idx end)
{
    const Junction *junction = context;
    const Column *column = &junction->column;
    const Fork *fork = &column->layout->trunk[junction->depth];
    const int last = fork->end_branch - 1;
    Vector *work = column->work;
    for (int b = end == 2 ? last : last - 1; b >= (first == 0 ? fork->first_branch : last); b--) {
        const Branch *branch = &column->layout->branches[b];
        visit_planes(column, branch, work + branch->re, work + branch->im);
    }
    if (first == 0)
        visit_trunk(column, junction->depth + 1, work);
}

FUNCTION void visit_trunk(const Column *column, int depth, const Vector *source)
{
    const Layout *layout = column->layout;
    Vector *work = column->work;
    if (depth == layout->fork_count) {
        const Branch *last = &layout->branches[layout->branch_count - 1];
        if (column->mode != SYNTHESISE && source != work)
            memcpy(work, source, last->length * sizeof(Vector));
        memset(column->spare, 0, last->length * sizeof(Vector));
        visit_planes(column, last, work, column->spare);
        return;
    }
    const Level *level = &layout->trunk[depth].level;
    const int workers = workers_for(column, level->radix * level->span * sizeof(Vector));
    const int teams =
        workers % 2 == 0 && level->radix % 2 == 0 ? 2 : 1; /* if the shares are equal */
    RealPass pass = {level, layout->table, source, work};
    Junction junction = {*column, depth};
    junction.column.workers = workers / teams;
    if (column->mode != SYNTHESISE)
        share(split_trunk, &pass, level->span, workers);
    share(visit_fork, &junction, 2, teams);
    pass.source = work;
    if (column->mode != ANALYSE)
        share(join_trunk, &pass, level->span, workers);
}

FUNCTION void separate_column(const void *context, idx first, idx end)
{
    const Column *column = context;
    separate((const Complex *)column->source + first, (Complex *)column->work + first, end - first);
}

FUNCTION void interleave_column(const void *context, idx first, idx end)
{
    const Column *column = context;
    interleave((Complex *)column->work + first, end - first);
}

FUNCTION void transform(const Column *column)
{
    if (!column->layout->is_complex) {
        visit_trunk(column, 0, column->source);
        return;
    }
    const Branch *whole = column->layout->branches;
    Vector *work = column->work;
    int workers = workers_for(column, whole->length * sizeof(Complex));
    if (column->mode != SYNTHESISE)
        share(separate_column, column, whole->length, workers);
    visit_branch(column, whole, alternating(work));
    if (column->mode != ANALYSE)
        share(interleave_column, column, whole->length, workers);
}

const Kernel KERNEL = {LANES, sizeof(REAL), transform, separate, mix};
