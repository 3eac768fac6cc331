/* Takes the columns of an operand, in any layout, through a kernel. */
#include <stdint.h>
#include <string.h>

#include "fused.h"

/* Columns that lie side by side are copied a panel at a time, to use whole cache lines. */
#define PANEL_ROW_BYTES 128
#define PANEL_BYTES (1 << 25)
#define ROWS_AT_ONCE 8

typedef struct {
    const Job *job;
    idx item;     /* the bytes in a number */
    int in_place; /* whether the work is done in y */
    int crews;    /* threads that take columns of their own */
    int workers;  /* in each crew */
    idx panel;    /* the columns that a crew takes at once */
    idx pitch;    /* the bytes from one of them to the next, in the scratch memory */
    idx spare, per_crew;
} Schedule;

static Schedule schedule_for(const Job *job)
{
    const Layout *layout = job->layout;
    const idx item = layout->kernel->real_size * (layout->is_complex ? 2 : 1);
    const idx bytes = layout->n * item, vector = layout->kernel->lanes * layout->kernel->real_size;
    Schedule plan = {job, item, .crews = 1, .panel = 1};
    plan.in_place = job->mode != ANALYSE && job->y.rows == layout->n && job->y.row_stride == item &&
                    ((uintptr_t)job->y.data & (vector - 1)) == 0;
    if (job->workers > 1 && (job->columns >= 4 * job->workers || job->columns % job->workers == 0))
        plan.crews = useful_workers(job->workers, job->columns * bytes);
    plan.workers = job->workers / plan.crews;
    if (job->columns > 1 && ((job->mode != SYNTHESISE && job->x.row_stride != item) ||
                             (job->mode != ANALYSE && job->y.row_stride != item)))
        plan.panel = least(least(PANEL_ROW_BYTES / item, PANEL_BYTES / bytes + 1),
                           (job->columns + plan.crews - 1) / plan.crews);
    /* The extra line keeps the columns of a panel out of each other's sets in the cache. */
    plan.pitch = plan.in_place ? 0 : rounded_up(bytes, CACHE_LINE) + CACHE_LINE;
    if (!layout->is_complex)
        plan.spare =
            rounded_up(layout->branches[layout->branch_count - 1].length * vector, CACHE_LINE);
    plan.per_crew = plan.spare + plan.panel * plan.pitch;
    return plan;
}

idx scratch_size(const Job *job)
{
    Schedule plan = schedule_for(job);
    return plan.crews * plan.per_crew;
}

/* The processor does not foresee reads that skip from row to row, so they are announced. */
static ALWAYS_INLINE void prefetch_rows(Matrix matrix, idx first, idx end, idx columns)
{
#if HAVE_VECTORS
    if (matrix.row_stride > 2 * CACHE_LINE)
        for (idx i = first; i < end; i++) {
            const char *row = matrix.data + i * matrix.row_stride;
            __builtin_prefetch(row);
            __builtin_prefetch(row + columns / 2 * matrix.column_stride);
            __builtin_prefetch(row + (columns - 1) * matrix.column_stride);
        }
#else
    (void)matrix, (void)first, (void)end, (void)columns;
#endif
}

static ALWAYS_INLINE void copy_rows(Matrix to, Matrix from, idx first, idx count, idx columns,
                                    size_t item)
{
    for (idx j = 0; j < columns; j++) {
        char *target = to.data + first * to.row_stride + j * to.column_stride;
        const char *source = from.data + first * from.row_stride + j * from.column_stride;
        for (idx i = 0; i < count; i++)
            memcpy(target + i * to.row_stride, source + i * from.row_stride, item);
    }
}

static ALWAYS_INLINE void copy_items(Matrix to, Matrix from, idx rows, idx columns, size_t item)
{
    idx first = 0;
    for (; first + ROWS_AT_ONCE <= rows; first += ROWS_AT_ONCE) {
        const idx ahead = first + 2 * ROWS_AT_ONCE, end = least(ahead + ROWS_AT_ONCE, rows);
        prefetch_rows(from, ahead, end, columns), prefetch_rows(to, ahead, end, columns);
        copy_rows(to, from, first, ROWS_AT_ONCE, columns, item);
    }
    copy_rows(to, from, first, rows - first, columns, item);
}

static void copy(Matrix to, Matrix from, idx columns, idx item)
{
    const idx rows = least(to.rows, from.rows);
    if (to.row_stride == item && from.row_stride == item)
        for (idx j = 0; j < columns; j++)
            memcpy(to.data + j * to.column_stride, from.data + j * from.column_stride, rows * item);
    else if (item == 4)
        copy_items(to, from, rows, columns, 4);
    else if (item == 8)
        copy_items(to, from, rows, columns, 8);
    else
        copy_items(to, from, rows, columns, 16);
}

static Matrix from_column(Matrix matrix, idx column)
{
    if (matrix.data)
        matrix.data += column * matrix.column_stride;
    return matrix;
}

static void run_panel(const Schedule *plan, idx first, idx count, char *scratch)
{
    const Job *job = plan->job;
    const idx n = job->layout->n, item = plan->item, real_size = job->layout->kernel->real_size;
    const Matrix y = from_column(job->y, first);
    Matrix work = plan->in_place ? y : (Matrix){scratch + plan->spare, n, item, plan->pitch};
    Matrix x = job->mode == SYNTHESISE ? work : from_column(job->x, first);

    if (x.rows < n || x.row_stride != item ||
        ((uintptr_t)x.data | x.column_stride) & (real_size - 1)) {
        copy(work, x, count, item);
        for (idx j = 0; j < count; j++)
            memset(from_column(work, j).data + x.rows * item, 0, (n - x.rows) * item);
        x = work;
    }
    for (idx j = 0; j < count; j++) {
        Column column = {job->layout,
                         job->mode,
                         from_column(x, j).data,
                         from_column(work, j).data,
                         scratch,
                         job->spectra + (first + j) * job->spectrum_stride,
                         plan->workers};
        job->layout->kernel->transform(&column);
    }
    if (job->mode != ANALYSE && !plan->in_place) {
        work.data += job->first_row * item;
        copy(y, work, count, item);
    }
}

static void run_crews(const void *context, idx first_crew, idx end_crew)
{
    const Schedule *plan = context;
    const idx columns = plan->job->columns, end = columns * end_crew / plan->crews;
    char *scratch = plan->job->scratch + first_crew * plan->per_crew;
    for (idx first = columns * first_crew / plan->crews; first < end; first += plan->panel)
        run_panel(plan, first, least(plan->panel, end - first), scratch);
}

void run_job(const Job *job)
{
    Schedule plan = schedule_for(job);
    share(run_crews, &plan, plan.crews, plan.crews);
}
