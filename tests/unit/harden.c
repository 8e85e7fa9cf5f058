/* What quantization changes, what it leaves exact, and that the bytes are always the same. */
#include "support/models.h"

#include <math.h>

static model *round_trip(const model *original, pfmt_harden_options options)
{
    options.no_kcr = true;
    model_save(original, "m.safetensors");
    assert_ok(harden("m.safetensors", "m.pdm", options));
    return model_unpack("m.pdm", NULL);
}

static void assert_within_half_a_step(const float *before, const float *after, size_t count,
                                      int bits, double rounding)
{
    float low = INFINITY, high = -INFINITY;
    for (size_t index = 0; index < count; index++) {
        low = fminf(low, before[index]);
        high = fmaxf(high, before[index]);
    }
    const double bound = (high - low) / (float)((1 << bits) - 1) / 2 + rounding * fmaxf(-low, high);
    for (size_t index = 0; index < count; index++)
        assert_true(fabsf(before[index] - after[index]) <= bound);
}

TEST(quantized_values_are_within_half_a_step)
{
    static const int widths[] = {6, 8, 16};
    for (int round = 0; round < 36; round++) {
        /* Some are large, so that chunks and batches end within rows and within 6-bit packs. */
        const size_t rows = 2 + random_below(40), length = 9 + random_below(round % 4 ? 50 : 40000);
        const pfmt_harden_options options = {.bits = widths[round % 3],
                                             .per_tensor = random_below(2)};
        model *original = model_new();
        float *values = model_add(original, "w", PFMT_F32, text_of("%zu %zu", rows, length));
        for (size_t index = 0; index < rows * length; index++)
            values[index] = ldexpf(values[index], -(int)(index / length));

        const float *restored = round_trip(original, options)->values[0];
        assert_memory_not_equal(values, restored, rows * length * sizeof *values);
        const size_t span = options.per_tensor ? rows * length : length;
        for (size_t at = 0; at < rows * length; at += span)
            assert_within_half_a_step(values + at, restored + at, span, options.bits, 5e-7);
    }
}

TEST(the_errors_of_a_kernel_cancel)
{
    static const size_t sizes[] = {2, 9, 49, 256};
    for (size_t round = 0; round < 12; round++) {
        const size_t taps = sizes[round % 4], kernels = 1200000 / taps / 6 * 6;
        const int bits = round % 3 ? 8 : 6;
        model *original = model_new();
        float *values = model_add(original, "w", PFMT_F32, text_of("6 %zu %zu", kernels / 6, taps));
        const float *restored =
            round_trip(original, (pfmt_harden_options){.bits = bits})->values[0];
        const double step = 2.0 / ((1 << bits) - 1);
        for (size_t at = 0; at < kernels * taps; at += taps) {
            double sum = 0;
            for (size_t index = at; index < at + taps; index++) {
                assert_true(fabsf(restored[index] - values[index]) < 0.876 * step);
                sum += restored[index] - values[index];
            }
            assert_true(fabs(sum) < (taps == 2 ? 0.501 : 0.7) * step);
        }
    }
}

TEST(every_wide_float_is_quantized_and_keeps_its_dtype)
{
    static const pfmt_dtype dtypes[] = {PFMT_F16, PFMT_BF16, PFMT_F64};
    for (size_t index = 0; index < PFMT_COUNT_OF(dtypes); index++) {
        model *original = model_new();
        model_add(original, "w", dtypes[index], "30 100");
        const model *restored = round_trip(original, (pfmt_harden_options){.per_tensor = true});
        assert_int_equal(restored->tensors[0].dtype, dtypes[index]);
        assert_false(model_equal(original, restored));
        assert_within_half_a_step(model_floats(original, 0), model_floats(restored, 0), 3000, 8,
                                  0x1p-9);
    }
}

TEST(pruned_weights_stay_zero)
{
    model *original = model_new();
    float *values = model_add(original, "w", PFMT_F32, "50 12 5");
    for (size_t index = 0; index < 3000; index++)
        values[index] = index % 3 == 0 || index < 60 ? 0 : values[index];
    const float *restored = round_trip(original, (pfmt_harden_options){0})->values[0];
    for (size_t index = 0; index < 3000; index++)
        assert_true(values[index] != 0 || restored[index] == 0);
}

TEST(what_is_no_matrix_of_weights_is_carried_exactly)
{
    ALLOW("nan", "infinity", "huge-value");
    model *original = model_new();
    model_add(original, "bias", PFMT_F32, "1000");
    model_add(original, "token", PFMT_F32, "1 1 1000");
    model_add(original, "scalar", PFMT_F64, "");
    model_add(original, "empty", PFMT_F32, "0");
    model_add(original, "also empty", PFMT_BF16, "4 0 4");
    model_add(original, "naïve/\"name\"\n\033[2J", PFMT_F16, "3");
    model_add(original, text_of("%05000d", 0), PFMT_F32, "2");
    for (pfmt_dtype dtype = 0; pfmt_dtype_name(dtype); dtype++)
        if (dtype < PFMT_F16 || dtype > PFMT_F64)
            model_add(original, pfmt_dtype_name(dtype), dtype, "20 20");

    static const float specials[] = {-INFINITY, NAN, -3.4e38F};
    for (size_t index = 0; index < PFMT_COUNT_OF(specials); index++)
        ((float *)model_add(original, text_of("mask %zu", index), PFMT_F32, "40 40"))[77] =
            specials[index];
    double *constant = model_add(original, "constant", PFMT_F64, "40 40");
    for (size_t index = 0; index < 1600; index++)
        constant[index] = 0.1;
    assert_true(model_equal(original, round_trip(original, (pfmt_harden_options){0})));
}

TEST(the_bytes_depend_on_neither_cpu_level_nor_threads)
{
    static const char *const levels[] = {"portable", "avx2", "avx512"};
    static const size_t threads[] = {1, 2, 7};
    model *large = model_new();
    model_add(large, "single", PFMT_F32, "1500 2001");
    model_add(large, "half", PFMT_F16, "1001 1500");
    model_add(large, "brain", PFMT_BF16, "300 777");
    model_save(large, "m.safetensors");

    for (size_t round = 0; round < 9; round++) {
        setenv("PFMT_CPU", levels[round % 3], 1);
        here.runtime.threads = threads[round / 3];
        assert_ok(harden(FIXTURE, "0", (pfmt_harden_options){.architecture = "cifar-resnet"}));
        assert_ok(harden("m.safetensors", "1", (pfmt_harden_options){.no_kcr = true, .bits = 6}));
        assert_ok(pack("m.safetensors", "2"));
        drill("1", "3", (pfmt_drill_options){.flip_rate = 1e-5, .cut_size = 9999});
        assert_ok(unpack("3", text_of("%zu.out", round), NULL));
        assert_int_equal(rename(text_of("%zu.out/model.safetensors", round), "4"), 0);
        for (int file = 0; file < 5; file++) {
            if (round == 0)
                copy_file(text_of("%d", file), text_of("%d.first", file));
            else
                assert_true(same_content(text_of("%d", file), text_of("%d.first", file)));
        }
    }
    setenv("PFMT_CPU", "sse9", 1);
    assert_fails(pack("m.safetensors", "2"), PFMT_ERR_USAGE, "PFMT_CPU");
    unsetenv("PFMT_CPU");
}

TEST(wrong_options_are_named)
{
    const pfmt_write_options write = {sizeof write, .code_rate = 0.5};
    assert_fails(harden(FIXTURE, "m.pdm", (pfmt_harden_options){.bits = 7}), PFMT_ERR_USAGE,
                 "not 7");
    assert_fails(harden(FIXTURE, "m.pdm", (pfmt_harden_options){.write = &write}), PFMT_ERR_USAGE,
                 "rate 0.5");
    assert_fails(harden(FIXTURE, "m.pdm", (pfmt_harden_options){.deployment = "\xff"}),
                 PFMT_ERR_USAGE, "deployment");
    assert_fails(
        pfmt_harden(FIXTURE, "m.pdm", here.key, &(pfmt_harden_options){0}, NULL, &here.error),
        PFMT_ERR_USAGE, "struct_size");
    assert_int_equal(pfmt_harden(FIXTURE, "m.pdm", here.key, NULL, NULL, NULL), PFMT_ERR_USAGE);
    assert_false(exists("m.pdm"));
}

RUN_CASES(CASE(quantized_values_are_within_half_a_step), CASE(the_errors_of_a_kernel_cancel),
          CASE(every_wide_float_is_quantized_and_keeps_its_dtype), CASE(pruned_weights_stay_zero),
          CASE(what_is_no_matrix_of_weights_is_carried_exactly),
          CASE(the_bytes_depend_on_neither_cpu_level_nor_threads), CASE(wrong_options_are_named))
