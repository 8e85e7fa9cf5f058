/* Foreign checkpoints, whole and broken. The interop tests add those that PyTorch itself writes. */
#include "model/source/source.h"
#include "support/archives.h"
#include "support/models.h"

/* Pieces of pickles. Every tensor is a view of the storage "0", which holds the floats 0 to 5. */
#define KEY(name) "V" name "\n"
#define STORAGE "(Vstorage\nctorch\nFloatStorage\nV0\nVcuda:0\nI6\ntQ"
#define VIEW(start, shape, strides) \
    "ctorch._utils\n_rebuild_tensor_v2\n(" STORAGE "I" start "\n(" shape "t(" strides "t\x89}tR"
#define MATRIX VIEW("0", "K\2K\3", "K\3K\1")
#define DICT(members) "}(" members "u"

static const float storage[] = {0, 1, 2, 3, 4, 5};

static void write_legacy(pfmt_bytes pickle)
{
    static const char start[] = "L119547037146038801333356L\n.I1001\n.}.", keys[] = "(V0\nl.";
    const uint64_t count = PFMT_COUNT_OF(storage);
    FILE *file = fopen("m.pt", "wb");
    fputs(start, file);
    fwrite(pickle.data, 1, pickle.size, file);
    fputs(keys, file);
    fwrite(&count, sizeof count, 1, file);
    fwrite(storage, sizeof storage, 1, file);
    assert_int_equal(fclose(file), 0);
}

static void write_zipped(pfmt_bytes pickle, const char *options)
{
    write_file("pickle", pickle.data, pickle.size);
    write_file("storage", storage, sizeof storage);
    write_zip("m.pt", options, MEMBERS({"m/data.pkl", "pickle"}, {"m/data/0", "storage"}));
}

/* Legacy, and then stored, deflated and 64-bit zips. */
enum {
    TORCH_FORMATS = 4
};

static void write_torch(pfmt_bytes pickle, int format)
{
    static const char *const options[] = {"compression=store", "compression=deflate",
                                          "compression=store,zip64"};
    if (format == 0)
        write_legacy(pickle);
    else
        write_zipped(pickle, options[format - 1]);
}

static void write_safetensors(const char *header, size_t data_size)
{
    const size_t length = strlen(header);
    uint8_t *bytes = room(8 + length + data_size + 1);
    pfmt_store_le(bytes, 8, length);
    for (size_t at = 0; at < length; at++)
        bytes[8 + at] = header[at] == '\'' ? '"' : (uint8_t)header[at];
    write_file("m.pt", bytes, 8 + length + data_size);
}

static pfmt_status try_open(void)
{
    pfmt_model whole;
    pfmt_source source = {0};
    pfmt_status status =
        pfmt_model_open(&whole, "m.pt", (pfmt_model_choice){0}, &here.job, &here.error);
    if (status == PFMT_OK)
        status = pfmt_model_require_networks(&whole, &here.error);
    if (status == PFMT_OK)
        status = pfmt_source_open(&source, &whole, whole.parts->file, PFMT_TAKE_STATE_DICT,
                                  &here.job, &here.error);
    pfmt_source_close(&source);
    pfmt_model_close(&whole);
    return status;
}

static void assert_holds(const model *found, const char *name, const float *values, size_t count)
{
    const size_t index = model_find(found, name);
    assert_int_equal(found->tensors[index].count, count);
    assert_memory_equal(found->values[index], values, count * sizeof *values);
}

#define VIEWS                                                                                     \
    LITERAL(DICT(KEY("epoch") "K\7" KEY("optimizer") DICT(KEY("momentum") MATRIX) KEY(            \
        "state_dict") DICT(KEY("module.plain") MATRIX KEY("tied") MATRIX KEY("transposed")        \
                               VIEW("0", "K\3K\2", "K\1K\3") KEY("slice") VIEW("1", "K\3", "K\2") \
                                   KEY("scalar") VIEW("4", "", ""))) ".")

TEST(views_give_their_logical_values_and_the_rest_is_listed)
{
    for (int format = 0; format < TORCH_FORMATS; format++) {
        here.notices[0] = '\0';
        write_torch(VIEWS, format);
        assert_ok(harden("m.pt", "m.pdm", (pfmt_harden_options){.no_kcr = true}));
        assert_string_equal(here.notices,
                            "left out, because it is not among the weights: epoch, optimizer\n");
        const model *found = model_unpack("m.pdm", NULL);
        assert_int_equal(found->count, 5);
        assert_holds(found, "module.plain", storage, 6);
        assert_holds(found, "tied", storage, 6);
        assert_holds(found, "transposed", (float[]){0, 3, 1, 4, 2, 5}, 6);
        assert_holds(found, "slice", (float[]){1, 3, 5}, 3);
        assert_holds(found, "scalar", (float[]){4}, 1);
    }
}

TEST(nothing_in_a_pickle_is_executed)
{
    write_legacy(LITERAL(DICT(KEY("w") MATRIX KEY("extra") "cos\nmkdir\n(Vmarker\ntR") "."));
    assert_int_equal(model_load("m.pt")->count, 1);
    assert_false(exists("marker"));
    assert_contains(here.notices, "not imported, although the pickle asks for it: os.mkdir");
}

TEST(broken_pickles_are_refused_with_their_cause)
{
    const struct {
        pfmt_bytes pickle;
        pfmt_status status;
        const char *cause;
    } cases[] = {
        {LITERAL(DICT(KEY("w") VIEW("1", "K\2K\3", "K\3K\1")) "."), PFMT_ERR_MALFORMED,
         "too short"},
        {LITERAL(DICT(KEY("w") VIEW("-1", "K\2", "K\1")) "."), PFMT_ERR_MALFORMED, "are not sizes"},
        {LITERAL(DICT(KEY("w") VIEW("0", "K\3", "L9223372036854775807\n")) "."), PFMT_ERR_MALFORMED,
         "beyond"},
        {LITERAL(DICT(KEY("w") VIEW("0", "L99999999999\n", "K\0")) "."), PFMT_ERR_LIMIT, "expands"},
        {LITERAL("]p0\ng0\na."), PFMT_ERR_LIMIT, "nests deeper"},
        {LITERAL("cmodels\nNet\n)\x81."), PFMT_ERR_UNSUPPORTED, "Python object"},
        {LITERAL("\x80\6N."), PFMT_ERR_UNSUPPORTED, "protocol"},
        {LITERAL("h\5."), PFMT_ERR_MALFORMED, "never stored"},
        {LITERAL("Nr\xff\xff\xff\x7f."), PFMT_ERR_MALFORMED, "memo"},
        {LITERAL("R."), PFMT_ERR_MALFORMED, "no value"},
        {LITERAL("\xff."), PFMT_ERR_MALFORMED, "unknown opcode"},
        {LITERAL("X\xff\xff\xff\xff."), PFMT_ERR_MALFORMED, "cut short"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        write_torch(cases[index].pickle, 1);
        assert_fails(try_open(), cases[index].status, cases[index].cause);
    }
    write_torch(LITERAL(DICT(KEY("a.b") MATRIX KEY("a") DICT(KEY("b") MATRIX)) "."), 1);
    assert_fails(harden("m.pt", "m.pdm", (pfmt_harden_options){.no_kcr = true}), PFMT_ERR_MALFORMED,
                 "two tensors have the name \"a.b\"");
}

#define ENTRY(name, shape, offsets) \
    "'" name "':{'dtype':'F32','shape':" shape ",'data_offsets':" offsets "}"

TEST(broken_safetensors_are_refused_with_their_cause)
{
    static const struct {
        const char *header;
        size_t data_size;
        pfmt_status status;
        const char *cause;
    } cases[] = {
        {"{" ENTRY("a", "[2]", "[0,8]") "}  ", 8, PFMT_OK, ""},
        {"{" ENTRY("a", "[2]", "[0,8]") "}", 5, PFMT_ERR_MALFORMED, "3 bytes are missing"},
        {"{" ENTRY("a", "[2]", "[0,8]") "}", 10, PFMT_ERR_MALFORMED, "belong to no tensor"},
        {"{" ENTRY("a", "[3]", "[0,8]") "}", 8, PFMT_ERR_MALFORMED, "do not fit its shape"},
        {"{" ENTRY("a", "[-2]", "[0,8]") "}", 8, PFMT_ERR_MALFORMED, "length of an axis"},
        {"{" ENTRY("a", "[2]", "[0,8]") "," ENTRY("b", "[2]", "[4,12]") "}", 12, PFMT_ERR_MALFORMED,
         "starts before"},
        {"{" ENTRY("a", "[1]", "[0,4]") "," ENTRY("a", "[1]", "[4,8]") "}", 8, PFMT_ERR_MALFORMED,
         "duplicate"},
        {"{" ENTRY("a", "[4294967296,4294967296]", "[0,0]") "}", 0, PFMT_ERR_LIMIT, "4 TiB"},
        {"{'a':{'dtype':'F99','shape':[],'data_offsets':[0,1]}}", 1, PFMT_ERR_UNSUPPORTED, "F99"},
        {"{'__metadata__':{'a':1}}", 0, PFMT_ERR_MALFORMED, "strings"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        write_safetensors(cases[index].header, cases[index].data_size);
        assert_fails(try_open(), cases[index].status, cases[index].cause);
    }
}

TEST(a_length_that_spells_another_magic_is_still_safetensors)
{
    write_safetensors(text_of("%-640s", "{" ENTRY("a", "[1]", "[0,4]") "}"), 4);
    assert_memory_equal(read_file("m.pt").data, "\x80\2", 2);
    assert_int_equal(model_load("m.pt")->count, 1);

    /* Those of gzip, and of ONNX. */
    write_safetensors(text_of("%-35615s", "{" ENTRY("a", "[1]", "[0,4]") "}"), 4);
    assert_int_equal(model_load("m.pt")->count, 1);
    write_safetensors(text_of("%-1181448s", "{" ENTRY("a", "[1]", "[0,4]") "}"), 4);
    assert_memory_equal(read_file("m.pt").data, "\x08\x07\x12", 3);
    assert_int_equal(model_load("m.pt")->count, 1);
}

TEST(stand_ins_for_a_model_are_called_what_they_are)
{
    static const char *const cases[][2] = {
        {"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "Git LFS pointer"},
        {"\n<!DOCTYPE html><title>404</title>", "web page"},
        {"", "empty"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        write_text("m.pt", cases[index][0]);
        assert_fails(try_open(), PFMT_ERR_ABSENT, cases[index][1]);
        assert_fails(verify("m.pt", NULL), PFMT_ERR_ABSENT, cases[index][1]);
        assert_fails(pack("m.pt", "m.pdm"), PFMT_ERR_UNFIT, cases[index][1]);
    }
    write_text("m.pt", "plain words");
    assert_fails(try_open(), PFMT_ERR_UNKNOWN_FORMAT, "neither");
    assert_ok(pack(FIXTURE, "m.pdm"));
    copy_file("m.pdm", "m.pt");
    assert_fails(try_open(), PFMT_ERR_USAGE, "a .pdm file already");
}

TEST(cut_or_garbled_files_fail_cleanly)
{
    for (int format = 0; format <= TORCH_FORMATS; format++) {
        if (format < TORCH_FORMATS)
            write_torch(VIEWS, format);
        else
            write_safetensors("{" ENTRY("a", "[2]", "[0,8]") "," ENTRY("b", "[1,1]", "[8,12]") "}",
                              12);
        const content whole = read_file("m.pt");
        for (size_t size = 0; size < whole.size; size++) {
            write_file("m.pt", whole.data, size);
            assert_true(try_open() >= PFMT_ERR_MALFORMED);
        }
        for (int round = 0; round < 1500; round++) {
            write_file("m.pt", whole.data, whole.size);
            for (int count = 0; count <= round % 3; count++)
                flip_bits("m.pt", random_below(whole.size), (uint8_t)(1U << random_below(8)));
            const pfmt_status status = try_open();
            /* An optimizer with a garbled name passes for a second network. */
            const bool asks = status == PFMT_ERR_USAGE && strstr(here.error.hint, "--state-dict");
            assert_true(status == PFMT_OK || asks ||
                        (status >= PFMT_ERR_MALFORMED && here.error.message[0]));
        }
    }
}

RUN_CASES(CASE(views_give_their_logical_values_and_the_rest_is_listed),
          CASE(nothing_in_a_pickle_is_executed), CASE(broken_pickles_are_refused_with_their_cause),
          CASE(broken_safetensors_are_refused_with_their_cause),
          CASE(a_length_that_spells_another_magic_is_still_safetensors),
          CASE(stand_ins_for_a_model_are_called_what_they_are),
          CASE(cut_or_garbled_files_fail_cleanly))
