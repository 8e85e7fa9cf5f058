/*
 * The transforms of Winograd's F(4 x 4, 3 x 3), as in Lavin and Gray's "Fast Algorithms for
 * Convolutional Neural Networks". They interpolate at 0, 1, -1, 2, -2 and infinity. Each lane of a
 * vector holds another filter or tile. A 2-D transform is the 1-D one on the rows and then on the
 * columns.
 */
#ifndef PFMT_MODEL_INFER_WINOGRAD_BODY_H
#define PFMT_MODEL_INFER_WINOGRAD_BODY_H

#include "model/infer/kernels.h"
#include "model/infer/vectors.h"

INLINE void transform_taps(floats out[6], floats first, floats middle, floats last)
{
    const floats even = (first + last) * (-1.F / 6);
    const floats wide = multiply_add(first, splat(1.F / 24), last * (1.F / 6));
    out[0] = first * 0.25F;
    out[1] = multiply_add(middle, splat(-1.F / 6), even);
    out[2] = multiply_add(middle, splat(1.F / 6), even);
    out[3] = multiply_add(middle, splat(1.F / 12), wide);
    out[4] = multiply_add(middle, splat(-1.F / 12), wide);
    out[5] = last;
}

INLINE void transform_pixels(floats out[6], const floats in[6])
{
    const floats even = multiply_add(in[2], splat(-4), in[4]),
                 odd = multiply_add(in[1], splat(-4), in[3]);
    const floats wide_even = in[4] - in[2], wide_odd = in[3] - in[1];
    out[0] = multiply_add(in[0], splat(4), even - in[2]);
    out[1] = even + odd;
    out[2] = even - odd;
    out[3] = multiply_add(wide_odd, splat(2), wide_even);
    out[4] = multiply_add(wide_odd, splat(-2), wide_even);
    out[5] = multiply_add(wide_odd, splat(-4), in[5] - in[3]);
}

INLINE void restore_pixels(floats out[4], const floats in[6])
{
    const floats even = in[1] + in[2], odd = in[1] - in[2];
    const floats wide_even = in[3] + in[4], wide_odd = in[3] - in[4];
    out[0] = in[0] + even + wide_even;
    out[1] = multiply_add(wide_odd, splat(2), odd);
    out[2] = multiply_add(wide_even, splat(4), even);
    out[3] = multiply_add(wide_odd, splat(8), odd + in[5]);
}

INLINE void store_points(float *points, size_t stride, const floats column[6])
{
#pragma GCC unroll 6
    for (size_t row = 0; row < 6; row++)
        store(points + row * stride, column[row], LANES);
}

INLINE void transform_filter_lanes(float *points, size_t stride, const float *filters,
                                   const uint32_t *offsets)
{
    floats rows[3][6], taps[4], column[6];
#pragma GCC unroll 3
    for (size_t y = 0; y < 3; y++) {
        load_columns(taps, filters + 3 * y, offsets);
        transform_taps(rows[y], taps[0], taps[1], taps[2]);
    }
#pragma GCC unroll 6
    for (size_t x = 0; x < 6; x++) {
        transform_taps(column, rows[0][x], rows[1][x], rows[2][x]);
        store_points(points + 6 * x * stride, stride, column);
    }
}

static void transform_filters(float *points, size_t stride, const float *filters, size_t count)
{
    static const uint32_t offsets[] = {0,  9,  18, 27, 36,  45,  54,  63,
                                       72, 81, 90, 99, 108, 117, 126, 135};
    size_t at = 0;
    for (; at + LANES <= count; at += LANES)
        transform_filter_lanes(points + at, stride, filters + 9 * at, offsets);
    if (at < count) {
        float rest[9 * LANES + PFMT_SLACK] = {0};
        memcpy(rest, filters + 9 * at, 9 * (count - at) * sizeof *rest);
        transform_filter_lanes(points + at, stride, rest, offsets);
    }
}

static void transform_tiles(float *points, size_t stride, const float *plane,
                            const pfmt_tiling *tiling)
{
    for (size_t at = 0; at < tiling->count; at += LANES) {
        floats rows[6][6], pixels[8], column[6];
        for (size_t y = 0; y < 6; y++) {
            load_columns(pixels, plane + y * tiling->pitch, tiling->corners + at);
            load_columns(pixels + 4, plane + y * tiling->pitch + 4, tiling->corners + at);
            transform_pixels(rows[y], pixels);
        }
        for (size_t x = 0; x < 6; x++) {
            transform_pixels(column, (floats[]){rows[0][x], rows[1][x], rows[2][x], rows[3][x],
                                                rows[4][x], rows[5][x]});
            store_points(points + 6 * x * stride + at, stride, column);
        }
    }
}

static void restore_tiles(float *plane, const pfmt_tiling *tiling, const float *points,
                          size_t stride)
{
    for (size_t at = 0; at < tiling->count; at += LANES) {
        floats columns[6][4], column[6], pixels[4];
        for (size_t x = 0; x < 6; x++) {
#pragma GCC unroll 6
            for (size_t y = 0; y < 6; y++)
                column[y] = load(points + (6 * x + y) * stride + at);
            restore_pixels(columns[x], column);
        }
        for (size_t y = 0; y < 4; y++) {
            restore_pixels(pixels, (floats[]){columns[0][y], columns[1][y], columns[2][y],
                                              columns[3][y], columns[4][y], columns[5][y]});
            store_columns(plane + y * tiling->pitch, tiling->corners + at, pixels);
        }
    }
}

static void finish_plane(float *out, const float *plane, size_t pitch, size_t height, size_t width,
                         const pfmt_kernel_epilogue *finish)
{
    const floats scale = splat(*finish->row_scales), bias = splat(*finish->row_biases);
    const floats low = splat(finish->low), high = splat(finish->high);
    const float *residual = finish->residual;
    for (size_t y = 0; y < height; y++) {
        for (size_t x = 0; x < width; x += LANES) {
            floats value = multiply_add(load(plane + y * pitch + x), scale, bias);
            if (residual)
                value += load(residual + y * width + x);
            store(out + y * width + x, at_most(high, at_least(low, value)), width - x);
        }
    }
}

#endif
