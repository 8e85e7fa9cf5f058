/* Publishing without a server: references, OCI layouts and model.sig. The interop tests have the
 * registries. */
#include "support/program.h"

TEST(a_layout_holds_models_under_their_tags)
{
    assert_ok(pack(FIXTURE, "a.pdm"));
    assert_ok(pack(repository_path("README.md"), "b.pdm"));
    assert_exits(0, "pfmt push b.pdm oci:x/store:1 && pfmt push b.pdm oci:x/store");
    const char *pushed = assert_exits(0, "pfmt push a.pdm oci:x/store:1 --force --json").out;
    const char *blob = text_of("x/store/blobs/sha256/%.64s",
                               json_at(pushed, "layer_digest") + strlen("\"sha256:"));
    assert_exits(
        0,
        "pfmt pull oci:x/store:1 -o a && cmp a a.pdm && pfmt pull oci:x/store -o b && cmp b b.pdm");
    assert_contains(assert_exits(0, "pfmt inspect oci:x/store:1").out, "conv1.weight");

    flip_bits(blob, 70000, 4);
    assert_contains(assert_exits(0, text_of("pfmt pull oci:x/store@%s -o c && cmp c a.pdm",
                                            json_at(pushed, "digest")))
                        .err,
                    "was repaired");
    assert_exits(1, text_of("pfmt push %s oci:x/other", blob));
    assert_exits(0, text_of("pfmt push a.pdm oci:x/store:1 && cmp a.pdm %s", blob));
    copy_file("b.pdm", blob);
    assert_exits(1, "pfmt pull oci:x/store:1 -o x/d");
    assert_exits(1, "PFMT_HOME=stranger pfmt pull oci:x/store -o x/d");
    assert_exits(2, "pfmt pull oci:x/store:none -o x/d");
    assert_string_equal(list_folder("x"), "store ");
}

TEST(a_reference_that_is_not_valid_is_refused_before_any_connection)
{
    static const char *const references[] = {"host.invalid/Upper",
                                             "host.invalid/a/../b",
                                             "host.invalid/a:",
                                             "host.invalid/a:-b",
                                             "host.invalid/a@sha256:12",
                                             "host.invalid/a?b",
                                             "a@host.invalid/b",
                                             "host.invalid/",
                                             "oci:"};
    for (size_t index = 0; index < PFMT_COUNT_OF(references); index++)
        assert_string_equal(
            json_at(assert_exits(2, text_of("pfmt pull '%s' -o m --json", references[index])).out,
                    "error/class"),
            "\"usage\"");
}

TEST(a_model_signature_covers_what_is_unpacked)
{
    assert_ok(pack(repository_path("fixtures/fashion-vit"), "m.pdm"));
    assert_exits(0, "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -aes128 -pass "
                    "pass:word -out k.pem && "
                    "openssl pkey -in k.pem -passin pass:word -pubout -out k.pub && openssl "
                    "genpkey -algorithm ed25519 -out ed.pem");
    assert_exits(2, "pfmt unpack m.pdm -o m --private-key k.pem");
    assert_exits(2, "pfmt unpack m.pdm -o m --private-key ed.pem");
    assert_false(exists("m"));
    assert_exits(0, "PFMT_PASSPHRASE=word pfmt unpack m.pdm -o m --private-key k.pem && pfmt audit "
                    "m/ --public-key k.pub");
    assert_contains(assert_exits(1, "echo >>m/config.json && pfmt audit m --public-key k.pub").out,
                    "\"config.json\" was changed");
    assert_exits(2, "pfmt audit m --public-key m/config.json");
}

RUN_CASES(CASE(a_layout_holds_models_under_their_tags),
          CASE(a_reference_that_is_not_valid_is_refused_before_any_connection),
          CASE(a_model_signature_covers_what_is_unpacked))
