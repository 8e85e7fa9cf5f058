/* A model is all its parts, to every command alike. */
#include "support/models.h"
#include "support/onnx.h"
#include "support/program.h"

#define DEFAULTS ((pfmt_harden_options){0})
#define EXACTLY ((pfmt_harden_options){.no_kcr = true, .bits = PFMT_BITS_KEEP})

static void write_matrix(const char *path, const char *name, const char *shape)
{
    model *weights = model_new();
    model_add(weights, name, PFMT_F32, shape);
    assert_exits(0, text_of("mkdir -p \"$(dirname '%s')\"", path));
    model_save(weights, path);
}

static void write_llama(const char *folder)
{
    assert_exits(0, text_of("mkdir -p %s", folder));
    model_save(model_llama(), text_of("%s/model.safetensors", folder));
    write_text(text_of("%s/config.json", folder), LLAMA_CONFIG);
}

static void write_pipeline(void)
{
    write_llama("m/text");
    write_matrix("m/unet/diffusion_pytorch_model.safetensors", "w", "16 16");
    write_matrix("m/vae/diffusion_pytorch_model.fp16.safetensors", "w", "16 8");
    write_text("m/model_index.json",
               "{\"text\": [\"transformers\", \"A\"], \"checker\": [null, null],"
               "\"unet\": [\"diffusers\", \"B\"], \"vae\": [\"diffusers\", \"C\"]}");
}

/* Each part of the hardened file, with "+" if KCR moved it and "=" if it is carried. */
static const char *parts_of(const char *source, pfmt_harden_options options)
{
    const char *text = "";
    const pfmt_part_info *part;
    assert_ok(harden(source, "m.pdm", options));
    pfmt_reader *reader = open_reader("m.pdm");
    for (size_t index = 0; (part = pfmt_reader_part(reader, index)); index++)
        text = text_of("%s%s%s ", text, part->kcr ? "+" : part->carried ? "=" : "", part->path);
    pfmt_reader_free(reader);
    return text;
}

/* The files whose tensors make up the model of a packed folder. */
static const char *chosen_files(const char *folder, const char *within)
{
    const char *text = "";
    const pfmt_file_info *last = NULL;
    assert_ok(pack(folder, "m.pdm"));
    pfmt_reader *reader = open_reader("m.pdm");
    const size_t count = pfmt_reader_model(reader)->tensor_count;
    bool *chosen = room(count);
    assert_ok(pfmt_reader_choose_tensors(chosen, count, reader, within, &here.error));
    for (size_t index = 0; index < count; index++)
        if (chosen[index] && pfmt_reader_tensor(reader, index)->file != last)
            text = text_of("%s%s ", text, (last = pfmt_reader_tensor(reader, index)->file)->path);
    pfmt_reader_free(reader);
    return text;
}

TEST(a_pipeline_is_hardened_whole_and_kcr_moves_what_it_knows)
{
    write_pipeline();
    write_matrix("m/single-file.safetensors", "unet.w", "16 16");
    assert_string_equal(parts_of("m", (pfmt_harden_options){.bits = PFMT_BITS_KEEP}),
                        "+text/model.safetensors unet/diffusion_pytorch_model.safetensors "
                        "vae/diffusion_pytorch_model.fp16.safetensors =single-file.safetensors ");
    assert_contains(here.notices, "KCR leaves unet/diffusion_pytorch_model.safetensors in place");
    assert_ok(rekey("m.pdm", "eu.pdm", "eu"));
    assert_exits(0, "pfmt unpack eu.pdm -o leak && pfmt unpack eu.pdm --canonical -o back");
    assert_exits(0, "pfmt diff m back && pfmt diff leak eu.pdm && pfmt audit eu.pdm");
    assert_string_equal(json_at(assert_exits(1, "pfmt diff m eu.pdm --json").out, "kind"),
                        "\"kcr\"");
    assert_exits(0, "pfmt trace leak --original m --deployment eu && "
                    "pfmt trace leak/text/model.safetensors --original m.pdm --deployment eu");
    assert_fails(harden("m", "x", (pfmt_harden_options){.architecture = "llama"}), PFMT_ERR_USAGE,
                 "3 networks");
}

TEST(a_network_that_was_hardened_alone_is_traced_from_its_pipeline)
{
    write_pipeline();
    assert_string_equal(parts_of("m", (pfmt_harden_options){.weights = "text/model.safetensors"}),
                        "+text/model.safetensors ");
    assert_exits(0, "pfmt unpack m.pdm -o leak && pfmt trace leak --original m");
    assert_exits(1,
                 "pfmt key new other && pfmt trace leak --original m --key other --deployment eu");
}

TEST(a_deployment_needs_a_part_that_kcr_moves)
{
    write_pipeline();
    write_text("m/text/config.json", "{\"model_type\": \"unknown\"}");
    assert_fails(harden("m", "m.pdm", (pfmt_harden_options){.deployment = "eu"}), PFMT_ERR_USAGE,
                 "could not be traced");
    assert_false(exists("m.pdm"));
    assert_ok(harden("m", "m.pdm", (pfmt_harden_options){0}));
}

TEST(a_variant_is_chosen_where_there_is_one)
{
    write_pipeline();
    write_matrix("m/unet/diffusion_pytorch_model.fp16.safetensors", "w", "16 16");
    assert_contains(parts_of("m", EXACTLY), " unet/diffusion_pytorch_model.safetensors ");
    assert_contains(here.notices, "not hardened: unet/diffusion_pytorch_model.fp16.safetensors");
    assert_contains(parts_of("m", (pfmt_harden_options){.variant = "fp16"}),
                    "+text/model.safetensors unet/diffusion_pytorch_model.fp16.safetensors ");
    assert_fails(harden("m", "x", (pfmt_harden_options){.variant = "bf16"}), PFMT_ERR_USAGE,
                 "\"bf16\"");
}

TEST(an_adapter_is_carried_or_refused_and_each_way_out_works)
{
    write_llama("m");
    write_matrix("m/adapter_model.safetensors", "lora_A", "2 16");
    write_matrix("m/checkpoint-10/adapter_model.safetensors", "lora_A", "2 16");
    write_text("m/adapter_config.json", "{}");
    assert_fails(harden("m", "m.pdm", DEFAULTS), PFMT_ERR_USAGE,
                 "no longer fit them: adapter_model");
    assert_contains(here.error.hint, "--no-kcr");
    assert_contains(here.error.hint, "--weights");
    assert_string_equal(parts_of("m", EXACTLY), "model.safetensors =adapter_model.safetensors ");
    assert_string_equal(parts_of("m", (pfmt_harden_options){.weights = "model.safetensors"}),
                        "+model.safetensors ");
    assert_ok(unpack("m.pdm", "out", NULL));
    assert_false(exists("out/adapter_config.json"));

    assert_exits(0, "mv m/adapter_model.safetensors m/style.safetensors");
    assert_fails(harden("m", "m.pdm", DEFAULTS), PFMT_ERR_USAGE, "style.safetensors");
}

TEST(a_head_in_a_file_of_its_own_is_carried_and_its_input_keeps_its_order)
{
    write_llama("m");
    write_matrix("m/head.safetensors", "weight", "3 16");
    assert_exits(0, "cp m/model.safetensors m/old.safetensors");
    assert_string_equal(parts_of("m", (pfmt_harden_options){.bits = PFMT_BITS_KEEP}),
                        "+model.safetensors =head.safetensors ");
    assert_ok(unpack("m.pdm", "out", NULL));
    const model *before = model_load("m/model.safetensors"),
                *after = model_load("out/model.safetensors");
    assert_memory_equal(before->values[0], after->values[0], before->tensors[0].size);
}

TEST(the_weights_that_a_config_names_are_the_model)
{
    write_matrix("m/model.safetensors", "w", "8 8");
    write_matrix("m/own.safetensors", "w", "8 8");
    write_text("m/config.json", "{\"transformers_weights\": \"own.safetensors\"}");
    assert_string_equal(parts_of("m", EXACTLY), "own.safetensors ");
    assert_exits(0, "pfmt diff m.pdm m/own.safetensors --weights-only");
    assert_string_equal(chosen_files("m", NULL), "own.safetensors ");
    assert_exits(0, "rm m/own.safetensors");
    assert_fails(harden("m", "x", EXACTLY), PFMT_ERR_MALFORMED,
                 "\"own.safetensors\", which are missing");
    assert_contains(assert_exits(1, "pfmt audit m").out, "missing-shard");
}

TEST(weights_under_any_name_are_found_by_their_content)
{
    write_matrix("m/latest", "w", "8 8");
    assert_string_equal(parts_of("m", EXACTLY), "model.safetensors ");
    assert_exits(0, "gzip -k m/latest && pfmt diff m/latest.gz m.pdm");
}

TEST(signatures_that_no_longer_hold_are_left_out)
{
    write_llama("m");
    assert_exits(0, "cd m && touch model.sig model.safetensors.sha256 SHA256SUMS config.json.sig");
    assert_ok(harden("m", "m.pdm", DEFAULTS));
    assert_contains(here.notices, "which change: SHA256SUMS, model.safetensors.sha256, model.sig");
    assert_ok(unpack("m.pdm", "out", NULL));
    assert_string_equal(list_folder("out"), "config.json config.json.sig model.safetensors ");
}

TEST(a_change_to_any_file_of_weights_makes_a_difference)
{
    static const char *const files[] = {
        "text/model.safetensors", "unet/diffusion_pytorch_model.safetensors",
        "unet/diffusion_pytorch_model.fp16.safetensors", "unet/adapter_model.safetensors",
        "unet/flax_model.msgpack"};
    write_pipeline();
    write_matrix("m/unet/diffusion_pytorch_model.fp16.safetensors", "w", "16 16");
    write_matrix("m/unet/adapter_model.safetensors", "lora_A", "2 16");
    write_file("m/unet/flax_model.msgpack", "\x81\1\2\3\4\5\6\7\0", 9);
    for (size_t index = 0; index < PFMT_COUNT_OF(files); index++) {
        const char *path = text_of("n/%s", files[index]);
        assert_exits(0, "rm -rf n && cp -R m n && pfmt diff m n");
        flip_bits(path, read_file(path).size - 4, 1);
        const char *json = assert_exits(1, "pfmt diff m n --json").out;
        assert_string_equal(json_at(json, "tensors/0/part"), text_of("\"%s\"", files[index]));
    }
}

TEST(what_was_not_compared_is_never_the_same)
{
    write_matrix("m/model.safetensors", "w", "8 8");
    assert_exits(
        0, "cp -R m n && cp m/model.safetensors n/copy.safetensors && echo x >n/optimizer.pt");
    assert_contains(assert_exits(1, "pfmt diff m n").out, "copy.safetensors: added");
    assert_exits(0, "pfmt diff m n --weights-only");
    write_matrix("n/copy.safetensors", "w", "8 8");
    assert_contains(assert_exits(4, "pfmt diff m n --weights-only").err,
                    "could not be compared: copy.safetensors");
    assert_exits(0, "pfmt diff m n --weights model.safetensors");
    assert_exits(0, "mv n/copy.safetensors n/adapter_model.safetensors");
    assert_string_equal(json_at(assert_exits(1, "pfmt diff m n --json").out, "kind"), "\"added\"");
}

TEST(an_onnx_graph_is_compared_and_its_data_is_packed)
{
    Onnx__ModelProto *graph = onnx_new();
    onnx_save(graph, "inline.onnx");
    assert_exits(0, "mkdir m");
    onnx_externalize(graph, "m/weights.bin", "weights.bin");
    onnx_save(graph, "m/net.onnx");
    assert_string_equal(parts_of("m", EXACTLY), "net.onnx ");
    assert_exits(0, "pfmt diff inline.onnx m && pfmt diff inline.onnx m.pdm");
    assert_exits(0, "pfmt pack m/net.onnx -o p.pdm && pfmt diff p.pdm m.pdm && pfmt audit p.pdm");
    graph->graph->node[0]->op_type = "Other";
    onnx_save(graph, "m/net.onnx");
    assert_contains(assert_exits(1, "pfmt diff m m.pdm").out, "(graph)");
    assert_contains(assert_exits(1, "rm m/weights.bin && pfmt pack m/net.onnx -o p.pdm").err,
                    "which is missing");
}

TEST(a_packed_folder_gives_the_tensors_that_its_loader_would)
{
    write_matrix("m/model-00001-of-00002.safetensors", "a", "8 8");
    write_matrix("m/model-00002-of-00002.safetensors", "b", "8 8");
    assert_contains(chosen_files("m", NULL), "00001-of-00002.safetensors model-00002");
    write_matrix("m/model-00001-of-00001.safetensors", "stale", "8 8");
    write_matrix("m/consolidated.safetensors", "c", "8 8");
    write_matrix("m/.git/lfs/objects/ab", "a", "8 8");
    ALLOW("unknown-format");
    write_text("m/._model.safetensors", "no tensors");
    write_text("m/model.safetensors.index.json",
               "{\"weight_map\": {\"a\": \"model-00001-of-00002.safetensors\", "
               "\"b\": \"model-00002-of-00002.safetensors\"}}");
    assert_string_equal(chosen_files("m", NULL),
                        "model-00001-of-00002.safetensors model-00002-of-00002.safetensors ");
    assert_contains(here.notices, "takes instead: consolidated.safetensors, model-00001-of-00001");
    assert_string_equal(chosen_files("m", "consolidated.safetensors"), "consolidated.safetensors ");
}

TEST(a_cache_stands_for_one_snapshot)
{
    write_matrix("cache/blobs/1", "w", "8 8");
    assert_exits(
        0,
        "mkdir -p cache/snapshots/ab && ln -s ../../blobs/1 cache/snapshots/ab/model.safetensors");
    assert_string_equal(chosen_files("cache", NULL), "model.safetensors ");
    assert_exits(0, "cp -R cache/snapshots/ab cache/snapshots/cd");
    assert_fails(pack("cache", "m.pdm"), PFMT_ERR_USAGE, "several snapshots");
    assert_exits(0, "mkdir cache/refs && echo cd >cache/refs/main");
    assert_string_equal(chosen_files("cache", NULL), "model.safetensors ");
    assert_contains(here.notices, "and not these: ab");
}

RUN_CASES(CASE(a_pipeline_is_hardened_whole_and_kcr_moves_what_it_knows),
          CASE(a_network_that_was_hardened_alone_is_traced_from_its_pipeline),
          CASE(a_deployment_needs_a_part_that_kcr_moves),
          CASE(a_variant_is_chosen_where_there_is_one),
          CASE(an_adapter_is_carried_or_refused_and_each_way_out_works),
          CASE(a_head_in_a_file_of_its_own_is_carried_and_its_input_keeps_its_order),
          CASE(the_weights_that_a_config_names_are_the_model),
          CASE(weights_under_any_name_are_found_by_their_content),
          CASE(signatures_that_no_longer_hold_are_left_out),
          CASE(a_change_to_any_file_of_weights_makes_a_difference),
          CASE(what_was_not_compared_is_never_the_same),
          CASE(an_onnx_graph_is_compared_and_its_data_is_packed),
          CASE(a_packed_folder_gives_the_tensors_that_its_loader_would),
          CASE(a_cache_stands_for_one_snapshot))
