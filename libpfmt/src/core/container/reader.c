/* What an open file says about itself, and whether a policy accepts it. */
#include "core/container/reader_state.h"

#include "core/base/memory.h"
#include "core/base/shelf.h"

static pfmt_claim claim_of(const pfmt_reader *reader)
{
    const pfmt_model_info *model = &reader->manifest.model;
    return (pfmt_claim){
        &reader->envelope.signer, reader->envelope.id.text, model->key_version, model->name,
        model->deployment,        model->release,           model->expires};
}

pfmt_status pfmt_reader_check_policy(const pfmt_reader *reader, const pfmt_policy *policy,
                                     pfmt_error *error)
{
    const pfmt_claim claim = claim_of(reader);
    return pfmt_policy_check(policy, &claim, error);
}

pfmt_status pfmt_reader_check_trust(const pfmt_reader *reader, pfmt_error *error)
{
    PFMT_TRY(pfmt_error_pass_on(error, reader->refusal.status, &reader->refusal));
    return pfmt_error_pass_on(error, reader->strays.status, &reader->strays);
}

pfmt_status pfmt_reader_require_pdm(const pfmt_reader *reader, const char *instead,
                                    pfmt_error *error)
{
    return reader->manifest.model.sealed ? pfmt_fail_in(error, PFMT_ERR_USAGE, reader->input.path,
                                                        instead, "it is sealed, and no .pdm")
                                         : PFMT_OK;
}

const char *pfmt_reader_signed_path(const pfmt_reader *reader)
{
    const pfmt_shelf *shelf = pfmt_shelf_of(&reader->input);
    return shelf && shelf->seal_path ? shelf->seal_path : reader->input.path;
}

pfmt_status pfmt_reader_check_expansion(const pfmt_reader *reader, pfmt_error *error)
{
    const uint64_t size = pfmt_min(reader->input.size, PFMT_MAX_PAYLOAD_SIZE);
    if (reader->refusal.status == PFMT_OK || !reader->manifest.model.compressed ||
        reader->manifest.model.payload_size <= PFMT_GIB + 32 * size)
        return PFMT_OK;
    return pfmt_fail_hint(
        error, PFMT_ERR_LIMIT, "name a policy that trusts its signer",
        "it is not trusted, and expands to more than 1 GiB plus 32 times its size");
}

void pfmt_reader_free(pfmt_reader *reader)
{
    if (!reader)
        return;
    pfmt_chunk_cache_release(&reader->cache);
    /* No thread uses the reader now, but one may have been mending when this process was forked. */
    if (pfmt_mender_begin(pfmt_trusted(reader), NULL) == PFMT_OK)
        pfmt_patch_release(&reader->mender.patch);
    free(reader->mender.lost_rows);
    free((void *)reader->chunk_states);
    pfmt_attestations_release(&reader->attestations);
    pfmt_name_set_release(&reader->revoked_signers);
    free(reader->signer_name);
    for (size_t index = 0; index < reader->copy_count; index++)
        pfmt_copy_release(&reader->copies[index]);
    pfmt_manifest_release(&reader->manifest);
    pfmt_envelope_release(&reader->envelope);
    free(reader->copies);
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

const pfmt_manifest *pfmt_reader_manifest(const pfmt_reader *reader)
{
    return &reader->manifest;
}

const pfmt_envelope *pfmt_reader_envelope(const pfmt_reader *reader)
{
    return &reader->envelope;
}

const pfmt_input *pfmt_reader_input(const pfmt_reader *reader)
{
    return &reader->input;
}

const pfmt_input *pfmt_reader_stored(const pfmt_reader *reader)
{
    return &reader->copies->stored;
}

pfmt_job *pfmt_reader_job(const pfmt_reader *reader)
{
    return (pfmt_job *)&reader->job;
}

bool pfmt_reader_is_signed(const pfmt_reader *reader, uint64_t chunk, const pfmt_digest *digest)
{
    const uint64_t index = pfmt_layout_digest_of(&reader->manifest.layout, chunk);
    return digest && pfmt_digest_equal(digest, &reader->envelope.digests[index]);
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
                          index < layout->data_chunks      ? PFMT_SECTION_PAYLOAD
                          : index < data_and_parity_chunks ? PFMT_SECTION_PARITY
                                                           : PFMT_SECTION_CHECKS,
                          reader->chunk_states[index]};
    return true;
}
