/* A changed file is never called intact, and never loads as another model. */
#include "support/forge.h"
#include "support/models.h"

#include <unistd.h>

static pfmt_layout publish(const char *path, size_t size)
{
    write_file("source", random_bytes(size), size);
    assert_ok(pack("source", path));
    return layout_of(path);
}

static void assert_refused(const char *path, pfmt_status status, const char *cause)
{
    assert_fails(verify(path, NULL), status, cause);
    assert_fails(repair(path, "out"), status, cause);
    assert_fails(unpack(path, "out", NULL), status, cause);
    assert_false(exists("out"));
}

static void assert_not_intact(const char *path)
{
    pfmt_damage damage;
    assert_true(verify(path, &damage) != PFMT_OK || damage.found);
}

/* The smallest code keeps the file short enough to try every byte of it. */
TEST(a_flip_in_any_byte_is_noticed)
{
    const pfmt_write_options options = {sizeof options, NULL, 0.9, 64, here.no_compress};
    write_file("source", memcpy(room(600), random_bytes(300), 300), 600);
    assert_ok(pfmt_pack("source", "file.pdm", here.key, &options, NULL, &here.error));
    const uint64_t size = layout_of("file.pdm").size;
    pfmt_damage damage;
    here.runtime.threads = 1;
    for (uint64_t offset = 0; offset < size; offset++) {
        const uint8_t mask = (uint8_t)(1U << random_below(8));
        flip_bits("file.pdm", offset, mask);
        assert_ok(verify("file.pdm", &damage));
        assert_true(damage.found);
        flip_bits("file.pdm", offset, mask);
    }
    assert_ok(verify("file.pdm", &damage));
    assert_false(damage.found);
}

TEST(any_other_length_is_noticed)
{
    const content file = (publish("good.pdm", 1000), read_file("good.pdm"));
    for (size_t size = 0; size < file.size; size += size < 600 || size > file.size - 600 ? 1 : 97) {
        write_file("bad.pdm", file.data, size);
        assert_not_intact("bad.pdm");
        write_file("bad.pdm", file.data + file.size - size, size);
        assert_not_intact("bad.pdm");
    }
    uint8_t *twice = room(2 * file.size);
    memcpy(mempcpy(twice, file.data, file.size), file.data, file.size);
    write_file("bad.pdm", twice, 2 * file.size);
    assert_not_intact("bad.pdm");
}

TEST(changed_weights_in_valid_codewords_are_refused)
{
    assert_ok(harden(FIXTURE, "good.pdm", (pfmt_harden_options){.architecture = "cifar-resnet"}));
    const pfmt_layout layout = layout_of("good.pdm");
    forge_payload("good.pdm", "bad.pdm", 0, 0);
    assert_true(same_content("good.pdm", "bad.pdm"));
    for (int round = 0; round < 20; round++) {
        forge_payload("good.pdm", "bad.pdm", random_below(layout.data.size), 0x80);
        assert_refused("bad.pdm", PFMT_ERR_TAMPERED, "made after signing");
    }
}

TEST(a_changed_envelope_in_valid_codewords_is_refused)
{
    publish("good.pdm", 1000);
    for (uint64_t offset = 0; offset < 500; offset += 7) {
        forge_envelope("good.pdm", "bad.pdm", offset, 1);
        assert_refused("bad.pdm", PFMT_ERR_TAMPERED, "signature does not match");
    }
}

TEST(another_key_is_refused)
{
    publish("good.pdm", 1000);
    const char *id = pfmt_key_describe(here.stranger)->id;
    forge_member("good.pdm", "bad.pdm", "name", "'source'", here.stranger);
    assert_refused("bad.pdm", PFMT_ERR_UNTRUSTED, id);
    assert_ok(pfmt_pack("source", "bad.pdm", here.stranger, NULL, NULL, &here.error));
    assert_refused("bad.pdm", PFMT_ERR_UNTRUSTED, id);

    pfmt_reader *reader;
    assert_fails(pfmt_reader_open(&reader, "good.pdm", NULL, NULL, &here.error), PFMT_ERR_UNTRUSTED,
                 "");
    assert_null(reader);
}

TEST(inspecting_gives_no_way_to_the_content)
{
    pfmt_reader *reader;
    assert_ok(pfmt_pack(FIXTURE, "bad.pdm", here.stranger, NULL, NULL, &here.error));
    assert_ok(inspect(&reader, "bad.pdm", here.policy));
    assert_null(pfmt_reader_model(reader)->signer_name);
    const size_t size = pfmt_reader_tensor(reader, 0)->tensor.size;
    assert_fails(pfmt_reader_read_tensor(reader, 0, room(size), size, &here.error),
                 PFMT_ERR_UNTRUSTED, "");
    assert_fails(pfmt_reader_verify(reader, &here.error), PFMT_ERR_UNTRUSTED, "");
    assert_fails(pfmt_reader_repair(reader, "out", NULL, &here.error), PFMT_ERR_UNTRUSTED, "");
    assert_fails(pfmt_unpack(reader, "out", NULL, &here.error), PFMT_ERR_UNTRUSTED, "");
    pfmt_reader_free(reader);
}

TEST(swapped_chunks_are_put_back_or_refused)
{
    pfmt_layout layout = publish("good.pdm", PFMT_MIB);
    forge_swap("good.pdm", "bad.pdm", pfmt_layout_chunk(&layout, 0),
               pfmt_layout_chunk(&layout, 2).offset);
    assert_refused("bad.pdm", PFMT_ERR_UNREPAIRABLE, "the file \"source\"");

    layout = publish("good.pdm", 32 * PFMT_MIB);
    forge_swap("good.pdm", "bad.pdm", pfmt_layout_chunk(&layout, 0),
               pfmt_layout_chunk(&layout, 2).offset);
    assert_not_intact("bad.pdm");
    assert_ok(unpack("bad.pdm", "out", NULL));
    assert_true(same_content("out/source", "source"));
}

TEST(a_splice_of_two_signed_files_is_one_of_them_or_nothing)
{
    publish("one.pdm", 100000);
    publish("other.pdm", 100000);
    const content one = read_file("one.pdm"), other = read_file("other.pdm");
    assert_int_equal(one.size, other.size);
    int refusals = 0;
    for (size_t step = 1; step < 50; step++) {
        memcpy(one.data, other.data, one.size * step / 50);
        write_file("bad.pdm", one.data, one.size);
        assert_not_intact("bad.pdm");
        if (repair("bad.pdm", "out.pdm") == PFMT_OK)
            assert_true(same_content("out.pdm", "one.pdm") || same_content("out.pdm", "other.pdm"));
        else
            refusals++;
    }
    assert_in_range(refusals, 1, 48);
}

TEST(a_change_after_opening_does_not_reach_the_caller)
{
    model *weights = model_new();
    const void *original = model_add(weights, "w", PFMT_F32, "1000");
    model_save(weights, "m.safetensors");
    assert_ok(pack("m.safetensors", "file.pdm"));
    pfmt_reader *reader = open_reader("file.pdm");
    flip_bits("file.pdm", pfmt_reader_layout(reader)->data.offset + 2000, 0x40);
    void *values = room(4000);
    assert_ok(pfmt_reader_read_tensor(reader, 0, values, 4000, &here.error));
    assert_memory_equal(values, original, 4000);
    assert_true(pfmt_reader_damage(reader).found);
    pfmt_reader_free(reader);
}

RUN_CASES(BOTH_FORMS(a_flip_in_any_byte_is_noticed), BOTH_FORMS(any_other_length_is_noticed),
          BOTH_FORMS(changed_weights_in_valid_codewords_are_refused),
          CASE(a_changed_envelope_in_valid_codewords_is_refused), CASE(another_key_is_refused),
          CASE(inspecting_gives_no_way_to_the_content),
          UNCOMPRESSED_CASE(swapped_chunks_are_put_back_or_refused),
          BOTH_FORMS(a_splice_of_two_signed_files_is_one_of_them_or_nothing),
          BOTH_FORMS(a_change_after_opening_does_not_reach_the_caller))
