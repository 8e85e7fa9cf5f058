/* What users stored with each release opens, whole. The interop tests have the TPM and the HSM. */
#include "support/program.h"

/* The folders never change: a test that fails here needs a change to the library. */
#define FORMAT_1_DIGEST "2956a08580bf85e66d0bf6e4f533c5755fa5a206423fb4d4395248b4c059a595"
#define COMPRESSION_DIGEST "3f9c3414aee9b55acbbf0addcf79b0c70325834b2adb1097cff9ee9e79e44e13"

#define IN_COPY(line) "cd frozen && export PFMT_HOME=home && " line

static void copy_frozen(const char *folder)
{
    setenv("FROZEN", repository_path(text_of("tests/frozen/%s", folder)), 1);
    assert_exits(
        0, "rm -rf frozen && cp -R \"$FROZEN\" frozen && chmod -R go= frozen && mkdir frozen/out");
}

static void assert_digest(const char *folder, const char *digest)
{
    copy_frozen(folder);
    assert_contains(
        assert_exits(0, IN_COPY("find . -type f | LC_ALL=C sort | xargs sha256sum | sha256sum"))
            .out,
        digest);
}

TEST(the_files_are_those_of_the_release)
{
    assert_digest("format-1", FORMAT_1_DIGEST);
    assert_digest("compression", COMPRESSION_DIGEST);
}

static void assert_models_open(const char *folder, size_t count)
{
    static const char *const names[] = {"packed", "16-bit", "onnx", "vit", "resnet", "floats"};
    copy_frozen(folder);
    for (size_t index = 0; index < count; index++) {
        setenv("name", names[index], 1);
        assert_exits(0, IN_COPY("pfmt verify --policy policy.json $name.pdm && "
                                "pfmt drill $name.pdm --hole 4% --flips 1e-5 -o bad.pdm && "
                                "pfmt repair bad.pdm && cmp bad.pdm $name.pdm && rm bad.pdm && "
                                "pfmt unpack $name.pdm -o out/$name && "
                                "pfmt unpack $name.pdm --canonical -o out/$name-canonical"));
    }
    assert_exits(0, IN_COPY("cd out && sha256sum --check ../unpacked.sha256"));
}

TEST(each_model_is_repaired_and_unpacks_as_it_did)
{
    assert_models_open("format-1", 5);
    assert_models_open("compression", 6);
}

/* The release scaled every copy. The fixtures are the very sources of these two files. */
TEST(a_leak_from_the_release_is_traced_and_its_file_keeps_its_scales)
{
    copy_frozen("format-1");
    setenv("FIXTURES", repository_path("fixtures"), 1);
    const char *result =
        assert_exits(0, IN_COPY("pfmt rekey resnet.pdm --deployment us-1 -o new.pdm --json")).out;
    assert_string_equal(json_at(result, "model/kcr/scaled"), "true");
    assert_exits(0, IN_COPY("pfmt unpack new.pdm --canonical -o out/resnet-canonical && cd out && "
                            "grep resnet-canonical ../unpacked.sha256 | sha256sum --check"));
    assert_exits(0, IN_COPY("pfmt unpack vit.pdm -o vit && pfmt trace vit --original vit.pdm && "
                            "pfmt trace vit --original \"$FIXTURES/fashion-vit\""));
    assert_exits(0, IN_COPY("pfmt trace resnet.pdm --arch cifar-resnet "
                            "--original \"$FIXTURES/fashion-resnet8.safetensors\""));
}

TEST(the_classifiers_still_run)
{
    copy_frozen("format-1");
    assert_exits(0, IN_COPY("pfmt unpack packed.pdm -o out"));
    const char *result =
        assert_exits(0, IN_COPY("pfmt infer resnet.pdm out/samples/1-trouser.png --json")).out;
    assert_string_equal(json_at(result, "predictions/0/top/0/label"), "\"trouser\"");
    assert_string_equal(json_at(result, "ari/tau"), "0.5");
    result = assert_exits(0, IN_COPY("pfmt infer vit.pdm out/samples/9-ankle-boot.png --json")).out;
    assert_string_equal(json_at(result, "predictions/0/class"), "9");
}

TEST(the_keys_open_sign_and_keep_their_rules)
{
    copy_frozen("format-1");
    const char *listing = assert_exits(0, IN_COPY("pfmt key list --json")).out;
    assert_string_equal(json_at(listing, "keys/0/revoked_versions"), "[1]");
    assert_string_equal(json_at(listing, "keys/3/store"), "\"tpm\"");
    assert_string_equal(json_at(listing, "trusted/0/name"), "\"publisher\"");
    assert_exits(0, IN_COPY("pfmt rekey resnet.pdm --deployment us-1 -o new.pdm && "
                            "pfmt verify --policy policy.json new.pdm"));
    assert_contains(assert_exits(1, IN_COPY("pfmt pack policy.json -o new.pdm && "
                                            "pfmt verify --policy policy.json --json new.pdm"))
                        .out,
                    "unexpected");
    assert_exits(0, IN_COPY("export PFMT_PASSPHRASE='a passphrase for tests' && "
                            "pfmt unpack passphrase.pdm --canonical -o out && "
                            "cd out && sha256sum --check ../stores.sha256"));
}

RUN_CASES(CASE(the_files_are_those_of_the_release),
          CASE(each_model_is_repaired_and_unpacks_as_it_did),
          CASE(a_leak_from_the_release_is_traced_and_its_file_keeps_its_scales),
          CASE(the_classifiers_still_run), CASE(the_keys_open_sign_and_keep_their_rules))
