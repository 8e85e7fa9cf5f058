#include "model/kcr/seed.h"

#include <sodium.h>

#define SEED_LABEL "pfmt kcr 1"
#define SECRET_ID_LABEL "pfmt secret id"
#define SECRET_ID_SIZE 8

/* A group's scales range from 1/4 to 4. A wider range would hurt inference in 16-bit floats. */
#define SCALING_SPREAD 2

json_t *pfmt_kcr_describe(json_t *groups, const pfmt_digest *model, bool scales)
{
    return json_pack("{s:o, s:i, s:O}", "model", pfmt_json_hex(model->bytes, sizeof model->bytes),
                     "spread", scales ? SCALING_SPREAD : 0, "groups", groups);
}

pfmt_status pfmt_kcr_name_secret(pfmt_manifest *manifest, const pfmt_key *key, pfmt_error *error)
{
    uint8_t id[PFMT_SECRET_SIZE];
    PFMT_TRY(pfmt_key_derive(id, key, manifest->model.key_version, pfmt_bytes_of(SECRET_ID_LABEL),
                             error));
    return pfmt_json_set(manifest->kcr, "secret_id", pfmt_json_hex(id, SECRET_ID_SIZE), error);
}

pfmt_status pfmt_kcr_seed(uint8_t seed[PFMT_SECRET_SIZE], const json_t *settings,
                          const char *deployment, const pfmt_key *key, uint32_t version,
                          pfmt_error *error)
{
    const char *model_text;
    pfmt_digest model;
    PFMT_TRY(pfmt_json_unpack(settings, error, "{s:s}", "model", &model_text));
    PFMT_TRY(pfmt_hex_decode(model.bytes, sizeof model.bytes, model_text, "the model", error));

    const size_t size = strlen(SEED_LABEL) + sizeof model + strlen(deployment);
    uint8_t *context = malloc(size);
    if (!context)
        return pfmt_fail_memory(error);
    uint8_t *end = mempcpy(context, SEED_LABEL, strlen(SEED_LABEL));
    memcpy(mempcpy(end, &model, sizeof model), deployment, strlen(deployment));
    const pfmt_status status =
        pfmt_key_derive(seed, key, version, (pfmt_bytes){context, size}, error);
    free(context);
    return status;
}

/* Two copies of a key that were rotated separately have different secrets for the same version. */
static pfmt_status check_secret(const pfmt_manifest *manifest, const pfmt_key *key,
                                pfmt_error *error)
{
    const char *key_id = manifest->model.key_id, *named_text;
    uint8_t named[SECRET_ID_SIZE], found[PFMT_SECRET_SIZE];
    const uint32_t version = manifest->model.key_version;
    PFMT_TRY(pfmt_json_unpack(manifest->kcr, error, "{s:s}", "secret_id", &named_text));
    PFMT_TRY(pfmt_hex_decode(named, sizeof named, named_text, "the secret's id", error));
    if (strcmp(key_id, key->identity.id) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "only the publisher's key can undo KCR",
                              "it was hardened with the key %s, not with \"%s\"", key_id,
                              key->name);
    PFMT_TRY(pfmt_key_derive(found, key, version, pfmt_bytes_of(SECRET_ID_LABEL), error));
    if (memcmp(found, named, sizeof named) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "use the copy of the key that wrote it, and rotate only one copy",
                              "it was hardened with another version %u than this copy of the key "
                              "\"%s\" has",
                              version, key->name);
    return PFMT_OK;
}

pfmt_status pfmt_kcr_derive(pfmt_kcr *kcr, const pfmt_manifest *manifest, const pfmt_key *key,
                            pfmt_error *error)
{
    const char *deployment = manifest->model.deployment;
    uint8_t seed[PFMT_SECRET_SIZE];
    *kcr = (pfmt_kcr){0};
    PFMT_TRY(check_secret(manifest, key, error));
    PFMT_TRY(pfmt_kcr_seed(seed, manifest->kcr, deployment ? deployment : "", key,
                           manifest->model.key_version, error));
    const pfmt_status status = pfmt_kcr_draw(kcr, manifest->kcr, seed, error);
    sodium_memzero(seed, sizeof seed);
    return status;
}
