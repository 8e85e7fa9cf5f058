#include "publish/writer/resign.h"

#include "keys/key.h"

/* The writer requests items from many threads, but a reader is not thread-safe. */
typedef struct {
    pfmt_reader *reader;
    pthread_mutex_t lock;
} locked_reader;

pfmt_status pfmt_resign_check(const pfmt_reader *reader, const char *destination,
                              const pfmt_key *key, pfmt_error *error)
{
    const pfmt_manifest *manifest = &reader->manifest;
    if (!pfmt_identity_equal(&key->identity, &reader->envelope.signer))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "only the publisher's key can sign it again",
                              "it was signed with the key %s, not with \"%s\"",
                              manifest->model.key_id, pfmt_key_describe(key)->name);
    PFMT_TRY(pfmt_key_check_unlocked(key, error));
    if (manifest->model.payload_size >
        pfmt_round_up(manifest->contents.size, manifest->model.compressed ? PFMT_ALIGNMENT : 1))
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "it holds additions from a later version, which would be lost");
    return pfmt_output_check_not_input(destination, &reader->input.opened, error);
}

static pfmt_status copy_item(void *context, const pfmt_item *item, pfmt_extent part, uint8_t *bytes,
                             pfmt_error *error)
{
    locked_reader *self = context;
    part.offset += item->extent.offset;
    pthread_mutex_lock(&self->lock);
    const pfmt_status status = pfmt_payload_read(self->reader, part, bytes, error);
    pthread_mutex_unlock(&self->lock);
    return status;
}

pfmt_status pfmt_resign_start(pfmt_manifest_builder *builder, const pfmt_reader *reader,
                              pfmt_error *error)
{
    *builder = (pfmt_manifest_builder){
        json_deep_copy(reader->manifest.json), reader->manifest.layout.interleaver.code,
        .compresses = reader->manifest.model.compressed, .original = &reader->manifest};
    json_object_del(builder->json, "payload_size");
    json_object_del(builder->json, "code");
    return builder->json ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_resign(pfmt_reader *reader, pfmt_manifest_builder *builder,
                        pfmt_item_source *source, void *context, const char *destination,
                        const pfmt_key *key, pfmt_error *error)
{
    /* The writer reports progress. If the reader did too, each byte would be counted twice. */
    pfmt_job job;
    PFMT_TRY(pfmt_job_init(&job, &reader->job.runtime, error));
    reader->job.runtime.progress = NULL;

    locked_reader copy = {reader, PTHREAD_MUTEX_INITIALIZER};
    pfmt_output output;
    pfmt_status status = pfmt_output_create(&output, destination, PFMT_MODE_FILE, error);
    if (status == PFMT_OK)
        status = pfmt_container_write(&output, builder, key, source ? source : copy_item,
                                      source ? context : &copy, &job, error);
    if (status == PFMT_OK)
        status = pfmt_output_commit(&output, PFMT_REPLACE, error);
    pfmt_output_close(&output);
    reader->job.runtime = job.runtime;
    return pfmt_payload_report_losses(reader, status, error);
}
