#include "remote/attestations.h"

#include "core/trust/sidecar.h"
#include "model/formats/table.h"
#include "remote/fetch.h"
#include "remote/shelf.h"
#include "remote/table.h"

#include <math.h>

#define BRIEF_SECONDS 5
#define HOW_TO_ATTEST                                                           \
    "pull the model, attest that file, and upload its FILE" PFMT_SIDECAR_SUFFIX \
    " beside the model, under the model's name and that ending"

static pfmt_status fetch_listed(uint8_t **out, size_t *size, pfmt_remote *remote,
                                const pfmt_remote_file *file, pfmt_error *error)
{
    const uint64_t listed = pfmt_remote_file_size(file);
    if (listed > PFMT_MAX_ATTESTATIONS_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "its attestations take more than 16 MiB");
    pfmt_byte_range range = {{0, listed}, malloc(listed + 1)};
    const pfmt_status status =
        range.bytes ? pfmt_fetch(remote, file, &range, error) : pfmt_fail_memory(error);
    if (status != PFMT_OK) {
        free(range.bytes);
        return pfmt_error_within(error, status, "its attestations");
    }
    *out = range.bytes;
    *size = range.arrived;
    return PFMT_OK;
}

pfmt_status pfmt_remote_get_attestations(uint8_t **out, size_t *size, pfmt_remote *remote,
                                         const pfmt_remote_file *file, pfmt_error *error)
{
    char *name;
    *out = NULL;
    *size = 0;
    if (remote->transport->get_attestations)
        return remote->transport->get_attestations(out, size, remote, file, error);
    if (asprintf(&name, "%s" PFMT_SIDECAR_SUFFIX, file->name) < 0)
        return pfmt_fail_memory(error);
    const pfmt_remote_file *beside = pfmt_remote_find(remote, name);
    free(name);
    return beside ? fetch_listed(out, size, remote, beside, error) : PFMT_OK;
}

pfmt_status pfmt_remote_check_attestable(const pfmt_remote *remote, pfmt_error *error)
{
    return remote->transport->add_attestations
               ? PFMT_OK
               : pfmt_fail_in(error, PFMT_ERR_USAGE, remote->shown, HOW_TO_ATTEST,
                              "pfmt cannot store an attestation at this kind of reference");
}

pfmt_status pfmt_remote_add_attestations(pfmt_remote *remote, pfmt_reader *reader,
                                         pfmt_error *error)
{
    const pfmt_remote_file *file = NULL;
    pfmt_attestations *set;
    PFMT_TRY(pfmt_reader_attestation_set(&set, reader, error));
    if (set->count == 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_remote_check_attestable(remote, error));
    pfmt_status status = remote->file_count > 0 ? pfmt_remote_choose_model(&file, remote) : PFMT_OK;
    if (status == PFMT_OK)
        status =
            remote->transport->add_attestations(remote, file, set, pfmt_reader_model(reader)->id);
    return pfmt_remote_pass_on(remote, status, error);
}

pfmt_status pfmt_path_holds_pdm(bool *is_pdm, const char *path, pfmt_error *error)
{
    const pfmt_format *format = NULL;
    pfmt_input input;
    PFMT_TRY(pfmt_input_open(&input, path, error));
    const pfmt_status status = pfmt_format_by_signature(&format, &input, error);
    pfmt_input_close(&input);
    *is_pdm = format == &pfmt_format_pdm || pfmt_ends_with(path, ".pdm");
    return status;
}

static pfmt_status save_beside(pfmt_remote *remote, const char *copy, pfmt_error *error)
{
    uint8_t *lines;
    size_t size;
    const char *path = pfmt_arena_format(&remote->arena, "%s" PFMT_SIDECAR_SUFFIX, copy);
    if (!path)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_remote_get_attestations(&lines, &size, remote,
                                          pfmt_remote_find(remote, remote->named), error));
    const pfmt_status status = lines ? pfmt_write_file(path, (pfmt_bytes){lines, size},
                                                       PFMT_MODE_FILE, PFMT_KEEP_EXISTING, error)
                                     : PFMT_OK;
    free(lines);
    return status;
}

pfmt_status pfmt_remote_save_attestations(pfmt_error *failure, pfmt_remote *remote,
                                          const char *copy, pfmt_error *error)
{
    bool is_pdm;
    pfmt_error cause;
    PFMT_TRY(pfmt_path_holds_pdm(&is_pdm, copy, error));
    if (!is_pdm)
        return PFMT_OK;
    pfmt_remote_lose_patience(remote);
    const pfmt_status status =
        pfmt_error_locate(&cause, save_beside(remote, copy, &cause), remote->shown);
    const bool is_fatal = status == PFMT_ERR_CANCELLED || status == PFMT_ERR_MEMORY;
    pfmt_error_pass_on(is_fatal ? error : failure, status, &cause);
    return is_fatal ? status : PFMT_OK;
}

void pfmt_remote_lose_patience(pfmt_remote *remote)
{
    remote->patience.limit = fmin(remote->patience.limit, BRIEF_SECONDS);
}
