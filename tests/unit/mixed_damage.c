/* The manual's rule for mixed damage, and damage to a file's ends. */
#include "core/container/reader_state.h"
#include "support/forge.h"
#include "support/program.h"

#define BUDGET 0.08
#define FLIP_WEIGHT 80
#define FLIP_RATE_BESIDE_SHIFTS 1e-5
#define PLACE_COST (8 * PFMT_KIB)

static pfmt_layout publish(const char *path, size_t size)
{
    write_file("source", random_bytes(size), size);
    assert_ok(pack("source", path));
    return layout_of(path);
}

static void assert_repairs(void)
{
    assert_ok(repair("bad.pdm", "mended.pdm"));
    assert_true(same_content("mended.pdm", "good.pdm"));
}

static void damage(pfmt_drill_options options)
{
    options.seed = random_below(UINT64_MAX);
    options.force = true;
    drill("good.pdm", "bad.pdm", options);
}

static double random_share(void)
{
    return (double)random_below(1001) / 1000;
}

/* Damage that uses the whole budget. The rule wants one end of the file to have only flips. */
static pfmt_drill_options damage_at_the_limit(const pfmt_layout *layout, bool has_shifts)
{
    const uint64_t rows_size = layout->data.size + layout->parity.size;
    const bool spares_front = random_below(2), is_cut = spares_front && random_below(3) == 0;
    const pfmt_extent open =
        spares_front ? (pfmt_extent){layout->data.offset, layout->size - layout->data.offset}
                     : (pfmt_extent){0, layout->checks[1].offset};
    pfmt_drill_options options = {.edit_count = 1 + random_below(4)};
    options.flip_rate =
        random_share() * (has_shifts ? FLIP_RATE_BESIDE_SHIFTS : BUDGET / FLIP_WEIGHT);
    const double budget = (BUDGET - FLIP_WEIGHT * options.flip_rate) * (double)rows_size;
    const uint64_t share = (uint64_t)budget / (options.edit_count + is_cut);
    const uint64_t size = share - pfmt_min(share, PLACE_COST) + 1;

    pfmt_edit *edits = room(options.edit_count * sizeof *edits);
    for (size_t index = 0; index < options.edit_count; index++) {
        const pfmt_edit_kind last = has_shifts ? PFMT_EDIT_INSERT : PFMT_EDIT_STALE;
        const pfmt_edit_kind kind = (pfmt_edit_kind)random_below(last + 1);
        const uint64_t places[] = {0, open.size - size, random_below(open.size - size)};
        const uint64_t place = places[pfmt_min(random_below(8), 2)];
        edits[index] = (pfmt_edit){kind, open.offset + place, size};
    }
    options.edits = edits;
    options.cut_size = is_cut ? size : 0;
    options.other_version = "old.pdm";
    return options;
}

TEST(any_mixture_within_the_rule_is_repaired)
{
    for (int file = 0; file < 3; file++) {
        const size_t size = (300000 << file) + random_below(300000 << file);
        publish("old.pdm", size);
        const pfmt_layout layout = publish("good.pdm", size);
        for (int round = 0; round < 16; round++) {
            damage(damage_at_the_limit(&layout, round % 2));
            assert_repairs();
        }
    }
}

TEST(junk_beside_flips_is_repaired_in_the_widest_rows)
{
    const pfmt_layout layout = publish("good.pdm", 8 * PFMT_MIB - 5000);
    assert_int_equal(layout.interleaver.row_size, PFMT_MAX_ROW_SIZE);
    for (uint64_t place = 0; place < 3; place++) {
        const uint64_t size = layout.size / (place == 1 ? 25 : 50);
        const pfmt_edit junk = {PFMT_EDIT_JUNK, (layout.size - size) * place / 2, size};
        damage((pfmt_drill_options){.flip_rate = place == 1 ? 1e-5 : 1e-4, .edits = &junk, 1});
        assert_repairs();
    }
}

TEST(junk_beside_flips_is_repaired_under_every_code)
{
    static const double rates[] = {0.75, 0.875, 0.9};
    write_file("source", random_bytes(700000), 700000);
    for (size_t index = 0; index < 9; index++) {
        const pfmt_write_options options = {sizeof options, NULL, rates[index % 3],
                                            (size_t)64 << index / 3};
        assert_ok(pfmt_pack("source", "good.pdm", here.key, &options, NULL, &here.error));
        const pfmt_edit junk = {PFMT_EDIT_JUNK, 100000, layout_of("good.pdm").parity.size / 5};
        damage((pfmt_drill_options){.flip_rate = 1e-4, .edits = &junk, 1});
        assert_repairs();
    }
}

TEST(scattered_sectors_of_junk_are_repaired)
{
    publish("good.pdm", 4 * PFMT_MIB - 5000);
    pfmt_edit sectors[250];
    for (size_t index = 0; index < PFMT_COUNT_OF(sectors); index++)
        sectors[index] = (pfmt_edit){PFMT_EDIT_JUNK, 512 * (100 + random_below(9000)), 512};
    damage((pfmt_drill_options){.edits = sectors, PFMT_COUNT_OF(sectors)});
    assert_repairs();
}

TEST(both_ends_can_be_damaged_while_one_envelope_is_left)
{
    static const char *const commands[] = {
        "head -c 4096 /dev/zero; tail -c +4097 good.pdm | head -c -1",
        "head -c 4096 /dev/zero; tail -c +4097 good.pdm | head -c -4096",
        "head -c 40000 /dev/zero; tail -c +40001 good.pdm | head -c -300; head -c 300 /dev/zero",
        "head -c 4096 /dev/zero; tail -c +4097 good.pdm; echo",
        "tail -c +2 good.pdm | head -c -1",
        "tail -c +20000 good.pdm; head -c 1000000 /dev/zero",
        "echo 'HTTP/1.1 200 OK'; head -c -30000 good.pdm",
        "echo; cat good.pdm; echo",
    };
    publish("good.pdm", 1500000);
    for (size_t index = 0; index < PFMT_COUNT_OF(commands); index++) {
        assert_exits(0, text_of("{ %s; } > bad.pdm", commands[index]));
        assert_exits(3, "pfmt verify bad.pdm");
        assert_exits(0, "pfmt repair bad.pdm && cmp bad.pdm good.pdm");
    }
    assert_exits(0, "{ echo --part; cat good.pdm; echo --part--; } > bad.pdm");
    assert_contains(assert_exits(2, "pfmt repair bad.pdm").err, "other data follow the model");
    assert_repairs();
}

TEST(a_moved_envelope_is_found_beside_flips)
{
    const pfmt_edit edits[] = {{PFMT_EDIT_JUNK, 0, 30000}, {PFMT_EDIT_INSERT, 700000, 3}};
    publish("good.pdm", 1500000);
    for (size_t round = 0; round < 6; round++) {
        damage((pfmt_drill_options){
            .flip_rate = round % 2 ? 1e-5 : 5e-4, .cut_size = 1, .edits = edits, 1 + round % 2});
        assert_repairs();
    }
}

static void resume(unsigned percent)
{
    const size_t cut = read_file("good.pdm").size * percent / 100;
    assert_exits(
        0, text_of("{ head -c %zu old.pdm; tail -c +%zu good.pdm; } > bad.pdm", cut, cut + 1));
}

TEST(a_download_resumed_across_a_release_becomes_what_most_of_it_is)
{
    for (size_t old_size = 1400000; old_size <= 1600000; old_size += 100000) {
        publish("old.pdm", old_size);
        publish("good.pdm", 1500000);
        for (unsigned percent = 1; percent <= 7; percent += 3) {
            resume(percent);
            assert_exits(3, "pfmt verify bad.pdm");
            assert_exits(0, "pfmt repair bad.pdm && cmp bad.pdm good.pdm");
        }
        resume(old_size > 1500000 ? 99 : 93);
        assert_exits(0, "pfmt repair bad.pdm && cmp bad.pdm old.pdm");
    }
}

TEST(versions_can_meet_anywhere_within_an_end)
{
    publish("old.pdm", 300000);
    const pfmt_layout layout = publish("good.pdm", 300000);
    const uint64_t reach = layout.size - layout.checks[1].offset + 1000;
    for (uint64_t size = 100; size < reach; size += reach / 12) {
        for (int end = 0; end < 2; end++) {
            const pfmt_edit stale = {PFMT_EDIT_STALE, end ? layout.size - size - 224 : 224, size};
            damage((pfmt_drill_options){.edits = &stale, 1, "old.pdm"});
            assert_repairs();
        }
    }
}

TEST(a_version_that_shares_most_bytes_is_told_apart)
{
    publish("old.pdm", 1500000);
    flip_bits("source", 8000, 0xff);
    assert_ok(pack("source", "good.pdm"));
    resume(3);
    assert_repairs();
}

TEST(an_even_splice_is_named_and_mended_from_a_copy_of_either_version)
{
    publish("old.pdm", 1500000);
    publish("good.pdm", 1500000);
    resume(60);
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_UNREPAIRABLE, "resumed after a new release");
    assert_string_equal(assert_exits(0, "pfmt repair bad.pdm --from good.pdm").err, "");
    assert_true(same_content("bad.pdm", "good.pdm"));
    resume(30);
    assert_exits(0, "pfmt repair bad.pdm --from old.pdm && cmp bad.pdm old.pdm");
}

TEST(a_splice_never_becomes_a_version_that_the_policy_refuses)
{
    publish("old.pdm", 1500000);
    write_file("source", random_bytes(1500000), 1500000);
    assert_ok(pfmt_pack("source", "good.pdm", here.stranger, NULL, NULL, &here.error));
    resume(2);
    assert_fails(verify("bad.pdm", NULL), PFMT_ERR_UNREPAIRABLE, "ends as another");
}

TEST(a_copy_as_text_is_repaired_or_named)
{
    static const char *const commands[] = {
        "sed 's/$/\\r/'",           "sed 's/\\r*$/\\r/'",
        "sed 's/\\r$//'",           "tr -d '\\r'",
        "tr '\\n' '\\r'",           "tr '\\200-\\377' '\\000-\\177'",
        "iconv -f latin1 -t utf-8",
    };
    publish("good.pdm", 300000);
    for (size_t index = 0; index < PFMT_COUNT_OF(commands); index++) {
        assert_exits(0, text_of("LC_ALL=C %s < good.pdm > bad.pdm", commands[index]));
        const pfmt_status status = verify("bad.pdm", NULL);
        if (status == PFMT_OK) {
            assert_repairs();
            continue;
        }
        assert_fails(status, PFMT_ERR_UNREPAIRABLE, "line ends");
        assert_contains(here.error.hint, "binary");
    }
}

TEST(with_many_tiny_files_the_rule_counts_payload_and_parity_alone)
{
    assert_exits(0, "mkdir folder && seq 3000 | split -l 1 -a 3 - folder/");
    assert_ok(pack("folder", "good.pdm"));
    const pfmt_layout layout = layout_of("good.pdm");
    const uint64_t rows_size = layout.data.size + layout.parity.size, hole = rows_size * 8 / 100;
    assert_true(rows_size < layout.size / 2);
    damage((pfmt_drill_options){.hole_offset = layout.data.offset, .hole_size = hole});
    assert_repairs();
}

TEST(hopeless_damage_is_refused_after_a_few_stripes)
{
    publish("good.pdm", 3500000);
    forge_narrow("good.pdm", "good.pdm", 128, 0.875);
    damage((pfmt_drill_options){.flip_rate = 2e-2, .hole_size = 1});
    const pfmt_layout layout = layout_of("good.pdm");
    const content good = read_file("good.pdm");
    splice_file("bad.pdm", layout.front, (pfmt_bytes){good.data, layout.front.size});

    here.runtime.threads = 2;
    pfmt_reader *reader = open_reader("bad.pdm");
    assert_fails(pfmt_reader_verify(reader, &here.error), PFMT_ERR_UNREPAIRABLE, "\"source\"");
    size_t decoded = 0;
    for (uint64_t row = 0; row < layout.interleaver.stripe_count; row++)
        decoded += pfmt_patch_row_state(&reader->mender.patch, row) != PFMT_ROW_NOT_DECODED;
    assert_true(layout.interleaver.stripe_count > 100);
    assert_in_range(decoded, 2, 4);
    pfmt_reader_free(reader);
}

TEST(the_command_makes_each_kind_of_damage_where_it_is_asked_to)
{
    publish("old.pdm", 100000);
    publish("good.pdm", 100000);
    assert_exits(0, "pfmt drill good.pdm -o bad.pdm --stale 1000 --old old.pdm --hole 10@2000 "
                    "--remove 20@3000 --repeat 30@4000 --repeat 1@5000 --cut 7");
    assert_exits(0, "part() { head -c $2 good.pdm | tail -c +$(($1 + 1)); }; "
                    "{ head -c 1000 old.pdm; part 1000 2000; head -c 10 /dev/zero; part 2010 3000; "
                    "part 3020 4030; part 4000 5001; part 5000 -7; } | cmp - bad.pdm");

    assert_exits(0, "pfmt drill good.pdm -o bad.pdm --junk 1KiB --at 40000 --insert 5@100%");
    const content good = read_file("good.pdm"), bad = read_file("bad.pdm");
    assert_int_equal(bad.size, good.size + 5);
    assert_memory_equal(bad.data, good.data, 40000);
    assert_memory_not_equal(bad.data + 41016, good.data + 41016, 8);
    assert_false(pfmt_is_uniform(bad.data + 40000, 1024));
    assert_memory_equal(bad.data + 41024, good.data + 41024, good.size - 41024);

    assert_contains(assert_exits(2, "pfmt drill good.pdm -o x --stale 1%").err, "--old");
    assert_contains(assert_exits(2, "pfmt drill good.pdm -o x --junk 1@").err, "SIZE@OFFSET");
    assert_contains(assert_exits(2, "pfmt drill good.pdm -o x --remove 2@100%").err, "not fit");
    assert_exits(2, "pfmt drill good.pdm -o old.pdm --stale 1% --old old.pdm --force");
}

RUN_CASES(BOTH_FORMS(any_mixture_within_the_rule_is_repaired),
          CASE(junk_beside_flips_is_repaired_in_the_widest_rows),
          CASE(junk_beside_flips_is_repaired_under_every_code),
          CASE(scattered_sectors_of_junk_are_repaired),
          BOTH_FORMS(both_ends_can_be_damaged_while_one_envelope_is_left),
          BOTH_FORMS(a_moved_envelope_is_found_beside_flips),
          BOTH_FORMS(a_download_resumed_across_a_release_becomes_what_most_of_it_is),
          CASE(versions_can_meet_anywhere_within_an_end),
          BOTH_FORMS(a_version_that_shares_most_bytes_is_told_apart),
          BOTH_FORMS(an_even_splice_is_named_and_mended_from_a_copy_of_either_version),
          CASE(a_splice_never_becomes_a_version_that_the_policy_refuses),
          CASE(a_copy_as_text_is_repaired_or_named),
          CASE(with_many_tiny_files_the_rule_counts_payload_and_parity_alone),
          CASE(hopeless_damage_is_refused_after_a_few_stripes),
          CASE(the_command_makes_each_kind_of_damage_where_it_is_asked_to))
