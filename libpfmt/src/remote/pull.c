/* Downloading a file, and giving it its name once it is verified. */
#include "core/base/path.h"
#include "core/container/reader.h"
#include "remote/transfer.h"

#include <pfmt/describe.h>

#include <limits.h>
#include <xxhash.h>

/* The download, under a hidden name beside the output. */
typedef struct {
    pfmt_remote *remote;
    pfmt_job job; /* for its notices */
    char path[PATH_MAX + 64];
    pfmt_output output;
    pfmt_blob_sink sink;
    bool was_resumed;
} partial;

/*
 * The hidden name depends on the digest, so what an earlier run left there is a part of this very
 * file. Behind a URL there is no digest, and anything can have changed.
 */
static pfmt_status open_partial(partial *file, const char *output)
{
    pfmt_remote *remote = file->remote;
    const char *slash = strrchr(output, '/'), *digest = remote->file.digest.text;
    const uint64_t hash =
        XXH3_64bits_withSeed(digest, strlen(digest), XXH3_64bits(output, strlen(output)));
    uint64_t size;
    snprintf(file->path, sizeof file->path, "%.*s" PFMT_TEMPORARY_PREFIX "%016jx.partial",
             slash ? (int)(slash + 1 - output) : 0, output, (uintmax_t)hash);
    PFMT_TRY(pfmt_output_resume(&file->output, &size, output, file->path, &remote->error));
    file->was_resumed = *digest && size > 0;
    if (!file->was_resumed)
        PFMT_TRY(pfmt_output_truncate(&file->output, 0, &remote->error));
    const pfmt_status status = pfmt_blob_sink_open(
        &file->sink, &file->output, file->was_resumed ? size : 0, &remote->runtime, &remote->error);
    remote->can_resume = status == PFMT_ERR_CANCELLED;
    return status;
}

static pfmt_status fetch(pfmt_blob_sink *sink, pfmt_remote *remote)
{
    pfmt_input input;
    if (remote->transport->get)
        return remote->transport->get(sink, remote);
    PFMT_TRY(remote->transport->open(&input, remote));
    const pfmt_blob stored = {.size = remote->file.size ? pfmt_min(input.size, remote->file.size)
                                                        : input.size,
                              .input = &input};
    const pfmt_status status = pfmt_blob_sink_copy(sink, &stored, &remote->runtime, &remote->error);
    pfmt_input_close(&input);
    return status;
}

/* Repairing puts another file under the hidden name, so the digest comes from opening it again. */
static pfmt_status repair(pfmt_oci_digest *digest, const partial *file, pfmt_reader *reader)
{
    pfmt_remote *remote = file->remote;
    pfmt_input input;
    pfmt_blob repaired;
    PFMT_TRY(pfmt_reader_repair(reader, NULL, &remote->error));
    PFMT_TRY(pfmt_input_open(&input, file->path, &remote->error));
    const pfmt_status status =
        pfmt_blob_of_input(&repaired, &input, &remote->runtime, &remote->error);
    *digest = repaired.digest;
    pfmt_input_close(&input);
    return status;
}

static pfmt_status verify(partial *file, pfmt_reader *reader)
{
    pfmt_remote *remote = file->remote;
    pfmt_oci_digest *wanted = &remote->file.digest, arrived;
    PFMT_TRY(pfmt_blob_sink_finish(&file->sink, &arrived, &remote->error));
    PFMT_TRY(pfmt_reader_verify(reader, &remote->error));
    const pfmt_damage damage = reader->damage;
    pfmt_oci_digest final = arrived;
    if (damage.found)
        PFMT_TRY(repair(&final, file, reader));
    if (*wanted->text && strcmp(wanted->text, arrived.text) != 0 &&
        strcmp(wanted->text, final.text) != 0)
        return pfmt_fail_hint(
            &remote->error, PFMT_ERR_TAMPERED,
            "tell whoever runs the registry, and have it pushed again",
            "the blob is a signed model, but another one than the manifest names");
    if (damage.found)
        pfmt_job_notice(&file->job,
                        "%.500s arrived damaged (%s), and was repaired to what was signed; %s",
                        remote->shown, pfmt_describe_damage(&damage).text,
                        file->was_resumed ? "an earlier try had left a part of it here"
                                          : "tell whoever stores it");
    *wanted = *wanted->text ? *wanted : final;
    return PFMT_OK;
}

static pfmt_status download(partial *file, pfmt_reader **reader, const char *output,
                            const pfmt_policy *policy)
{
    pfmt_remote *remote = file->remote;
    PFMT_TRY(pfmt_job_init(&file->job, &remote->runtime, &remote->error));
    PFMT_TRY(pfmt_remote_list(remote));
    PFMT_TRY(open_partial(file, output));
    PFMT_TRY(fetch(&file->sink, remote));
    remote->can_resume = false;
    PFMT_TRY(pfmt_reader_open(reader, file->path, policy, &remote->runtime, &remote->error));
    PFMT_TRY(verify(file, *reader));
    return pfmt_output_commit(&file->output, PFMT_REPLACE, &remote->error);
}

static pfmt_status pull(pfmt_transfer *transfer, const char *output, const pfmt_policy *policy)
{
    pfmt_remote *remote = transfer->remote;
    partial file = {remote};
    const pfmt_status status = download(&file, &transfer->reader, output, policy);
    if (status != PFMT_OK && remote->can_resume && file.sink.size > 0) {
        pfmt_job_notice(&file.job, "%s are kept in %s, where the same command goes on",
                        pfmt_describe_size(file.sink.size).text, file.path);
        pfmt_output_suspend(&file.output);
    }
    /* The hidden file is gone, so an error about its content should name the place instead. */
    if (status != PFMT_OK && file.sink.output && strcmp(remote->error.file, file.path) == 0)
        remote->error.file[0] = '\0';
    pfmt_blob_sink_release(&file.sink);
    pfmt_output_close(&file.output);
    return status;
}

pfmt_status pfmt_pull(pfmt_transfer **out, const char *reference, const char *path,
                      const pfmt_policy *policy, const pfmt_remote_options *options,
                      const pfmt_runtime *runtime, pfmt_error *error)
{
    return pfmt_transfer_run(out, pull, path, reference, policy, options, runtime, error);
}
