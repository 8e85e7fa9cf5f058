/* The inner loops of inference. Rounding varies with the CPU level, but not the thread count. */
#ifndef PFMT_MODEL_INFER_KERNELS_H
#define PFMT_MODEL_INFER_KERNELS_H

#include "core/base/bytes.h"
#include "core/base/cpu.h"

/* A kernel may read this many floats past the end of any array, and ignores them. */
#define PFMT_SLACK 16

/* These steps are applied to each sum of a product, in this order. Any pointer may be NULL. */
typedef struct {
    const float *row_scales;
    const float *row_biases;
    const float *column_biases;
    const float *residual; /* Has the same layout as the result. */
    float low;
    float high;
} pfmt_kernel_epilogue;

/*
 * out[i][j] = finish(the sum over k of left[i][k] * right[offsets[k] + j]). With the offsets, one
 * kernel serves a matrix, a packed panel of one, and the overlapping windows of a convolution.
 */
typedef struct {
    size_t rows;
    size_t columns;
    size_t depth;
    const float *left;
    size_t left_stride;
    const float *right;
    const uint32_t *offsets;
    float *out; /* Must not overlap any input. */
    size_t out_stride;
    pfmt_kernel_epilogue finish;
    /* Weights that the caller needs next. They are fetched into the cache during this product. */
    const float *upcoming;
    size_t upcoming_count;
} pfmt_product;

/* out[y][x] = in[top + y * row_step][left + x * column_step], or 0 where that lies outside. */
typedef struct {
    int64_t in_height, in_width;
    int64_t height, width;
    int64_t top, left;
    int64_t row_step, column_step;
} pfmt_sampling;

/*
 * Winograd's method turns a 3 x 3 filter, and a 6 x 6 tile of an image, into 36 points each. Their
 * 36 products give 4 x 4 pixels of the convolution. An array of points holds point p of filter or
 * tile i at [p * stride + i].
 */
#define PFMT_WINOGRAD_SIDE 4
#define PFMT_WINOGRAD_POINTS 36

/* Where the tiles lie in one plane of an image. */
typedef struct {
    size_t count;            /* A multiple of the vector width. */
    const uint32_t *corners; /* The offset of each tile's top left pixel. */
    size_t pitch;            /* The distance between the plane's rows. */
} pfmt_tiling;

typedef void pfmt_map_kernel(float *out, const float *in, size_t count);

typedef struct {
    size_t tile_rows; /* Products are fastest at multiples of the tile size. */
    size_t tile_columns;
    void (*multiply)(const pfmt_product *product);

    /* Samples each of `count` planes. May write PFMT_SLACK floats past the end of each plane. */
    void (*sample)(float *out, size_t out_stride, const float *in, size_t count,
                   const pfmt_sampling *sampling);

    /* out[j][i] = in[i][j]. Fills each row of `out` up to a whole vector. */
    void (*transpose)(float *out, size_t out_stride, const float *in, size_t in_stride, size_t rows,
                      size_t columns);

    /* May write PFMT_SLACK floats past the last filter's points. */
    void (*transform_filters)(float *points, size_t stride, const float *filters, size_t count);
    void (*transform_tiles)(float *points, size_t stride, const float *plane,
                            const pfmt_tiling *tiling);
    void (*restore_tiles)(float *plane, const pfmt_tiling *tiling, const float *points,
                          size_t stride);

    /* Copies a plane to a dense one through an epilogue, of which it is the first row. */
    void (*finish_plane)(float *out, const float *plane, size_t pitch, size_t height, size_t width,
                         const pfmt_kernel_epilogue *finish);

    pfmt_map_kernel *erf, *gelu, *sigmoid, *swish;

    /* Computes the softmax of one row, after multiplying the row by a positive `scale`. */
    void (*softmax)(float *out, const float *in, size_t count, float scale);
    void (*normalize)(float *out, const float *in, size_t count, const float *scales,
                      const float *biases, float epsilon);

    /* Adds Gaussian noise, which depends only on the seed and the element's index. */
    void (*add_noise)(float *out, const float *in, size_t count, float sigma, uint64_t seed);
} pfmt_infer_kernels;

pfmt_infer_kernels pfmt_infer_kernels_for(pfmt_cpu_level level);

pfmt_infer_kernels pfmt_infer_kernels_portable(void);
pfmt_infer_kernels pfmt_infer_kernels_avx2(void);
pfmt_infer_kernels pfmt_infer_kernels_avx512(void);

/* Returns the next number of the SplitMix64 generator. */
static inline uint64_t pfmt_split_mix(uint64_t *state)
{
    uint64_t mixed = *state += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
}

/* Derives the seed of part `number`, which is unrelated to the seeds of the other parts. */
static inline uint64_t pfmt_seed_of_part(uint64_t seed, uint64_t number)
{
    uint64_t state = pfmt_split_mix(&seed) ^ number;
    return pfmt_split_mix(&state);
}

#endif
