/* `unpack --sync`, and unpacking into the folder of a seal. */
#include "support/program.h"

#define STATE "find out -printf '%p %y %i %T@\\n' | grep -v ' d ' | sort"

/* The folders v1 and v2, as NAME.pdm, or sealed if the verb is "seal". */
static void make_versions(const char *verb)
{
    assert_exits(0,
                 "mkdir -p v1/old/deep v1/hollow v1/becomes_file && cd v1 && seq 200000 > same && "
                 "echo 1 > changes && echo 1 > goes && echo 1 > old/deep/goes && echo 1 > "
                 "becomes_folder && echo 1 > becomes_file/x && echo 1 > run && cd .. && "
                 "mkdir -p v2/becomes_folder && cd v2 && cp ../v1/same ../v1/run . && chmod +x "
                 "run && echo 2 | tee changes comes becomes_file becomes_folder/x");
    for (int version = 1; version <= 2; version++)
        assert_exits(0, text_of("pfmt %s v%d --name m --release %d %s", verb, version, version,
                                strcmp(verb, "seal") ? text_of("-o v%d.pdm", version) : ""));
}

static void assert_syncs(const char *first, const char *second)
{
    assert_exits(0, text_of("pfmt unpack %s -o out && diff -r -x pfmt.seal v1 out", first));
    const char *before = shell("chmod 600 out/changes && stat -c '%i %y %z' out/same").out;
    const char *sync = text_of("pfmt unpack %s -o out --sync --json", second);
    const char *result = assert_exits(0, sync).out;
    assert_string_equal(json_at(result, "written"), "4");
    assert_string_equal(json_at(result, "removed"), "4");
    assert_exits(0, "diff -r -x pfmt.seal v2 out && test -x out/run && test ! -e out/pfmt.seal");
    assert_string_equal(shell("stat -c %a out/changes").out, "600\n");
    assert_string_equal(shell("stat -c '%i %y %z' out/same").out, before);

    before = shell(STATE).out;
    assert_string_equal(json_at(assert_exits(0, sync).out, "written"), "0");
    assert_contains(assert_exits(2, text_of("pfmt unpack %s -o out --sync", first)).err, "newer");
    assert_string_equal(shell(STATE).out, before);
    assert_exits(0,
                 text_of("pfmt unpack %s -o out --sync --force && diff -r -x pfmt.seal -x hollow "
                         "v1 out",
                         first));
}

TEST(only_what_differs_is_written)
{
    make_versions("pack");
    assert_syncs("v1.pdm", "v2.pdm");
}

TEST(a_sealed_source_is_synced_too)
{
    make_versions("seal");
    assert_syncs("v1", "v2");
}

TEST(a_change_in_the_last_chunk_of_a_sealed_file_is_found)
{
    make_versions("seal");
    assert_exits(0, "pfmt unpack v2 -o out && sed -i '$s/0$/1/' v2/same && pfmt seal v2 --name m "
                    "--release 3 && pfmt unpack v2 -o out --sync && diff -r -x pfmt.seal v2 out");
}

TEST(what_the_user_has_added_or_changed_stays)
{
    make_versions("pack");
    assert_exits(0,
                 "mkdir out && pfmt unpack v1.pdm -o out --sync && cd out && cp -a goes backup && "
                 "echo 3 > old/notes && echo 3 | tee goes changes comes && "
                 "touch -r backup goes changes");
    const char *before = shell(STATE).out, *sync = "pfmt unpack v2.pdm -o out --sync";
    assert_contains(assert_exits(2, sync).err, "out/changes");
    assert_string_equal(shell(STATE).out, before);
    assert_contains(assert_exits(2, text_of("mv out/changes . && %s", sync)).err, "out/comes");
    assert_contains(assert_exits(0, text_of("mv out/comes . && %s", sync)).err, "goes");
    assert_exits(0, text_of("%s --force", sync));
    assert_string_equal(shell("cat out/goes out/backup out/old/* out/changes").out, "3\n1\n3\n2\n");
}

TEST(another_model_and_a_folder_without_a_record_need_force)
{
    make_versions("pack");
    assert_exits(0, "pfmt pack v2 -o other.pdm --release 3 && cp -r v1 out");
    assert_contains(assert_exits(2, "pfmt unpack v2.pdm -o out --sync").err, "no record");
    assert_exits(0, "diff -r v1 out && pfmt unpack v1.pdm -o out --sync --force");
    assert_contains(assert_exits(2, "pfmt unpack other.pdm -o out --sync").err, "another model");
    assert_exits(0, "pfmt unpack v2.pdm -o out --sync && diff -r -x hollow v2 out");
    assert_exits(0,
                 "pfmt unpack v1.pdm -o second && pfmt unpack other.pdm -o second --sync --force "
                 "&& diff -r v2 second");
}

TEST(a_forced_unpack_leaves_a_true_record)
{
    make_versions("pack");
    assert_exits(0, "echo 3 > v2/changes && pfmt pack v2 -o v3.pdm --name m --release 3 && "
                    "echo 4 > v2/changes && pfmt pack v2 -o v4.pdm --name m --release 4 && "
                    "pfmt unpack v2.pdm -o out && pfmt unpack v3.pdm -o out --force && "
                    "pfmt unpack v4.pdm -o out --sync && diff -r v2 out");
}

/* The file is what a sync starts where there are no extended attributes. */
TEST(a_record_in_a_file_serves_as_well)
{
    make_versions("pack");
    assert_exits(0, "mkdir first && echo {} > first/.pfmt-record && pfmt unpack v1.pdm -o first "
                    "--sync && cp -r first out && pfmt unpack v2.pdm -o out --sync && "
                    "diff -r -x .pfmt-record v2 out");
    assert_exits(2, "pfmt unpack v1.pdm -o out --sync");
}

TEST(a_sealed_folder_is_no_place_for_its_own_output)
{
    make_versions("seal");
    assert_exits(0,
                 "cp -a v1 good && rm v1/goes && pfmt unpack v1 -o v1 --sync && diff -r v1 good");
    assert_contains(assert_exits(2, "cd v1 && pfmt unpack . -o new/out").err, "sealed folder");
    assert_contains(assert_exits(2, "pfmt mount v1 v1/hollow").err, "sealed folder");
    assert_contains(assert_exits(2, "pfmt mount v1 v1").err, "sealed folder");
    assert_exits(0, "pfmt unpack v1 -o v1-beside && diff -r v1 good && echo 3 > v1/goes");
    assert_contains(assert_exits(2, "pfmt unpack v1 -o v1 --force --sync").err, "pfmt repair");
    assert_string_equal(shell("cat v1/goes").out, "3\n");
}

RUN_CASES(CASE(only_what_differs_is_written), CASE(a_sealed_source_is_synced_too),
          CASE(a_change_in_the_last_chunk_of_a_sealed_file_is_found),
          CASE(what_the_user_has_added_or_changed_stays),
          CASE(another_model_and_a_folder_without_a_record_need_force),
          CASE(a_forced_unpack_leaves_a_true_record), CASE(a_record_in_a_file_serves_as_well),
          CASE(a_sealed_folder_is_no_place_for_its_own_output))
