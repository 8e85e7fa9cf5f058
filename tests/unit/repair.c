/* Ordinary damage is found, and undone byte for byte. */
#include "core/container/reader_state.h"
#include "support/forge.h"
#include "support/models.h"

#include <sys/stat.h>
#include <unistd.h>

static uint64_t publish_fixture(void)
{
    assert_ok(harden(FIXTURE, "good.pdm", (pfmt_harden_options){.architecture = "cifar-resnet"}));
    return layout_of("good.pdm").size;
}

static uint64_t publish_random(size_t size)
{
    write_file("source", random_bytes(size), size);
    assert_ok(pack("source", "good.pdm"));
    return layout_of("good.pdm").size;
}

static pfmt_damage assert_repairs(void)
{
    pfmt_damage damage;
    assert_ok(verify("bad.pdm", &damage));
    assert_int_equal(damage.found, !same_content("bad.pdm", "good.pdm"));
    assert_ok(repair("bad.pdm", "mended.pdm"));
    assert_true(same_content("mended.pdm", "good.pdm"));
    return damage;
}

static pfmt_damage assert_survives(pfmt_drill_options damage)
{
    damage.seed = random_below(UINT64_MAX);
    drill("good.pdm", "bad.pdm", damage);
    return assert_repairs();
}

static void assert_survives_each_kind(uint64_t size)
{
    const uint64_t hole = pfmt_min(size * 8 / 100, 10 * PFMT_MIB);
    assert_true(assert_survives((pfmt_drill_options){.flip_rate = 1e-3}).metadata);
    assert_false(assert_survives((pfmt_drill_options){.aimed_flips = 50}).metadata);
    assert_true(assert_survives((pfmt_drill_options){.hole_size = hole}).metadata);
    assert_survives(
        (pfmt_drill_options){.hole_size = hole, .hole_offset = random_below(size - hole)});
    assert_int_equal(
        assert_survives((pfmt_drill_options){.cut_size = size * 8 / 100}).missing_bytes,
        size * 8 / 100);
}

TEST(the_fixture_survives_each_kind_of_damage)
{
    const uint64_t size = publish_fixture();
    for (int round = 0; round < 10; round++)
        assert_survives_each_kind(size);
}

TEST(files_of_any_size_survive_each_kind_of_damage)
{
    static const size_t sizes[] = {0, 1, 255, 256, 257, 65536, 262144, 262145, 4194304, 4194305};
    for (size_t index = 0; index < PFMT_COUNT_OF(sizes); index++) {
        assert_survives_each_kind(publish_random(sizes[index]));
        assert_ok(unpack("bad.pdm", text_of("%zu", index), NULL));
        assert_true(same_content(text_of("%zu/source", index), "source"));
    }
}

TEST(a_hole_of_eight_percent_can_lie_anywhere)
{
    const uint64_t size = publish_random(600000), hole = size * 8 / 100;
    for (uint64_t step = 0; step <= 100; step++)
        assert_survives(
            (pfmt_drill_options){.hole_size = hole, .hole_offset = (size - hole) * step / 100});
}

TEST(a_hole_can_hold_anything)
{
    const uint64_t size = publish_random(300000), hole = size * 8 / 100;
    for (int round = 0; round < 20; round++) {
        const content file = read_file("good.pdm");
        const uint8_t *fillers[] = {random_bytes(hole), memset(room(hole), 0xff, hole),
                                    file.data + random_below(size - hole)};
        memmove(file.data + (round < 3 ? 0 : random_below(size - hole)), fillers[round % 3], hole);
        write_file("bad.pdm", file.data, file.size);
        assert_repairs();
    }
}

TEST(a_file_of_several_groups_is_repaired)
{
    publish_random(3500000);
    forge_narrow("good.pdm", "good.pdm", 128, 0.875);
    const pfmt_layout layout = layout_of("good.pdm");
    assert_int_equal(layout.interleaver.group_count, 3);
    const uint64_t border = layout.data.offset + pfmt_layout_group(&layout, 1).offset;
    assert_survives((pfmt_drill_options){.hole_offset = border - 70000, .hole_size = 140000});
    assert_survives((pfmt_drill_options){.flip_rate = 1e-3});
    assert_survives((pfmt_drill_options){.flip_rate = 1e-5, .cut_size = layout.size / 20});
    assert_ok(unpack("bad.pdm", "out", NULL));
    assert_true(same_content("out/source", "source"));
}

/* With these narrow rows, the file would have three groups if it were not compressed. */
TEST(a_compressed_file_of_any_size_survives_a_hole_of_eight_percent)
{
    publish_random(3500000);
    forge_narrow("good.pdm", "good.pdm", 128, 0.875);
    /* Narrow rows have outsize checksums, so the hole is measured against the rows alone. */
    const pfmt_layout layout = layout_of("good.pdm");
    const uint64_t size = layout.size, hole = (layout.data.size + layout.parity.size) * 81 / 1000;
    for (uint64_t step = 0; step <= 4; step++)
        assert_survives(
            (pfmt_drill_options){.hole_size = hole, .hole_offset = (size - hole) * step / 4});
}

/* Every row of the data is lent by the other copy, and so becomes a correction. */
TEST(corrections_that_exceed_memory_go_to_a_file)
{
    publish_random(72 * PFMT_MIB);
    const pfmt_layout layout = layout_of("good.pdm");
    const content file = read_file("good.pdm");
    uint8_t *kept = memcpy(room(file.size), file.data, file.size);
    for (uint64_t row = 0; row < layout.interleaver.data_rows; row++)
        (row % 100 ? file.data : kept)[layout.data.offset + row * layout.interleaver.row_size] ^= 1;
    write_file("bad.pdm", file.data, file.size);
    write_file("copy.pdm", kept, file.size);

    pfmt_reader *reader;
    const pfmt_open_options options = {sizeof options,
                                       "bad.pdm",
                                       .policy = here.policy,
                                       &here.runtime,
                                       .copies = &(const char *){"copy.pdm"},
                                       1};
    assert_ok(pfmt_reader_open_with(&reader, &options, &here.error));
    assert_ok(pfmt_unpack(reader, "out", NULL, &here.error));
    assert_ptr_equal(reader->mender.patch.spill, &reader->mender.patch.scratch);
    assert_true(same_content("out/source", "source"));
    assert_ok(pfmt_reader_repair(reader, "mended.pdm", NULL, &here.error));
    assert_true(same_content("mended.pdm", "good.pdm"));
    pfmt_reader_free(reader);
}

TEST(every_rate_and_block_repairs)
{
    static const double rates[] = {0.75, 0.875, 0.9};
    write_file("source", random_bytes(700000), 700000);
    for (size_t index = 0; index < 9; index++) {
        const pfmt_write_options options = {sizeof options, NULL, rates[index % 3],
                                            (size_t)64 << index / 3, here.no_compress};
        assert_ok(pfmt_pack("source", "good.pdm", here.key, &options, NULL, &here.error));
        const pfmt_layout layout = layout_of("good.pdm");
        assert_int_equal(layout.interleaver.code.data_count, 8 * options.code_block);
        assert_survives((pfmt_drill_options){.flip_rate = 1e-4});
        assert_survives(
            (pfmt_drill_options){.hole_offset = 100000, .hole_size = layout.parity.size / 3});
    }
}

TEST(added_bytes_are_taken_off)
{
    const content file = (publish_fixture(), read_file("good.pdm"));
    write_file("bad.pdm", file.data, file.size + 1);
    assert_int_equal(assert_repairs().extra_bytes, 1);
}

TEST(a_damaged_file_loads_as_the_signed_model)
{
    publish_fixture();
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 1e-3});
    const model *signed_model = model_unpack("good.pdm", NULL);
    assert_true(model_equal(model_unpack("bad.pdm", NULL), signed_model));

    pfmt_reader *reader = open_reader("bad.pdm");
    for (size_t index = signed_model->count; index-- > 0;) {
        const pfmt_tensor *tensor = &pfmt_reader_tensor(reader, index)->tensor;
        void *values = room(tensor->size);
        assert_ok(pfmt_reader_read_tensor(reader, index, values, tensor->size, &here.error));
        assert_memory_equal(values, signed_model->values[model_find(signed_model, tensor->name)],
                            tensor->size);
    }
    assert_true(pfmt_reader_damage(reader).repaired_chunks > 0);
    assert_fails(pfmt_reader_read_tensor(reader, 0, room(3), 3, &here.error), PFMT_ERR_USAGE,
                 "3 bytes");
    pfmt_reader_free(reader);
}

TEST(repair_in_place_keeps_links_and_permissions)
{
    struct stat before, after;
    publish_fixture();
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 1e-4});
    assert_int_equal(chmod("bad.pdm", 0640) | symlink("bad.pdm", "link.pdm"), 0);
    assert_ok(repair("link.pdm", NULL));
    assert_true(same_content("bad.pdm", "good.pdm"));
    assert_int_equal(lstat("link.pdm", &after) | stat("bad.pdm", &before), 0);
    assert_true(S_ISLNK(after.st_mode));
    assert_int_equal(before.st_mode & 0777, 0640);

    assert_ok(repair("bad.pdm", NULL));
    assert_int_equal(stat("bad.pdm", &after), 0);
    assert_int_equal(after.st_ino, before.st_ino);
}

TEST(damage_beyond_repair_names_what_it_hit_and_writes_nothing)
{
    model *weights = model_new();
    model_add(weights, "first", PFMT_F32, "50000");
    model_add(weights, "second", PFMT_F32, "50000");
    model_add(weights, "third", PFMT_F32, "50000");
    model_save(weights, "m.safetensors");
    assert_ok(pack("m.safetensors", "good.pdm"));
    const pfmt_extent data = layout_of("good.pdm").data;
    const pfmt_drill_options hole = {.hole_offset = data.offset + data.size * 37 / 100,
                                     .hole_size = data.size * 26 / 100};
    drill("good.pdm", "bad.pdm", hole);
    copy_file("bad.pdm", "before");
    const char *names = list_folder(".");
    const char *lost = "hit the file \"m.safetensors\", and the tensor \"second\"";

    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_UNREPAIRABLE, lost);
    assert_fails(repair("bad.pdm", "out.pdm"), PFMT_ERR_UNREPAIRABLE, lost);
    assert_fails(repair("bad.pdm", NULL), PFMT_ERR_UNREPAIRABLE, lost);
    assert_fails(unpack("bad.pdm", "out", NULL), PFMT_ERR_UNREPAIRABLE, lost);
    assert_string_equal(list_folder("."), names);
    assert_true(same_content("bad.pdm", "before"));

    uint8_t *values = random_bytes(200000);
    pfmt_reader *reader = open_reader("bad.pdm");
    assert_fails(pfmt_reader_read_tensor(reader, 1, values, 200000, &here.error),
                 PFMT_ERR_UNREPAIRABLE, lost);
    assert_true(values[0] == 0 && pfmt_is_uniform(values, 200000));
    pfmt_reader_free(reader);
}

TEST(a_download_that_stopped_early_says_how_much_is_missing)
{
    const uint64_t size = publish_random(300000);
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.cut_size = 200000});
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_UNREPAIRABLE, "the last 200000 of its");
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.cut_size = size - 300});
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_UNREPAIRABLE, "ends within its metadata");
}

RUN_CASES(BOTH_FORMS(the_fixture_survives_each_kind_of_damage),
          BOTH_FORMS(files_of_any_size_survive_each_kind_of_damage),
          BOTH_FORMS(a_hole_of_eight_percent_can_lie_anywhere),
          BOTH_FORMS(a_hole_can_hold_anything),
          UNCOMPRESSED_CASE(a_file_of_several_groups_is_repaired),
          CASE(a_compressed_file_of_any_size_survives_a_hole_of_eight_percent),
          CASE(corrections_that_exceed_memory_go_to_a_file),
          BOTH_FORMS(every_rate_and_block_repairs), BOTH_FORMS(added_bytes_are_taken_off),
          BOTH_FORMS(a_damaged_file_loads_as_the_signed_model),
          BOTH_FORMS(repair_in_place_keeps_links_and_permissions),
          BOTH_FORMS(damage_beyond_repair_names_what_it_hit_and_writes_nothing),
          BOTH_FORMS(a_download_that_stopped_early_says_how_much_is_missing))
