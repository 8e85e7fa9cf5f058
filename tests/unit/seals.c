/* Sealed files and folders: what a seal costs, what it notices, and what it repairs. */
#include "core/container/reader_state.h"
#include "support/forge.h"
#include "support/models.h"
#include "support/program.h"

#define WEIGHTS "m/model.safetensors"

static void make_folder(size_t floats)
{
    model *weights = model_new();
    model_add(weights, "w", PFMT_F32, text_of("%zu", floats));
    assert_exits(0, "mkdir -p m/sub && echo '{\"a\": 1}' > m/config.json && : > m/empty && "
                    "seq 300 > m/sub/words.txt");
    model_save(weights, WEIGHTS);
}

static void seal_folder(size_t floats, const char *options)
{
    make_folder(floats);
    assert_exits(0, text_of("pfmt seal m %s && cp -a m good", options));
}

static void assert_repairs(const char *named)
{
    assert_contains(assert_exits(3, "pfmt verify m").err, named);
    assert_exits(0, "rm -rf out && pfmt unpack m -o out && diff -r -x pfmt.seal out good");
    assert_exits(0, "pfmt repair m && diff -r m good && pfmt verify m");
}

static void overwrite(const char *path, uint64_t offset, size_t size)
{
    splice_file(path, (pfmt_extent){offset, size}, (pfmt_bytes){random_bytes(size), size});
}

static void flip_some(const char *path, uint64_t one_in)
{
    const content file = read_file(path);
    for (uint64_t count = 8 * file.size / one_in; count > 0; count--)
        file.data[random_below(file.size)] ^= (uint8_t)(1U << random_below(8));
    write_file(path, file.data, file.size);
}

TEST(sealing_touches_no_file_and_gives_the_same_seal_twice)
{
    make_folder(100000);
    const char *times = "find m -type f ! -name pfmt.seal -printf '%p %s %T@ %C@\\n' | sort";
    const char *before = shell(times).out;
    assert_exits(0, "pfmt seal m && cp m/pfmt.seal first && pfmt seal m/ --threads 1 && "
                    "cmp first m/pfmt.seal && cd m && pfmt verify . pfmt.seal");
    assert_string_equal(shell(times).out, before);
}

TEST(a_hole_flips_and_a_deleted_file_are_each_repaired)
{
    seal_folder(1500000, "");
    const uint64_t size = read_file(WEIGHTS).size, hole = size / 50;
    for (uint64_t step = 0; step <= 2; step++) {
        overwrite(WEIGHTS, (size - hole) * step / 2, hole);
        assert_repairs("\"model.safetensors\" is changed");
    }
    flip_some(WEIGHTS, 100000);
    flip_some("m/pfmt.seal", 100000);
    assert_repairs("model.safetensors");
    assert_exits(0, "rm -r m/config.json m/empty m/sub");
    assert_repairs("\"config.json\" is missing");
}

TEST(files_of_another_size_are_repaired)
{
    seal_folder(1500000, "");
    assert_exits(0, "sed -i 's/$/\\r/' m/sub/words.txt && echo >> m/empty");
    assert_repairs("\"sub/words.txt\" is changed");
    assert_exits(0, "truncate -s -50000 " WEIGHTS);
    assert_repairs("model.safetensors");
    assert_exits(0, "echo >> " WEIGHTS);
    assert_repairs("model.safetensors");
    splice_file(WEIGHTS, (pfmt_extent){100000, 0}, LITERAL("inserted"));
    assert_repairs("model.safetensors");
}

TEST(several_stripes_share_a_hole_at_every_rate)
{
    static const char *const rates[] = {"0.75 --block 64", "0.875", "0.9 --block 256"};
    make_folder(2300000);
    for (size_t index = 0; index < PFMT_COUNT_OF(rates); index++) {
        assert_exits(0,
                     text_of("rm -rf good && pfmt seal m --rate %s && cp -a m good", rates[index]));
        overwrite(WEIGHTS, random_below(8000000), 500000);
        assert_repairs("model.safetensors");
    }
}

TEST(a_damaged_seal_is_restored)
{
    static const char *const edits[] = {"truncate -s -9000", "sed -i 1d", "echo >>"};
    seal_folder(100000, "");
    for (size_t index = 0; index < PFMT_COUNT_OF(edits); index++) {
        assert_exits(0, text_of("%s m/pfmt.seal", edits[index]));
        assert_repairs("damaged");
    }
    assert_exits(0, "rm m/pfmt.seal m/config.json");
    assert_contains(assert_exits(2, "pfmt repair m").err, "no pfmt.seal");
    assert_exits(0, "pfmt repair m --from good && diff -r m good");
}

TEST(a_flip_in_any_byte_is_noticed)
{
    static const char *const paths[] = {"s/a", "s/b", "s/pfmt.seal"};
    assert_exits(0, "mkdir s && seq 30 > s/a && seq 50 > s/b && pfmt seal s --rate 1");
    here.runtime.threads = 1;
    for (size_t index = 0; index < PFMT_COUNT_OF(paths); index++) {
        for (uint64_t at = 0, size = read_file(paths[index]).size; at < size;
             at += index < 2 ? 1 : 7) {
            pfmt_damage damage;
            flip_bits(paths[index], at, 4);
            assert_true(verify("s", &damage) != PFMT_OK || damage.found);
            flip_bits(paths[index], at, 4);
        }
    }
}

TEST(an_added_file_is_named_and_never_deleted)
{
    make_folder(1000);
    assert_exits(
        0, "echo a > m/train.log && pfmt seal m --exclude '*.log' && echo b >> m/train.log && "
           "mkdir -p m/.cache/x m/nothing && touch m/.cache/x/y m/.gitattributes && "
           "pfmt verify m && cp m/config.json kept");
    assert_exits(0,
                 "mkdir -p m/new/deep && touch m/new/deep/file m/sub/code.py && rm m/config.json");
    assert_contains(assert_exits(1, "pfmt verify m").err, "new/, sub/code.py");
    assert_exits(1, "pfmt unpack m -o out");
    assert_exits(1, "pfmt pack m -o out.pdm");
    assert_contains(assert_exits(1, "pfmt repair m").err, "sub/code.py");
    assert_exits(0, "cmp kept m/config.json && rm m/new/deep/file m/sub/code.py && pfmt verify m");
}

TEST(damage_beyond_repair_changes_nothing_and_is_healed_from_plain_files)
{
    seal_folder(1500000, "");
    overwrite(WEIGHTS, 1000000, 600000);
    assert_exits(0, "echo mine > m/config.json && cp -a m before && rm good/pfmt.seal");
    assert_contains(assert_exits(1, "pfmt repair m").err, "model.safetensors");
    assert_exits(0, "diff -r m before && pfmt repair m --from good && diff -r -x pfmt.seal m good");
}

TEST(repair_writes_through_no_link)
{
    seal_folder(100000, "");
    flip_bits(WEIGHTS, 5000, 1);
    assert_exits(0,
                 "echo private > victim && ln -sf ../victim m/config.json && ln " WEIGHTS " twin");
    assert_repairs("config.json");
    assert_string_equal((char *)read_file("victim").data, "private\n");
    assert_false(same_content("twin", WEIGHTS));
    assert_exits(0, "mkdir elsewhere && rm -r m/sub && ln -s ../elsewhere m/sub");
    assert_contains(assert_exits(2, "pfmt repair m").err, "symbolic link");
    assert_string_equal(list_folder("elsewhere"), "");
}

TEST(a_file_and_its_seal_can_be_renamed_together)
{
    make_folder(100000);
    assert_exits(0, "pfmt seal " WEIGHTS " && cp " WEIGHTS " a.safetensors && "
                    "cp " WEIGHTS ".seal a.safetensors.seal && pfmt verify a.safetensors");
    overwrite("a.safetensors", 1000, 100000);
    assert_exits(0, "cp " WEIGHTS " .");
    assert_exits(1, "pfmt verify a.safetensors");
    assert_exits(0, "pfmt repair a.safetensors --from " WEIGHTS " && cmp a.safetensors " WEIGHTS);
    assert_exits(0, "rm a.safetensors && pfmt repair a.safetensors --from model.safetensors && "
                    "cmp a.safetensors " WEIGHTS);
}

TEST(a_seal_vouches_only_for_what_it_was_made_of)
{
    make_folder(1000);
    assert_exits(0, "pfmt pack m -o m.pdm && pfmt seal " WEIGHTS " && mv " WEIGHTS ".seal one && "
                    "cp m.pdm m/pfmt.seal");
    assert_contains(assert_exits(1, "pfmt verify m").err, "is a .pdm");
    assert_contains(assert_exits(1, "cp one m/pfmt.seal && pfmt verify m").err, "single file");
    assert_exits(4, "pfmt verify one");
    assert_exits(0,
                 "mkdir other && seq 9 > other/config.json && pfmt seal m && cp -a other before");
    assert_exits(2, "pfmt repair other --from m");
    assert_exits(0, "diff -r other before");
}

TEST(policies_releases_and_approvals_hold_for_a_seal)
{
    seal_folder(1000, "--release 2");
    const char *key = json_at(shell("pfmt key export").out, "signers/0/public_key");
    write_text(
        "policy.json",
        text_of("{\"version\": 1, \"signers\": [{\"name\": \"a\", \"public_key\": %s}], "
                "\"approvals\": [{\"type\": \"approval\", \"keys\": [%s], \"threshold\": 1}]}",
                key, key));
    assert_contains(assert_exits(1, "pfmt verify m --policy policy.json --json").out, "unapproved");
    assert_exits(0, "pfmt attest m && pfmt verify m --policy policy.json");
    assert_exits(1, "PFMT_HOME=stranger pfmt repair m");
    assert_string_equal(
        json_at(assert_exits(0, "pfmt pack m -o m.pdm --json").out, "model/release"), "2");
    assert_exits(0, "pfmt unpack m.pdm -o out && diff -r -x pfmt.seal out good");
}

TEST(a_pdm_can_have_light_parity_or_none)
{
    make_folder(1500000);
    assert_exits(
        0, "pfmt pack m -o light.pdm --rate 0.97 && pfmt drill light.pdm -o bad.pdm --junk 2% && "
           "pfmt repair bad.pdm && cmp bad.pdm light.pdm && pfmt drill light.pdm -o bad.pdm "
           "--flips 1e-5 && pfmt repair bad.pdm && cmp bad.pdm light.pdm");
    assert_exits(0,
                 "pfmt pack m -o none.pdm --rate 1 && pfmt drill none.pdm -o a.pdm --hole 1% && "
                 "pfmt drill none.pdm -o b.pdm --hole 1%@52% && pfmt rekey none.pdm -o same.pdm && "
                 "cmp none.pdm same.pdm");
    assert_contains(assert_exits(1, "pfmt repair a.pdm --json").out, "unrepairable");
    assert_exits(0, "pfmt repair a.pdm --from b.pdm && cmp a.pdm none.pdm");
}

RUN_CASES(CASE(sealing_touches_no_file_and_gives_the_same_seal_twice),
          CASE(a_hole_flips_and_a_deleted_file_are_each_repaired),
          CASE(files_of_another_size_are_repaired),
          CASE(several_stripes_share_a_hole_at_every_rate), CASE(a_damaged_seal_is_restored),
          CASE(a_flip_in_any_byte_is_noticed), CASE(an_added_file_is_named_and_never_deleted),
          CASE(damage_beyond_repair_changes_nothing_and_is_healed_from_plain_files),
          CASE(repair_writes_through_no_link), CASE(a_file_and_its_seal_can_be_renamed_together),
          CASE(a_seal_vouches_only_for_what_it_was_made_of),
          CASE(policies_releases_and_approvals_hold_for_a_seal),
          CASE(a_pdm_can_have_light_parity_or_none))
