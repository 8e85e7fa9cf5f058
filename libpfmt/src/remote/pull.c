/*
 * Downloading a file. Only the envelope and the missing data chunks travel: the parity follows from
 * them. The file gets its name once every chunk has matched its signed digest.
 */
#include "core/container/frame.h"
#include "core/container/parity.h"
#include "core/container/successor.h"
#include "core/trust/approvals.h"
#include "remote/attestations.h"
#include "remote/fetch.h"
#include "remote/input.h"
#include "remote/partial.h"
#include "remote/sealed.h"
#include "remote/shelf.h"

#include <pfmt/describe.h>

typedef struct {
    pfmt_remote *remote;
    const pfmt_remote_file *file;
    pfmt_open_options opening;
    pfmt_reader *reader; /* on the remote file */
    pfmt_reader *old;
    pfmt_successor successor;
    pfmt_partial partial;
    uint64_t *moved_size;
    const pfmt_transfer *transfer;
} puller;

static uint64_t count_missing(const puller *self, pfmt_extent chunks)
{
    uint64_t count = 0;
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++)
        count += !self->partial.states[chunk];
    return count;
}

static pfmt_extent data_chunks(const puller *self)
{
    return (pfmt_extent){0, pfmt_reader_layout(self->reader)->data_chunks};
}

/* Hashing what has arrived overlaps with the other connections' waiting. */
static pfmt_status check_arrival(void *context, pfmt_extent extent, pfmt_error *error)
{
    puller *self = context;
    const pfmt_job alone = pfmt_job_branch(self->remote->job, 1);
    return pfmt_partial_check(&self->partial, pfmt_partial_chunks_within(&self->partial, extent),
                              &alone, error);
}

static pfmt_status fetch_missing(puller *self, pfmt_error *error)
{
    const pfmt_layout *layout = pfmt_reader_layout(self->reader);
    const pfmt_input *input = pfmt_reader_input(self->reader);
    pfmt_extent *runs = NULL;
    size_t count = 0;
    pfmt_status status = PFMT_OK;
    for (uint64_t chunk = 0; status == PFMT_OK && chunk < layout->data_chunks; chunk++) {
        const pfmt_extent place =
            pfmt_extent_overlap(pfmt_layout_chunk(layout, chunk), (pfmt_extent){0, input->size});
        if (self->partial.states[chunk] || place.size == 0)
            continue;
        *self->moved_size += place.size;
        status = pfmt_runs_add(&runs, &count, place, error);
    }
    pfmt_job_begin_stage(self->remote->job, "pulling", *self->moved_size);
    const pfmt_bulk_fetch bulk = {
        self->remote,  self->file, &self->partial.output, true, pfmt_remote_input_local_copy(input),
        check_arrival, self};
    if (status == PFMT_OK)
        status = pfmt_fetch_runs(&bulk, runs, count, error);
    free(runs);
    /* The chunks that lie in two requests are left. */
    return status == PFMT_OK
               ? pfmt_partial_check(&self->partial, data_chunks(self), self->remote->job, error)
               : status;
}

static pfmt_status add_parity(puller *self, pfmt_error *error)
{
    const pfmt_layout *layout = pfmt_reader_layout(self->reader);
    const pfmt_extent rest = {layout->data_chunks, layout->chunk_count - layout->data_chunks};
    PFMT_TRY(pfmt_parity_write(&self->partial.output, layout, self->remote->job, error));
    PFMT_TRY(pfmt_partial_check(&self->partial, rest, self->remote->job, error));
    return count_missing(self, rest) == 0
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_MALFORMED,
                           "the signed parity is not that of the payload");
}

/* Only now is the stored parity fetched. The repair puts another file under the hidden name. */
static pfmt_status repair(puller *self, pfmt_error *error)
{
    pfmt_remote *remote = self->remote;
    const pfmt_input *local = pfmt_remote_input_local_copy(pfmt_reader_input(self->reader));
    const pfmt_repair_options drops_anything = {sizeof drops_anything, .force = true};
    pfmt_input inputs[2] = {0};
    pfmt_reader *reader = NULL;
    pfmt_policy
        lenient; /* the approvals have been checked, and do not lie beside the hidden file */
    pfmt_open_options opening = self->opening;
    opening.policy = pfmt_policy_waive(&lenient, opening.policy, PFMT_WAIVE_APPROVALS);
    pfmt_status status = pfmt_input_open(&inputs[0], self->partial.path, error);
    if (local)
        inputs[1] = pfmt_input_window(local, (pfmt_extent){0, local->size}, remote->shown);
    else if (status == PFMT_OK)
        status = pfmt_remote_input_open(&inputs[1], remote, self->file,
                                        (pfmt_remote_input_options){PFMT_READ_PIECES}, error);
    if (status == PFMT_OK)
        status = pfmt_reader_take(&reader, inputs, 2, &opening, error);
    if (status == PFMT_OK) {
        pfmt_job *own = remote->job;
        remote->job = pfmt_reader_job(reader);
        status = pfmt_reader_repair(reader, NULL, &drops_anything, error);
        remote->job = own;
    }
    pfmt_reader_free(reader);
    pfmt_input_close(&inputs[0]);
    return status == PFMT_OK ? pfmt_output_reopen(&self->partial.output, error) : status;
}

/*
 * A digest in a reference pins the bytes, so another model of the same signer must not pass. Under
 * a tag, the server chooses the manifest anyway, and the id that it states saves hashing all again.
 */
static pfmt_status check_digests(puller *self, const pfmt_input *result, pfmt_error *error)
{
    pfmt_remote *remote = self->remote;
    bool matches = true;
    const bool has_stated_id =
        remote->stated_id && strcmp(remote->stated_id, pfmt_reader_model(self->reader)->id) == 0;
    if (*self->file->parts->digest.text && !remote->is_archived && !has_stated_id)
        PFMT_TRY(pfmt_remote_file_matches(&matches, remote, self->file, result, error));
    /* What was pushed damaged has the digest of its damaged bytes. */
    if (!matches && (pfmt_reader_damage(self->reader).found ||
                     pfmt_remote_file_size(self->file) == result->size))
        PFMT_TRY(pfmt_remote_file_matches(&matches, remote, self->file,
                                          pfmt_reader_input(self->reader), error));
    if (!matches)
        return pfmt_fail_hint(
            error, PFMT_ERR_TAMPERED, "ask the publisher to push it again",
            "the blob is a signed model, but another one than the manifest names");
    if (self->file->part_count == 1 && !remote->is_archived)
        remote->whole.digest = self->file->parts->digest;
    if (*remote->whole.digest.text)
        return PFMT_OK;
    remote->whole = (pfmt_blob){.size = result->size, .input = result};
    return pfmt_blobs_hash(&remote->whole, 1, remote->job, error);
}

static pfmt_status complete(puller *self, pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    const uint64_t missing = count_missing(self, data_chunks(self));
    if (missing)
        PFMT_TRY(pfmt_remote_input_check_same(pfmt_reader_input(reader), error));
    PFMT_TRY(pfmt_frame_write(&self->partial.output, pfmt_reader_layout(reader),
                              pfmt_reader_envelope(reader), self->remote->job, error));
    PFMT_TRY(pfmt_frame_write_gap(&self->partial.output, pfmt_reader_layout(reader), error));
    PFMT_TRY(missing ? repair(self, error) : add_parity(self, error));
    for (uint64_t chunk = 0; chunk < pfmt_reader_layout(reader)->data_chunks; chunk++)
        if (!self->partial.states[chunk])
            pfmt_reader_mark_damaged(reader, chunk);

    pfmt_input result;
    PFMT_TRY(pfmt_input_open(&result, self->partial.path, error));
    const pfmt_status status = check_digests(self, &result, error);
    pfmt_input_close(&result);
    if (status == PFMT_OK && pfmt_reader_damage(reader).found)
        pfmt_job_notice(self->remote->job,
                        "%.500s arrived damaged (%s), and was repaired to what was signed; tell "
                        "whoever stores it",
                        self->remote->shown, pfmt_describe_damage(pfmt_reader_damage(reader)).text);
    return status;
}

/* Those that the policy needs were fetched before the payload. Others must not hold up the model.
 */
pfmt_status pfmt_transfer_carry_attestations(const pfmt_transfer *transfer, pfmt_reader *reader,
                                             const char *path, const pfmt_policy *policy,
                                             pfmt_error *error)
{
    if (transfer->needs_attestations ||
        pfmt_policy_needs_approvals(policy, pfmt_reader_model(reader)->name))
        return pfmt_reader_carry_attestations(reader, path, error);
    pfmt_error cause;
    pfmt_remote_lose_patience(transfer->remote);
    const pfmt_status status = pfmt_reader_carry_attestations(reader, path, &cause);
    if (status == PFMT_OK || status == PFMT_ERR_CANCELLED || status == PFMT_ERR_MEMORY)
        return pfmt_error_pass_on(error, status, &cause);
    pfmt_job_notice(transfer->remote->job,
                    "it is pulled without its attestations, if it has any: %.400s: %.500s",
                    cause.file, cause.message);
    return PFMT_OK;
}

static pfmt_status download(puller *self, const char *path, pfmt_error *error)
{
    pfmt_remote *remote = self->remote;
    pfmt_input input;
    const pfmt_open_options old = {sizeof old, remote->options.reuse,
                                   .runtime = &remote->job->runtime, .inspect = true};
    if (old.place)
        PFMT_TRY(pfmt_reader_open_with(&self->old, &old, error));
    PFMT_TRY(pfmt_output_check(path, pfmt_any_pdm(remote->options.force), error));
    PFMT_TRY(pfmt_remote_choose_pdm(&self->file, remote));
    PFMT_TRY(pfmt_remote_input_open(
        &input, remote, self->file,
        (pfmt_remote_input_options){PFMT_READ_ONCE, .beside = path, .policy = self->opening.policy},
        error));
    PFMT_TRY(pfmt_reader_take(&self->reader, &input, 1, &self->opening, error));
    self->successor = pfmt_successor_of(self->reader);
    PFMT_TRY(pfmt_partial_open(&self->partial, self->reader, path,
                               pfmt_same_model(&self->successor, remote->options.force), error));
    if (self->partial.earlier_size > 0)
        PFMT_TRY(pfmt_partial_check(&self->partial, data_chunks(self), remote->job, error));
    if (self->old)
        PFMT_TRY(pfmt_reuse(&self->partial, self->old, remote->job, error));
    PFMT_TRY(fetch_missing(self, error));
    PFMT_TRY(complete(self, error));
    PFMT_TRY(pfmt_transfer_carry_attestations(self->transfer, self->reader, path,
                                              self->opening.policy, error));
    return pfmt_output_commit(&self->partial.output, error);
}

static pfmt_status pull_pdm(pfmt_transfer *transfer, const char *path, const pfmt_policy *policy)
{
    pfmt_remote *remote = transfer->remote;
    puller self = {remote, .opening = {.policy = policy, &remote->job->runtime},
                   .moved_size = &transfer->info.moved_size, transfer};
    const pfmt_status status = download(&self, path, &remote->error);
    /* A disk that has filled up gets its room back. */
    const bool is_cut_off = status == PFMT_ERR_CANCELLED ||
                            (status == PFMT_ERR_IO && strcmp(remote->error.file, path) != 0 &&
                             strcmp(remote->error.file, self.partial.path) != 0);
    if (is_cut_off && !transfer->is_transient && self.partial.output.temporary_path) {
        pfmt_job_notice(remote->job,
                        "what has arrived is kept in %s, and the same command resumes from it",
                        self.partial.path);
        pfmt_output_suspend(&self.partial.output);
    } else if (status != PFMT_OK && self.partial.output.temporary_path &&
               strcmp(remote->error.file, self.partial.path) == 0) {
        /* The hidden file is gone, so an error about its content should name the place instead. */
        remote->error.file[0] = '\0';
    }
    transfer->reader = self.reader;
    pfmt_partial_close(&self.partial);
    pfmt_reader_free(self.old);
    return status;
}

static pfmt_status pull_sealed(pfmt_transfer *transfer, const pfmt_remote_file *seal,
                               const char *path, const pfmt_policy *policy)
{
    pfmt_remote *remote = transfer->remote;
    pfmt_error *error = &remote->error;
    const pfmt_open_options opening = {.policy = policy, &remote->job->runtime};
    const pfmt_remote_input_options use = {PFMT_READ_ONCE, .policy = policy, .joins_seal = true};
    pfmt_input input;
    PFMT_TRY(pfmt_remote_input_open(&input, remote, seal, use, error));
    PFMT_TRY(pfmt_reader_take(&transfer->reader, &input, 1, &opening, error));
    remote->job = pfmt_reader_job(transfer->reader);
    const pfmt_status status =
        pfmt_sealed_deliver(transfer, seal, path, &remote->options, policy, error);
    remote->job = &remote->own_job;
    return status;
}

pfmt_status pfmt_transfer_pull(pfmt_transfer *transfer, const char *path, const pfmt_policy *policy)
{
    pfmt_remote *remote = transfer->remote;
    const pfmt_remote_file *seal;
    /* A name that nothing may replace is refused before the server is asked. */
    if (pfmt_ends_with(path, ".pdm"))
        PFMT_TRY(pfmt_output_check(path, pfmt_any_pdm(remote->options.force), &remote->error));
    if (remote->file_count == 0)
        PFMT_TRY(remote->transport->list(remote));
    PFMT_TRY(pfmt_remote_find_seal(&seal, remote));
    return seal ? pull_sealed(transfer, seal, path, policy) : pull_pdm(transfer, path, policy);
}

pfmt_status pfmt_pull(pfmt_transfer **out, const char *reference, const char *path,
                      const pfmt_policy *policy, const pfmt_remote_options *options,
                      const pfmt_runtime *runtime, pfmt_error *error)
{
    return pfmt_transfer_run(out, pfmt_transfer_pull, path, reference, policy, options, runtime,
                             error);
}
