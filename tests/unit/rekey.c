/* Moving a file to another version, deployment or key changes its layout and nothing else. */
#include "support/digests.h"
#include "support/forge.h"
#include "support/onnx.h"
#include "support/program.h"

#include <sys/stat.h>

#define ROUNDS 100

static const pfmt_harden_options resnet = {.architecture = "cifar-resnet", .scale = true};

TEST(a_hundred_rounds_change_the_layout_and_no_weight)
{
    assert_ok(harden(FIXTURE, "0.pdm", resnet));
    assert_exits(
        0, text_of("for n in $(seq %d); do pfmt key rotate && pfmt rekey $((n - 1)).pdm -o $n.pdm"
                   " || exit; done",
                   ROUNDS));
    workspace_reload();
    assert_int_equal(pfmt_key_describe(here.key)->version, 1 + ROUNDS);
    const model *first = model_unpack("0.pdm", here.key);
    json_t *layouts = json_object();
    for (int round = 0; round <= ROUNDS; round++) {
        const char *path = text_of("%d.pdm", round);
        json_t *digest = content_digest(path);
        assert_int_equal(json_object_set_new(layouts, json_string_value(digest), digest), 0);
        assert_true(model_equal(model_unpack(path, here.key), first));
    }
    assert_int_equal(json_object_size(layouts), 1 + ROUNDS);
    json_decref(layouts);
}

static void assert_rekeys_as_it_hardens(const char *source, const char *architecture)
{
    static const int widths[] = {6, 8, 16, PFMT_BITS_KEEP, 8};
    for (size_t index = 0; index < PFMT_COUNT_OF(widths); index++) {
        pfmt_harden_options options = {.architecture = architecture,
                                       .deployment = "eu",
                                       .bits = widths[index],
                                       .per_tensor = index == 4,
                                       .scale = index != 2};
        assert_ok(harden(source, "old.pdm", options));
        workspace_rotate();
        options.deployment = index % 2 ? "us" : "eu";
        assert_ok(rekey("old.pdm", "new.pdm", index % 2 ? "us" : NULL));
        assert_ok(harden(source, "fresh.pdm", options));
        assert_true(same_content("new.pdm", "fresh.pdm"));
    }
    assert_int_equal(remove("new.pdm"), 0);
}

TEST(the_result_is_what_hardening_the_source_would_give)
{
    static const pfmt_dtype types[] = {PFMT_F32, PFMT_F16, PFMT_BF16, PFMT_F64};
    for (resnet_kind kind = PADDED_SHORTCUTS; kind <= GROUPED_BOTTLENECKS; kind++) {
        model_save(model_resnet(kind, types[kind]), "m.safetensors");
        assert_rekeys_as_it_hardens("m.safetensors",
                                    kind == PADDED_SHORTCUTS ? "cifar-resnet" : "resnet");
    }
    assert_rekeys_as_it_hardens(FIXTURE, "cifar-resnet");

    assert_int_equal(mkdir("llama", 0777), 0);
    model_save(model_llama(), "llama/model.safetensors");
    write_text("llama/config.json", LLAMA_CONFIG);
    assert_rekeys_as_it_hardens("llama", NULL);
    onnx_save(onnx_new(), "m.onnx");
    assert_rekeys_as_it_hardens("m.onnx", NULL);
}

TEST(a_file_without_kcr_gets_the_new_version)
{
    assert_ok(pack(FIXTURE, "old.pdm"));
    workspace_rotate();
    assert_ok(rekey("old.pdm", "new.pdm", NULL));
    assert_ok(pack(FIXTURE, "fresh.pdm"));
    assert_true(same_content("new.pdm", "fresh.pdm"));
}

TEST(only_the_signed_model_is_signed_again)
{
    assert_ok(harden(FIXTURE, "m.pdm", resnet));
    assert_ok(rekey("m.pdm", "expected.pdm", "eu"));
    drill("m.pdm", "worn.pdm", (pfmt_drill_options){.flip_rate = 1e-4});
    assert_contains(assert_exits(0, "pfmt rekey worn.pdm --deployment eu -o mended.pdm").err,
                    "repaired");
    assert_true(same_content("mended.pdm", "expected.pdm"));

    forge_payload("m.pdm", "forged.pdm", 5000, 0x40);
    assert_fails(rekey("forged.pdm", "out", "eu"), PFMT_ERR_TAMPERED, "");
    assert_exits(0, "pfmt key export >p.json");
    assert_contains(
        assert_exits(2, "PFMT_HOME=stranger pfmt rekey m.pdm -o out --policy p.json").err,
        "publisher's secret key");
    assert_contains(assert_exits(2, "PFMT_HOME=stranger pfmt rekey m.pdm -o out --key default").err,
                    "was signed with the key");
    assert_false(exists("out"));
}

TEST(a_copy_of_the_key_that_lacks_the_secret_says_so)
{
    assert_exits(0, "cp -r home backup");
    workspace_rotate();
    assert_ok(harden(FIXTURE, "m.pdm", resnet));
    setenv("PFMT_HOME", "backup", 1);
    assert_contains(assert_exits(2, "pfmt rekey m.pdm -o out").err, "no KCR secret of version 2");
    assert_exits(0, "pfmt key rotate");
    assert_contains(assert_exits(2, "pfmt rekey m.pdm -o out").err, "another version 2");
    assert_contains(assert_exits(2, "pfmt unpack m.pdm --canonical -o out").err,
                    "another version 2");
    assert_false(exists("out"));
}

RUN_CASES(CASE(a_hundred_rounds_change_the_layout_and_no_weight),
          CASE(the_result_is_what_hardening_the_source_would_give),
          CASE(a_file_without_kcr_gets_the_new_version),
          CASE(only_the_signed_model_is_signed_again),
          CASE(a_copy_of_the_key_that_lacks_the_secret_says_so))
