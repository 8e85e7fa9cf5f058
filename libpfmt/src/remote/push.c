/* Verifying a file, and handing it to a transport. */
#include "core/container/reader.h"
#include "remote/transfer.h"

#include <pfmt/describe.h>

#include <stdatomic.h>

/* A file's digest takes one thread from start to end, so the other threads verify meanwhile. */
typedef struct {
    pfmt_remote *remote;
    const pfmt_input *input;
    atomic_bool is_unwanted;
    atomic_bool is_alone; /* verifying has ended, so this thread may call the caller's callback */
    pfmt_status status;
    pfmt_error error;
} hasher;

static bool goes_on(void *user, const char *stage, uint64_t done, uint64_t total)
{
    hasher *self = user;
    return !self->is_unwanted &&
           (!self->is_alone ||
            pfmt_blob_progress(&self->remote->runtime, stage, done, total, NULL) == PFMT_OK);
}

static void *hash(void *user)
{
    hasher *self = user;
    const pfmt_runtime runtime = {.progress = goes_on, .user = self};
    self->status = pfmt_blob_of_input(&self->remote->file, self->input, &runtime, &self->error);
    return NULL;
}

static pfmt_status verify_and_hash(pfmt_remote *remote, pfmt_reader *reader)
{
    hasher self = {remote, &reader->input};
    pthread_t thread;
    const bool has_thread =
        remote->runtime.threads != 1 && pthread_create(&thread, NULL, hash, &self) == 0;
    pfmt_status status = pfmt_reader_verify(reader, &remote->error);
    if (status == PFMT_OK && reader->damage.found)
        status = pfmt_fail_in(&remote->error, PFMT_ERR_MALFORMED, reader->input.path,
                              "restore it with `pfmt repair`, and push it then",
                              "it is damaged (%s), and is not pushed",
                              pfmt_describe_damage(&reader->damage).text);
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
    if (fstat(input->descriptor, &now) == 0 && now.st_ctim.tv_sec == input->opened.st_ctim.tv_sec &&
        now.st_ctim.tv_nsec == input->opened.st_ctim.tv_nsec)
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_IO, input->path,
                        "wait until nothing writes to it, and try again",
                        "the file changed while it was being read");
}

static pfmt_status push(pfmt_transfer *transfer, const char *path, const pfmt_policy *policy)
{
    pfmt_remote *remote = transfer->remote;
    bool was_there;
    if (!remote->transport->put)
        return pfmt_fail(&remote->error, PFMT_ERR_USAGE,
                         "a URL can only be pulled from; write a registry as HOST/NAME:TAG");
    PFMT_TRY(pfmt_reader_open(&transfer->reader, path, policy, &remote->runtime, &remote->error));
    PFMT_TRY(verify_and_hash(remote, transfer->reader));
    PFMT_TRY(check_unchanged(&transfer->reader->input, &remote->error));
    PFMT_TRY(remote->transport->put(&was_there, remote, transfer->reader));
    transfer->info.uploaded = !was_there;
    return PFMT_OK;
}

pfmt_status pfmt_push(pfmt_transfer **out, const char *path, const char *reference,
                      const pfmt_policy *policy, const pfmt_remote_options *options,
                      const pfmt_runtime *runtime, pfmt_error *error)
{
    return pfmt_transfer_run(out, push, path, reference, policy, options, runtime, error);
}
