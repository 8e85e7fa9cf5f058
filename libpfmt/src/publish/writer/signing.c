#include "publish/writer/signing.h"

#include "core/base/memory.h"
#include "core/container/seals.h"
#include "core/container/successor.h"
#include "keys/key.h"
#include "publish/writer/nearby_seals.h"

#include <pfmt/pack.h>

#include <zstd.h>

/*
 * The best zstd level is slow, and pays off only in small files, where metadata is a large share.
 */
#define SMALL_MANIFEST_SIZE (256 * PFMT_KIB)
#define BEST_LEVEL 19
#define FAST_LEVEL 3

static pfmt_status check_not_revoked(const pfmt_policy *policy, const pfmt_key *key,
                                     uint32_t version, const char *artifact, pfmt_error *error)
{
    if (pfmt_name_set_has(&policy->revoked_signers, key->identity.id))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use another key; `pfmt key new` makes one",
                              "the key \"%s\" is revoked", key->name);
    if (pfmt_name_set_has(&policy->revoked_artifacts, artifact))
        return pfmt_fail_hint(error, PFMT_ERR_REVOKED,
                              "the same source, options and key version always give that file",
                              "the result would be the artifact %s, which is revoked", artifact);
    const pfmt_claim claim = {&key->identity, artifact, version, "", .release = PFMT_MAX_RELEASE};
    const pfmt_status verdict = pfmt_policy_check(policy, &claim, NULL);
    if (verdict != PFMT_ERR_REVOKED && verdict != PFMT_ERR_STALE)
        return PFMT_OK;
    if (version < key->info.version)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "move the file on with `pfmt rekey` first",
                              "version %u of the key \"%s\" is revoked", version, key->name);
    return pfmt_fail_hint(error, PFMT_ERR_USAGE, "add a version with `pfmt key rotate`",
                          "the newest version of the key \"%s\", %u, is revoked", key->name,
                          version);
}

/* The keyring is read anew, so that a revocation counts even if the key was loaded before it. */
static pfmt_status add_keyring(pfmt_policy *policy, const char *home, pfmt_error *error)
{
    pfmt_keyring *keyring;
    pfmt_policy *stored;
    PFMT_TRY(pfmt_keyring_open(&keyring, home, error));
    pfmt_status status = pfmt_policy_from_keyring(&stored, keyring, error);
    if (status == PFMT_OK)
        status = pfmt_policy_merge(policy, stored, error);
    pfmt_policy_free(stored);
    pfmt_keyring_free(keyring);
    return status;
}

pfmt_status pfmt_signing_check(const pfmt_key *key, uint32_t version, const char *artifact,
                               const pfmt_policy *policy, pfmt_error *error)
{
    pfmt_policy *own;
    PFMT_TRY(pfmt_key_check_unlocked(key, error));
    if (policy)
        PFMT_TRY(check_not_revoked(policy, key, version, artifact, error));
    PFMT_TRY(pfmt_policy_from_key(&own, key, error));
    pfmt_status status = add_keyring(own, key->home, error);
    if (status == PFMT_OK)
        status = check_not_revoked(own, key, version, artifact, error);
    pfmt_policy_free(own);
    return status;
}

pfmt_status pfmt_check_destination(const char *destination, const pfmt_write_options *options,
                                   pfmt_error *error)
{
    pfmt_write_options chosen;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    return pfmt_output_check(destination, pfmt_any_pdm(chosen.force), error);
}

pfmt_status pfmt_signing_create_output(pfmt_output *output, const char *path, mode_t mode,
                                       pfmt_output_kind kind, const pfmt_key *key,
                                       pfmt_error *error)
{
    struct stat key_file;
    *output = (pfmt_output){0};
    if (key->path && stat(key->path, &key_file) == 0)
        PFMT_TRY(pfmt_output_check_not_input(path, &key_file, error));
    if (pfmt_is_seal_name(path))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, path,
                            "give it a name that ends in .pdm, or run `pfmt seal`",
                            "a .pdm cannot have the name of a seal");
    if (!kind.force)
        PFMT_TRY(pfmt_check_breaks_no_seal(path, error));
    return pfmt_output_create(output, path, mode, kind, error);
}

pfmt_status pfmt_envelope_start(pfmt_envelope *envelope, pfmt_bytes manifest, size_t digest_count,
                                pfmt_error *error)
{
    const size_t room = ZSTD_compressBound(manifest.size);
    const size_t fixed_size = PFMT_MIN_ENVELOPE_SIZE + digest_count * sizeof(pfmt_digest);
    *envelope = (pfmt_envelope){.bytes = pfmt_allocate(fixed_size + room, 1)};
    if (!envelope->bytes)
        return pfmt_fail_memory(error);

    uint8_t *compressed = envelope->bytes + PFMT_MIN_ENVELOPE_SIZE;
    const size_t size =
        ZSTD_compress(compressed, room, manifest.data, manifest.size,
                      manifest.size <= SMALL_MANIFEST_SIZE ? BEST_LEVEL : FAST_LEVEL);
    if (ZSTD_isError(size))
        return pfmt_fail_memory(error);
    pfmt_store_le(envelope->bytes + PFMT_STATEMENT_OFFSET, PFMT_MANIFEST_LENGTH_SIZE, size);
    envelope->size = fixed_size + size;
    envelope->digests = (pfmt_digest *)(compressed + size);
    envelope->digest_count = digest_count;
    return PFMT_OK;
}

pfmt_status pfmt_envelope_sign(pfmt_envelope *envelope, const pfmt_key *key, pfmt_error *error)
{
    pfmt_digest digest;
    PFMT_TRY(pfmt_sha256_bytes(&digest, pfmt_envelope_statement(envelope), error));
    envelope->id = pfmt_artifact_id_of(&digest);
    envelope->signer = key->identity;
    memcpy(envelope->bytes, envelope->signer.public_key, PFMT_PUBLIC_KEY_SIZE);
    const pfmt_message message = pfmt_signature_message(&digest);
    return pfmt_key_sign(envelope->bytes + PFMT_PUBLIC_KEY_SIZE, key,
                         (pfmt_bytes){message.bytes, sizeof message}, error);
}
