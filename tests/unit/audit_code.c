/* Pickles and configs. Every pickle here is inert: it names something, and does nothing with it. */
#include "support/archives.h"
#include "support/auditing.h"
#include "support/onnx.h"
#include "support/program.h"

#define UNLISTED "refused unknown-import"
#define DANGEROUS "refused dangerous-import"

static const char *audit_bytes(const char *name, pfmt_bytes bytes)
{
    write_file(name, bytes.data, bytes.size);
    return audit(name);
}

#define assert_pickle(text, expected) \
    assert_string_equal(audit_bytes("m.pkl", LITERAL(text)), expected)

TEST(an_import_is_found_by_every_route)
{
    const pfmt_bytes routes[] = {
        LITERAL("cabsent\nname\n."),
        LITERAL("(iabsent\nname\n."),
        LITERAL("(cabsent\nname\no."),
        LITERAL("\x80\2cabsent\nname\n)\x81."),
        LITERAL("\x80\4\x8c\6absent\x8c\4name\x93."),
        LITERAL("X\6\0\0\0absent\x8d\4\0\0\0\0\0\0\0name\x93."),
        LITERAL("U\6absentT\4\0\0\0name\x93."),
        LITERAL("S'abs\\x65nt'\nV\\u006eame\n\x93."),
        LITERAL("Vabsent\n\x94"
                "0Vname\n\x94"
                "0Vcollections\nVdeque\n00h\0h\1\x93."),
        LITERAL("Vabsent\np7\n0Vname\nr\xff\xff\xff\x7f"
                "0g7\nj\xff\xff\xff\x7f\x93."),
        LITERAL("Vcollections\nq\0Vabsent\nq\0"
                "00h\0Vname\n\x93."),
        LITERAL("Vabsent\nVname\n2"
                "0(Vcollections\nVdeque\n1(0\x93."),
        LITERAL("Vabsent\nVname\nVcollections\nb\x93."),
        LITERAL("Vabsent\nVname\n(Vcollections\nVdeque\ne\x93."),
        LITERAL("}.]."
                "cabsent\nname\n."),
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(routes); index++) {
        assert_string_equal(audit_bytes("m.pkl", routes[index]), UNLISTED);
        assert_contains(audit_details(), "imports absent.name,");
    }
    assert_pickle("\x80\2\x82\7.", UNLISTED);
    assert_pickle("\x80\2\x83\7\1.", UNLISTED);
    assert_contains(audit_details(), "extension 263");
    assert_pickle("\x80\2\x84\7\0\0\1.", UNLISTED);
}

#define GETATTR "cbuiltins\ngetattr\n"
#define ENUM "ctorch.distributed.checkpoint.metadata\n_MEM_FORMAT_ENCODING\n"
#define MEMBER ENUM "VTORCH_CONTIGUOUS_FORMAT\n\x86R"

TEST(getattr_is_safe_only_while_it_names_a_known_constant)
{
    assert_pickle(GETATTR MEMBER ".", "clean");
    assert_pickle(GETATTR "q\1" MEMBER "h\1" MEMBER "\x86.", "clean");
    const pfmt_bytes others[] = {
        LITERAL(GETATTR "."),
        LITERAL(GETATTR ENUM "V__name__\n\x86R."),
        LITERAL(GETATTR "q\1" MEMBER "h\1" ENUM "V__name__\n\x86R."),
        LITERAL(GETATTR "q\1" MEMBER "h\1NV__doc__\n\x86R."),
        LITERAL(GETATTR "q\1" MEMBER "h\1(NV__doc__\ntR."),
        LITERAL(GETATTR "q\1" MEMBER "(h\1NV__doc__\no."),
        LITERAL(GETATTR "q\1" MEMBER "h\1\x85."),
        LITERAL(GETATTR "q\1" MEMBER "g0_1\n."),
        LITERAL(GETATTR "q\1" MEMBER ".h\1."),
        LITERAL(GETATTR MEMBER "(NV__doc__\nibuiltins\ngetattr\n."),
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(others); index++)
        assert_string_equal(audit_bytes("m.pkl", others[index]), DANGEROUS);
}

TEST(a_name_that_cannot_be_read_off_is_dangerous)
{
    assert_pickle("\x80\4cbuiltins\nstr\n(Vabsent\ntRVname\n\x93.", DANGEROUS);
    assert_contains(audit_details(), "puts together");
    assert_pickle("\x80\4S'\\141bsent'\nVname\n\x93.", DANGEROUS);
    assert_pickle("\x80\4Vcollections\np10\nVabsent\np1_0\n00g10\nVdeque\n\x93.", DANGEROUS);
    assert_pickle("\x80\4\x95\3\0\0\0\0\0\0\0\x8c\4abcd.", "refused malformed");
}

TEST(a_pickle_that_breaks_off_still_shows_its_imports)
{
    assert_pickle("\x80\2cabsent\nname\n", UNLISTED " truncated");
    assert_pickle("cos\ngetcwd\n\xff", DANGEROUS " malformed");
    assert_pickle("cos\ngetcwd", DANGEROUS " truncated");
    assert_pickle("ios\ngetcwd\n.", DANGEROUS " malformed");
    assert_pickle("\x80\2}.\xff\xff", "refused stray-bytes");
    assert_pickle("\x80\2}.cos\ngetcwd\n", DANGEROUS " stray-bytes");
    assert_pickle("\x80\4\x8e\xff\xff\xff\xff\xff\xff\xff\xff", "refused truncated");
}

TEST(imports_are_safe_unknown_or_dangerous)
{
    assert_pickle("(ccollections\nOrderedDict\nc__builtin__\nset\nctorch\nFloatStorage\nt.",
                  "clean");
    assert_pickle("csklearn.svm\nOwn\n.", UNLISTED);
    assert_pickle("costrich\nname\n.", UNLISTED);
    assert_pickle("c__builtin__\neval\n.", DANGEROUS);
    assert_pickle("cos.path\njoin\n.", DANGEROUS);
    assert_pickle("ctorch.storage\n_load_from_bytes\n.", DANGEROUS);
    assert_pickle("\x80\4ctorch\nserialization.os.FloatStorage\n.", DANGEROUS);
    assert_pickle("\x80\4ccollections\nOrderedDict.__init__\n.", DANGEROUS);
    assert_pickle("ccollections\0x\nOrderedDict\n.", "refused unknown-import");
}

static void use_policy(const char *rules)
{
    write_text("policy.json", text_of("{\"version\": 1, \"signers\": [], \"audit\": %s}", rules));
    pfmt_policy_free(here.policy);
    assert_ok(pfmt_policy_load(&here.policy, "policy.json", &here.error));
}

TEST(a_policy_allows_imports_but_no_wildcard_allows_a_dangerous_one)
{
    use_policy("{\"allow_imports\": [\"sklearn.*\", \"builtins.*\", \"os.getcwd\"]}");
    assert_pickle("csklearn.svm\nOwn\n.", "clean");
    assert_pickle("cos\ngetcwd\n.", "clean");
    assert_pickle("csklearn2\nOwn\n.", UNLISTED);
    assert_pickle("\x80\4csklearn.svm\nother.Own\n.", UNLISTED);
    assert_pickle("cbuiltins\neval\n.", DANGEROUS);

    use_policy("{\"rules\": {\"unknown-import\": \"warning\"}}");
    assert_pickle("csklearn.svm\nOwn\n.", "clean unknown-import");
    use_policy("{\"rules\": {\"unknown-format\": \"note\"}}");
    assert_contains(assert_exits(2, "pfmt audit m.pkl --policy policy.json").err,
                    "cannot be adjusted");
}

TEST(a_publisher_cannot_loosen_the_audit_but_its_owner_can)
{
    write_text("m.pkl", "csklearn.svm\nOwn\n.");
    use_policy("{\"allow_imports\": [\"sklearn.*\"]}");
    assert_exits(1, "pfmt key trust policy.json && pfmt audit m.pkl");
    assert_exits(0,
                 "cp policy.json home/ && pfmt key export | pfmt key trust - && pfmt audit m.pkl");
}

TEST(a_pickle_is_found_under_any_name_and_in_nested_archives)
{
    assert_string_equal(audit_bytes("notes.txt", LITERAL("cos\ngetcwd\n(tR.")), DANGEROUS);
    assert_string_equal(audit_bytes("picture.png", LITERAL("\x80\4cabsent\nname\n")),
                        UNLISTED " truncated");
    assert_string_equal(audit_bytes("labels.txt", LITERAL("cat\ndog\nbird\n")), "");
    assert_string_equal(audit_bytes("ignored", LITERAL("cache\nbuild\n.env\n")), "");

    write_archive("a.zip", MEMBERS({".hidden/notes.txt", "notes.txt"}));
    write_archive("b.tgz", MEMBERS({"labels.txt"}, {"a.zip"}));
    assert_exits(0, "gzip notes.txt");
    assert_audit("notes.txt.gz", DANGEROUS);
    ALLOW("dangerous-import");
    assert_ok(pack("b.tgz", "c.pdm"));
    assert_audit("c.pdm", "refused allowed dangerous-import");
    assert_contains(audit_details(), "b.tgz/a.zip/.hidden/notes.txt|");

    for (int depth = 0; depth < 8; depth++) {
        write_zip("next.zip", "compression=store", MEMBERS({"a.zip"}));
        assert_int_equal(rename("next.zip", "a.zip"), 0);
    }
    assert_audit("a.zip", "refused over-limit");
}

TEST(a_wrong_checksum_hides_nothing)
{
    write_text("first", "some text");
    write_text("second", "cos\ngetcwd\n.");
    write_zip("m.pt", "compression=store",
              MEMBERS({"m/version", "first"}, {"m/data.pkl", "second"}));
    const content zip = read_file("m.pt");
    flip_bits("m.pt", (uint64_t)((uint8_t *)memmem(zip.data, zip.size, "some", 4) - zip.data), 1);
    assert_audit("m.pt", "refused bad-checksum dangerous-import");
}

TEST(a_file_that_is_safetensors_and_a_pickle_is_both)
{
    /* Its length spells "V", which takes all up to the first line break as a string. */
    char bytes[8 + 'V' + 16] = "V";
    snprintf(bytes + 8, sizeof bytes - 8, "%-86s\ncos\ngetcwd\n)R.",
             "{\"a\":{\"dtype\":\"U8\",\"shape\":[15],\"data_offsets\":[0,15]}}");
    assert_string_equal(audit_bytes("m.bin", (pfmt_bytes){(uint8_t *)bytes, sizeof bytes - 1}),
                        DANGEROUS);
}

TEST(a_config_that_asks_for_code_fails_however_it_is_saved)
{
    static const char *const settings[] = {
        "{\"auto_map\": {\"AutoModel\": \"a.B\"}, \"limit\": [0, Infinity, NaN]}",
        "\xef\xbb\xbf{\r\n\"text\": {\"auto\\u005fmap\": [\"a.B\", null]}}\r\n",
        "{\"custom_pipelines\": {\"a\": {}}}",
        "{\"trust_remote_code\": true}",
        "{\"_attn_implementation_internal\": \"someone/kernel\"}",
        "{\"layers\": [{\"class_name\": \"Lambda\"}]}",
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(settings); index++)
        assert_string_equal(audit_bytes("config.json", pfmt_bytes_of(settings[index])),
                            "refused remote-code");
    assert_exits(0, "iconv -t UTF-16 config.json >tokenizer_config.json");
    assert_audit("tokenizer_config.json", "refused remote-code");
    assert_string_equal(audit_bytes("modules.json", LITERAL("[{\"type\": \"own.Module\"}]")),
                        "refused remote-code");
    assert_string_equal(audit_bytes("model_index.json", LITERAL("{\"unet\": [\"own\", \"Net\"]}")),
                        "refused remote-code");
    assert_string_equal(
        audit_bytes("config.json", LITERAL("{\"auto_map\": {}, \"a\": \"NaN \\\" auto_map\"}")),
        "clean");
    assert_string_equal(audit_bytes("config.json", LITERAL("{\"auto_map\": {")),
                        "refused malformed");
    assert_string_equal(audit_bytes("vocab.json", LITERAL("{\"auto_map\": 7}")), "");
}

TEST(onnx_data_stays_in_its_folder)
{
    static const char *const outward[] = {"../w.data", "/nowhere/w.data", "a/../../w.data"};
    assert_exits(0, "mkdir m");
    for (size_t index = 0; index < PFMT_COUNT_OF(outward); index++) {
        Onnx__ModelProto *graph = onnx_new();
        onnx_externalize(graph, "w.data", outward[index]);
        onnx_save(graph, "m/m.onnx");
        assert_audit("m", "refused outside-path");
        assert_contains(audit_details(), outward[index]);
    }
    Onnx__ModelProto *graph = onnx_new();
    ((float *)graph->graph->initializer[2]->raw_data.data)[9] = 1e30F;
    onnx_externalize(graph, "m/a.bin", "./a.bin");
    onnx_save(graph, "m/m.onnx");
    assert_audit("m", "refused huge-value");
    assert_contains(audit_details(), "|c|9|");
    assert_exits(0, "truncate -s -9 m/a.bin");
    assert_audit("m/m.onnx", "refused truncated");
    assert_exits(0, "rm m/a.bin");
    assert_audit("m", "refused missing-shard");
}

RUN_CASES(CASE(an_import_is_found_by_every_route),
          CASE(getattr_is_safe_only_while_it_names_a_known_constant),
          CASE(a_name_that_cannot_be_read_off_is_dangerous),
          CASE(a_pickle_that_breaks_off_still_shows_its_imports),
          CASE(imports_are_safe_unknown_or_dangerous),
          CASE(a_policy_allows_imports_but_no_wildcard_allows_a_dangerous_one),
          CASE(a_publisher_cannot_loosen_the_audit_but_its_owner_can),
          CASE(a_pickle_is_found_under_any_name_and_in_nested_archives),
          CASE(a_wrong_checksum_hides_nothing),
          CASE(a_file_that_is_safetensors_and_a_pickle_is_both),
          CASE(a_config_that_asks_for_code_fails_however_it_is_saved),
          CASE(onnx_data_stays_in_its_folder))
