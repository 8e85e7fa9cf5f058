/* Verifies a model, and stores an attestation about it where it lies. */
#include "core/trust/sidecar.h"
#include "publish/resign/statement.h"
#include "remote/attestations.h"
#include "remote/input.h"
#include "remote/table.h"

/* This connects to nothing. */
static pfmt_status check_place(const pfmt_open_options *model, pfmt_error *error)
{
    pfmt_remote *remote;
    if (!model->remote || !pfmt_is_remote(model->place, model->remote))
        return PFMT_OK;
    PFMT_TRY(pfmt_remote_new(&remote, model->place, model->remote, model->runtime, error));
    const pfmt_status status = pfmt_remote_check_attestable(remote, error);
    pfmt_remote_free(remote);
    return status;
}

/* `remote` is the one that was read, so it still has the manifest even if the tag has moved. */
static pfmt_status attach(pfmt_remote *remote, const pfmt_remote_file *file, const char *id,
                          const char *line, pfmt_error *error)
{
    pfmt_attestations own = {0};
    pfmt_status status = pfmt_attestations_add(&own, pfmt_bytes_of(line), id, NULL, error);
    if (status == PFMT_OK)
        status = pfmt_remote_pass_on(
            remote, remote->transport->add_attestations(remote, file, &own, id), error);
    pfmt_attestations_release(&own);
    return status;
}

static pfmt_status store(pfmt_reader *reader, const pfmt_open_options *model, const char *line,
                         pfmt_error *error)
{
    const char *id = pfmt_reader_model(reader)->id;
    const pfmt_remote_file *file;
    pfmt_remote *remote = pfmt_remote_input_place(&file, pfmt_reader_input(reader));
    if (remote)
        return attach(remote, file, id, line, error);
    pfmt_attestations *set;
    PFMT_TRY(pfmt_reader_attestation_set(&set, reader, error));
    PFMT_TRY(pfmt_attestations_add(set, pfmt_bytes_of(line), id, NULL, error));
    return pfmt_sidecar_add(model->place, set, id, error);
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
    const pfmt_status status = store(*reader, &model, line, error);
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
    PFMT_TRY(check_place(&given, error));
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
