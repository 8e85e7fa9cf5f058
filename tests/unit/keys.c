/* Keys in files, as users meet them. The interop tests have those in a TPM and a token. */
#include "support/program.h"

#include <errno.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

TEST(a_new_key_is_private_and_never_replaced)
{
    assert_contains(assert_exits(0, "umask 0; pfmt key new release").err, "unencrypted");
    assert_string_equal(assert_exits(0, "stat -c %a home/keys/release.json").out, "600\n");
    copy_file("home/keys/release.json", "kept");
    assert_contains(assert_exits(2, "pfmt key new release").err, "exists already");
    assert_true(same_content("home/keys/release.json", "kept"));
    assert_string_equal(json_at(assert_exits(0, "pfmt key list --json").out, "keys/1/name"),
                        "\"release\"");

    assert_contains(assert_exits(2, "pfmt key new ../escape").err, "cannot be the name");
    assert_contains(assert_exits(2, "pfmt pack kept -o m.pdm --key other").err,
                    "pfmt key new other");
}

TEST(keys_live_where_the_environment_says)
{
    assert_exits(
        0, "unset PFMT_HOME; export HOME=$PWD/user XDG_CONFIG_HOME=$PWD/config; pfmt key new a"
           " && XDG_CONFIG_HOME= pfmt key new b");
    assert_true(exists("config/pfmt/keys/a.json") && exists("user/.config/pfmt/keys/b.json"));
    assert_contains(assert_exits(2, "unset PFMT_HOME HOME XDG_CONFIG_HOME; pfmt key new").err,
                    "PFMT_HOME");
}

TEST(a_consumer_needs_no_secret_except_to_undo_kcr)
{
    assert_ok(harden(FIXTURE, "m.pdm", (pfmt_harden_options){.architecture = "cifar-resnet"}));
    const char *policy = assert_exits(0, "pfmt key export | tee policy.json").out;
    assert_null(strstr(policy, "0101010101"));
    assert_null(strstr(policy, "0202020202"));
    assert_exits(0, "PFMT_HOME=nowhere pfmt unpack m.pdm -o out --policy policy.json");
    assert_contains(
        assert_exits(2,
                     "PFMT_HOME=stranger pfmt unpack m.pdm -o b --policy policy.json --canonical")
            .err,
        "publisher's secret key");
    assert_exits(0,
                 "pfmt key new another && pfmt unpack m.pdm -o b --canonical && ! cmp out/* b/*");
    assert_false(exists("nowhere"));
}

TEST(a_damaged_key_is_refused_and_not_quoted)
{
    assert_exits(0, "cd home/keys && sed s/0101/0110/ default.json >flipped.json && sed 's/: "
                    "\"0101/: 0101/' default.json >broken.json");
    assert_contains(assert_exits(2, "pfmt key rotate flipped").err, "does not belong");
    assert_null(strstr(assert_exits(2, "pfmt key export broken").err, "0101"));
}

TEST(a_passphrase_comes_from_a_file_or_a_variable)
{
    assert_exits(0, "PFMT_PASSPHRASE='grüne Tür ' pfmt key new k && pfmt key export k >p.json");
    assert_contains(assert_exits(0, "pfmt key list k").out, "tier 4 (passphrase)");
    assert_contains(assert_exits(2, "pfmt pack p.json -o m.pdm --key k").err, "PFMT_PASSPHRASE");
    assert_contains(assert_exits(2, "PFMT_PASSPHRASE='grüne Tür' pfmt key rotate k").err,
                    "is wrong");
    static const char *const files[] = {"printf 'grüne Tür '",
                                        "printf '\\357\\273\\277grüne Tür \\r\\nmore'",
                                        "echo 'grüne Tür ' | iconv -f UTF-8 -t UTF-16"};
    for (size_t index = 0; index < PFMT_COUNT_OF(files); index++)
        assert_exits(
            0, text_of("%s | pfmt pack p.json -o m.pdm --key k --passphrase-file -", files[index]));
    assert_exits(0, "pfmt verify m.pdm");

    assert_contains(assert_exits(2, "pfmt key new empty --passphrase-file /dev/null").err, "1 to");
    assert_contains(assert_exits(2, "pfmt key new none --store passphrase").err, "needs a new");
    assert_contains(assert_exits(2, "pfmt key new odd --store vault").err, "a store is");
    assert_string_equal(list_folder("home/keys"), "default.json k.json ");
}

TEST(a_key_keeps_its_secrets_and_revocations_from_store_to_store)
{
    const char *harden = text_of("pfmt harden '%s' --arch cifar-resnet -o", FIXTURE);
    assert_exits(0, text_of("pfmt key rotate && pfmt key revoke --version 1 && %s plain.pdm && "
                            "cp home/keys/default.json before.json",
                            harden));
    assert_exits(0, "PFMT_NEW_PASSPHRASE=first pfmt key protect");
    const char *file = (char *)read_file("home/keys/default.json").data;
    assert_true(!strstr(file, "0101010101") && !strstr(file, "0202020202"));
    assert_contains(assert_exits(2, "PFMT_PASSPHRASE=first pfmt key protect").err, "needs a new");

    assert_exits(
        0, text_of("PFMT_PASSPHRASE=first %s locked.pdm && cmp plain.pdm locked.pdm", harden));
    assert_exits(0, "PFMT_PASSPHRASE=first pfmt key protect --store plain -o copy.json");
    assert_string_equal((char *)read_file("home/keys/default.json").data, file);
    assert_exits(0, "for f in copy before; do tr -d , <$f.json | sort >$f; done; cmp copy before");
    assert_string_equal(assert_exits(0, "stat -c %a copy.json").out, "600\n");
    assert_contains(assert_exits(2, "pfmt key protect -o copy.json").err, "will not be replaced");
}

TEST(encrypted_secrets_cannot_be_exchanged)
{
    setenv("PFMT_PASSPHRASE", "open", 1);
    assert_exits(0, "pfmt key rotate && pfmt key protect");
    json_t *file = json_load_file("home/keys/default.json", 0, NULL);
    json_t *secrets = json_find(file, "store/kcr_secrets");
    assert_int_equal(json_array_set(secrets, 1, json_array_get(secrets, 0)), 0);
    write_json("home/keys/default.json", file);
    assert_contains(
        assert_exits(2, text_of("pfmt harden '%s' --arch cifar-resnet -o m.pdm", FIXTURE)).err,
        "damaged");
}

TEST(a_variable_lends_a_key_that_is_never_written)
{
    write_text("notes", "notes");
    assert_exits(0, "pfmt pack notes -o expected.pdm");
    static const char *const forms[] = {"cat", "base64", "base64 -w 0"};
    for (size_t index = 0; index < PFMT_COUNT_OF(forms); index++)
        assert_exits(
            0, text_of("export PFMT_SECRET_KEY=\"$(%s home/keys/default.json)\" PFMT_HOME=job; "
                       "pfmt pack notes -o m.pdm && pfmt verify m.pdm && cmp m.pdm expected.pdm",
                       forms[index]));
    assert_false(exists("job"));
    assert_exits(0, "PFMT_SECRET_KEY= pfmt pack notes -o m.pdm");
    assert_contains(assert_exits(2, "PFMT_SECRET_KEY=$(cat home/keys/*) pfmt key rotate").err,
                    "cannot be changed here");
    const outcome cut =
        assert_exits(2, "PFMT_SECRET_KEY=$(head -c -40 home/keys/*) pfmt key list --json");
    assert_true(!strstr(cut.err, "0202") && !strstr(cut.out, "0202"));
}

TEST(concurrent_changes_are_all_kept)
{
    assert_exits(0,
                 "for n in $(seq 20); do pfmt key rotate || touch failed & "
                 "pfmt key revoke --signer $(printf %032d $n) || touch failed & "
                 "pfmt key protect --store plain || touch failed & pfmt key list || touch failed & "
                 "pfmt key new same && touch made-$n & done; wait; ! test -e failed");
    assert_string_equal(assert_exits(0, "ls made-* | wc -l").out, "1\n");
    const char *list = assert_exits(0, "pfmt key list --json").out;
    assert_string_equal(json_at(list, "keys/0/version"), "21");
    assert_string_equal(json_at(list, "revoked_signers/19"), text_of("\"%032d\"", 20));
    assert_contains((char *)read_file("home/keys/default.json").data, "0202020202");
    assert_string_equal(list_folder("home/keys"), "default.json same.json ");
}

enum {
    CREATE,
    ROTATE,
    REVOKE,
    PROTECT,
    ADOPT,
    CHANGE_COUNT
};

static pfmt_status change(int kind)
{
    const pfmt_store_options plain = {sizeof plain, "plain"};
    const pfmt_revocation first = {sizeof first, 1};
    pfmt_key *key;
    switch (kind) {
    case CREATE:
        return pfmt_key_create(&key, here.keyring, "new", &plain, NULL);
    case ROTATE:
        return pfmt_key_rotate(&key, here.keyring, "default", NULL);
    case REVOKE:
        return pfmt_key_revoke(&key, here.keyring, "default", &first, NULL);
    case PROTECT:
        return pfmt_key_protect(&key, here.keyring, "default", &plain, NULL, NULL);
    default:
        return pfmt_policy_adopt(here.policy, here.keyring, NULL, NULL);
    }
}

/* Stops are the entries to and exits from system calls. Returns false if the change ends first. */
static bool is_killed(int kind, int stops)
{
    int status = 0;
    const pid_t child = fork();
    if (child == 0)
        _exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0 || raise(SIGSTOP) != 0 ||
              change(kind) != PFMT_OK);
    while (waitpid(child, &status, 0) == child && WIFSTOPPED(status))
        assert_int_equal(
            stops-- > 0 ? ptrace(PTRACE_SYSCALL, child, NULL, NULL) : kill(child, SIGKILL), 0);
    assert_true(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
    return status != 0;
}

static void assert_keys_are_whole(void)
{
    pfmt_keyring *keyring;
    pfmt_policy *policy;
    pfmt_key *key;
    assert_ok(pfmt_keyring_open(&keyring, "home", &here.error));
    assert_ok(pfmt_policy_from_keyring(&policy, keyring, &here.error));
    for (size_t index = 0; pfmt_keyring_name(keyring, index); index++) {
        assert_ok(pfmt_key_load(&key, keyring, pfmt_keyring_name(keyring, index), &here.error));
        pfmt_key_free(key);
    }
    assert_contains((char *)read_file("home/keys/default.json").data, "0202020202");
    pfmt_policy_free(policy);
    pfmt_keyring_free(keyring);
}

TEST(a_kill_at_any_system_call_loses_no_key)
{
    if (ptrace(PTRACE_CONT, getpid(), NULL, NULL) != 0 && errno == ENOSYS &&
        !getenv("PFMT_NO_SKIP")) {
        print_message("there is no ptrace here, as under qemu-user\n");
        skip();
    }
    for (int kind = 0; kind < CHANGE_COUNT; kind++) {
        int stops = 0;
        for (; is_killed(kind, stops); stops++) {
            assert_keys_are_whole();
            unlink("home/keys/new.json");
        }
        assert_true(stops > 20);
        assert_keys_are_whole();
    }
    assert_string_equal(list_folder("home/keys"), "default.json ");
}

TEST(a_full_disk_loses_no_key)
{
    copy_file("home/keys/default.json", "kept");
    assert_contains(
        assert_exits(0, "(ulimit -f 0; pfmt key rotate; pfmt key new b) 2>&1 | cat").out,
        "cannot write");
    assert_true(same_content("home/keys/default.json", "kept"));
    assert_string_equal(list_folder("home/keys"), "default.json ");
}

RUN_CASES(CASE(a_new_key_is_private_and_never_replaced), CASE(keys_live_where_the_environment_says),
          CASE(a_consumer_needs_no_secret_except_to_undo_kcr),
          CASE(a_damaged_key_is_refused_and_not_quoted),
          CASE(a_passphrase_comes_from_a_file_or_a_variable),
          CASE(a_key_keeps_its_secrets_and_revocations_from_store_to_store),
          CASE(encrypted_secrets_cannot_be_exchanged),
          CASE(a_variable_lends_a_key_that_is_never_written), CASE(concurrent_changes_are_all_kept),
          CASE(a_kill_at_any_system_call_loses_no_key), CASE(a_full_disk_loses_no_key))
