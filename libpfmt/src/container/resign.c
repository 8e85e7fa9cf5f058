#include "container/resign.h"

#include "container/writer.h"
#include "keys/key.h"

/* The writer asks from any thread, but a reader serves one at a time. */
typedef struct {
    pfmt_reader *reader;
    pthread_mutex_t lock;
} copying;

pfmt_status pfmt_resign_check(const pfmt_reader *reader, const char *destination,
                              const pfmt_key *key, pfmt_error *error)
{
    const pfmt_manifest *manifest = &reader->manifest;
    if (!pfmt_identity_equal(pfmt_key_identity(key), &reader->envelope.signer))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "only the publisher's key can sign it again",
                              "it was signed with the key %s, not with \"%s\"",
                              manifest->model.key_id, pfmt_key_describe(key)->name);
    if (manifest->model.payload_size != manifest->contents.size)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "it holds additions from a later version, which would be lost");
    return pfmt_output_check_apart(destination, &reader->input.opened, error);
}

static pfmt_status copy_item(void *context, const pfmt_item *item, pfmt_extent part, uint8_t *bytes,
                             pfmt_error *error)
{
    copying *self = context;
    part.offset += item->extent.offset;
    pthread_mutex_lock(&self->lock);
    const pfmt_status status = pfmt_payload_read(self->reader, part, bytes, error);
    pthread_mutex_unlock(&self->lock);
    return status;
}

static pfmt_status write_copy(pfmt_reader *reader, pfmt_draft *draft, pfmt_output *output,
                              const char *destination, const pfmt_key *key, pfmt_error *error)
{
    copying self = {reader, PTHREAD_MUTEX_INITIALIZER};
    PFMT_TRY(pfmt_resign_check(reader, destination, key, error));
    PFMT_TRY(pfmt_output_create(output, destination, PFMT_MODE_FILE, error));
    PFMT_TRY(pfmt_container_write(output, draft, key, copy_item, &self, &reader->job, error));
    return pfmt_output_commit(output, PFMT_REPLACE, error);
}

pfmt_status pfmt_resign(pfmt_reader *reader, const char *member, json_t *value,
                        const char *destination, const pfmt_key *key, pfmt_error *error)
{
    pfmt_draft draft = {json_copy(reader->manifest.json), reader->manifest.layout.weave.code};
    pfmt_output output = {0};
    pfmt_status status = pfmt_json_set(draft.json, member, value, error);
    if (status == PFMT_OK)
        status = write_copy(reader, &draft, &output, destination, key, error);
    pfmt_output_close(&output);
    pfmt_draft_release(&draft);
    return status;
}
