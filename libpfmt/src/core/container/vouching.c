/* The attestations of an open file: finding them, judging them, and taking them along. */
#include "core/container/reader_state.h"

#include "core/trust/approvals.h"
#include "core/trust/sidecar.h"

static pfmt_status fetch(uint8_t **out, size_t *size, const pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_input *input = &reader->input;
    *out = NULL;
    *size = 0;
    if (input->kind->attestations)
        return input->kind->attestations(out, size, input, error);
    return pfmt_input_lies_in_file(input) ? pfmt_sidecar_read(out, size, input->path, error)
                                          : PFMT_OK;
}

pfmt_status pfmt_reader_seek_attestations(pfmt_attestations *set, const pfmt_reader *reader,
                                          const pfmt_policy *policy, pfmt_error *error)
{
    uint8_t *lines;
    size_t size;
    PFMT_TRY(fetch(&lines, &size, reader, error));
    const pfmt_status status = pfmt_attestations_add(set, (pfmt_bytes){lines, size},
                                                     reader->envelope.id.text, policy, error);
    free(lines);
    return status;
}

static pfmt_status find(pfmt_reader *reader, const pfmt_policy *policy, pfmt_error *error)
{
    if (reader->has_attestations)
        return PFMT_OK;
    const pfmt_status status =
        pfmt_reader_seek_attestations(&reader->attestations, reader, policy, error);
    reader->has_attestations = status == PFMT_OK;
    return status;
}

pfmt_status pfmt_reader_judge_approvals(pfmt_reader *reader, const pfmt_open_options *options,
                                        pfmt_error *error)
{
    const pfmt_policy *policy = options->policy;
    const char *name = reader->manifest.model.name;
    if (options->attestations) {
        const pfmt_bytes given = {options->attestations, options->attestations_size};
        PFMT_TRY(pfmt_attestations_add(&reader->attestations, given, reader->envelope.id.text,
                                       policy, error));
        reader->has_attestations = true;
    }
    if (!pfmt_policy_needs_approvals(policy, name))
        return PFMT_OK;
    PFMT_TRY(find(reader, policy, error));
    pfmt_error verdict;
    if (pfmt_policy_check_approvals(policy, name, &reader->attestations, &verdict) != PFMT_OK &&
        reader->refusal.status == PFMT_OK)
        reader->refusal = verdict;
    return PFMT_OK;
}

pfmt_status pfmt_reader_attestation_set(pfmt_attestations **set, pfmt_reader *reader,
                                        pfmt_error *error)
{
    *set = &reader->attestations;
    return pfmt_error_locate(error, find(reader, NULL, error), reader->input.path);
}

pfmt_status pfmt_reader_attestations(const pfmt_attestation **list, size_t *count,
                                     pfmt_reader *reader, pfmt_error *error)
{
    pfmt_attestations *set;
    const pfmt_status status = pfmt_reader_attestation_set(&set, reader, error);
    *list = set->items;
    *count = status == PFMT_OK ? set->count : 0;
    return status;
}

pfmt_status pfmt_reader_carry_attestations(pfmt_reader *reader, const char *copy, pfmt_error *error)
{
    pfmt_attestations *set;
    PFMT_TRY(pfmt_reader_attestation_set(&set, reader, error));
    return pfmt_sidecar_add(copy, set, reader->envelope.id.text, error);
}
