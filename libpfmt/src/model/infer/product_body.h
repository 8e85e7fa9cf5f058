/* The matrix product, for kernels_body.h, whose includer defines TILE_ROWS. */
#ifndef PFMT_MODEL_INFER_PRODUCT_BODY_H
#define PFMT_MODEL_INFER_PRODUCT_BODY_H

#include "model/infer/kernels.h"
#include "model/infer/vectors.h"

#define TILE_VECTORS 3
#define PANEL_DEPTH 384
#define MIN_PANEL_ROWS 64
#define MIN_LONE_DEPTH 256
#define MAX_LONE_DEPTH 4608

/* Hides a value from the optimizer, which would otherwise derive more pointers than there are
 * registers. */
#define KEEP_IN_REGISTER(value) __asm__("" : "+r"(value))

INLINE void finish_tile(const pfmt_product *product, size_t top, size_t first,
                        floats sums[TILE_ROWS][TILE_VECTORS], size_t rows, size_t vectors)
{
    const pfmt_kernel_epilogue finish = product->finish;
    const size_t rows_left = product->rows - top, width = product->columns - first;
    const size_t stride = product->out_stride;
    float *out = product->out;
    floats biases[TILE_VECTORS];
#pragma GCC unroll 4
    for (size_t vector = 0; vector < vectors; vector++)
        biases[vector] =
            finish.column_biases ? load(finish.column_biases + first + vector * LANES) : splat(0);
#pragma GCC unroll 8
    for (size_t row = 0; row < rows; row++) {
        if (row >= rows_left)
            break;
        const floats scale = splat(finish.row_scales ? finish.row_scales[top + row] : 1);
        const floats bias = splat(finish.row_biases ? finish.row_biases[top + row] : 0);
#pragma GCC unroll 4
        for (size_t vector = 0; vector < vectors; vector++) {
            const size_t at = (top + row) * stride + first + vector * LANES;
            floats value = multiply_add(sums[row][vector], scale, bias) + biases[vector];
            if (finish.residual)
                value += load(finish.residual + at);
            store(out + at, at_most(splat(finish.high), at_least(splat(finish.low), value)),
                  vector + 1 < vectors ? LANES : width - vector * LANES);
        }
    }
}

/* A range of a product's depth. `panel`, if set, is a copy of the tile's columns of `right`. */
typedef struct {
    size_t start, end;
    const floats *panel;
} slice;

/* Saves or restores partial sums, which are kept in the output between slices. */
INLINE void transfer_sums(const pfmt_product *product, size_t top, size_t first,
                          floats sums[TILE_ROWS][TILE_VECTORS], size_t rows, size_t vectors,
                          bool is_save)
{
    const size_t rows_left = product->rows - top, width = product->columns - first;
    const size_t stride = product->out_stride;
    float *out = product->out + top * stride + first;
#pragma GCC unroll 8
    for (size_t row = 0; row < rows; row++) {
        if (row >= rows_left)
            break;
#pragma GCC unroll 4
        for (size_t vector = 0; vector < vectors; vector++) {
            if (is_save)
                store(out + row * stride + vector * LANES, sums[row][vector],
                      vector + 1 < vectors ? LANES : width - vector * LANES);
            else
                sums[row][vector] = load(out + row * stride + vector * LANES);
        }
    }
}

/* `rows` and `vectors` are constants, so that the sums live in registers. */
INLINE void multiply_tile(const pfmt_product *product, slice part, size_t top, size_t first,
                          size_t rows, size_t vectors)
{
    floats sums[TILE_ROWS][TILE_VECTORS] = {0};
    const float *left[TILE_ROWS], *right = product->right + first;
    const floats *panel = part.panel;
    const uint32_t *offsets = product->offsets;
#pragma GCC unroll 8
    for (size_t row = 0; row < rows; row++)
        left[row] = product->left + pfmt_min(top + row, product->rows - 1) * product->left_stride;
    if (part.start > 0)
        transfer_sums(product, top, first, sums, rows, vectors, false);
#pragma GCC unroll 2
    for (size_t k = part.start; k < part.end; k++, panel = part.panel ? panel + vectors : NULL) {
        const float *from = part.panel ? (const float *)panel : right + offsets[k];
        floats factors[TILE_VECTORS];
        KEEP_IN_REGISTER(from);
        KEEP_IN_REGISTER(k);
#pragma GCC unroll 4
        for (size_t vector = 0; vector < vectors; vector++)
            factors[vector] = load(from + vector * LANES);
#pragma GCC unroll 8
        for (size_t row = 0; row < rows; row++)
#pragma GCC unroll 4
            for (size_t vector = 0; vector < vectors; vector++)
                sums[row][vector] =
                    multiply_add(splat(left[row][k]), factors[vector], sums[row][vector]);
    }
    if (part.end < product->depth)
        transfer_sums(product, top, first, sums, rows, vectors, true);
    else
        finish_tile(product, top, first, sums, rows, vectors);
}

/* Returns the next tile's width in vectors. A width of 1 is slow, so the last 4 go as 2 and 2. */
INLINE size_t vectors_at(const pfmt_product *product, size_t first)
{
    const size_t left = pfmt_divide_up(product->columns - first, LANES);
    return left == 4 ? 2 : pfmt_min(left, TILE_VECTORS);
}

INLINE void multiply_rows(const pfmt_product *product, size_t top, size_t rows)
{
    const slice whole = {0, product->depth};
    for (size_t first = 0, vectors; first < product->columns; first += vectors * LANES) {
        vectors = vectors_at(product, first);
        if (vectors == 3)
            multiply_tile(product, whole, top, first, rows, 3);
        else if (vectors == 2)
            multiply_tile(product, whole, top, first, rows, 2);
        else
            multiply_tile(product, whole, top, first, rows, 1);
    }
}

/* Asks for the share of the upcoming weights that goes with one tile of rows. */
INLINE void prefetch_share(const pfmt_product *product, size_t top)
{
    const size_t count = product->upcoming_count;
    const size_t end = count * pfmt_min(top + TILE_ROWS, product->rows) / product->rows;
    for (size_t at = count * top / product->rows; at < end; at += PFMT_CACHE_LINE / sizeof(float))
        __builtin_prefetch(product->upcoming + at, 0, 2);
}

/* Computes the column just past the product's last, from a copy of it, with vectors along the
 * depth. */
static void multiply_lone_column(const pfmt_product *product, const float *column, size_t top,
                                 size_t bottom)
{
    for (size_t row = top; row < bottom; row++) {
        const float *left = product->left + row * product->left_stride;
        floats parts[4] = {0};
        size_t k = 0;
        for (; k + 4 * LANES <= product->depth; k += 4 * LANES)
#pragma GCC unroll 4
            for (size_t part = 0; part < 4; part++)
                parts[part] = multiply_add(load(left + k + part * LANES),
                                           load(column + k + part * LANES), parts[part]);
        float sum = sum_of_lanes(parts[0] + parts[1] + parts[2] + parts[3]);
        for (; k < product->depth; k++)
            sum += left[k] * column[k];

        pfmt_product wider = *product;
        floats sums[TILE_ROWS][TILE_VECTORS];
        sums[0][0] = splat(sum);
        wider.columns++;
        finish_tile(&wider, row, product->columns, sums, 1, 1);
    }
}

/* `lone_column` may be NULL. */
static void multiply_in_place(const pfmt_product *product, const float *lone_column)
{
    size_t top = 0;
    for (; top + TILE_ROWS / 4 < product->rows; top += TILE_ROWS) {
        if (product->upcoming_count > 0)
            prefetch_share(product, top);
        multiply_rows(product, top, TILE_ROWS);
        if (lone_column)
            multiply_lone_column(product, lone_column, top,
                                 pfmt_min(top + TILE_ROWS, product->rows));
    }
    if (lone_column)
        multiply_lone_column(product, lone_column, top, product->rows);
    for (; top < product->rows; top++)
        multiply_rows(product, top, 1);
}

/* The 49th pixel of a 7 x 7 image would otherwise take a vector of its own, a quarter of the time.
 */
static void multiply_with_lone_column(const pfmt_product *product)
{
    float column[MAX_LONE_DEPTH];
    pfmt_product rest = *product;
    rest.columns--;
    for (size_t k = 0; k < product->depth; k++)
        column[k] = product->right[product->offsets[k] + rest.columns];
    multiply_in_place(&rest, column);
}

INLINE void multiply_panel(const pfmt_product *product, size_t start, size_t end, size_t first,
                           size_t vectors)
{
    floats panel[PANEL_DEPTH * TILE_VECTORS], *to = panel;
    for (size_t k = start; k < end; k++)
#pragma GCC unroll 4
        for (size_t vector = 0; vector < vectors; vector++)
            *to++ = load(product->right + product->offsets[k] + first + vector * LANES);
    for (size_t top = 0; top < product->rows; top += TILE_ROWS)
        multiply_tile(product, (slice){start, end, panel}, top, first, TILE_ROWS, vectors);
}

/* When many rows use the same columns, an aligned, contiguous copy of the columns is faster. */
static void multiply_in_panels(const pfmt_product *product)
{
    const size_t count = pfmt_divide_up(product->depth, PANEL_DEPTH);
    for (size_t index = 0; index < count; index++) {
        const size_t start = product->depth * index / count;
        const size_t end = product->depth * (index + 1) / count;
        for (size_t first = 0, vectors; first < product->columns; first += vectors * LANES) {
            vectors = vectors_at(product, first);
            if (vectors == 3)
                multiply_panel(product, start, end, first, 3);
            else if (vectors == 2)
                multiply_panel(product, start, end, first, 2);
            else
                multiply_panel(product, start, end, first, 1);
        }
    }
}

/*
 * Panels add in the same order as the plain method. AVX-512 uses no panels, because blocking for
 * the L1 cache gains nothing with its taller tiles.
 */
static void multiply(const pfmt_product *product)
{
    if (LANES < 16 && product->rows >= MIN_PANEL_ROWS && product->depth > 0 &&
        product->columns > (size_t)TILE_VECTORS * LANES)
        multiply_in_panels(product);
    else if (LANES == 16 && product->columns % LANES == 1 && product->depth >= MIN_LONE_DEPTH &&
             product->depth <= MAX_LONE_DEPTH)
        multiply_with_lone_column(product);
    else
        multiply_in_place(product, NULL);
}

#endif
