/* Verifies a model, and stores an attestation about it where it lies. */
#include "core/trust/sidecar.h"
#include "publish/resign/statement.h"

#include <pfmt/remote.h>

static pfmt_status store(pfmt_reader *reader, const char *line, pfmt_error *error)
{
    const char *id = pfmt_reader_model(reader)->id;
    pfmt_attestations *set;
    PFMT_TRY(pfmt_reader_attestation_set(&set, reader, error));
    PFMT_TRY(pfmt_attestations_add(set, pfmt_bytes_of(line), id, NULL, error));
    return pfmt_sidecar_add(pfmt_reader_signed_path(reader), set, id, error);
}

static pfmt_status attest(pfmt_reader **reader, pfmt_open_options model, pfmt_draft *draft,
                          pfmt_error *error)
{
    pfmt_policy lenient;
    char *line;
    model.policy = pfmt_policy_waive(&lenient, model.policy, PFMT_WAIVE_APPROVALS);
    model.inspect = false;
    PFMT_TRY(pfmt_reader_open_with(reader, &model, error));
    PFMT_TRY(pfmt_reader_verify(*reader, error));
    PFMT_TRY(pfmt_draft_sign(&line, draft, *reader, error));
    const pfmt_status status = store(*reader, line, error);
    free(line);
    return status;
}

pfmt_status pfmt_attest(pfmt_reader **out, const pfmt_open_options *model, const pfmt_key *key,
                        const pfmt_attest_options *options, pfmt_error *error)
{
    pfmt_open_options given;
    pfmt_draft draft;
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, model, error));
    if (!given.place)
        return pfmt_fail(error, PFMT_ERR_USAGE, "name a place to attest");
    pfmt_status status = pfmt_draft_start(&draft, key, options, given.policy, error);
    if (status == PFMT_OK)
        status = attest(out, given, &draft, error);
    pfmt_draft_release(&draft);
    if (status != PFMT_OK) {
        pfmt_reader_free(*out);
        *out = NULL;
    }
    return status;
}
