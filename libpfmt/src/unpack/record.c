#include "unpack/record.h"

#include "core/base/attributes.h"
#include "core/base/output.h"
#include "core/base/path.h"

#include <sodium.h>

#define MODEL_ATTRIBUTE "user.pfmt.model"
#define RECORD_FILE PFMT_TEMPORARY_PREFIX "record"
#define MAX_MODEL_SIZE 4096

/* It is small enough for ext4 to keep it within the inode. */
typedef struct {
    uint8_t owner[16]; /* from the model's name and the path */
    pfmt_digest content;
} mark;

typedef struct {
    char text[2 * sizeof((mark){0}).owner + 1];
} mark_key;

static pfmt_status start_mark(mark *made, pfmt_record_entry entry, pfmt_error *error)
{
    pfmt_sha256 hash = {0};
    pfmt_digest digest;
    pfmt_sha256_update(
        &hash, (pfmt_bytes){(const uint8_t *)entry.model_name, strlen(entry.model_name) + 1});
    pfmt_sha256_update(&hash, pfmt_bytes_of(entry.path));
    PFMT_TRY(pfmt_sha256_finish(&hash, &digest, error));
    memcpy(made->owner, digest.bytes, sizeof made->owner);
    return PFMT_OK;
}

static mark_key key_of(const mark *self)
{
    mark_key key;
    sodium_bin2hex(key.text, sizeof key.text, self->owner, sizeof self->owner);
    return key;
}

pfmt_status pfmt_digest_file(pfmt_digest *digest, const char *path, pfmt_job *job,
                             pfmt_error *error)
{
    pfmt_input input;
    PFMT_TRY(pfmt_input_open(&input, path, error));
    const pfmt_status status =
        pfmt_sha256_input(digest, &input, (pfmt_extent){0, input.size}, job, error);
    pfmt_input_close(&input);
    return status;
}

static pfmt_status load(pfmt_record *record, const char *folder, const char *file,
                        pfmt_error *error)
{
    struct stat state;
    if (lstat(file, &state) != 0) {
        uint8_t text[MAX_MODEL_SIZE];
        const size_t size = pfmt_attribute_get(text, sizeof text, folder, MODEL_ATTRIBUTE);
        return size ? pfmt_json_parse(&record->json, (pfmt_bytes){text, size}, error) : PFMT_OK;
    }
    pfmt_input input;
    PFMT_TRY(pfmt_input_open(&input, file, error));
    const pfmt_status status = pfmt_json_parse_input(&record->json, &input, error);
    pfmt_input_close(&input);
    json_t *marks = json_object_get(record->json, "files");
    record->marks = json_is_object(marks) ? json_incref(marks) : json_object();
    return record->marks ? status : pfmt_fail_memory(error);
}

pfmt_status pfmt_record_read(pfmt_record *record, const char *folder, pfmt_error *error)
{
    pfmt_error cause;
    *record = (pfmt_record){0};
    char *file = pfmt_path_join(folder, RECORD_FILE);
    const pfmt_status status = file ? load(record, folder, file, &cause) : pfmt_fail_memory(&cause);
    free(file);
    const json_t *json = record->json;
    if (pfmt_json_text(json, "key_id"))
        record->model = (pfmt_model_info){
            .name = pfmt_json_text(json, "name"),
            .deployment = pfmt_json_text(json, "deployment"),
            .key_id = pfmt_json_text(json, "key_id"),
            .key_version = (uint32_t)json_integer_value(json_object_get(json, "key_version")),
            .release = (uint64_t)json_integer_value(json_object_get(json, "release")),
        };
    return pfmt_is_input_error(status) ? PFMT_OK : pfmt_error_pass_on(error, status, &cause);
}

void pfmt_record_release(pfmt_record *record)
{
    json_decref(record->marks);
    json_decref(record->json);
}

pfmt_status pfmt_record_require(pfmt_record *record, const char *folder, pfmt_error *error)
{
    if (record->marks || pfmt_attributes_are_kept(folder))
        return PFMT_OK;
    return (record->marks = json_object()) ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_record_find(bool *is_marked, pfmt_digest *written, const pfmt_record *record,
                             pfmt_record_entry entry, pfmt_error *error)
{
    mark wanted, found = {0};
    PFMT_TRY(start_mark(&wanted, entry, error));
    if (record->marks) {
        const char *text = pfmt_json_text(record->marks, key_of(&wanted).text);
        *is_marked = text && pfmt_hex_decode(found.content.bytes, sizeof found.content, text,
                                             "a digest", NULL) == PFMT_OK;
    } else {
        *is_marked = pfmt_attribute_get(&found, sizeof found, entry.place, PFMT_MARK_ATTRIBUTE) ==
                         sizeof found &&
                     memcmp(found.owner, wanted.owner, sizeof found.owner) == 0;
    }
    *written = found.content;
    return PFMT_OK;
}

pfmt_status pfmt_record_mark(pfmt_record *record, pfmt_record_entry entry,
                             const pfmt_digest *written, pfmt_error *error)
{
    mark made = {.content = *written};
    PFMT_TRY(start_mark(&made, entry, error));
    if (record->marks)
        return pfmt_json_set(record->marks, key_of(&made).text,
                             pfmt_json_hex(written->bytes, sizeof *written), error);
    pfmt_attribute_set(entry.place, PFMT_MARK_ATTRIBUTE,
                       (pfmt_bytes){(const uint8_t *)&made, sizeof made});
    return PFMT_OK;
}

pfmt_status pfmt_record_unmark(pfmt_record *record, pfmt_record_entry entry, pfmt_error *error)
{
    mark old;
    PFMT_TRY(start_mark(&old, entry, error));
    json_object_del(record->marks, key_of(&old).text);
    return PFMT_OK;
}

pfmt_status pfmt_record_write(const pfmt_record *record, const char *folder,
                              const pfmt_model_info *model, pfmt_error *error)
{
    json_t *json = json_pack("{s:s, s:s?, s:s, s:I, s:I}", "name", model->name, "deployment",
                             model->deployment, "key_id", model->key_id, "key_version",
                             (json_int_t)model->key_version, "release", (json_int_t)model->release);
    if (record->marks)
        pfmt_json_put(&json, "files", json_incref(record->marks));
    char *text = pfmt_json_format(json, JSON_COMPACT), *file = pfmt_path_join(folder, RECORD_FILE);
    pfmt_status status = text && file ? PFMT_OK : pfmt_fail_memory(error);
    if (status == PFMT_OK && record->marks)
        status =
            pfmt_write_file(file, pfmt_bytes_of(text), PFMT_MODE_FILE, PFMT_REPLACE_OWN, error);
    else if (status == PFMT_OK)
        pfmt_attribute_set(folder, MODEL_ATTRIBUTE, pfmt_bytes_of(text));
    free(file);
    free(text);
    json_decref(json);
    return status;
}
