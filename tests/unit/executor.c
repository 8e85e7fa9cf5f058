/* The kernels of inference against plain formulas, at every CPU level. */
#include "support/emulated.h"
#include "support/workspace.h"

#include <math.h>

#define SENTINEL 12345.F

static size_t list_levels(pfmt_infer_kernels levels[4])
{
    size_t count = 0;
    for (pfmt_cpu_level level = PFMT_CPU_PORTABLE; level <= pfmt_cpu_detect(); level++)
        levels[count++] = pfmt_infer_kernels_for(level);
    levels[count++] = emulated_infer_avx512();
    return count;
}

#define EACH_LEVEL(kernels)                                                              \
    pfmt_infer_kernels levels[4];                                                        \
    const size_t level_count = list_levels(levels);                                      \
    for (const pfmt_infer_kernels *(kernels) = levels; (kernels) < levels + level_count; \
         (kernels)++)

/* What lies past the end must not matter. */
static float *random_floats(size_t count, float spread)
{
    float *values = room((count + PFMT_SLACK) * sizeof *values);
    for (size_t at = 0; at < count + PFMT_SLACK; at++)
        values[at] = at < count ? spread * random_float() : NAN;
    return values;
}

static float *guarded(size_t count)
{
    float *values = room((count + PFMT_SLACK) * sizeof *values);
    for (size_t at = 0; at < count + PFMT_SLACK; at++)
        values[at] = SENTINEL;
    return values;
}

static void assert_near(double found, double expected, double tolerance)
{
    if (!(fabs(found - expected) <= tolerance))
        fail_msg("%.9g is not %.9g", found, expected);
}

static void check_product(const pfmt_infer_kernels *kernels, size_t rows, size_t columns,
                          size_t depth)
{
    const size_t stride = columns + 3;
    uint32_t *offsets = room(depth * sizeof *offsets);
    for (size_t k = 0; k < depth; k++)
        offsets[k] = (uint32_t)random_below(50);
    pfmt_product product = {rows,    columns,
                            depth,   random_floats(rows * depth, 1),
                            depth,   random_floats(columns + 49, 1),
                            offsets, guarded(rows * stride),
                            stride,  {.low = -INFINITY, .high = INFINITY}};
    const pfmt_kernel_epilogue *finish = &product.finish;
    const bool is_plain = random_below(2);
    if (!is_plain)
        product.finish = (pfmt_kernel_epilogue){random_floats(rows, 1),
                                                random_floats(rows, 1),
                                                random_floats(columns, 1),
                                                random_floats(rows * stride, 1),
                                                -1,
                                                2};
    kernels->multiply(&product);
    for (size_t at = 0; at < rows * stride + PFMT_SLACK; at++) {
        const size_t row = at / stride, column = at % stride;
        double sum = row < rows && column < columns ? 0 : SENTINEL;
        for (size_t k = 0; row < rows && column < columns && k < depth; k++)
            sum += (double)product.left[row * depth + k] * product.right[offsets[k] + column];
        if (!is_plain && sum != SENTINEL)
            sum = fmin(2, fmax(-1, sum * finish->row_scales[row] + finish->row_biases[row] +
                                       finish->column_biases[column] + finish->residual[at]));
        assert_near(product.out[at], sum, 1e-5 * (double)pfmt_divide_up(depth, 32));
    }
}

TEST(products_of_every_size_near_a_tile)
{
    EACH_LEVEL(kernels)
    for (size_t round = 0; round < 300; round++)
        check_product(kernels, 1 + round % 19, 1 + random_below(115), 1 + random_below(20));
}

TEST(products_that_are_tall_and_deep)
{
    EACH_LEVEL(kernels)
    for (size_t round = 0; round < 12; round++)
        check_product(kernels, 62 + round % 6,
                      round % 2 ? 20 + random_below(40) : 1 + 16 * (round % 5),
                      380 + round * random_below(50));
}

static int64_t between(int64_t least, int64_t most)
{
    return least + (int64_t)random_below((uint64_t)(most - least + 1));
}

TEST(sampling_pads_with_zeros)
{
    EACH_LEVEL(kernels)
    for (int round = 0; round < 1000; round++) {
        pfmt_sampling s = {between(1, 9),  between(1, 35), between(1, 9), between(1, 35),
                           between(-9, 9), between(-6, 6), between(1, 3), between(1, 3)};
        if (round % 2)
            s.width = s.in_width, s.row_step = s.column_step = 1;
        const int64_t size = s.height * s.width, stride = size + PFMT_SLACK;
        const float *in = random_floats((size_t)(2 * s.in_height * s.in_width), 1);
        float *out = guarded((size_t)(2 * stride));
        kernels->sample(out, (size_t)stride, in, 2, &s);
        for (int64_t at = 0; at < 2 * size; at++) {
            const int64_t y = s.top + at % size / s.width * s.row_step,
                          x = s.left + at % s.width * s.column_step;
            const bool is_inside = y >= 0 && y < s.in_height && x >= 0 && x < s.in_width;
            assert_near(out[at / size * stride + at % size],
                        is_inside ? in[(at / size * s.in_height + y) * s.in_width + x] : 0, 0);
        }
        assert_near(out[2 * stride], SENTINEL, 0);
    }
}

TEST(transposing_any_shape)
{
    EACH_LEVEL(kernels)
    for (size_t rows = 1; rows < 40; rows++) {
        const size_t columns = 1 + random_below(11), stride = pfmt_round_up(rows, PFMT_SLACK);
        const float *in = random_floats(rows * columns, 1);
        float *out = guarded(columns * stride);
        kernels->transpose(out, stride, in, columns, rows, columns);
        for (size_t at = 0; at < rows * columns; at++)
            assert_near(out[at % columns * stride + at / columns], in[at], 0);
        assert_near(out[columns * stride], SENTINEL, 0);
    }
}

TEST(activations_softmax_and_norm)
{
    EACH_LEVEL(kernels)
    for (size_t count = 1; count < 70; count++) {
        const float *in = random_floats(count, ldexpf(1, (int)(count % 14) - 6)),
                    *scales = random_floats(count, 1);
        float *outs[6];
        for (size_t index = 0; index < PFMT_COUNT_OF(outs); index++)
            outs[index] = guarded(count);
        kernels->erf(outs[0], in, count);
        kernels->gelu(outs[1], in, count);
        kernels->sigmoid(outs[2], in, count);
        kernels->swish(outs[3], in, count);
        kernels->softmax(outs[4], in, count, 0.5F);
        kernels->normalize(outs[5], in, count, scales, scales, 0.01F);
        double powers = 0, mean = 0, variance = 0;
        for (size_t at = 0; at < count; at++)
            powers += exp(in[at] / 2.0), mean += in[at] / (double)count;
        for (size_t at = 0; at < count; at++)
            variance += pow(in[at] - mean, 2) / (double)count;
        for (size_t at = 0; at <= count; at++) {
            const double x = in[at], scale = scales[at];
            const double expected[] = {erf(x),
                                       x * erfc(-x * M_SQRT1_2) / 2,
                                       1 / (1 + exp(-x)),
                                       x / (1 + exp(-x)),
                                       exp(x / 2) / powers,
                                       (x - mean) / sqrt(variance + 0.01) * scale + scale};
            for (size_t index = 0; index < PFMT_COUNT_OF(outs); index++)
                assert_near(outs[index][at], at < count ? expected[index] : SENTINEL,
                            at < count ? 3e-6 * fmax(1, fabs(expected[index])) : 0);
        }
    }
}

static double correlation(const float *left, const float *right, size_t count)
{
    double sum = 0;
    for (size_t at = 0; at < count; at++)
        sum += (double)left[at] * right[at];
    return sum / (double)count;
}

/* The bounds are five standard errors wide. */
TEST(noise_is_normal_independent_and_the_same_on_every_cpu)
{
    const size_t count = 1000003;
    const uint64_t seed = random_below(UINT32_MAX);
    const float *zeros = room((count + PFMT_SLACK) * sizeof(float));
    float *first = guarded(count), *noise = guarded(count);
    pfmt_infer_kernels_portable().add_noise(first, zeros, count, 1, seed);
    for (int quarters = -16; quarters <= 16; quarters++) {
        const double expected = erfc(-quarters / 4.0 * M_SQRT1_2) / 2;
        size_t below = 0;
        for (size_t at = 0; at < count; at++)
            below += first[at] < quarters / 4.0;
        assert_near((double)below / (double)count, expected,
                    5e-3 * sqrt(expected * (1 - expected)));
    }
    assert_near(correlation(first, first, count), 1, 7e-3);
    for (size_t lag = 1; lag <= 64; lag++)
        assert_near(correlation(first, first + lag, count - lag), 0, 5e-3);
    EACH_LEVEL(kernels)
    {
        kernels->add_noise(noise, first, count, 0.5F, seed);
        for (size_t at = 0; at <= count; at++)
            assert_near(noise[at], at < count ? 1.5 * first[at] : SENTINEL, 1e-5);
    }
    levels->add_noise(noise, zeros, count, 1, pfmt_seed_of_part(seed, 0));
    assert_near(correlation(first, noise, count), 0, 5e-3);
}

RUN_CASES(CASE(products_of_every_size_near_a_tile), CASE(products_that_are_tall_and_deep),
          CASE(sampling_pads_with_zeros), CASE(transposing_any_shape),
          CASE(activations_softmax_and_norm),
          CASE(noise_is_normal_independent_and_the_same_on_every_cpu))
