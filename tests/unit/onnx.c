/* ONNX models are read, refused and written back. tests/interop runs them in ONNX Runtime. */
#include "support/onnx.h"

#include "support/program.h"

#define KEEP ((pfmt_harden_options){.bits = PFMT_BITS_KEEP})

static uint64_t count_unmoved(const Onnx__ModelProto *self)
{
    onnx_save(self, "m.onnx");
    assert_ok(harden("m.onnx", "m.pdm", KEEP));
    pfmt_reader *reader = open_reader("m.pdm");
    const uint64_t count =
        pfmt_reader_model(reader)->weight_count - pfmt_reader_model(reader)->moved_count;
    pfmt_reader_free(reader);
    return count;
}

TEST(only_the_weights_change_and_the_key_gives_the_files_back)
{
    Onnx__ModelProto *self = onnx_new();
    assert_int_equal(count_unmoved(self), 0);
    assert_ok(unpack("m.pdm", "moved", NULL));
    assert_ok(unpack("m.pdm", "back", here.key));
    assert_false(same_content("m.onnx", "moved/m.onnx"));
    assert_true(same_content("m.onnx", "back/m.onnx"));

    assert_exits(0, "rm -r moved back && mkdir -p model/data && echo card >model/README.md");
    onnx_externalize(self, "model/data/w.bin", "./data/w.bin");
    onnx_save(self, "model/model.onnx");
    assert_exits(0, "tar -czf model.tgz model");
    assert_ok(harden("model.tgz", "m.pdm", KEEP));
    assert_ok(unpack("m.pdm", "moved", NULL));
    assert_ok(unpack("m.pdm", "back", here.key));
    assert_true(same_content("model/model.onnx", "moved/model.onnx"));
    assert_false(same_content("model/data/w.bin", "moved/data/w.bin"));
    assert_exits(0, "diff -r model back");
}

TEST(what_is_not_understood_stays_in_place_and_is_named)
{
    Onnx__ModelProto *self = onnx_new();
    self->graph->node[5]->domain = text_of("com.example");
    assert_int_equal(count_unmoved(self), 7 * 3);
    assert_contains(here.notices, "around these operators: Relu");

    /* Values that are defined too late are read where the analysis cannot see them. */
    self = onnx_new();
    Onnx__NodeProto *last = self->graph->node[6];
    self->graph->node[6] = self->graph->node[5];
    self->graph->node[5] = last;
    assert_int_equal(count_unmoved(self), 7 * 3);

    self->opset_import[0]->version = 99;
    onnx_save(self, "m.onnx");
    assert_fails(harden("m.onnx", "m.pdm", KEEP), PFMT_ERR_USAGE, "can move none");
    assert_ok(harden("m.onnx", "m.pdm", (pfmt_harden_options){.no_kcr = true}));
}

static void assert_refused(const Onnx__ModelProto *self, pfmt_status status, const char *cause)
{
    onnx_save(self, "model/m.onnx");
    assert_fails(harden("model/m.onnx", "m.pdm", KEEP), status, cause);
    assert_false(exists("m.pdm"));
}

TEST(external_data_must_be_whole_and_within_the_folder)
{
    static const char *const outside[] = {"../w.bin", "/w.bin", "a/../../w.bin", ""};
    assert_exits(0, "mkdir model");
    for (size_t index = 0; index < PFMT_COUNT_OF(outside); index++) {
        Onnx__ModelProto *self = onnx_new();
        onnx_externalize(self, "w.bin", outside[index]);
        assert_refused(self, PFMT_ERR_MALFORMED, "leads out of the model's folder");
    }
    Onnx__ModelProto *self = onnx_new();
    onnx_externalize(self, "w.bin", "w.bin");
    assert_refused(self, PFMT_ERR_MALFORMED, "\"w.bin\", which is missing");
    assert_exits(0, "head -c -25 w.bin >model/w.bin");
    assert_refused(self, PFMT_ERR_MALFORMED, "20 bytes are missing");
    write_text("model/w.bin", "version https://git-lfs.github.com/spec/v1\n");
    assert_refused(self, PFMT_ERR_ABSENT, "Git LFS pointer");

    assert_exits(0, "ln -sf ../w.bin model/w.bin");
    assert_refused(self, PFMT_ERR_UNFIT, "leads out of the folder");
    self->graph->initializer[0]->external_data[1]->value = text_of("9");
    assert_refused(self, PFMT_ERR_UNSUPPORTED, "two tensors share bytes");
}

TEST(broken_models_are_refused_with_their_cause)
{
    assert_exits(0, "mkdir model");
    Onnx__ModelProto *self = onnx_new();
    self->graph->initializer[1]->raw_data.len -= 4;
    assert_refused(self, PFMT_ERR_MALFORMED, "\"b\" does not fit its shape");
    self = onnx_new();
    self->graph->node[1]->output[0] = text_of("a");
    assert_refused(self, PFMT_ERR_MALFORMED, "defines \"a\" twice");

    self = onnx_new();
    for (int depth = 0; depth < 300; depth++) {
        Onnx__ModelProto *outer = onnx_new();
        outer->graph->node[2]->attribute[0]->g = self->graph;
        self = outer;
    }
    assert_refused(self, PFMT_ERR_LIMIT, "nest too deep");
}

TEST(cut_or_garbled_models_fail_cleanly)
{
    Onnx__ModelProto *self = onnx_new();
    onnx_externalize(self, "w.bin", "w.bin");
    onnx_save(self, "m.onnx");
    const content whole = read_file("m.onnx");
    write_file("m.onnx", whole.data, whole.size - 100);
    assert_fails(harden("m.onnx", "m.pdm", KEEP), PFMT_ERR_MALFORMED, "96 bytes are missing");
    size_t refused = 0;
    for (int round = 0; round < 1000; round++) {
        write_file("m.onnx", whole.data, whole.size);
        flip_bits("m.onnx", random_below(whole.size), (uint8_t)(1U << random_below(8)));
        const pfmt_status status = harden("m.onnx", "m.pdm", KEEP);
        assert_true(status == PFMT_OK || (status != PFMT_ERR_MEMORY && here.error.message[0]));
        refused += status != PFMT_OK;
    }
    assert_in_range(refused, 300, 950);
}

RUN_CASES(CASE(only_the_weights_change_and_the_key_gives_the_files_back),
          CASE(what_is_not_understood_stays_in_place_and_is_named),
          CASE(external_data_must_be_whole_and_within_the_folder),
          CASE(broken_models_are_refused_with_their_cause),
          CASE(cut_or_garbled_models_fail_cleanly))
