#include "support/workspace.h"

#include "core/base/path.h"
#include "core/trust/signature.h"
#include "support/files.h"

#include <ftw.h>
#include <limits.h>
#include <sodium.h>
#include <unistd.h>
#include <xxhash.h>

workspace here;

static const char *const users_secrets[] = {"PFMT_SECRET_KEY", "PFMT_PASSPHRASE",
                                            "PFMT_NEW_PASSPHRASE", "PFMT_PIN", "PFMT_TCTI"};
static char repository[PATH_MAX];
static char folder[PATH_MAX];
static void **allocations;
static size_t allocation_count;
static uint64_t random_seed, random_draws;

static void collect_notice(void *user UNUSED, const char *message)
{
    const size_t used = strlen(here.notices);
    snprintf(here.notices + used, sizeof here.notices - used, "%s\n", message);
}

pfmt_key *fixed_key(const char *home, int filler)
{
    pfmt_keyring *keyring;
    pfmt_key *key;
    uint8_t seed[crypto_sign_SEEDBYTES], public_key[PFMT_PUBLIC_KEY_SIZE];
    uint8_t secret_key[crypto_sign_SECRETKEYBYTES], kcr_secret[32];
    pfmt_identity identity;
    memset(seed, filler, sizeof seed);
    memset(kcr_secret, filler + 1, sizeof kcr_secret);
    crypto_sign_seed_keypair(public_key, secret_key, seed);
    assert_ok(pfmt_identity_init(&identity, public_key, &here.error));
    assert_ok(pfmt_path_make_folders(text_of("%s/keys", home), 0700, &here.error));
    write_json(text_of("%s/keys/default.json", home),
               json_pack("{s:i, s:o, s:{s:s, s:o, s:[o]}}", "version", 1, "public_key",
                         pfmt_identity_json(&identity), "store", "type", "plain", "signing_seed",
                         pfmt_json_hex(seed, sizeof seed), "kcr_secrets",
                         pfmt_json_hex(kcr_secret, sizeof kcr_secret)));
    assert_ok(pfmt_keyring_open(&keyring, home, &here.error));
    assert_ok(pfmt_key_load(&key, keyring, "default", &here.error));
    pfmt_keyring_free(keyring);
    return key;
}

int workspace_enter(void **state UNUSED)
{
    const char *parent = getenv("TMPDIR"), *seed = getenv("PFMT_TEST_SEED");
    snprintf(folder, sizeof folder, "%s/pfmt-test-XXXXXX", parent && *parent ? parent : "/tmp");
    if (!getcwd(repository, sizeof repository) || !mkdtemp(folder) || chdir(folder) != 0)
        return -1;
    setenv("PFMT_HOME", text_of("%s/home", folder), 1);
    for (size_t index = 0; index < PFMT_COUNT_OF(users_secrets); index++)
        unsetenv(users_secrets[index]);
    random_restart(seed ? strtoull(seed, NULL, 10) : 1);

    here = (workspace){.runtime = {sizeof here.runtime, .threads = 3, .notice = collect_notice}};
    assert_ok(pfmt_crypto_init(&here.error));
    here.key = fixed_key("home", 1);
    here.stranger = fixed_key("stranger", 3);
    assert_ok(pfmt_keyring_open(&here.keyring, "home", &here.error));
    assert_ok(pfmt_policy_from_key(&here.policy, here.key, &here.error));
    assert_ok(pfmt_job_init(&here.job, &here.runtime, &here.error));
    return 0;
}

int workspace_enter_uncompressed(void **state)
{
    const int result = workspace_enter(state);
    here.no_compress = true;
    return result;
}

static int remove_entry(const char *path, const struct stat *state UNUSED, int kind UNUSED,
                        struct FTW *place UNUSED)
{
    return remove(path);
}

int workspace_leave(void **state UNUSED)
{
    pfmt_policy_free(here.policy);
    pfmt_key_free(here.stranger);
    pfmt_key_free(here.key);
    pfmt_keyring_free(here.keyring);
    while (allocation_count > 0)
        free(allocations[--allocation_count]);
    free(allocations);
    allocations = NULL;
    return chdir(repository) || nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

void workspace_reload(void)
{
    pfmt_policy_free(here.policy);
    pfmt_key_free(here.key);
    assert_ok(pfmt_key_load(&here.key, here.keyring, "default", &here.error));
    assert_ok(pfmt_policy_from_key(&here.policy, here.key, &here.error));
}

/* Its new secret is seeded, unlike that of pfmt_key_rotate. */
void workspace_rotate(void)
{
    json_t *file = json_load_file("home/keys/default.json", 0, NULL);
    json_array_append_new(json_object_get(json_object_get(file, "store"), "kcr_secrets"),
                          pfmt_json_hex(random_bytes(32), 32));
    write_json("home/keys/default.json", file);
    workspace_reload();
}

void check_contains(const char *text, const char *part, const char *file, int line)
{
    if (!strstr(text, part)) {
        print_error("\"%s\" is not in: %s\n", part, text);
        _fail(file, line);
    }
}

void check_status(pfmt_status found, pfmt_status wanted, const char *cause, const char *file,
                  int line)
{
    if (found != wanted) {
        print_error("got %s (%s), not %s (%s)\n", pfmt_status_name(found),
                    found == PFMT_OK ? "" : here.error.message, pfmt_status_name(wanted), cause);
        _fail(file, line);
    }
    if (found != PFMT_OK) {
        _assert_int_equal(here.error.status, found, file, line);
        check_contains(here.error.message, cause, file, line);
    }
}

void *room(size_t size)
{
    void **kept = PFMT_APPEND(allocations, allocation_count);
    if (!kept)
        abort();
    *kept = pfmt_allocate_aligned(size);
    if (!*kept)
        abort();
    return memset(*kept, 0, size);
}

char *text_of(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        abort();
    char *kept = memcpy(room((size_t)length + 1), text, (size_t)length + 1);
    free(text);
    return kept;
}

const char *repository_path(const char *relative)
{
    return text_of("%s/%s", repository, relative);
}

void random_restart(uint64_t seed)
{
    random_seed = seed;
    random_draws = 0;
}

static uint64_t draw(void)
{
    random_draws++;
    return XXH3_64bits_withSeed(&random_draws, sizeof random_draws, random_seed);
}

uint64_t random_below(uint64_t limit)
{
    return draw() % limit;
}

uint8_t *random_bytes(size_t size)
{
    uint8_t *bytes = room(size);
    for (size_t at = 0; at < size; at += sizeof(uint64_t))
        pfmt_store_le(bytes + at, pfmt_min(sizeof(uint64_t), size - at), draw());
    return bytes;
}

float random_float(void)
{
    return (float)random_below(1 << 24) * 0x1p-23F - 1;
}
