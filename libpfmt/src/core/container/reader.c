/* Opens a file by finding, at either end, metadata that is signed, trusted and well-formed. */
#include "core/container/reader.h"

#include "core/base/memory.h"
#include "core/base/placeholder.h"
#include "core/container/frame.h"

static pfmt_claim claim_of(const pfmt_reader *reader)
{
    const pfmt_model_info *model = &reader->manifest.model;
    return (pfmt_claim){&reader->envelope.signer, reader->envelope.id.text, model->key_version,
                        model->name, model->deployment};
}

pfmt_status pfmt_reader_check_policy(const pfmt_reader *reader, const pfmt_policy *policy,
                                     pfmt_waiver waiver, pfmt_error *error)
{
    const pfmt_claim claim = claim_of(reader);
    return pfmt_policy_check(policy, &claim, waiver, error);
}

pfmt_status pfmt_reader_check_trust(const pfmt_reader *reader, pfmt_error *error)
{
    if (reader->accepts_any_signer)
        return PFMT_OK;
    if (reader->refusal.status != PFMT_OK && error)
        *error = reader->refusal;
    return reader->refusal.status;
}

static pfmt_status find_envelope(pfmt_reader *reader, pfmt_end end, pfmt_error *error)
{
    pfmt_manifest_release(&reader->manifest);
    pfmt_envelope_release(&reader->envelope);
    return pfmt_frame_recover(&reader->envelope, &reader->input, end, &reader->job, error);
}

static pfmt_status open_envelope(pfmt_reader *reader, pfmt_end end, const pfmt_policy *policy,
                                 bool needs_trust, pfmt_error *error)
{
    const pfmt_claim claim = claim_of(reader);
    if (needs_trust)
        PFMT_TRY(pfmt_policy_check_envelope(policy, &claim, PFMT_WAIVE_NOTHING, error));
    PFMT_TRY(pfmt_manifest_read(&reader->manifest, &reader->envelope, error));
    if (end == PFMT_BACK && reader->manifest.layout.size != reader->input.size)
        return pfmt_fail(error, PFMT_ERR_UNREPAIRABLE,
                         "the file ends as a .pdm does, but bytes were inserted or removed before "
                         "that, which cannot be repaired");
    return needs_trust ? pfmt_reader_check_policy(reader, policy, PFMT_WAIVE_NOTHING, error)
                       : PFMT_OK;
}

/* Ranks a failure by how informative it is. If both ends fail, the higher rank is reported. */
static int failure_rank(pfmt_status status)
{
    return status == PFMT_ERR_UNKNOWN_FORMAT ? 0 : status == PFMT_ERR_UNREPAIRABLE ? 1 : 2;
}

static pfmt_status read_either_end(pfmt_reader *reader, const pfmt_policy *policy, bool needs_trust,
                                   pfmt_error *error)
{
    pfmt_status front = find_envelope(reader, PFMT_FRONT, error);
    const pfmt_envelope front_envelope = front == PFMT_OK ? reader->envelope : (pfmt_envelope){0};
    if (front == PFMT_OK)
        front = open_envelope(reader, PFMT_FRONT, policy, needs_trust, error);
    if (front == PFMT_OK || front == PFMT_ERR_MEMORY)
        return front;
    pfmt_error back_error;
    pfmt_status back = find_envelope(reader, PFMT_BACK, &back_error);

    /* The same envelope would fail in the same way, and a large manifest is slow to parse. */
    if (back == PFMT_OK && strcmp(front_envelope.id.text, reader->envelope.id.text) == 0 &&
        pfmt_identity_equal(&front_envelope.signer, &reader->envelope.signer))
        return front;
    if (back == PFMT_OK)
        back = open_envelope(reader, PFMT_BACK, policy, needs_trust, &back_error);
    if (back != PFMT_OK && failure_rank(back) <= failure_rank(front))
        return front;
    if (back != PFMT_OK && error)
        *error = back_error;
    return back;
}

static pfmt_status init_reader(pfmt_reader *reader, const pfmt_policy *policy, bool needs_trust,
                               pfmt_error *error)
{
    /* Prefer a trusted copy of the metadata, even when trust is not required. */
    pfmt_status status = read_either_end(reader, policy, true, error);
    if (status != PFMT_OK && !needs_trust)
        status = read_either_end(reader, policy, false, error);
    if (status == PFMT_ERR_UNKNOWN_FORMAT)
        PFMT_TRY(pfmt_refuse_placeholder(&reader->input, error));
    PFMT_TRY(status);

    const pfmt_layout *layout = &reader->manifest.layout;
    if (pfmt_reader_check_policy(reader, policy, PFMT_WAIVE_NOTHING, &reader->refusal) == PFMT_OK)
        reader->signer_name = strdup(pfmt_policy_find(policy, &reader->envelope.signer)->name);
    else
        reader->manifest.model.refusal = &reader->refusal;
    reader->chunk_states = pfmt_allocate(layout->chunk_count, 1);
    reader->lost_rows = pfmt_allocate(pfmt_divide_up(layout->interleaver.data_rows, 8), 1);
    reader->cache = malloc(layout->chunk_size);
    if ((!reader->manifest.model.refusal && !reader->signer_name) || !reader->chunk_states ||
        !reader->lost_rows || !reader->cache)
        return pfmt_fail_memory(error);
    reader->manifest.model.signer_name = reader->signer_name;

    bool intact;
    PFMT_TRY(pfmt_frame_compare(&intact, &reader->input, layout, &reader->envelope, &reader->job,
                                error));
    const uint64_t common_size = pfmt_min(layout->size, reader->input.size);
    reader->damage = (pfmt_damage){
        .found = !intact || layout->size != reader->input.size,
        .metadata = !intact,
        .missing_bytes = layout->size - common_size,
        .extra_bytes = reader->input.size - common_size,
    };
    return PFMT_OK;
}

pfmt_status pfmt_reader_take_input(pfmt_reader **out, pfmt_input *input, const pfmt_policy *policy,
                                   pfmt_trust_need need, const pfmt_runtime *runtime,
                                   pfmt_error *error)
{
    pfmt_reader *reader = calloc(1, sizeof *reader);
    *out = NULL;
    if (!reader) {
        pfmt_input_close(input);
        return pfmt_fail_memory(error);
    }
    reader->input = *input;
    *input = (pfmt_input){0};
    pfmt_status status = pfmt_job_init(&reader->job, runtime, error);
    if (status == PFMT_OK)
        status = pfmt_error_locate(error,
                                   init_reader(reader, policy, need == PFMT_TRUST_REQUIRED, error),
                                   reader->input.path);
    if (status == PFMT_OK)
        *out = reader;
    else
        pfmt_reader_free(reader);
    return status;
}

pfmt_status pfmt_reader_open(pfmt_reader **out, const char *path, const pfmt_policy *policy,
                             const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_input input;
    *out = NULL;
    PFMT_TRY(pfmt_input_open(&input, path, error));
    return pfmt_reader_take_input(out, &input, policy, PFMT_TRUST_REQUIRED, runtime, error);
}

pfmt_status pfmt_reader_inspect(pfmt_reader **out, const char *path, const pfmt_policy *policy,
                                const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_input input;
    *out = NULL;
    PFMT_TRY(pfmt_input_open(&input, path, error));
    return pfmt_reader_take_input(out, &input, policy, PFMT_TRUST_OPTIONAL, runtime, error);
}

pfmt_status pfmt_reader_open_source(pfmt_reader **out, const pfmt_byte_source *source,
                                    const pfmt_policy *policy, const pfmt_runtime *runtime,
                                    pfmt_error *error)
{
    pfmt_input input;
    *out = NULL;
    PFMT_TRY(pfmt_input_from_source(&input, source, error));
    return pfmt_reader_take_input(out, &input, policy, PFMT_TRUST_REQUIRED, runtime, error);
}

pfmt_status pfmt_reader_inspect_source(pfmt_reader **out, const pfmt_byte_source *source,
                                       const pfmt_policy *policy, const pfmt_runtime *runtime,
                                       pfmt_error *error)
{
    pfmt_input input;
    *out = NULL;
    PFMT_TRY(pfmt_input_from_source(&input, source, error));
    return pfmt_reader_take_input(out, &input, policy, PFMT_TRUST_OPTIONAL, runtime, error);
}

pfmt_status pfmt_reader_open_any_signer(pfmt_reader **out, const pfmt_input *input,
                                        const pfmt_policy *policy, const pfmt_runtime *runtime,
                                        pfmt_error *error)
{
    pfmt_input window = pfmt_input_window(input, (pfmt_extent){0, input->size}, input->path);
    PFMT_TRY(pfmt_reader_take_input(out, &window, policy, PFMT_TRUST_OPTIONAL, runtime, error));
    (*out)->accepts_any_signer = true;
    return PFMT_OK;
}

void pfmt_reader_free(pfmt_reader *reader)
{
    if (!reader)
        return;
    free(reader->cache);
    pfmt_patch_release(&reader->patch);
    free(reader->lost_rows);
    free(reader->chunk_states);
    free(reader->signer_name);
    pfmt_manifest_release(&reader->manifest);
    pfmt_envelope_release(&reader->envelope);
    pfmt_input_close(&reader->input);
    free(reader);
}

const char *pfmt_reader_path(const pfmt_reader *reader)
{
    return reader->input.path;
}

const pfmt_model_info *pfmt_reader_model(const pfmt_reader *reader)
{
    return &reader->manifest.model;
}

const pfmt_damage *pfmt_reader_damage(const pfmt_reader *reader)
{
    return &reader->damage;
}

const pfmt_tensor_info *pfmt_reader_tensor(const pfmt_reader *reader, size_t index)
{
    const pfmt_contents *contents = &reader->manifest.contents;
    return index < contents->tensor_count ? &contents->tensors[index].info : NULL;
}

const pfmt_file_info *pfmt_reader_file(const pfmt_reader *reader, size_t index)
{
    const pfmt_contents *contents = &reader->manifest.contents;
    return index < contents->file_count ? &contents->files[index].info : NULL;
}

const pfmt_part_info *pfmt_reader_part(const pfmt_reader *reader, size_t index)
{
    const pfmt_contents *contents = &reader->manifest.contents;
    return index < contents->part_count ? &contents->parts[index].info : NULL;
}

const pfmt_file_info *pfmt_reader_source(const pfmt_reader *reader, size_t index)
{
    return index < reader->manifest.model.source_count ? &reader->manifest.sources[index] : NULL;
}

bool pfmt_reader_chunk(pfmt_chunk *chunk, const pfmt_reader *reader, size_t index)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const uint64_t data_and_parity_chunks = layout->data_chunks + layout->parity_chunks;
    if (index >= layout->chunk_count)
        return false;
    /*
     * The first copy of the row checksums lies before the data, but is numbered after the parity.
     */
    if (index < layout->digest_count)
        index = (index + data_and_parity_chunks) % layout->digest_count;
    const pfmt_extent place = pfmt_layout_chunk(layout, index);
    *chunk = (pfmt_chunk){place.offset, place.size,
                          index < layout->data_chunks      ? PFMT_PART_PAYLOAD
                          : index < data_and_parity_chunks ? PFMT_PART_PARITY
                                                           : PFMT_PART_CHECKS,
                          reader->chunk_states[index]};
    return true;
}
