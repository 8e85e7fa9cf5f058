/* Policies, and the files of keys. What is read must be written, and read again as the same. */
#include "fuzz/harness.h"

static char *text_of_policy(const char *path)
{
    pfmt_policy *policy;
    char *text;
    if (!succeeds(pfmt_policy_load(&policy, path, &here.error)))
        return NULL;
    REQUIRE(succeeds(pfmt_policy_format(&text, policy, &here.error)));
    pfmt_policy_free(policy);
    return text;
}

/* Only a plain key is unlocked. Another could name a module to load, or the way to a TPM. */
static void try_as_key(const char *text)
{
    pfmt_keyring *keyring;
    pfmt_key *key = NULL, *unlocked = NULL;
    pfmt_policy *policy = NULL;
    REQUIRE(succeeds(pfmt_keyring_open(&keyring, place_of("home"), &here.error)));
    if (succeeds(pfmt_keyring_lend(keyring, "key", text, &here.error)) &&
        succeeds(pfmt_key_peek(&key, keyring, "key", &here.error)) &&
        succeeds(pfmt_policy_from_key(&policy, key, &here.error)) &&
        strcmp(pfmt_key_describe(key)->store, "plain") == 0)
        succeeds(pfmt_key_load(&unlocked, keyring, "key", &here.error));
    pfmt_policy_free(policy);
    pfmt_key_free(unlocked);
    pfmt_key_free(key);
    pfmt_keyring_free(keyring);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *first = text_of_policy(start_with("policy.json", (pfmt_bytes){data, size}));
    if (first) {
        const pfmt_bytes written = {(uint8_t *)first, strlen(first)};
        char *second = text_of_policy(start_with("policy.json", written));
        REQUIRE(second && strcmp(first, second) == 0);
        free(second);
    }
    free(first);
    char *text = strndup((const char *)data, size);
    try_as_key(text);
    free(text);
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    const size_t changed = mutate_json(data, size, capacity, (pfmt_extent){0, size}, seed);
    return changed ? changed : LLVMFuzzerMutate(data, size, capacity);
}
