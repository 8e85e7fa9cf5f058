/* Verifying a file, and handing it to a transport. */
#include "core/container/successor.h"
#include "core/trust/approvals.h"
#include "remote/attestations.h"
#include "remote/input.h"
#include "remote/sealed.h"
#include "remote/shelf.h"

#include <pfmt/describe.h>

#include <stdatomic.h>

/* A file's digest takes one thread from start to end, so the other threads verify meanwhile. */
typedef struct {
    pfmt_remote *remote;
    atomic_bool is_unwanted;
    atomic_bool is_alone; /* verifying has ended, so this thread may call the caller's callback */
    pfmt_status status;
    pfmt_error error;
} hasher;

static bool goes_on(void *user, const char *stage, uint64_t done, uint64_t total)
{
    const hasher *self = user;
    const pfmt_runtime *runtime = &self->remote->job->runtime;
    return !self->is_unwanted && (!self->is_alone || !runtime->progress ||
                                  runtime->progress(runtime->user, stage, done, total));
}

static void *hash(void *user)
{
    hasher *self = user;
    const pfmt_job *own = self->remote->job;
    pfmt_job job = {
        {.threads = 1, goes_on, .user = self, own->runtime.stop}, own->cpu, own->has_sha};
    self->status = pfmt_blobs_hash(&self->remote->whole, 1, &job, &self->error);
    return NULL;
}

pfmt_status pfmt_transfer_verify(pfmt_reader *reader, pfmt_error *error)
{
    PFMT_TRY(pfmt_reader_verify(reader, error));
    if (!pfmt_reader_damage(reader).found)
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_MALFORMED, pfmt_reader_path(reader),
                        "restore it with `pfmt repair`, and push it then",
                        "it is damaged (%s), so it was not pushed",
                        pfmt_describe_damage(pfmt_reader_damage(reader)).text);
}

static pfmt_status verify_and_hash(pfmt_remote *remote, pfmt_reader *reader)
{
    hasher self = {remote};
    remote->whole =
        (pfmt_blob){.size = pfmt_reader_input(reader)->size, .input = pfmt_reader_input(reader)};
    pthread_t thread;
    const bool has_thread =
        remote->job->runtime.threads != 1 && pthread_create(&thread, NULL, hash, &self) == 0;
    const pfmt_status status = pfmt_transfer_verify(reader, &remote->error);
    self.is_unwanted = status != PFMT_OK;
    self.is_alone = true;
    if (has_thread)
        pthread_join(thread, NULL);
    else
        hash(&self);
    PFMT_TRY(status);
    return pfmt_error_pass_on(&remote->error, self.status, &self.error);
}

/* The digest must be that of the verified bytes. Unlike the mtime, no writer can reset the ctime.
 */
static pfmt_status check_unchanged(const pfmt_input *input, pfmt_error *error)
{
    struct stat now;
    if (fstat(input->descriptor, &now) == 0 && pfmt_is_untouched(&now, &input->opened))
        return PFMT_OK;
    return pfmt_input_fail_changed(input, error);
}

/*
 * Under another file name or layer size, the same model gets another manifest, and the tag would
 * leave its approvals behind.
 */
static pfmt_status inherit_attestations(pfmt_remote *remote, pfmt_remote *there, const char *id,
                                        pfmt_error *error)
{
    uint8_t *lines;
    size_t size;
    if (!remote->attestations ||
        strcmp(there->manifest_digest.text, remote->manifest_digest.text) == 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_remote_get_attestations(&lines, &size, there, there->files, error));
    const pfmt_status status =
        pfmt_attestations_add(remote->attestations, (pfmt_bytes){lines, size}, id, NULL, error);
    free(lines);
    return status;
}

static pfmt_status judge_occupant(bool *is_same, pfmt_remote *there, const pfmt_reader *reader,
                                  pfmt_error *error)
{
    const char *id = pfmt_reader_model(reader)->id;
    /* A second push of a file must be able to restore blobs that the server has lost. */
    *is_same = pfmt_same_text(there->stated_id, id);
    if (*is_same)
        return PFMT_OK;
    const pfmt_remote_file *file;
    pfmt_input old;
    PFMT_TRY(pfmt_error_pass_on(error,
                                there->named ? pfmt_remote_choose_pdm(&file, there)
                                             : pfmt_remote_choose_model(&file, there),
                                &there->error));
    PFMT_TRY(pfmt_remote_input_open(
        &old, there, file, (pfmt_remote_input_options){PFMT_READ_ONCE, .joins_seal = true}, error));
    pfmt_reader *occupant = NULL;
    const pfmt_successor successor = pfmt_successor_of(reader);
    const pfmt_status status =
        old.size > 0 ? pfmt_successor_check(&occupant, &successor, &old, error) : PFMT_OK;
    *is_same = occupant && strcmp(pfmt_reader_model(occupant)->id, id) == 0;
    pfmt_reader_free(occupant);
    pfmt_input_close(&old);
    return status;
}

/* The signed metadata at the two ends of the stored file tells which model it is. */
static pfmt_status check_occupant(pfmt_remote *remote, const pfmt_reader *reader, pfmt_error *error)
{
    pfmt_remote *there;
    bool is_same = false;
    pfmt_error cause;
    pfmt_status status =
        pfmt_remote_open(&there, remote->shown, &remote->options, &remote->job->runtime, &cause);
    if (status == PFMT_OK)
        status = judge_occupant(&is_same, there, reader, &cause);
    if (status == PFMT_OK && is_same)
        status = inherit_attestations(remote, there, pfmt_reader_model(reader)->id, &cause);
    pfmt_remote_free(there);
    if (pfmt_is_input_error(status) || status == PFMT_ERR_TAMPERED)
        return pfmt_fail_to_replace(error, "it is not a .pdm (%.800s)", cause.message);
    if (status == PFMT_ERR_IO)
        return pfmt_fail_hint(error, PFMT_ERR_IO, "try again, or replace it with --force",
                              PFMT_NOT_REPLACED "it cannot be read (%.800s)", cause.message);
    return pfmt_error_pass_on(error, status, &cause);
}

/* A model is published first, and approved where it lies. */
static void tell_if_unapproved(pfmt_remote *remote, const pfmt_reader *reader,
                               const pfmt_policy *policy)
{
    const char *name = pfmt_reader_model(reader)->name;
    pfmt_attestations judged = {0};
    pfmt_error verdict;
    if (!pfmt_policy_needs_approvals(policy, name))
        return;
    /* Only with the policy are the keys of other tools' signatures known. */
    char *lines = pfmt_attestations_format(remote->attestations);
    if (lines &&
        pfmt_attestations_add(&judged, pfmt_bytes_of(lines), pfmt_reader_model(reader)->id, policy,
                              NULL) == PFMT_OK &&
        pfmt_policy_check_approvals(policy, name, &judged, &verdict) != PFMT_OK)
        pfmt_job_notice(remote->job,
                        "the file lacks approvals (%.400s); unless it has them there, it loads "
                        "only after `pfmt attest %.400s --key NAME`",
                        verdict.message, remote->shown);
    pfmt_attestations_release(&judged);
    free(lines);
}

pfmt_status pfmt_transfer_check_writable(pfmt_transfer *transfer)
{
    pfmt_remote *remote = transfer->remote;
    return remote->transport->put
               ? PFMT_OK
               : pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE, remote->transport->how_to_publish,
                                "pfmt cannot push to this kind of reference");
}

pfmt_status pfmt_transfer_put(pfmt_transfer *transfer, pfmt_reader *reader)
{
    pfmt_remote *remote = transfer->remote;
    bool was_there;
    PFMT_TRY(pfmt_reader_attestation_set(&remote->attestations, reader, &remote->error));
    const bool is_spread = remote->sealed.count > 0 && !remote->transport->list_tags;
    remote->check_occupant = is_spread ? pfmt_sealed_check_occupant : check_occupant;
    PFMT_TRY(remote->transport->put(&was_there, remote, reader));
    transfer->info.uploaded = !was_there;
    return PFMT_OK;
}

pfmt_status pfmt_transfer_push(pfmt_transfer *transfer, pfmt_reader *reader)
{
    if (pfmt_reader_model(reader)->sealed) {
        PFMT_TRY(pfmt_sealed_prepare_push(transfer->remote, reader));
    } else {
        PFMT_TRY(verify_and_hash(transfer->remote, reader));
        PFMT_TRY(check_unchanged(pfmt_reader_input(reader), &transfer->remote->error));
    }
    return pfmt_transfer_put(transfer, reader);
}

static pfmt_status push(pfmt_transfer *transfer, const char *path, const pfmt_policy *policy)
{
    pfmt_remote *remote = transfer->remote;
    pfmt_policy lenient;
    PFMT_TRY(pfmt_transfer_check_writable(transfer));
    if (pfmt_is_remote(path, NULL))
        return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE,
                              "`pfmt copy SOURCE DESTINATION` copies from a reference",
                              "a push takes a file, and its source is a reference");
    PFMT_TRY(pfmt_reader_open(&transfer->reader, path,
                              pfmt_policy_waive(&lenient, policy, PFMT_WAIVE_APPROVALS),
                              &remote->job->runtime, &remote->error));
    PFMT_TRY(pfmt_transfer_push(transfer, transfer->reader));
    tell_if_unapproved(remote, transfer->reader, policy);
    return PFMT_OK;
}

pfmt_status pfmt_push(pfmt_transfer **out, const char *path, const char *reference,
                      const pfmt_policy *policy, const pfmt_remote_options *options,
                      const pfmt_runtime *runtime, pfmt_error *error)
{
    return pfmt_transfer_run(out, push, path, reference, policy, options, runtime, error);
}
