/* An output replaces only a file of its own kind, and nothing that is revoked is signed. */
#include "core/container/successor.h"
#include "support/models.h"
#include "support/program.h"

#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

static void publish(const char *name, const char *destination)
{
    write_file("source", random_bytes(200000), 200000);
    const pfmt_write_options options = {sizeof options, name};
    assert_ok(pfmt_pack("source", destination, here.key, &options, NULL, &here.error));
}

/* The command ends with the option that names its output. */
static void assert_spares(const char *command, const char *path, const char *cause)
{
    copy_file(path, "spared");
    assert_contains(assert_exits(2, text_of("pfmt %s %s", command, path)).err, cause);
    assert_true(same_content(path, "spared"));
}

static void assert_replaces(const char *command, const char *path)
{
    struct stat before, after;
    assert_int_equal(stat(path, &before), 0);
    assert_exits(0, text_of("pfmt %s %s", command, path));
    assert_int_equal(stat(path, &after), 0);
    assert_int_not_equal(before.st_ino, after.st_ino);
    assert_int_equal(before.st_mode, after.st_mode);
}

static const char *const writers[] = {
    "pack m.safetensors -o",
    "harden m.safetensors --no-kcr -o",
    "pull oci:layout:v1 -o",
    "repair m.pdm -o",
    "rekey m.pdm -o",
    "drill m.pdm -o",
    "calibrate m.pdm x.npy -o",
    "infer m.pdm x.npy --logits",
    "verify m.pdm --sarif",
    "verify m.pdm --junit",
    "verify m.pdm --html",
    "verify m.pdm --markdown",
    "verify m.pdm --annotations",
};

static void prepare_writers(void)
{
    static const char header[] = "\x93NUMPY\1\0\x46\0{'descr': '<f4', 'fortran_order': False, "
                                 "'shape': (2, 3, 8, 8), }    \n";
    const size_t size = sizeof header - 1 + sizeof(float[2][3][8][8]);
    write_file("x.npy", memcpy(room(size), header, sizeof header - 1), size);
    model_save(model_resnet(PADDED_SHORTCUTS, PFMT_F32), "m.safetensors");
    assert_exits(0, "pfmt harden m.safetensors --arch cifar-resnet -o m.pdm"
                    " && pfmt push m.pdm oci:layout:v1");
}

TEST(no_command_replaces_a_file_of_another_kind)
{
    prepare_writers();
    write_text("README.md", "### Notes\n");
    const char *const victims[] = {"m.safetensors", "stranger/keys/default.json", "README.md",
                                   "x.npy"};
    for (size_t index = 0; index < PFMT_COUNT_OF(writers); index++) {
        for (size_t victim = 0; victim < PFMT_COUNT_OF(victims); victim++) {
            copy_file(victims[victim], "victim");
            assert_spares(writers[index], "victim", "--force");
        }
        assert_replaces(text_of("--force %s", writers[index]), "victim");
    }
}

TEST(every_command_replaces_an_empty_file_and_its_own_output_and_keeps_the_mode)
{
    prepare_writers();
    for (size_t index = 0; index < PFMT_COUNT_OF(writers); index++) {
        assert_exits(0, text_of(": >out && chmod %s out", index % 2 ? "600" : "664"));
        assert_replaces(writers[index], "out");
        assert_replaces(writers[index], "out");
    }
    write_text("model.pkl", "cos\ngetcwd\n(tR.");
    for (int round = 0; round < 2; round++)
        assert_exits(1, "pfmt audit model.pkl --annotations out");
    assert_contains((const char *)read_file("out").data, "model.pkl");
}

TEST(not_even_force_replaces_an_input)
{
    prepare_writers();
    assert_exits(0, "pfmt key export >policy.json && cp m.pdm copy.pdm && mkdir folder"
                    " && cp m.safetensors folder && echo words >folder/notes");
    static const char *const cases[][2] = {
        {"pack m.safetensors -o", "m.safetensors"},
        {"pack folder -o", "folder/notes"},
        {"pack m.safetensors -o", "home/keys/default.json"},
        {"harden m.safetensors --no-kcr -o", "m.safetensors"},
        {"rekey m.pdm -o", "m.pdm"},
        {"rekey m.pdm -o", "home/keys/default.json"},
        {"drill m.pdm -o", "m.pdm"},
        {"repair m.pdm --from copy.pdm -o", "copy.pdm"},
        {"pull oci:layout:v1 --policy policy.json -o", "policy.json"},
        {"calibrate m.pdm x.npy -o", "x.npy"},
        {"infer m.pdm x.npy --logits", "x.npy"},
        {"audit folder --html", "folder/notes"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++)
        assert_spares(text_of("--force %s", cases[index][0]), cases[index][1], "input");
}

TEST(a_damaged_pdm_is_still_a_pdm_but_a_read_only_one_stays)
{
    publish("m", "m.pdm");
    drill("m.pdm", "headless.pdm", (pfmt_drill_options){.hole_size = 20000});
    assert_replaces("pack source -o", "headless.pdm");
    assert_exits(0, "head -c 300 m.pdm >begun.pdm");
    assert_replaces("repair m.pdm -o", "begun.pdm");

    assert_int_equal(chmod("m.pdm", 0444), 0);
    assert_spares("pack source -o", "m.pdm", "read-only");
    assert_replaces("pack source --force -o", "m.pdm");
}

TEST(a_link_is_judged_by_its_target_which_stays)
{
    publish("m", "m.pdm");
    assert_exits(
        0, "cp m.pdm before && echo words >notes && ln -s notes to-notes && ln -s m.pdm to-m");
    assert_spares("pack source -o", "to-notes", "not a .pdm");
    assert_replaces("pack source -o", "to-m");
    assert_true(same_content("m.pdm", "before"));
}

TEST(a_file_that_appears_or_changes_during_the_work_is_checked_too)
{
    for (int was_there = 0; was_there <= 1; was_there++) {
        pfmt_output output;
        unlink("out");
        if (was_there)
            publish("m", "out");
        assert_ok(
            pfmt_output_create(&output, "out", PFMT_MODE_FILE, pfmt_any_pdm(false), &here.error));
        write_text("out", "mine");
        assert_fails(pfmt_output_commit(&output, &here.error), PFMT_ERR_USAGE, "not a .pdm");
        pfmt_output_close(&output);
        assert_string_equal(read_file("out").data, "mine");
    }
}

/* An ACL as Linux stores it: the owner may write, the user 4242 may read, and the group may not. */
static const uint8_t acl[] = {2, 0,   0,   0,   1,   0,   6,  0, 255, 255, 255, 255, 2,   0,  4,
                              0, 146, 16,  0,   0,   4,   0,  0, 0,   255, 255, 255, 255, 16, 0,
                              4, 0,   255, 255, 255, 255, 32, 0, 0,   0,   255, 255, 255, 255};

static void assert_has_attribute(const char *path, const char *name, const void *value, size_t size)
{
    char found[256];
    assert_int_equal(getxattr(path, name, found, sizeof found), size);
    assert_memory_equal(found, value, size);
}

TEST(an_acl_and_extended_attributes_are_kept_and_none_is_gained)
{
    publish("m", "m.pdm");
    assert_exits(
        0, "pfmt push m.pdm oci:layout:v1 && pfmt drill m.pdm -o out --hole 4% && mkdir shared"
           " && cp m.pdm shared/plain.pdm");
    if (setxattr("out", "system.posix_acl_access", acl, sizeof acl, 0) != 0 ||
        setxattr("out", "user.origin", "lab", 3, 0) != 0)
        skip();
    static const char *const commands[] = {"repair", "pull oci:layout:v1 -o", "pack source -o"};
    for (size_t index = 0; index < PFMT_COUNT_OF(commands); index++) {
        assert_replaces(commands[index], "out");
        assert_has_attribute("out", "system.posix_acl_access", acl, sizeof acl);
        assert_has_attribute("out", "user.origin", "lab", 3);
    }
    assert_int_equal(setxattr("shared", "system.posix_acl_default", acl, sizeof acl, 0), 0);
    assert_replaces("pack source -o", "shared/plain.pdm");
    assert_int_equal(getxattr("shared/plain.pdm", "system.posix_acl_access", NULL, 0), -1);
}

TEST(a_pull_that_repairs_keeps_the_mode_too)
{
    publish("m", "m.pdm");
    assert_exits(
        0, "pfmt push m.pdm oci:layout:v1 && cp m.pdm out && chmod 640 out && pfmt drill m.pdm"
           " --hole 4% --force -o layout/blobs/sha256/$(sha256sum <m.pdm | cut -c-64)");
    assert_replaces("pull oci:layout:v1 -o", "out");
    assert_true(same_content("out", "m.pdm"));
}

TEST(a_copy_of_a_private_file_is_private)
{
    publish("m", "m.pdm");
    assert_string_equal(assert_exits(0,
                                     "umask 022 && for mode in 600 444; do chmod $mode m.pdm;"
                                     " for verb in repair rekey drill; do pfmt $verb m.pdm -o out"
                                     " --quiet && stat -c %a out && rm out; done; done")
                            .out,
                        "600\n600\n600\n644\n644\n644\n");
}

/* Each differs from old.pdm in one respect. */
static const struct {
    const char *file, *cause;
} strangers[] = {{"named.pdm", "another model"},
                 {"signed.pdm", "another signer"},
                 {"deployed.pdm", "another deployment"},
                 {"rotated.pdm", "newer"}};

static void publish_strangers(void)
{
    publish("m", "old.pdm");
    publish("m", "new.pdm");
    publish("other", "named.pdm");
    assert_exits(
        0,
        "pfmt key new second --store plain && pfmt pack source --name m --key second -o signed.pdm"
        " && pfmt rekey old.pdm --deployment eu -o deployed.pdm && pfmt key rotate"
        " && pfmt rekey old.pdm -o rotated.pdm && pfmt push old.pdm oci:layout:old");
}

TEST(a_copy_replaces_only_the_same_model_and_no_newer_one)
{
    publish_strangers();
    static const char *const commands[] = {"pull oci:layout:old -o", "repair old.pdm -o",
                                           "drill old.pdm -o"};
    for (size_t index = 0; index < PFMT_COUNT_OF(strangers); index++)
        for (size_t verb = 0; verb < PFMT_COUNT_OF(commands); verb++)
            assert_spares(commands[verb], strangers[index].file, strangers[index].cause);
    assert_spares("rekey old.pdm -o", "named.pdm", "another model");
    assert_spares("rekey old.pdm -o", "signed.pdm", "another signer");
    assert_replaces("rekey old.pdm --deployment us -o", "deployed.pdm");
    assert_replaces("rekey old.pdm --new-key second -o", "rotated.pdm");
    assert_replaces("pull oci:layout:old --reuse new.pdm -o", "new.pdm");

    assert_exits(0, "pfmt key revoke --signer $(pfmt inspect signed.pdm --json"
                    " | sed -n 's/.*\"key_id\": *\"\\([^\"]*\\).*/\\1/p')");
    assert_replaces("pull oci:layout:old -o", "signed.pdm");
}

TEST(a_push_replaces_only_the_same_model_and_no_newer_one)
{
    publish_strangers();
    for (size_t index = 0; index < PFMT_COUNT_OF(strangers); index++) {
        assert_exits(0, text_of("pfmt push %s oci:layout:v1 --force && cp layout/index.json before",
                                strangers[index].file));
        assert_contains(assert_exits(2, "pfmt push new.pdm oci:layout:v1").err,
                        strangers[index].cause);
        assert_true(same_content("layout/index.json", "before"));
    }
    assert_exits(0, "pfmt push new.pdm oci:layout:old && pfmt push rotated.pdm oci:layout:old"
                    " && pfmt pull oci:layout:old -o out && cmp out rotated.pdm");
}

TEST(a_drill_never_destroys_the_only_good_copy)
{
    publish("m", "v1.pdm");
    publish("m", "v2.pdm");
    assert_exits(0, "pfmt drill v1.pdm -o hurt.pdm && pfmt drill v1.pdm --cut 50% -o lost.pdm"
                    " && cp v1.pdm copy.pdm");
    assert_spares("drill v2.pdm -o", "v1.pdm", "it is intact");
    assert_spares("drill hurt.pdm -o", "v1.pdm", "it is intact");
    assert_spares("drill lost.pdm -o", "hurt.pdm", "it is repairable");
    assert_replaces("drill v1.pdm -o", "copy.pdm");
    assert_replaces("drill hurt.pdm -o", "lost.pdm");
    assert_replaces("drill v2.pdm -o", "hurt.pdm");
}

static void assert_nothing_is_signed(const char *cause)
{
    static const char *const signers[] = {"pack m.safetensors -o",
                                          "harden m.safetensors --no-kcr -o",
                                          "rekey heirs.pdm --new-key default -o"};
    for (size_t index = 0; index < PFMT_COUNT_OF(signers); index++)
        assert_spares(signers[index], "m.pdm", cause);
    assert_fails(pack("m.safetensors", "out.pdm"), PFMT_ERR_USAGE, cause);
    assert_false(exists("out.pdm"));
}

TEST(a_key_that_the_keyring_has_revoked_signs_nothing)
{
    prepare_writers();
    assert_exits(0, "pfmt key export >before.json && pfmt key new heir --store plain"
                    " && pfmt pack m.safetensors --key heir -o heirs.pdm");
    assert_exits(0, text_of("pfmt key revoke heir --signer %s", pfmt_key_describe(here.key)->id));
    assert_nothing_is_signed("\"default\" is revoked");
    assert_spares("pack m.safetensors --policy before.json -o", "m.pdm", "is revoked");
    assert_exits(0, "pfmt rekey m.pdm --new-key heir -o moved.pdm && pfmt verify moved.pdm");
}

TEST(a_version_that_another_copy_of_the_key_has_revoked_signs_nothing)
{
    prepare_writers();
    assert_exits(
        0, "pfmt key new heir --store plain && pfmt pack m.safetensors --key heir -o heirs.pdm"
           " && cp -r home laptop && PFMT_HOME=laptop pfmt key revoke default --version 1"
           " && PFMT_HOME=laptop pfmt key export default >newer.json");
    assert_spares("pack m.safetensors --policy newer.json -o", "m.pdm", "1, is revoked");
    copy_file("newer.json", "home/policy.json");
    assert_nothing_is_signed("1, is revoked");
}

TEST(a_result_that_is_revoked_replaces_nothing)
{
    publish("m", "out.pdm");
    publish("m", "revoked.pdm");
    pfmt_reader *reader = open_reader("revoked.pdm");
    assert_exits(0, text_of("cp out.pdm before && pfmt key revoke --artifact %s",
                            pfmt_reader_model(reader)->id));
    pfmt_reader_free(reader);
    assert_contains(assert_exits(1, "pfmt pack source --name m -o out.pdm").err,
                    "which is revoked");
    assert_true(same_content("out.pdm", "before"));
}

RUN_CASES(CASE(no_command_replaces_a_file_of_another_kind),
          CASE(every_command_replaces_an_empty_file_and_its_own_output_and_keeps_the_mode),
          CASE(not_even_force_replaces_an_input),
          CASE(a_damaged_pdm_is_still_a_pdm_but_a_read_only_one_stays),
          CASE(a_link_is_judged_by_its_target_which_stays),
          CASE(a_file_that_appears_or_changes_during_the_work_is_checked_too),
          CASE(an_acl_and_extended_attributes_are_kept_and_none_is_gained),
          CASE(a_pull_that_repairs_keeps_the_mode_too), CASE(a_copy_of_a_private_file_is_private),
          CASE(a_copy_replaces_only_the_same_model_and_no_newer_one),
          CASE(a_push_replaces_only_the_same_model_and_no_newer_one),
          CASE(a_drill_never_destroys_the_only_good_copy),
          CASE(a_key_that_the_keyring_has_revoked_signs_nothing),
          CASE(a_version_that_another_copy_of_the_key_has_revoked_signs_nothing),
          CASE(a_result_that_is_revoked_replaces_nothing))
