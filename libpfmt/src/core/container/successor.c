#include "core/container/successor.h"

#include "core/container/header.h"
#include "core/container/reader_state.h"

#include <inttypes.h>

static pfmt_status check_is_pdm(const void *context, const pfmt_input *old, pfmt_error *error)
{
    (void)context;
    uint8_t copies[PFMT_HEADERS_SIZE];
    const uint64_t ends[] = {0, pfmt_max(old->size, sizeof copies) - sizeof copies};
    for (size_t end = 0; end < PFMT_COUNT_OF(ends); end++) {
        PFMT_TRY(
            pfmt_input_read_padded(old, (pfmt_extent){ends[end], sizeof copies}, copies, error));
        if (pfmt_header_read(&(pfmt_header){0}, copies, NULL) != PFMT_ERR_UNKNOWN_FORMAT)
            return PFMT_OK;
    }
    return pfmt_fail_to_replace(error, "it is not a .pdm");
}

pfmt_output_kind pfmt_any_pdm(bool force)
{
    return (pfmt_output_kind){check_is_pdm, .force = force};
}

pfmt_successor pfmt_successor_of(const pfmt_reader *reader)
{
    return (pfmt_successor){&reader->manifest.model, &reader->job.runtime,
                            &reader->revoked_signers};
}

static bool has_handed_on(const pfmt_successor *self, const char *signer)
{
    return pfmt_same_text(signer, self->former_signer) ||
           (self->revoked_signers && pfmt_name_set_has(self->revoked_signers, signer));
}

/* The one place that orders two files of a model. Versions of different keys have no order. */
static pfmt_status check_not_older(const pfmt_model_info *new, const pfmt_model_info *old,
                                   pfmt_error *error)
{
    if (new->release < old->release)
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE,
            "to roll back, sign the older model again under a higher --release, or pass --force",
            PFMT_NOT_REPLACED "it is newer: its release is %" PRIu64 ", and not %" PRIu64,
            old->release, new->release);
    if (pfmt_same_text(new->key_id, old->key_id) && new->key_version < old->key_version)
        return pfmt_fail_to_replace(error, "it is newer: its key version is %u, and not %u",
                                    old->key_version, new->key_version);
    return PFMT_OK;
}

pfmt_status pfmt_successor_compare(const pfmt_successor *self, const pfmt_model_info *old,
                                   pfmt_error *error)
{
    const pfmt_model_info *new = self->model;
    if (!pfmt_same_text(new->name, old->name))
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE, PFMT_FORCE_HINT "; versions of one model need the same --name",
            PFMT_NOT_REPLACED "it is another model: \"%.255s\", and not \"%.255s\"", old->name,
            new->name);
    if (!pfmt_same_text(new->key_id, old->key_id) && !has_handed_on(self, old->key_id))
        return pfmt_fail_to_replace(error, "it has another signer: the key %s, and not %s",
                                    old->key_id, new->key_id);
    if (!self->takes_any_deployment && !pfmt_same_text(new->deployment, old->deployment))
        return pfmt_fail_to_replace(error, "it has another deployment: %.255s, and not %.255s",
                                    old->deployment ? old->deployment : "none",
                                    new->deployment ? new->deployment : "none");
    return check_not_older(new, old, error);
}

pfmt_status pfmt_successor_check(pfmt_reader **out, const pfmt_successor *successor,
                                 const pfmt_input *old, pfmt_error *error)
{
    *out = NULL;
    PFMT_TRY(check_is_pdm(NULL, old, error));
    pfmt_error cause;
    const pfmt_status status = pfmt_reader_borrow(out, old, NULL, successor->runtime, &cause);
    if (status == PFMT_OK)
        return pfmt_successor_compare(successor, &(*out)->manifest.model, error);
    /* Without its metadata a file holds no model, as when a download has only just begun. */
    if (status == PFMT_ERR_UNREPAIRABLE)
        return PFMT_OK;
    if (pfmt_is_input_error(status) || status == PFMT_ERR_TAMPERED)
        return pfmt_fail_to_replace(error, "it does not tell which model it is (%.800s)",
                                    cause.message);
    return pfmt_error_pass_on(error, status, &cause);
}

static pfmt_status check_is_same_model(const void *context, const pfmt_input *old,
                                       pfmt_error *error)
{
    pfmt_reader *reader;
    const pfmt_status status = pfmt_successor_check(&reader, context, old, error);
    pfmt_reader_free(reader);
    return status;
}

pfmt_output_kind pfmt_same_model(const pfmt_successor *successor, bool force)
{
    return (pfmt_output_kind){check_is_same_model, successor, force};
}
