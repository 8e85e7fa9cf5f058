#include "publish/resign/statement.h"

#include "core/base/moment.h"
#include "core/trust/attestations.h"
#include "keys/dsse.h"
#include "keys/key.h"
#include "publish/writer/signing.h"

#define MAX_PREDICATE_SIZE PFMT_MIB

static pfmt_status read_predicate(json_t **out, const char *path, pfmt_error *error)
{
    uint8_t *text;
    size_t size;
    PFMT_TRY(pfmt_read_small_file(&text, &size, path, MAX_PREDICATE_SIZE, error));
    pfmt_status status = pfmt_json_parse_edited(out, (pfmt_bytes){text, size}, error);
    free(text);
    if (status == PFMT_OK && !json_is_object(*out))
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "write it as {\"results\": [...]}",
                                "a predicate must be a JSON object");
    return pfmt_error_locate(error, status, path);
}

pfmt_status pfmt_draft_start(pfmt_draft *draft, const pfmt_key *key,
                             const pfmt_attest_options *options, const pfmt_policy *policy,
                             pfmt_error *error)
{
    pfmt_attest_options given;
    *draft = (pfmt_draft){.key = key};
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, options, error));
    const char *type = given.type ? given.type : "approval";
    if (!pfmt_is_attestation_type(type))
        return pfmt_fail(error, PFMT_ERR_USAGE, "a type is " PFMT_TYPE_FORM ", and not \"%.100s\"",
                         type);
    PFMT_TRY(pfmt_signing_check(key, key->info.version, "", policy, error));
    draft->lifetime = given.lifetime;

    json_t *predicate = NULL;
    pfmt_status status =
        given.predicate ? read_predicate(&predicate, given.predicate, error) : PFMT_OK;
    /* The predicate is the user's own input, so a fault in it is no verdict on the model. */
    if (pfmt_is_input_error(status) && error)
        error->status = PFMT_ERR_USAGE;
    if (status != PFMT_OK) {
        json_decref(predicate);
        return pfmt_is_input_error(status) ? PFMT_ERR_USAGE : status;
    }
    draft->statement =
        json_pack("{s:s, s:[], s:s+, s:o}", "_type", PFMT_IN_TOTO_STATEMENT, "subject",
                  "predicateType", strchr(type, ':') ? "" : PFMT_TYPE_PREFIX, type, "predicate",
                  predicate ? predicate : json_object());
    return draft->statement ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status name_subject(const pfmt_draft *draft, const pfmt_model_info *model,
                                pfmt_error *error)
{
    uint64_t expires;
    PFMT_TRY(pfmt_moment_after(&expires, draft->lifetime, error));
    json_t *notes = json_pack("{s:o}", "attester", pfmt_identity_json(&draft->key->identity));
    if (expires)
        pfmt_json_put(&notes, "expires", json_integer((json_int_t)expires));
    return pfmt_json_set(draft->statement, "subject",
                         json_pack("[{s:s, s:{s:s}, s:o}]", "name", model->name, "digest", "sha256",
                                   model->id + strlen(PFMT_ARTIFACT_PREFIX), "annotations", notes),
                         error);
}

/* Verifiers skip a signature whose "keyid" is not in their own form, so it stays empty. */
static char *format_envelope(pfmt_bytes payload, const uint8_t *signature)
{
    json_t *envelope =
        json_pack("{s:s, s:o, s:[{s:s, s:o}]}", "payloadType", PFMT_IN_TOTO, "payload",
                  pfmt_json_base64(payload.data, payload.size), "signatures", "keyid", "", "sig",
                  pfmt_json_base64(signature, PFMT_SIGNATURE_SIZE));
    char *line = envelope ? pfmt_json_format(envelope, JSON_COMPACT) : NULL;
    json_decref(envelope);
    return line;
}

/* A predicate can be valid by itself, and yet nest too deep within a statement. */
static pfmt_status check_readable(const char *payload, pfmt_error *error)
{
    json_t *statement;
    const pfmt_status status = pfmt_json_parse(&statement, pfmt_bytes_of(payload), error);
    json_decref(statement);
    return pfmt_is_input_error(status)
               ? pfmt_fail(error, PFMT_ERR_USAGE, "the predicate nests too deep")
               : status;
}

pfmt_status pfmt_draft_sign(char **out, pfmt_draft *draft, const pfmt_reader *reader,
                            pfmt_error *error)
{
    uint8_t signature[PFMT_SIGNATURE_SIZE];
    size_t size = 0;
    *out = NULL;
    PFMT_TRY(name_subject(draft, pfmt_reader_model(reader), error));
    char *payload = pfmt_json_format(draft->statement, JSON_COMPACT);
    uint8_t *message = payload ? pfmt_dsse_encode(&size, pfmt_bytes_of(payload)) : NULL;
    pfmt_status status = message ? check_readable(payload, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = pfmt_key_sign(signature, draft->key, (pfmt_bytes){message, size}, error);
    if (status == PFMT_OK && !(*out = format_envelope(pfmt_bytes_of(payload), signature)))
        status = pfmt_fail_memory(error);
    free(message);
    free(payload);
    return status;
}

void pfmt_draft_release(pfmt_draft *draft)
{
    json_decref(draft->statement);
    *draft = (pfmt_draft){0};
}
