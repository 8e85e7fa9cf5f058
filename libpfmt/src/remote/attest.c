/* Verifies a model, and stores an attestation about it where it lies. */
#include "core/trust/sidecar.h"
#include "publish/resign/statement.h"
#include "remote/attestations.h"
#include "remote/input.h"
#include "remote/table.h"

#include <pfmt/follow.h>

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

static pfmt_status store(pfmt_reader *reader, const char *line, pfmt_error *error)
{
    const char *id = pfmt_reader_model(reader)->id;
    const pfmt_remote_file *file;
    pfmt_remote *remote = pfmt_remote_input_place(&file, pfmt_reader_input(reader));
    if (remote)
        return attach(remote, file, id, line, error);
    pfmt_attestations *set;
    PFMT_TRY(pfmt_reader_attestation_set(&set, reader, error));
    PFMT_TRY(pfmt_attestations_add(set, pfmt_bytes_of(line), id, NULL, error));
    return pfmt_sidecar_add(pfmt_reader_signed_path(reader), set, id, error);
}

static pfmt_status open_under(pfmt_reader **out, pfmt_open_options model, const pfmt_policy *policy,
                              pfmt_error *error)
{
    pfmt_policy lenient;
    model.policy = pfmt_policy_waive(&lenient, policy, PFMT_WAIVE_APPROVALS);
    model.inspect = false;
    return pfmt_reader_open_with(out, &model, error);
}

/* On a follower, a published policy can be attested if the root accepts it. */
static pfmt_status open_subject(pfmt_reader **out, const pfmt_open_options *model,
                                pfmt_error *error)
{
    const pfmt_policy_info *info = model->policy ? model->policy->info : NULL;
    const pfmt_status status = open_under(out, *model, model->policy, error);
    pfmt_policy *root;
    if (status == PFMT_OK || status == PFMT_ERR_IO || !info || !info->root)
        return status;
    PFMT_TRY(pfmt_policy_from_text(&root, info->root, strlen(info->root), error));
    const bool is_policy = open_under(out, *model, root, NULL) == PFMT_OK &&
                           pfmt_manifest_is_policy(pfmt_reader_manifest(*out));
    pfmt_policy_free(root);
    return is_policy ? PFMT_OK : status;
}

static pfmt_status attest(pfmt_reader **reader, pfmt_open_options model, pfmt_draft *draft,
                          pfmt_error *error)
{
    char *line;
    PFMT_TRY(open_subject(reader, &model, error));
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
