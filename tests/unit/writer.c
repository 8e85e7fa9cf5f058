/* The writer takes any byte source, and signs nothing that a reader would refuse. */
#include "publish/writer/writer.h"
#include "core/container/reader.h"
#include "support/forge.h"
#include "support/program.h"

#include <unistd.h>

static const float weights[] = {1.5F, -2, 0.25F, 8};
static pfmt_manifest_builder builder;

static void add_text(const char *path, const char *text)
{
    const pfmt_input input = pfmt_input_of_memory(pfmt_bytes_of(text), path);
    assert_ok(pfmt_manifest_builder_add_file(&builder, path, false, input, &here.error));
}

static void add_weights(const char *name)
{
    const pfmt_input input =
        pfmt_input_of_memory((pfmt_bytes){(const uint8_t *)weights, sizeof weights}, name);
    const pfmt_stored_tensor tensor = {{{name, PFMT_F32, 2, {2, 2}}}};
    assert_ok(pfmt_manifest_builder_add_tensor(&builder, tensor, &input, &here.error));
}

static void start_model(void)
{
    static const pfmt_tree no_files;
    pfmt_contents *contents = &builder.manifest.contents;
    assert_ok(pfmt_manifest_builder_start(&builder, "memory", NULL, &here.job, &here.error));
    assert_ok(pfmt_manifest_builder_set_key(&builder, here.key, &here.error));
    pfmt_gate_set_tree(builder.gate, &no_files);
    assert_non_null(PFMT_APPEND(contents->parts, contents->part_count));
    contents->parts->info.path = "model.safetensors";
    add_text("notes/a.txt", "from memory");
}

static pfmt_status finish(void)
{
    pfmt_output output;
    assert_ok(pfmt_output_create(&output, "m.pdm", PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error));
    const pfmt_status status =
        pfmt_container_write(&output, &builder, here.key, &here.job, &here.error);
    if (status == PFMT_OK)
        assert_ok(pfmt_output_commit(&output, &here.error));
    else
        assert_int_equal(lseek(output.descriptor, 0, SEEK_END), 0);
    pfmt_output_close(&output);
    pfmt_manifest_builder_release(&builder);
    return status;
}

TEST(a_model_is_written_from_memory_alone)
{
    start_model();
    add_weights("w");
    assert_ok(finish());
    assert_ok(unpack("m.pdm", "out", NULL));
    assert_string_equal(assert_exits(0, "cat out/notes/a.txt").out, "from memory");
    const content model = read_file("out/model.safetensors");
    assert_memory_equal(model.data + model.size - sizeof weights, weights, sizeof weights);
}

TEST(what_a_reader_refuses_is_refused_before_anything_is_written)
{
    start_model();
    add_text("notes", "a file where a folder is");
    assert_fails(finish(), PFMT_ERR_MALFORMED, "is used twice");

    start_model();
    add_text("../above", "");
    assert_fails(finish(), PFMT_ERR_MALFORMED, "not plainly relative");

    start_model();
    assert_ok(
        pfmt_manifest_builder_add_source(&builder, "/w.bin", 1, &(pfmt_digest){0}, &here.error));
    assert_fails(finish(), PFMT_ERR_MALFORMED, "not plainly relative");

    start_model();
    add_weights("w");
    add_weights("w");
    assert_fails(finish(), PFMT_ERR_MALFORMED, "its name is taken");

    start_model();
    builder.manifest.model.key_id = "0123456789abcdef";
    assert_fails(finish(), PFMT_ERR_MALFORMED, "does not name the signing key");

    start_model();
    builder.manifest.model.calibration = &(pfmt_calibration){.sigma = 2, 1, 1, .samples = 1};
    assert_fails(finish(), PFMT_ERR_MALFORMED, "out of its range");

    start_model();
    builder.manifest.labels = json_pack("[s%]", "a\0b", (size_t)3);
    assert_fails(finish(), PFMT_ERR_MALFORMED, "holds a NUL");

    start_model();
    builder.manifest.labels = json_pack("[s]", text_of("%*s", (int)PFMT_MAX_MANIFEST_SIZE, ""));
    assert_fails(finish(), PFMT_ERR_LIMIT, "larger than 64 MiB");
}

TEST(signing_again_keeps_the_members_of_a_later_version)
{
    start_model();
    add_weights("w");
    assert_ok(finish());
    forge_member("m.pdm", "m.pdm", "later", "{'a':1}", here.key);
    forge_member("m.pdm", "m.pdm", "tensors/0/later", "2", here.key);
    assert_exits(0, "\"$PFMT\" rekey m.pdm -o rekeyed.pdm --deployment b && \"$PFMT\" pack "
                    "rekeyed.pdm -o packed.pdm");
    pfmt_reader *reader = open_reader("packed.pdm");
    int outer = 0, inner = 0;
    json_unpack(pfmt_reader_manifest(reader)->json, "{s:{s:i}, s:[{s:i}]}", "later", "a", &outer,
                "tensors", "later", &inner);
    assert_int_equal(outer, 1);
    assert_int_equal(inner, 2);
    pfmt_reader_free(reader);
}

RUN_CASES(CASE(a_model_is_written_from_memory_alone),
          CASE(what_a_reader_refuses_is_refused_before_anything_is_written),
          CASE(signing_again_keeps_the_members_of_a_later_version))
