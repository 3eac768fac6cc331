/* Cyclic convolution with no ordered spectrum.
 *
 * A cyclic convolution is a product of polynomials modulo z^n - 1. A pass of radix r splits a
 * remainder modulo z^m - u^r into r remainders, modulo z^(m/r) - u w for the r-th roots of unity w.
 * The remainders of length 1 are Fourier coefficients. They are multiplied by their weights where
 * they lie, and the passes are undone. So nothing is reordered, each block needs one set of twiddle
 * factors, and a block that fits in the cache is finished before the next is read.
 *
 * A grid is split along each axis in turn. The passes work on whole vectors of `lanes` adjacent
 * numbers; the leaves transpose `lanes` vectors, and split what was inside each.
 *
 * Real data has real remainders modulo z^m - 1, which form the trunk. Its other remainders come in
 * conjugate pairs, and one of each pair is a branch: a complex problem, held where two real ones
 * would be. Complex data is a single branch.
 */
#ifndef FUSED_H
#define FUSED_H

#include <stddef.h>

typedef ptrdiff_t idx;

#define LARGEST_RADIX 31
#define MOST_LEVELS 64 /* each level at least halves a length */
#define CACHE_LINE 64
#define PAGE 4096

#if defined(__GNUC__) && !defined(FUSED_PLAIN_C)
#define HAVE_VECTORS 1
#define ALWAYS_INLINE inline __attribute__((always_inline))
#else
#define HAVE_VECTORS 0
#define ALWAYS_INLINE inline
#endif

/* On Windows, GCC does not align the stack for AVX. */
#if HAVE_VECTORS && defined(__x86_64__) && !defined(_WIN32)
#define HAVE_AVX2 1
#else
#define HAVE_AVX2 0
#endif

static inline idx least(idx a, idx b) { return a < b ? a : b; }

static inline idx rounded_up(idx count, idx unit) { return (count + unit - 1) / unit * unit; }

/* Below, lengths and positions count vectors, and places in the table count real numbers. */

typedef struct {
    int radix;
    idx span;     /* the length of each remainder that it leaves */
    idx period;   /* a block holds the frequencies that are congruent modulo this, on its axis */
    idx stride;   /* of that axis in the flattened grid, in numbers */
    idx nodes;    /* blocks have this many sets of twiddle factors, which then repeat */
    idx roots;    /* the place of the radix's roots of unity */
    idx twiddles; /* the place of radix - 1 factors for each node */
} Level;

typedef struct {
    idx re, im, length;  /* where its parts are in real data */
    idx residue, period; /* its frequencies on the first axis */
    double scale;        /* what makes the way back the inverse of the way down */
    int depth;
    Level levels[MOST_LEVELS];
    Level leaf;     /* its nodes are tiles */
    int tile_level; /* from here on a block is a tile: it fits in the first cache */
    idx tile;       /* the length of one */
    idx tile_slots; /* the complex vectors that it has in a spectrum: a multiple of `lanes` */
    idx first_slot;
} Branch;

typedef struct {
    Level level;
    int first_branch, end_branch;
} Fork;

typedef struct Kernel Kernel;

/* All that depends only on the grid and the dtype. Nothing changes it once it is made. */
typedef struct {
    const Kernel *kernel;
    int is_complex;
    idx n, first_stride; /* the numbers in the grid, and in one step along its first axis */
    int fork_count, branch_count;
    Fork trunk[MOST_LEVELS];
    Branch *branches; /* the last is what the trunk leaves, taken as complex */
    idx slots;        /* the complex vectors in a spectrum */
    idx table_size;
    void *table;
} Layout;

typedef enum {
    CONVOLVE,  /* down, multiply by the spectrum, and back */
    ANALYSE,   /* down, and write the spectrum */
    SYNTHESISE /* read the spectrum, and back */
} Mode;

/* One column. `source` may be `work`. Only real data needs `spare`, for its last branch. */
typedef struct {
    const Layout *layout;
    Mode mode;
    const void *source;
    void *work, *spare, *spectrum;
    int workers;
} Column;

/* The code for one precision and one width of vector. */
struct Kernel {
    int lanes, real_size;
    void (*transform)(const Column *column);
    /* Turns complex numbers into complex vectors: `lanes` real parts, then the imaginary ones. */
    void (*separate)(const void *numbers, void *vectors, idx count);
    /* The product y = a x of matrices in C order, whose entries are spectra of `slots` vectors. */
    void (*mix)(const void *a, const void *x, void *y, idx rows, idx inner, idx columns, idx slots);
};

extern const Kernel FLOAT32_PLAIN, FLOAT32_VECTOR, FLOAT32_AVX2;
extern const Kernel FLOAT64_PLAIN, FLOAT64_VECTOR, FLOAT64_AVX2;

/* layout.c. Those that return an int give -1 if memory ran out. No length of the grid may be 1,
 * unless it is the only one, or have a prime factor above LARGEST_RADIX. */

const Kernel *kernel_for(int real_size, idx row);
int plan_layout(Layout *zeroed, const idx *grid, int axes, int real_size, int is_complex);
int fill_table(Layout *layout, void *table);
int list_frequencies(const Layout *layout, idx *frequencies);
void free_layout(Layout *layout);

/* columns.c */

typedef struct {
    char *data;
    idx rows, row_stride, column_stride; /* strides in bytes */
} Matrix;

/* x is padded with zeros, and y takes the rows of the result from `first_row` on. */
typedef struct {
    const Layout *layout;
    Mode mode;
    Matrix x, y;
    idx first_row, columns;
    char *spectra;
    idx spectrum_stride;
    int workers;
    char *scratch;
} Job;

idx scratch_size(const Job *job);
void run_job(const Job *job);

/* workers.c */

typedef void Task(const void *context, idx first, idx end);

int useful_workers(int workers, idx bytes);
void share_among_threads(Task *task, const void *context, idx count, int workers);

/* Runs `task` on ranges that together are [0, count), and returns when all are done. */
static ALWAYS_INLINE void share(Task *task, const void *context, idx count, int workers)
{
    if (workers > 1)
        share_among_threads(task, context, count, workers);
    else
        task(context, 0, count);
}

#endif
