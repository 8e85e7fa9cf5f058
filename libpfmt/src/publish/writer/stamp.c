#include "publish/writer/stamp.h"

#include "core/base/memory.h"
#include "core/base/moment.h"
#include "text/utf8.h"

#include <inttypes.h>

#define MAX_KEY_SIZE 255
#define MAX_VALUE_SIZE 4096

static pfmt_status add_label(json_t *labels, const char *text, pfmt_error *error)
{
    const size_t length = strcspn(text, "=");
    char key[MAX_KEY_SIZE + 1] = "";
    if (length == 0 || !text[length] || !pfmt_is_text(pfmt_bytes_of(text)))
        return pfmt_fail(error, PFMT_ERR_USAGE, "a label is KEY=VALUE in UTF-8, and not \"%.100s\"",
                         text);
    if (length > MAX_KEY_SIZE || strlen(text + length + 1) > MAX_VALUE_SIZE)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "a label's key has at most %d bytes, and its value at most %d",
                         MAX_KEY_SIZE, MAX_VALUE_SIZE);
    if (json_object_get(labels, memcpy(key, text, length)))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the label \"%s\" is given twice", key);
    return pfmt_json_set(labels, key, json_string(text + length + 1), error);
}

static pfmt_status check_label_count(size_t count, pfmt_error *error)
{
    return count <= PFMT_MAX_LABELS
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_USAGE, "a file can have at most %d labels",
                           PFMT_MAX_LABELS);
}

pfmt_status pfmt_stamp_apply(pfmt_manifest *manifest, const pfmt_stamp *stamp, pfmt_error *error)
{
    pfmt_stamp given;
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, stamp, error));
    if (given.release > PFMT_MAX_RELEASE)
        return pfmt_fail(error, PFMT_ERR_USAGE, "a release can be at most %" PRIu64,
                         (uint64_t)PFMT_MAX_RELEASE);
    manifest->model.release = given.release;
    PFMT_TRY(pfmt_moment_after(&manifest->model.expires, given.lifetime, error));
    PFMT_TRY(check_label_count(given.label_count, error));
    if (given.label_count > 0 && !(manifest->annotations = json_object()))
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < given.label_count; index++)
        PFMT_TRY(add_label(manifest->annotations, given.labels[index], error));
    return PFMT_OK;
}

pfmt_status pfmt_stamp_inherit(pfmt_manifest *manifest, const pfmt_manifest *old, bool force,
                               pfmt_error *error)
{
    pfmt_model_info *model = &manifest->model;
    model->release = model->release ? model->release : old->model.release;
    model->expires = model->expires ? model->expires : old->model.expires;
    if (model->release < old->model.release && !force)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "give a higher number, or pass --force",
                              "it is release %" PRIu64 ", and a release number only rises",
                              old->model.release);
    if (!manifest->annotations)
        manifest->annotations = json_incref(old->annotations);
    else if (old->annotations &&
             json_object_update_missing(manifest->annotations, old->annotations))
        return pfmt_fail_memory(error);
    return check_label_count(json_object_size(manifest->annotations), error);
}

pfmt_waiver pfmt_stamp_waiver(const pfmt_stamp *stamp)
{
    pfmt_stamp given = {0};
    if (pfmt_options_copy(&given, sizeof given, stamp, NULL) != PFMT_OK)
        return PFMT_WAIVE_APPROVALS;
    return PFMT_WAIVE_APPROVALS | (given.release ? PFMT_WAIVE_RELEASE : 0) |
           (given.lifetime ? PFMT_WAIVE_EXPIRY : 0);
}
