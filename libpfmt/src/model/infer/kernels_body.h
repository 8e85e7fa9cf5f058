/*
 * The kernels, written once for vectors of any width. A file for each CPU level defines LANES,
 * TILE_ROWS and the name KERNELS, and then includes this.
 */
#include "model/infer/kernels.h"
#include "model/infer/product_body.h"
#include "model/infer/vectors.h"
#include "model/infer/winograd_body.h"

/* Noise uses this many random streams at any vector width, so every CPU draws the same numbers. */
#define STREAMS 16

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

static void transpose(float *out, size_t out_stride, const float *in, size_t in_stride, size_t rows,
                      size_t columns)
{
    for (size_t top = 0; top < rows; top += LANES) {
        uint32_t offsets[LANES];
        for (size_t lane = 0; lane < LANES; lane++)
            offsets[lane] = (uint32_t)(pfmt_min(lane, rows - top - 1) * in_stride);
        for (size_t first = 0; first < columns; first += 4) {
            floats loaded[4];
            load_columns(loaded, in + top * in_stride + first, offsets);
#pragma GCC unroll 4
            for (size_t column = 0; column < 4; column++)
                if (first + column < columns)
                    store(out + (first + column) * out_stride + top, loaded[column], LANES);
        }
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
        .transpose = transpose,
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
