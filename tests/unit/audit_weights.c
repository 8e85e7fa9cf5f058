/* Damaged weights are found, and ordinary ones that look like them are not. */
#include "core/tensor/tensor.h"
#include "support/auditing.h"
#include "support/program.h"

#include <float.h>
#include <math.h>

static model *weights;

static float *begin(const char *name, const char *shape)
{
    weights = model_new();
    return model_add(weights, name, PFMT_F32, shape);
}

static const char *result(void)
{
    model_save(weights, "m.safetensors");
    return audit("m.safetensors");
}

static void fill(float *values, size_t count, float value)
{
    for (size_t index = 0; index < count; index++)
        values[index] = value;
}

TEST(a_flipped_exponent_is_found_in_every_type)
{
    static const struct {
        pfmt_dtype dtype;
        uint64_t half; /* the bits of 0.5 */
    } types[] = {{PFMT_F32, 0x3f000000},
                 {PFMT_BF16, 0x3f00},
                 {PFMT_F16, 0x3800},
                 {PFMT_F64, 0x3fe0000000000000}};
    for (size_t index = 0; index < PFMT_COUNT_OF(types); index++) {
        const size_t width = pfmt_dtype_bits(types[index].dtype) / 8;
        weights = model_new();
        uint8_t *bytes = model_add(weights, "w", types[index].dtype, "1501 1001");
        assert_string_equal(result(), "clean");
        pfmt_store_le(bytes + 1502500 * width, width, types[index].half ^ 1ULL << (8 * width - 2));
        assert_string_equal(result(), "refused huge-value");
        assert_contains(audit_details(), "|w|1502500|1 of its");
    }
}

TEST(each_kind_of_bad_value_has_its_rule)
{
    static const struct {
        float value;
        const char *expected;
    } cases[] = {{NAN, "refused nan"},
                 {INFINITY, "refused infinity"},
                 {-INFINITY, "refused infinity"},
                 {-3e30F, "refused huge-value"},
                 {2e6F, "refused huge-value"},
                 {500, "clean outlier"},
                 {3 * 0x1p-128F, "clean vanished-value"},
                 {0x1p-147F, "clean"},
                 {20, "clean"}};
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        begin("w", "10")[7] = cases[index].value;
        assert_string_equal(result(), cases[index].expected);
    }
    float *variances = begin("a/bn.running_var", "16");
    fill(variances, 16, 0.5F);
    variances[3] = -0.0F;
    assert_string_equal(result(), "clean");
    variances[4] = -1e-3F;
    assert_string_equal(result(), "refused negative-variance");
    fill(begin("w", "8"), 8, NAN);
    assert_string_equal(result(), "refused nan");

    weights = model_new();
    uint8_t *small = memset(model_add(weights, "w", PFMT_F8_E4M3, "64"), 1, 64);
    small[5] = 0x7e;
    assert_string_equal(result(), "clean");
    small[6] = 0xff;
    assert_string_equal(result(), "refused nan");
}

TEST(masks_constants_and_odd_shapes_have_no_finding)
{
    static const float lows[] = {-INFINITY, -FLT_MAX, -1e9F, -1e4F};
    for (size_t index = 0; index < PFMT_COUNT_OF(lows); index++) {
        float *mask = begin("attention.bias", "40 1500");
        for (size_t at = 0; at < 60000; at++)
            mask[at] = at % 1500 > 1400 + at / 1500 ? lows[index] : 0;
        fill(model_add(weights, "constant", PFMT_F32, "5000"), 5000, -lows[index]);
        fill(model_add(weights, "scalar", PFMT_F32, ""), 1, lows[index]);
        fill(model_add(weights, "with_slopes", PFMT_F32, "64 64"), 2000, lows[index]);
        fill(model_add(weights, "zeros", PFMT_F32, "100 1000"), 100000, 0);
        model_add(weights, "empty", PFMT_F32, "0 3");
        model_add(weights, "numbers", PFMT_I64, "100");
        stpcpy(model_add(weights, "script", PFMT_U8, "64"), "#!/bin/sh\nimport os\n");
        assert_string_equal(result(), "clean");
        assert_string_equal(audit_details(), "");
    }
}

TEST(a_hole_fails_but_padding_does_not)
{
    fill(begin("w", "2000 1000") + 1048000, 1024, 0);
    assert_string_equal(result(), "refused zeroed-run");
    assert_contains(audit_details(), "|w|1048000|1024 elements");
    fill(begin("w", "100 1000") + 50500, 49500, 0);
    assert_string_equal(result(), "refused zeroed-run");
    fill(begin("w", "100 2000") + 2000, 2000, 0);
    assert_string_equal(result(), "clean");
    fill(begin("w", "100 2000") + 180000, 20000, 0);
    assert_string_equal(result(), "clean zeroed-rows");
    fill(begin("qkv.bias", "3072") + 1024, 1024, 0);
    assert_string_equal(result(), "clean zeroed-rows");

    float *values = begin("triangle", "40 3000");
    for (size_t row = 0; row < 40; row++)
        fill(values + 3000 * row, 1500 + row, 0);
    assert_string_equal(result(), "clean");
    values = begin("pruned", "100 3000");
    for (size_t at = 0; at < 300000; at++)
        values[at] = random_below(300) ? 0 : values[at];
    assert_string_equal(result(), "clean");
}

RUN_CASES(CASE(a_flipped_exponent_is_found_in_every_type),
          CASE(each_kind_of_bad_value_has_its_rule),
          CASE(masks_constants_and_odd_shapes_have_no_finding),
          CASE(a_hole_fails_but_padding_does_not))
