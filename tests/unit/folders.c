/* Models come as folders, shards, caches and archives. */
#include "support/archives.h"
#include "support/models.h"
#include "support/program.h"

#define DEFAULTS ((pfmt_harden_options){0})
#define NO_KCR ((pfmt_harden_options){.no_kcr = true})
#define TWO_PIECES "\n\3\n\1a\n\5\n\1b\30\2\22\2\10\201"
#define LFS_POINTER "version https://git-lfs.github.com/spec/v1\n"

static const model *write_llama(void)
{
    const model *self = model_llama();
    assert_exits(0,
                 "mkdir -p model/sub && echo card >model/README.md && echo {} >model/sub/a.json");
    model_save(self, "model/model.safetensors");
    write_text("model/config.json", LLAMA_CONFIG);
    return self;
}

/* Every file that the source gives, after hardening and unpacking. */
static const char *files_from(const char *source, pfmt_harden_options options)
{
    assert_ok(harden(source, "m.pdm", options));
    assert_exits(0, "rm -rf out");
    assert_ok(unpack("m.pdm", "out", NULL));
    return assert_exits(0,
                        "cd out && find . -type f -printf '%P\\n' | LC_ALL=C sort | tr '\\n' ' '")
        .out;
}

#define LLAMA_FILES "README.md config.json model.safetensors sub/a.json "

TEST(the_other_files_travel_signed_but_no_other_copy_of_the_weights)
{
    write_llama();
    assert_exits(0, "cd model && mkdir -p .git/lfs onnx && printf 'x\\0\\1' | tee tokenizer.model "
                    "tf_model.h5 flax_model.msgpack onnx/model.onnx >pytorch_model.bin && echo "
                    "secret >.env && for name in .git/lfs/1 notes.txt picture.png old.safetensors; "
                    "do cp model.safetensors $name; done && echo {} >pytorch_model.bin.index.json");
    write_file("model/spm.model", TWO_PIECES, strlen(TWO_PIECES));
    assert_string_equal(files_from("model", DEFAULTS),
                        "README.md config.json model.safetensors spm.model sub/a.json ");
    assert_contains(here.notices, "not hardened: flax_model.msgpack, notes.txt, old.safetensors");
    assert_true(same_content("model/config.json", "out/config.json"));

    pfmt_reader *reader = open_reader("m.pdm");
    assert_string_equal(pfmt_reader_model(reader)->architecture, "llama");
    assert_string_equal(pfmt_reader_file(reader, 1)->path, "config.json");
    pfmt_reader_free(reader);

    /* An earlier output in the folder is replaced, and never carried. */
    assert_ok(harden("model", "model/m.pdm", DEFAULTS));
    assert_ok(harden("model", "model/m.pdm", DEFAULTS));
    assert_true(same_content("m.pdm", "model/m.pdm"));
    assert_fails(harden("model", "model/README.md", DEFAULTS), PFMT_ERR_USAGE, "input");
}

TEST(a_config_may_have_the_numbers_that_only_python_writes)
{
    write_llama();
    assert_exits(0, "sed -i '1s/{/{\"limits\": [-Infinity, Infinity, NaN], /' model/config.json");
    assert_string_equal(files_from("model", DEFAULTS), LLAMA_FILES);
    assert_contains(assert_exits(0, "cat out/config.json").out, "[-Infinity, Infinity, NaN]");
}

TEST(weights_are_chosen_only_when_one_file_is_best)
{
    write_llama();
    assert_exits(
        0, "cd model && cp model.safetensors a.safetensors && mv model.safetensors b.safetensors");
    assert_fails(harden("model", "m.pdm", DEFAULTS), PFMT_ERR_USAGE,
                 "a.safetensors, b.safetensors");
    assert_contains(here.error.hint, "--weights");
    assert_string_equal(files_from("model", (pfmt_harden_options){.weights = "b.safetensors"}),
                        LLAMA_FILES);
    assert_exits(0, "cd model && rm a.safetensors && mv b.safetensors adapter_model.safetensors");
    assert_contains(files_from("model", NO_KCR), " adapter_model.safetensors ");

    write_text("model/model.safetensors", LFS_POINTER);
    assert_fails(harden("model", "m.pdm", DEFAULTS), PFMT_ERR_ABSENT, "Git LFS pointer");
    assert_string_equal(here.error.file, "model/model.safetensors");
    assert_fails(harden("model/sub", "m.pdm", DEFAULTS), PFMT_ERR_UNKNOWN_FORMAT, "named like");
}

TEST(a_model_for_sentence_transformers_keeps_its_features_and_its_modules)
{
    write_llama();
    write_text("model/modules.json", "[{\"path\":\"2_Dense\",\"type\":\"models.Dense\"}]");
    assert_exits(0, "cd model && mkdir 2_Dense && cp model.safetensors 2_Dense");
    assert_contains(files_from("model", (pfmt_harden_options){.bits = PFMT_BITS_KEEP}),
                    "2_Dense/model.safetensors");
    const model *before = model_load("model/model.safetensors"),
                *after = model_load("out/model.safetensors");
    assert_memory_equal(before->values[0], after->values[0], before->tensors[0].size);
    assert_false(model_equal(before, after));
}

TEST(a_snapshot_in_the_cache_is_read_through_its_links)
{
    write_llama();
    assert_ok(harden("model", "plain.pdm",
                     (pfmt_harden_options){
                         .write = &(pfmt_write_options){sizeof(pfmt_write_options), "me/llama"}}));
    assert_exits(
        0, "mkdir -p models--me--llama && cd models--me--llama && mkdir -p refs "
           "snapshots/ab12/sub && printf ab12 >refs/main && mv ../model blobs && cd "
           "snapshots/ab12 && ln -s ../../blobs/*.* . && ln -s ../../../blobs/sub/a.json sub");
    assert_string_equal(files_from("models--me--llama/snapshots/ab12", DEFAULTS), LLAMA_FILES);
    assert_true(same_content("m.pdm", "plain.pdm"));
    assert_string_equal(files_from("models--me--llama", DEFAULTS), LLAMA_FILES);
    assert_true(same_content("m.pdm", "plain.pdm"));
    assert_string_equal(here.notices, "");
}

TEST(a_config_may_have_a_mark_other_line_ends_or_be_utf16)
{
    static const char *const edits[] = {"printf '\\357\\273\\277'; cat", "sed 's/,/,\\r\\n/g'",
                                        "iconv -t UTF-16",
                                        "printf '\\376\\377'; iconv -t UTF-16BE"};
    write_llama();
    assert_string_equal(files_from("model", DEFAULTS), LLAMA_FILES);
    const model *clean = model_load("out/model.safetensors");
    write_text("clean.json", LLAMA_CONFIG);
    for (size_t index = 0; index < PFMT_COUNT_OF(edits); index++) {
        assert_exits(0, text_of("(%s) <clean.json >model/config.json", edits[index]));
        assert_string_equal(files_from("model", DEFAULTS), LLAMA_FILES);
        assert_true(model_equal(clean, model_load("out/model.safetensors")));
    }
    write_text("model/config.json", "{\"model_type\": llama}");
    assert_fails(harden("model", "m.pdm", DEFAULTS), PFMT_ERR_MALFORMED, "line 1");
    assert_fails(harden("model", "m.pdm", NO_KCR), PFMT_ERR_UNFIT, "line 1");
}

static void write_shards(const model *self)
{
    json_t *map = json_object();
    model *shards[] = {model_new(), model_new()};
    for (size_t index = 0; index < self->count; index++) {
        model *shard = shards[index % 2];
        shard->tensors[shard->count] = self->tensors[index];
        shard->values[shard->count++] = self->values[index];
        json_object_set_new(map, self->tensors[index].name,
                            json_sprintf("model-0000%zu-of-00002.safetensors", 1 + index % 2));
    }
    model_save(shards[0], "model/model-00001-of-00002.safetensors");
    model_save(shards[1], "model/model-00002-of-00002.safetensors");
    write_json("model/model.safetensors.index.json", json_pack("{s:o}", "weight_map", map));
}

TEST(shards_become_one_file_and_must_all_be_there)
{
    const model *original = write_llama();
    write_shards(original);
    assert_exits(0, "rm model/model.safetensors");
    assert_string_equal(files_from("model", (pfmt_harden_options){.bits = PFMT_BITS_KEEP}),
                        LLAMA_FILES);
    assert_ok(unpack("m.pdm", "back", here.key));
    assert_true(model_equal(original, model_load("back/model.safetensors")));
    assert_string_equal(files_from("model/model.safetensors.index.json", NO_KCR),
                        "model.safetensors ");

    const char *second = "model/model-00002-of-00002.safetensors";
    model_save(original, second);
    assert_fails(harden("model", "x", DEFAULTS), PFMT_ERR_MALFORMED, "two tensors have the name");
    model_save(model_new(), second);
    assert_fails(harden("model", "x", DEFAULTS), PFMT_ERR_MALFORMED, "lacks the tensor");
    assert_int_equal(remove(second), 0);
    assert_fails(harden("model", "x", DEFAULTS), PFMT_ERR_MALFORMED,
                 "\"model-00002-of-00002.safetensors\", which is missing");
    write_text("model/model.safetensors.index.json", "{\"weight_map\":{\"a\":\"../m.pdm\"}}");
    assert_fails(harden("model", "x", DEFAULTS), PFMT_ERR_MALFORMED, "leads out");
    assert_exits(0, "rm model/*.index.json");
    assert_fails(harden("model", "x", NO_KCR), PFMT_ERR_MALFORMED,
                 "index.json of these shards is missing");
    assert_false(exists("x"));
}

static const member bundle[] = {
    {"./a/b/README.md", .content = "model/README.md"},
    {"a/b/config.json", .content = "model/config.json"},
    {"a/b/model.safetensors", .link = "../.blobs/1"},
    {"a/.blobs/1", .content = "model/model.safetensors"},
    {"a/b/sub/a.json", .content = "model/sub/a.json"},
    {"__MACOSX/a/b", .content = "model/README.md"},
    {0},
};

static const char *const archives[] = {"model.tar", "model.tar.gz", "model.tar.zst", "model.tar.xz",
                                       "model.zip"};

TEST(an_archive_gives_what_its_folder_gives)
{
    write_llama();
    assert_ok(harden("model", "plain.pdm", DEFAULTS));
    for (size_t index = 0; index < PFMT_COUNT_OF(archives); index++) {
        write_archive(archives[index], bundle);
        assert_ok(harden(archives[index], "m.pdm", DEFAULTS));
        assert_true(same_content("m.pdm", "plain.pdm"));

        const content whole = read_file(archives[index]);
        write_file(archives[index], whole.data, whole.size / 3);
        assert_true(harden(archives[index], "x", DEFAULTS) >= PFMT_ERR_MALFORMED);
    }
    assert_exits(0, "cd model && ln model.safetensors .hard && tar -cf ../model.tar .hard *");
    assert_ok(harden("model.tar", "m.pdm", DEFAULTS));
    assert_true(same_content("m.pdm", "plain.pdm"));

    write_archive("model.zip", bundle);
    flip_bits("model.zip", read_file("model.zip").size / 2, 1);
    assert_fails(harden("model.zip", "x", DEFAULTS), PFMT_ERR_MALFORMED, "the archive is damaged");
}

TEST(no_member_or_link_leads_out_of_an_archive)
{
    static const struct {
        member extra;
        const char *cause;
    } cases[] = {
        {{"../escaped.txt", .content = "model/README.md"}, "leads out"},
        {{"a/../../escaped.txt", .content = "model/README.md"}, "leads out"},
        {{"/escaped.txt", .content = "model/README.md"}, "leads out"},
        {{"notes.txt", .link = "../model/README.md"}, "leads out"},
        {{"notes.txt", .link = "notes.txt"}, "leads to no file"},
        {{"./model.safetensors", .content = "model/README.md"}, "two members have the name"},
        {{"model.safetensors/a", .content = "model/README.md"}, "is used twice"},
    };
    write_llama();
    for (size_t index = 0; index < PFMT_COUNT_OF(cases) * PFMT_COUNT_OF(archives); index++) {
        const char *path = archives[index / PFMT_COUNT_OF(cases)];
        write_archive(path, MEMBERS({"model.safetensors", .content = "model/model.safetensors"},
                                    cases[index % PFMT_COUNT_OF(cases)].extra));
        assert_fails(harden(path, "m.pdm", NO_KCR), PFMT_ERR_MALFORMED,
                     cases[index % PFMT_COUNT_OF(cases)].cause);
        assert_false(exists("m.pdm"));
    }
}

TEST(an_archive_that_expands_absurdly_is_refused_before_it_does)
{
    assert_exits(0, "truncate -s 100G model.safetensors && tar -Sczf m.tgz model.safetensors");
    assert_fails(harden("m.tgz", "m.pdm", NO_KCR), PFMT_ERR_LIMIT, "expands to more than");
}

RUN_CASES(CASE(the_other_files_travel_signed_but_no_other_copy_of_the_weights),
          CASE(a_config_may_have_the_numbers_that_only_python_writes),
          CASE(weights_are_chosen_only_when_one_file_is_best),
          CASE(a_model_for_sentence_transformers_keeps_its_features_and_its_modules),
          CASE(a_snapshot_in_the_cache_is_read_through_its_links),
          CASE(a_config_may_have_a_mark_other_line_ends_or_be_utf16),
          CASE(shards_become_one_file_and_must_all_be_there),
          CASE(an_archive_gives_what_its_folder_gives),
          CASE(no_member_or_link_leads_out_of_an_archive),
          CASE(an_archive_that_expands_absurdly_is_refused_before_it_does))
