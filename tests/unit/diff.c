/* What differs between two models, and what only seems to. */
#include "support/models.h"
#include "support/program.h"

#include <math.h>

#define RESNET ((pfmt_harden_options){.architecture = "resnet", .scale = true})
#define CONVOLUTION "layer2.1.conv1.weight"

static const char *json;

/* The kind of the whole. */
static const char *diff(const char *arguments)
{
    const outcome result = shell(text_of("pfmt diff --json %s", arguments));
    json = result.out;
    const char *kind = json_at(json, "kind");
    assert_int_equal(result.code, strcmp(kind, "\"same\"") != 0);
    return text_of("%.*s", (int)strlen(kind) - 2, kind + 1);
}

static model *write_original(void)
{
    model_save(model_resnet(BASIC_BLOCKS, PFMT_F32), "a");
    return model_load("a");
}

static float *values_of(const model *self, const char *name)
{
    return self->values[model_find(self, name)];
}

static void flip(const model *self, size_t element, unsigned bit)
{
    ((uint8_t *)(values_of(self, CONVOLUTION) + element))[bit / 8] ^= (uint8_t)(1 << bit % 8);
}

TEST(flips_are_listed_with_their_bits)
{
    model *changed = write_original();
    assert_string_equal(diff("a a"), "same");
    flip(changed, 5, 0);
    flip(changed, 500, 30);
    flip(changed, 500, 31);
    model_save(changed, "b");
    assert_string_equal(diff("a b"), "sparse");
    assert_string_equal(json_at(json, "tensors/0/name"), "\"" CONVOLUTION "\"");
    assert_string_equal(json_at(json, "tensors/0/elements/0/bits"), "[0]");
    assert_string_equal(json_at(json, "tensors/0/elements/1/index"), "500");
    assert_string_equal(json_at(json, "tensors/0/elements/1/bits"), "[30,31]");
    assert_contains(assert_exits(1, "pfmt diff a b").out, "2 of 576 elements, 3 bits");
}

TEST(channels_are_listed_along_either_axis_with_their_vectors)
{
    model *changed = write_original();
    float *kernels = values_of(changed, CONVOLUTION);
    for (size_t at = 0; at < 576; at++)
        kernels[at] *= at / 9 % 8 < 5 ? 1.37F : 1;
    model_save(changed, "b");
    assert_string_equal(diff("a b"), "structured");
    assert_string_equal(json_at(json, "tensors/0/channels"),
                        "[{\"axis\":1,\"indices\":[0,1,2,3,4]}]");

    changed = model_load("a");
    kernels = values_of(changed, CONVOLUTION);
    for (size_t at = 72; at < 6 * 72; at++) {
        kernels[at] = -kernels[at];
        values_of(changed, "layer2.1.bn1.bias")[at / 72] += 0.01F;
    }
    model_save(changed, "b");
    assert_string_equal(diff("a b"), "structured");
    assert_string_equal(json_at(json, "counts/structured"), "2");
}

TEST(noise_is_continuous_with_its_norms)
{
    model *changed = write_original();
    double squares = 0;
    for (size_t at = 0; at < 576; at++) {
        const float noise = 1e-3F * random_float();
        values_of(changed, CONVOLUTION)[at] += noise;
        squares += noise * noise;
    }
    model_save(changed, "b");
    assert_string_equal(diff("a b"), "continuous");
    assert_true(fabs(strtod(json_at(json, "tensors/0/norms/l2"), NULL) / sqrt(squares) - 1) < 1e-3);
}

TEST(quantization_is_known_in_a_pdm_and_after_unpacking_but_hides_no_flip)
{
    static const int widths[] = {8, 6, 16};
    for (size_t index = 0; index < PFMT_COUNT_OF(widths); index++) {
        const pfmt_harden_options way = {
            .bits = widths[index], .per_tensor = widths[index] == 6, .no_kcr = true};
        write_original();
        assert_ok(harden("a", "m.pdm", way));
        model *unpacked = model_unpack("m.pdm", NULL);
        model_save(unpacked, "b");
        assert_string_equal(diff("m.pdm b"), "same");
        assert_string_equal(diff("a m.pdm"), "quantization");
        assert_string_equal(diff("b a"), "quantization");
        flip(unpacked, 9, 0);
        model_save(unpacked, "b");
        assert_string_equal(diff("m.pdm b"), "sparse");
        flip(unpacked, 100, 30);
        model_save(unpacked, "b");
        assert_string_equal(diff("a b"), "sparse");
        assert_contains(json, "\"index\": 100,");
    }
}

TEST(kcr_is_seen_through_only_with_the_key)
{
    model *changed = write_original();
    pfmt_harden_options exact = RESNET;
    exact.bits = PFMT_BITS_KEEP;
    assert_ok(harden("a", "exact.pdm", exact));
    assert_ok(harden("a", "m.pdm", RESNET));
    assert_ok(rekey("m.pdm", "other.pdm", "other"));
    assert_string_equal(diff("a exact.pdm"), "kcr");
    assert_string_equal(diff("m.pdm other.pdm --key default"), "kcr");
    assert_string_equal(diff("m.pdm a"), "quantization");
    assert_string_equal(diff("m.pdm exact.pdm"), "quantization");
    flip(changed, 77, 30);
    model_save(changed, "b");
    assert_string_equal(diff("b exact.pdm"), "sparse");
    assert_contains(json, "\"index\": 77,");

    setenv("PFMT_HOME", "stranger", 1);
    model_save(model_unpack("m.pdm", NULL), "unpacked");
    drill("m.pdm", "damaged.pdm", (pfmt_drill_options){.flip_rate = 1e-4});
    assert_string_equal(diff("a m.pdm"), "hidden");
    assert_string_equal(diff("m.pdm other.pdm"), "hidden");
    assert_string_equal(diff("unpacked m.pdm"), "same");
    assert_string_equal(diff("m.pdm damaged.pdm"), "same");
    assert_exits(2, "pfmt diff a m.pdm --key default");
}

TEST(names_shapes_and_types_count_too)
{
    model *before = model_new(), *after = model_new();
    model_add(before, "gone", PFMT_F32, "2");
    model_add(after, "new", PFMT_I8, "0");
    model_add(before, "shape", PFMT_F32, "2 3");
    model_add(after, "shape", PFMT_F32, "3 2");
    *(int8_t *)model_add(before, "type", PFMT_I8, "") = -3;
    *(double *)model_add(after, "type", PFMT_F64, "") = -3;
    *(uint8_t *)model_add(before, "nibbles", PFMT_F4, "2") = 1;
    *(uint8_t *)model_add(after, "nibbles", PFMT_F4, "2") = 3;
    model_save(before, "a");
    model_save(after, "b");
    assert_ok(pack("b", "b.pdm"));
    assert_string_equal(diff("a b.pdm"), "removed");
    assert_contains(assert_exits(1, "pfmt diff a b").out,
                    "1 removed, 1 added, 1 reshaped, 1 sparse, 1 retyped");
    assert_exits(2, "pfmt diff a nothing");
    assert_exits(4, "echo text >c && pfmt diff a c");
}

RUN_CASES(CASE(flips_are_listed_with_their_bits),
          CASE(channels_are_listed_along_either_axis_with_their_vectors),
          CASE(noise_is_continuous_with_its_norms),
          CASE(quantization_is_known_in_a_pdm_and_after_unpacking_but_hides_no_flip),
          CASE(kcr_is_seen_through_only_with_the_key), CASE(names_shapes_and_types_count_too))
