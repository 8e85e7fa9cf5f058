/* KCR moves the weights, keeps the function, and can be undone exactly. */
#include "support/program.h"
#include "support/reference.h"

#include <math.h>

enum {
    CLASS_COUNT = 5
};

static void assert_same_function(const model *left, const model *right, const char *architecture)
{
    const double *ours = reference_run(left, architecture),
                 *theirs = reference_run(right, architecture);
    assert_true(fabs(ours[0] - ours[1]) > 1e-6);
    for (size_t index = 0; index < CLASS_COUNT; index++)
        assert_true(fabs(ours[index] - theirs[index]) < 1e-9);
}

static const char *architecture_of(resnet_kind kind)
{
    return kind == PADDED_SHORTCUTS ? "cifar-resnet" : "resnet";
}

static model *hardened(pfmt_harden_options options)
{
    assert_ok(harden("m.safetensors", "m.pdm", options));
    return model_unpack("m.pdm", NULL);
}

/* Among random values, one whose fraction bits stay in place has at most been scaled. */
static size_t count_in_place(const model *before, const model *after, const char *name,
                             bool or_scaled)
{
    const size_t index = model_find(before, name);
    const float *old = model_floats(before, index),
                *new = model_floats(after, model_find(after, name));
    size_t count = 0;
    for (size_t at = 0; at < before->tensors[index].count; at++) {
        int ignored;
        count +=
            or_scaled ? frexpf(old[at], &ignored) == frexpf(new[at], &ignored) : old[at] == new[at];
    }
    return count;
}

static double sum_of_magnitudes(const model *self, const char *name)
{
    const size_t index = model_find(self, name);
    const float *values = model_floats(self, index);
    double sum = 0;
    for (size_t at = 0; at < self->tensors[index].count; at++)
        sum += fabsf(values[at]);
    return sum;
}

static bool is_rescaled(const model *before, const model *after, const char *name)
{
    return fabs(sum_of_magnitudes(before, name) - sum_of_magnitudes(after, name)) > 1e-9;
}

TEST(kcr_costs_no_accuracy_and_is_undone_exactly)
{
    static const pfmt_dtype dtypes[] = {PFMT_F32, PFMT_F16, PFMT_BF16, PFMT_F64};
    static const int widths[] = {PFMT_BITS_KEEP, 6, 8, 16};
    for (size_t round = 0; round < 64; round++) {
        const resnet_kind kind = (resnet_kind)(round % 4);
        const char *architecture = architecture_of(kind);
        model_save(model_resnet(kind, dtypes[round / 4 % 4]), "m.safetensors");
        pfmt_harden_options options = {.bits = widths[round / 16], .no_kcr = true};
        options.per_tensor = options.bits > 0 && random_below(2);
        const model *plain = hardened(options);

        options.no_kcr = false;
        options.architecture = architecture;
        options.scale = random_below(4) > 0;
        options.move_hidden = random_below(2);
        const model *moved = hardened(options);
        assert_false(model_equal(plain, moved));
        assert_same_function(plain, moved, architecture);
        assert_true(model_equal(plain, model_unpack("m.pdm", here.key)));
    }
}

TEST(every_weight_but_the_last_bias_moves)
{
    for (resnet_kind kind = PADDED_SHORTCUTS; kind <= GROUPED_BOTTLENECKS; kind++) {
        const model *original = model_resnet(kind, PFMT_F32);
        model_save(original, "m.safetensors");
        pfmt_harden_options options = {
            .architecture = architecture_of(kind), .bits = PFMT_BITS_KEEP, .move_hidden = true};
        assert_false(is_rescaled(original, hardened(options), "layer3.0.conv1.weight"));
        assert_null(strstr(here.notices, "quantized again"));
        options.scale = true;
        const model *moved = hardened(options);
        assert_contains(here.notices, "quantized again");
        here.notices[0] = '\0';
        for (size_t index = 0; index < original->count; index++) {
            const pfmt_tensor *tensor = &original->tensors[index];
            if (tensor->dtype == PFMT_F32)
                assert_int_equal(count_in_place(original, moved, tensor->name, true),
                                 strcmp(tensor->name, "fc.bias") == 0 ? CLASS_COUNT : 0);
        }
        assert_true(is_rescaled(original, moved, "layer3.0.conv1.weight"));
        pfmt_reader *reader = open_reader("m.pdm");
        const pfmt_model_info *info = pfmt_reader_model(reader);
        assert_int_equal(info->weight_count - info->moved_count, CLASS_COUNT);
        pfmt_reader_free(reader);
    }
}

TEST(by_default_only_the_channels_within_a_block_move)
{
    for (resnet_kind kind = PADDED_SHORTCUTS; kind <= GROUPED_BOTTLENECKS; kind++) {
        const model *original = model_resnet(kind, PFMT_F32);
        const bool is_basic = kind == PADDED_SHORTCUTS || kind == BASIC_BLOCKS;
        model_save(original, "m.safetensors");
        const model *moved = hardened((pfmt_harden_options){
            .architecture = architecture_of(kind), .bits = PFMT_BITS_KEEP, .scale = true});
        for (size_t index = 0; index < original->count; index++) {
            const pfmt_tensor *tensor = &original->tensors[index];
            const bool is_within = strstr(tensor->name, ".conv") || strstr(tensor->name, ".bn1") ||
                                   (!is_basic && strstr(tensor->name, ".bn2"));
            if (tensor->dtype == PFMT_F32)
                assert_int_equal(count_in_place(original, moved, tensor->name, is_within),
                                 is_within ? 0 : tensor->count);
        }
    }
    assert_fails(harden("m.safetensors", "x.pdm",
                        (pfmt_harden_options){.no_kcr = true, .move_hidden = true}),
                 PFMT_ERR_USAGE, "without KCR");
}

TEST(a_config_that_names_other_configs_must_agree_with_them)
{
    assert_exits(0, "mkdir llama");
    model_save(model_llama(), "llama/model.safetensors");
    write_text("llama/config.json",
               text_of("{\"configuration_files\": [\"config.4.0.0.json\"], %s", &LLAMA_CONFIG[1]));
    write_text("llama/config.4.0.0.json", LLAMA_CONFIG);
    assert_exits(
        0, "pfmt harden llama --move-hidden --deployment eu -o m.pdm && pfmt unpack m.pdm -o leak");

    write_text("llama/config.4.0.0.json", text_of("{\"head_dim\": 2, %s", &LLAMA_CONFIG[1]));
    assert_fails(harden("llama", "x.pdm", (pfmt_harden_options){0}), PFMT_ERR_USAGE,
                 "read config.4.0.0.json instead, which differs in \"head_dim\"");
    assert_contains(here.error.hint, "--no-kcr");
    assert_ok(harden("llama", "x.pdm", (pfmt_harden_options){.no_kcr = true}));
    /* Release 0.2 hardened such a folder by config.json. */
    assert_exits(0, "pfmt trace leak --original llama --deployment eu");
}

TEST(the_layout_depends_on_the_key_and_the_deployment)
{
    pfmt_harden_options options = {sizeof options, .architecture = "resnet"};
    model_save(model_resnet(BASIC_BLOCKS, PFMT_F32), "m.safetensors");
    const model *first = hardened(options);
    assert_true(model_equal(first, hardened(options)));
    assert_fails(unpack("m.pdm", "out", here.stranger), PFMT_ERR_USAGE,
                 "was hardened with the key");

    options.deployment = "eu-1";
    const model *second = hardened(options);
    assert_false(model_equal(first, second));
    assert_same_function(first, second, "resnet");

    assert_ok(pfmt_harden("m.safetensors", "m.pdm", here.stranger, &options, NULL, &here.error));
    pfmt_policy_free(here.policy);
    assert_ok(pfmt_policy_from_key(&here.policy, here.stranger, &here.error));
    assert_false(model_equal(second, model_unpack("m.pdm", NULL)));
}

TEST(values_at_the_edge_of_their_type_are_moved_but_not_scaled)
{
    ALLOW("huge-value", "infinity", "nan");
    static const float edges[] = {1e-44F, 3e38F};
    for (size_t index = 0; index < PFMT_COUNT_OF(edges); index++) {
        const model *original = model_resnet(BASIC_BLOCKS, PFMT_F32);
        float *bias = original->values[model_find(original, "layer3.1.bn1.bias")];
        bias[3] = -edges[index];
        model_save(original, "m.safetensors");
        const model *moved = hardened(
            (pfmt_harden_options){.architecture = "resnet", .bits = PFMT_BITS_KEEP, .scale = true});
        assert_int_equal(count_in_place(original, moved, "layer3.1.bn1.bias", false), 0);
        assert_false(is_rescaled(original, moved, "layer3.1.bn1.weight"));
        assert_true(is_rescaled(original, moved, "layer3.0.bn1.weight"));
        assert_same_function(original, moved, "resnet");
        assert_true(model_equal(original, model_unpack("m.pdm", here.key)));
    }
}

TEST(features_that_are_the_output_keep_their_order)
{
    model *original = model_resnet(PADDED_SHORTCUTS, PFMT_F32);
    original->count -= 2;
    model_save(original, "m.safetensors");
    const model *moved = hardened((pfmt_harden_options){
        .architecture = "cifar-resnet", .bits = PFMT_BITS_KEEP, .move_hidden = true});
    assert_int_equal(count_in_place(original, moved, "layer3.1.bn2.weight", false), 16);
    assert_int_equal(count_in_place(original, moved, "layer3.1.bn1.weight", true), 0);
    assert_same_function(original, moved, "cifar-resnet");
}

static void assert_misfit(const model *self, const char *architecture, const char *cause,
                          const char *hint)
{
    model_save(self, "m.safetensors");
    assert_fails(
        harden("m.safetensors", "m.pdm", (pfmt_harden_options){.architecture = architecture}),
        PFMT_ERR_USAGE, cause);
    assert_contains(here.error.hint, hint);
    assert_false(exists("m.pdm"));
}

TEST(kcr_is_never_guessed_or_skipped)
{
    model *self = model_resnet(BASIC_BLOCKS, PFMT_F32);
    assert_misfit(self, NULL, "needs the architecture", "--arch resnet");
    assert_misfit(self, "cifar-resnet", "not 3x3", "--arch resnet");
    assert_misfit(self, "alexnet", "is not known", "--arch resnet");
    model_add(self, "layer1.0.se.fc1.weight", PFMT_F32, "2 4");
    assert_misfit(self, "resnet", "\"layer1.0.se.fc1.weight\" has no place", "--no-kcr");

    self = model_resnet(BASIC_BLOCKS, PFMT_F32);
    self->tensors[model_find(self, "layer2.1.bn1.running_var")].name = "other";
    assert_misfit(self, "resnet", "\"layer2.1.bn1.running_var\" is missing", "--no-kcr");
}

TEST(an_absurdly_wide_layer_stays_in_place)
{
    model *self = model_resnet(BASIC_BLOCKS, PFMT_F32);
    const size_t index = model_find(self, "layer1.0.conv1.weight");
    model_add(self, "layer1.0.conv1.weight", PFMT_F32, "4 4 513 513");
    self->tensors[index] = self->tensors[--self->count];
    self->values[index] = self->values[self->count];
    model_save(self, "m.safetensors");
    const model *moved =
        hardened((pfmt_harden_options){.architecture = "resnet", .bits = PFMT_BITS_KEEP});
    assert_int_equal(count_in_place(self, moved, "layer1.0.conv1.weight", false),
                     4 * 4 * 513 * 513);
    assert_int_equal(count_in_place(self, moved, "layer2.0.conv1.weight", true), 0);
}

RUN_CASES(CASE(kcr_costs_no_accuracy_and_is_undone_exactly),
          CASE(every_weight_but_the_last_bias_moves),
          CASE(by_default_only_the_channels_within_a_block_move),
          CASE(a_config_that_names_other_configs_must_agree_with_them),
          CASE(the_layout_depends_on_the_key_and_the_deployment),
          CASE(values_at_the_edge_of_their_type_are_moved_but_not_scaled),
          CASE(features_that_are_the_output_keep_their_order),
          CASE(kcr_is_never_guessed_or_skipped), CASE(an_absurdly_wide_layer_stays_in_place))
