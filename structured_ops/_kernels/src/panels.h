/* Copies between the lines of an array in any layout and a panel: n rows, with one line in each
 * column. A kernel then works across a row with vector instructions, in the cache. */
#ifndef STRUCTURED_OPS_PANELS_H
#define STRUCTURED_OPS_PANELS_H

#include <stddef.h>
#include <string.h>

#include "compiler.h"

/* Lines run along the last of the axes, and are numbered in C order. Strides count bytes. */
typedef struct {
    char *data;
    int ndim;
    const intptr_t *shape, *strides;
    idx itemsize;
} Lines;

/* Where `count` lines start. The last is repeated to fill `width` places. */
INLINE void locate(const Lines *lines, idx first, idx count, idx width, char **starts)
{
    const int inner = lines->ndim - 2;
    for (idx j = 0; j < count;) {
        char *start = lines->data;
        idx rest = first + j;
        for (int axis = inner; axis >= 0; rest /= lines->shape[axis--])
            start += rest % lines->shape[axis] * lines->strides[axis];
        const idx run = inner < 0 ? 1 : lines->shape[inner] - (first + j) % lines->shape[inner];
        const idx pitch = inner < 0 ? 0 : lines->strides[inner];
        for (idx t = 0; t < run && j < count; t++) starts[j++] = start + t * pitch;
    }
    for (idx j = count; j < width; j++) starts[j] = starts[count - 1];
}

INLINE void move(char *in_panel, char *in_line, idx size, int outward)
{
    if (outward) memcpy(in_line, in_panel, size);
    else memcpy(in_panel, in_line, size);
}

#if defined(__clang__) || __GNUC__ >= 12
#define PREFETCH(address) __builtin_prefetch((const void *)(address), 0, 2)
#define TRANSPOSE(Item, from, to)                                                                 \
    do {                                                                                          \
        typedef Item Four __attribute__((vector_size(4 * sizeof(Item)), aligned(4), may_alias));  \
        const Four a = *(Four *)from[0], b = *(Four *)from[1];                                    \
        const Four c = *(Four *)from[2], d = *(Four *)from[3];                                    \
        const Four p = __builtin_shufflevector(a, b, 0, 4, 2, 6);                                 \
        const Four q = __builtin_shufflevector(a, b, 1, 5, 3, 7);                                 \
        const Four r = __builtin_shufflevector(c, d, 0, 4, 2, 6);                                 \
        const Four s = __builtin_shufflevector(c, d, 1, 5, 3, 7);                                 \
        *(Four *)to[0] = __builtin_shufflevector(p, r, 0, 1, 4, 5);                               \
        *(Four *)to[1] = __builtin_shufflevector(q, s, 0, 1, 4, 5);                               \
        *(Four *)to[2] = __builtin_shufflevector(p, r, 2, 3, 6, 7);                               \
        *(Four *)to[3] = __builtin_shufflevector(q, s, 2, 3, 6, 7);                               \
    } while (0)
#else
#define PREFETCH(address)
#define TRANSPOSE(Item, from, to)                                                                 \
    for (int k = 0; k < 16; k++)                                                                  \
    memcpy(to[k / 4] + k % 4 * sizeof(Item), from[k % 4] + k / 4 * sizeof(Item), sizeof(Item))
#endif

#define CACHE_LINE 64

/* The lines lie side by side, so each row of the panel is one run of memory. */
INLINE void move_rows(char *panel, idx pitch, char *start, idx step, idx n, idx bytes, int outward)
{
    for (idx i = 0; i < n; i++, panel += pitch, start += step) {
        /* The processor does not foresee a jump to the next row. */
        for (idx at = 0; at < bytes; at += CACHE_LINE) PREFETCH((intptr_t)start + 4 * step + at);
        idx at = 0;
        for (; at + 32 <= bytes; at += 32) move(panel + at, start + at, 32, outward);
        if (at < bytes) move(panel + at, start + at, bytes - at, outward);
    }
}

INLINE void move_columns(char *panel, idx width, char *const *starts, idx count, idx step, idx n,
                         idx size, int outward)
{
    const idx pitch = width * size;
    const idx columns = step == size && size <= 8 ? count - count % 4 : 0, rows = n - n % 4;
    for (idx j = 0; j < columns; j += 4) {
        char *const four[4] = {starts[j], starts[j + 1], starts[j + 2], starts[j + 3]};
        const intptr_t ahead = 4 * ((intptr_t)four[1] - (intptr_t)four[0]);
        for (idx i = 0; i < rows; i += 4) {
            char *in_panel[4], *in_line[4];
            for (int t = 0; t < 4; t++) {
                in_panel[t] = panel + (i + t) * pitch + j * size, in_line[t] = four[t] + i * size;
                PREFETCH((intptr_t)in_line[t] + ahead);
            }
            char *const *from = outward ? in_panel : in_line, *const *to = outward ? in_line : in_panel;
            if (size == 8) TRANSPOSE(double, from, to);
            else TRANSPOSE(float, from, to);
        }
    }
    for (idx i = columns == count ? rows : 0; i < n; i++)
        for (idx j = i < rows ? columns : 0; j < count; j++)
            move(panel + i * pitch + j * size, starts[j] + i * step, size, outward);
}

INLINE void move_lines(char *panel, idx width, const Lines *lines, char *const *starts, idx count,
                       int outward)
{
    const idx n = lines->shape[lines->ndim - 1], step = lines->strides[lines->ndim - 1];
    const idx size = lines->itemsize;
    idx adjacent = 1;
    while (adjacent < count && starts[adjacent] == starts[adjacent - 1] + size) adjacent++;
    if (adjacent == count && count >= 4)
        move_rows(panel, width * size, starts[0], step, n, count * size, outward);
    else if (size == 4) move_columns(panel, width, starts, count, step, n, 4, outward);
    else if (size == 8) move_columns(panel, width, starts, count, step, n, 8, outward);
    else move_columns(panel, width, starts, count, step, n, 16, outward);
}

/* Both move the first `count` of the panel's `width` columns. */
KERNEL void fill_panel(void *panel, idx width, const Lines *lines, char *const *starts, idx count)
{
    move_lines(panel, width, lines, starts, count, 0);
}

KERNEL void empty_panel(void *panel, idx width, const Lines *lines, char *const *starts, idx count)
{
    move_lines(panel, width, lines, starts, count, 1);
}

#endif
