/*
 * The kernels, written once for vectors of any width. A file for each CPU level defines LANES,
 * TILE_ROWS and the name KERNELS, and then includes this.
 */
#include "model/infer/kernels.h"
#include "model/infer/vectors.h"
#include "model/infer/winograd_body.h"

#define TILE_VECTORS 3
#define PANEL_DEPTH 384
#define MIN_PANEL_ROWS 64

/* Hides a value from the optimizer, which would otherwise derive more pointers than there are
 * registers. */
#define KEEP_IN_REGISTER(value) __asm__("" : "+r"(value))

/* Noise uses this many random streams at any vector width, so every CPU draws the same numbers. */
#define STREAMS 16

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

static void multiply_in_place(const pfmt_product *product)
{
    size_t top = 0;
    for (; top + TILE_ROWS / 4 < product->rows; top += TILE_ROWS)
        multiply_rows(product, top, TILE_ROWS);
    for (; top < product->rows; top++)
        multiply_rows(product, top, 1);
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
 * Both methods add in the same order. AVX-512 uses no panels, because blocking for the L1 cache
 * gains nothing with its taller tiles.
 */
static void multiply(const pfmt_product *product)
{
    if (LANES < 16 && product->rows >= MIN_PANEL_ROWS && product->depth > 0 &&
        product->columns > (size_t)TILE_VECTORS * LANES)
        multiply_in_panels(product);
    else
        multiply_in_place(product);
}

INLINE void clear(float *out, int64_t count)
{
    for (int64_t at = 0; at < count; at += LANES)
        store(out + at, splat(0), LANES);
}

INLINE void copy(float *out, const float *in, int64_t count, int64_t step)
{
    if (step == 1)
        for (int64_t at = 0; at < count; at += LANES)
            store(out + at, load(in + at), LANES);
    else if (step == 2)
        for (int64_t at = 0; at < count; at++)
            out[at] = in[2 * at];
    else
        for (int64_t at = 0; at < count; at++)
            out[at] = in[step * at];
}

/* Returns the number of steps from `start` that reach or pass `goal`, but at most `count`. */
static int64_t steps_to(int64_t goal, int64_t start, int64_t step, int64_t count)
{
    const int64_t steps = goal > start ? (goal - start + step - 1) / step : 0;
    return steps < count ? steps : count;
}

/* A vector store may overrun into the following elements, so the output is written in order. */
static void sample(float *out, size_t out_stride, const float *in, size_t count,
                   const pfmt_sampling *sampling)
{
    const pfmt_sampling s = *sampling;
    const int64_t left = steps_to(0, s.left, s.column_step, s.width);
    const int64_t right = steps_to(s.in_width, s.left, s.column_step, s.width);
    const int64_t top = steps_to(0, s.top, s.row_step, s.height);
    const int64_t bottom = left < right ? steps_to(s.in_height, s.top, s.row_step, s.height) : top;
    const int64_t start = (s.top + top * s.row_step) * s.in_width + s.left + left * s.column_step;
    const bool is_one_run = s.row_step == 1 && s.column_step == 1 && s.width == s.in_width;
    for (; count > 0; count--, out += out_stride, in += s.in_height * s.in_width) {
        clear(out, top * s.width + (top < bottom ? left : 0));
        if (is_one_run && top < bottom)
            copy(out + top * s.width + left, in + start,
                 (bottom - top - 1) * s.width + right - left, 1);
        for (int64_t y = top; !is_one_run && y < bottom; y++)
            copy(out + y * s.width + left, in + start + (y - top) * s.row_step * s.in_width,
                 right - left, s.column_step);
        for (int64_t gap = 0; gap < s.width - right + left; gap++)
            for (int64_t y = top; y + 1 < bottom; y++)
                out[y * s.width + right + gap] = 0;
        const int64_t end = top < bottom ? (bottom - 1) * s.width + right : top * s.width;
        clear(out + end, s.height * s.width - end);
    }
}

INLINE floats sigmoid_of(floats x)
{
    return 1 / (1 + exponential(-x));
}

INLINE floats swish_of(floats x)
{
    return x * sigmoid_of(x);
}

INLINE floats erf_of(floats x)
{
    const floats near_zero = x * POLYNOMIAL(x * x, 0.1F, -1.F / 3, 1) * (float)M_2_SQRTPI;
    return select_lanes(x * x < 0.01F, near_zero,
                        select_lanes(x < 0, erfc_of_abs(x) - 1, 1 - erfc_of_abs(x)));
}

INLINE floats gelu_of(floats x)
{
    const floats tail = 0.5F * erfc_of_abs(x * (float)M_SQRT1_2);
    return x * select_lanes(x < 0, tail, 1 - tail);
}

#define MAP(name)                                                     \
    static void map_##name(float *out, const float *in, size_t count) \
    {                                                                 \
        for (size_t at = 0; at < count; at += LANES)                  \
            store(out + at, name##_of(load(in + at)), count - at);    \
    }
MAP(erf)
MAP(gelu)
MAP(sigmoid)
MAP(swish)

static void softmax(float *out, const float *in, size_t count, float scale)
{
    floats peaks = splat(-INFINITY), sums = splat(0);
    for (size_t at = 0; at < count; at += LANES)
        peaks = at_least(peaks, load_first(in + at, count - at, -INFINITY));
    const float peak = max_of_lanes(peaks);
    for (size_t at = 0; at < count; at += LANES) {
        const floats power =
            exponential((load_first(in + at, count - at, -INFINITY) - peak) * scale);
        store(out + at, power, count - at);
        sums += power;
    }
    const float share = 1 / sum_of_lanes(sums);
    for (size_t at = 0; at < count; at += LANES)
        store(out + at, load(out + at) * share, count - at);
}

static void normalize(float *out, const float *in, size_t count, const float *scales,
                      const float *biases, float epsilon)
{
    floats sums = splat(0), squares = splat(0);
    for (size_t at = 0; at < count; at += LANES)
        sums += load_first(in + at, count - at, 0);
    const float mean = sum_of_lanes(sums) / (float)count;
    for (size_t at = 0; at < count; at += LANES) {
        const floats deviation = load_first(in + at, count - at, mean) - mean;
        squares = multiply_add(deviation, deviation, squares);
    }
    const float factor = 1 / sqrtf(sum_of_lanes(squares) / (float)count + epsilon);
    for (size_t at = 0; at < count; at += LANES)
        store(out + at,
              multiply_add((load(in + at) - mean) * factor, scales ? load(scales + at) : splat(1),
                           biases ? load(biases + at) : splat(0)),
              count - at);
}

/* Draws from Blackman and Vigna's xoshiro128+ generator, whose high bits are the most random. */
INLINE words draw(words state[4])
{
    const words drawn = state[0] + state[3], shifted = state[1] << 9;
    state[2] ^= state[0];
    state[3] ^= state[1];
    state[1] ^= state[2];
    state[0] ^= state[3];
    state[2] ^= shifted;
    state[3] = state[3] << 11 | state[3] >> 21;
    return drawn;
}

/*
 * Draws two Gaussians by the Box-Muller transform. The angle covers half a circle, and one more
 * random bit mirrors it.
 */
INLINE void draw_pair(floats pair[2], words state[4], float sigma)
{
    const floats uniform =
        __builtin_convertvector((integers)(draw(state) >> 1 | 1), floats) * 0x1p-31F;
    const floats radius = square_root(logarithm(uniform) * -2) * sigma;
    const words turn = draw(state);
    const floats angle =
        __builtin_convertvector((integers)(turn << 1), floats) * (float)(M_PI * 0x1p-32);
    const floats square = angle * angle;
    pair[0] = radius * angle * POLYNOMIAL(square, -1.F / 5040, 1.F / 120, -1.F / 6, 1);
    pair[1] = (floats)((words)radius ^ (turn & 0x80000000)) *
              POLYNOMIAL(square, 1.F / 40320, -1.F / 720, 1.F / 24, -0.5F, 1);
}

static void add_noise(float *out, const float *in, size_t count, float sigma, uint64_t seed)
{
    uint64_t seeds[4][STREAMS / 2];
    for (size_t index = 0; index < 2 * STREAMS; index++)
        seeds[index % 4][index / 4] = pfmt_split_mix(&seed);
    for (size_t stream = 0; stream < STREAMS; stream += LANES) {
        words state[4];
        for (size_t index = 0; index < 4; index++)
            memcpy(&state[index], &seeds[index][stream / 2], sizeof *state);
        for (size_t at = stream; at < count; at += 2 * STREAMS) {
            floats pair[2];
            draw_pair(pair, state, sigma);
            store(out + at, load(in + at) + pair[0], count - at);
            if (at + STREAMS < count)
                store(out + at + STREAMS, load(in + at + STREAMS) + pair[1], count - at - STREAMS);
        }
    }
}

pfmt_infer_kernels KERNELS(void)
{
    return (pfmt_infer_kernels){
        .tile_rows = TILE_ROWS,
        .tile_columns = TILE_VECTORS * LANES,
        .multiply = multiply,
        .sample = sample,
        .transform_filters = transform_filters,
        .transform_tiles = transform_tiles,
        .restore_tiles = restore_tiles,
        .finish_plane = finish_plane,
        .erf = map_erf,
        .gelu = map_gelu,
        .sigmoid = map_sigmoid,
        .swish = map_swish,
        .softmax = softmax,
        .normalize = normalize,
        .add_noise = add_noise,
    };
}
