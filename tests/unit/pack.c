/* Files and folders go in and come out as they were. */
#include "support/program.h"

#include <sys/stat.h>

static void make_folder(void)
{
    assert_exits(
        0,
        "mkdir -p model/sub/deep model/empty && cd model && : >nothing && echo a >.hidden"
        " && echo b >'sub/deep/naïve \"name\"' && echo c >sub.txt && echo d >run && chmod +x run");
    copy_file(FIXTURE, "model/weights.safetensors");
}

TEST(a_folder_comes_back_byte_for_byte)
{
    make_folder();
    assert_ok(pack("model/", "m.pdm"));
    assert_ok(unpack("m.pdm", "new/out", NULL));
    assert_exits(0, "diff -r model new/out && test -x new/out/run && ! test -x new/out/sub.txt");
    assert_string_equal(here.notices, "");

    assert_exits(0, "touch -d 2001-01-01 model/run");
    assert_ok(pack("model/sub/..", "again.pdm"));
    assert_true(same_content("m.pdm", "again.pdm"));
}

TEST(the_manifest_has_each_files_sha256_and_tensors)
{
    make_folder();
    assert_ok(pack("model", "m.pdm"));
    pfmt_reader *reader = open_reader("m.pdm");
    assert_string_equal(pfmt_reader_model(reader)->name, "model");
    assert_int_equal(pfmt_reader_model(reader)->file_count, 6);
    const pfmt_file_info *file;
    for (size_t index = 0; (file = pfmt_reader_file(reader, index)); index++) {
        uint8_t digest[32];
        char *sum =
            text_of("%.64s", assert_exits(0, text_of("sha256sum <'model/%s'", file->path)).out);
        assert_ok(pfmt_hex_decode(digest, sizeof digest, sum, "the sum", &here.error));
        assert_memory_equal(file->sha256, digest, sizeof digest);
    }
    assert_string_equal(pfmt_reader_tensor(reader, 0)->file->path, "weights.safetensors");
    pfmt_reader_free(reader);
}

TEST(what_cannot_be_stored_is_an_error)
{
    static const struct {
        const char *setup;
        pfmt_status status;
        const char *cause;
    } cases[] = {
        {"ln -s . model/odd", PFMT_ERR_USAGE, "leads back"},
        {"ln -s gone model/odd", PFMT_ERR_IO, "No such file"},
        {"mkfifo model/odd", PFMT_ERR_USAGE, "neither a file nor a folder"},
        {"touch model/odd$(printf '\\377')", PFMT_ERR_USAGE, "not UTF-8"},
        {"mkdir -p model/odd/$(seq -s/ 70)", PFMT_ERR_LIMIT, "64 parts"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        assert_exits(0, text_of("rm -rf model && mkdir model && %s", cases[index].setup));
        assert_fails(pack("model", "m.pdm"), cases[index].status, cases[index].cause);
        assert_contains(here.error.file, "model/odd");
        assert_false(exists("m.pdm"));
    }
}

TEST(more_files_than_may_be_open_are_packed)
{
    assert_exits(0,
                 "mkdir model && for n in $(seq 200); do echo $n >model/$n; done && ulimit -n 32"
                 " && pfmt pack model -o m.pdm && pfmt unpack m.pdm -o out && diff -r model out");
}

TEST(unpacking_adds_to_a_folder_and_replaces_nothing)
{
    make_folder();
    assert_ok(pack("model", "m.pdm"));
    assert_exits(0, "mkdir out elsewhere && echo mine >out/notes && ln -s ../elsewhere out/sub");
    assert_fails(unpack("m.pdm", "out", NULL), PFMT_ERR_USAGE, "exists already");
    assert_string_equal(list_folder("out"), "notes sub ");
    assert_string_equal(list_folder("elsewhere"), "");

    assert_exits(0, "rm out/sub && touch out/empty");
    assert_fails(unpack("m.pdm", "out", NULL), PFMT_ERR_USAGE, "exists already");
    assert_string_equal(list_folder("out"), "empty notes ");

    assert_exits(0, "rm out/empty");
    assert_ok(unpack("m.pdm", "out", NULL));
    assert_exits(0, "rm out/notes && diff -r model out");
}

RUN_CASES(CASE(a_folder_comes_back_byte_for_byte),
          CASE(the_manifest_has_each_files_sha256_and_tensors),
          CASE(what_cannot_be_stored_is_an_error), CASE(more_files_than_may_be_open_are_packed),
          CASE(unpacking_adds_to_a_folder_and_replaces_nothing))
