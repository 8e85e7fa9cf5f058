/* The members of a manifest that tell of its release (spec, "Releases"). */
#include "core/container/manifest.h"

#include "core/base/memory.h"
#include "core/base/moment.h"
#include "core/container/contents_parser.h"

static pfmt_status read_labels(pfmt_manifest *manifest, pfmt_error *error)
{
    json_t *annotations = json_object_get(manifest->json, "annotations"), *value;
    const char *key;
    if (annotations && !pfmt_json_is_string_map(annotations))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its annotations are not an object of strings");
    if (json_object_size(annotations) > PFMT_MAX_LABELS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d annotations", PFMT_MAX_LABELS);
    manifest->annotations = json_incref(annotations);
    json_object_foreach (annotations, key, value)
        PFMT_TRY(PFMT_PUSH(manifest->label_list, manifest->model.label_count, error,
                           (pfmt_label){key, json_string_value(value)}));
    manifest->model.labels = manifest->label_list;
    return PFMT_OK;
}

pfmt_status pfmt_manifest_read_stamp(pfmt_manifest *manifest, pfmt_error *error)
{
    pfmt_model_info *model = &manifest->model;
    const json_t *release = json_object_get(manifest->json, "release");
    if (release)
        PFMT_TRY(
            pfmt_json_unsigned(&model->release, release, PFMT_MAX_RELEASE, "the release", error));
    if (pfmt_manifest_requires(manifest->json, PFMT_FEATURE_EXPIRY)) {
        PFMT_TRY(pfmt_json_unsigned(&model->expires, json_object_get(manifest->json, "expires"),
                                    PFMT_LAST_MOMENT, "the expiry", error));
        if (model->expires == 0)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "the expiry is 0");
    } else if (json_object_get(manifest->json, "expires")) {
        /* An older reader would ignore it, and so load the file for ever. */
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "it has an expiry, but does not require the feature \"expiry\"");
    }
    return read_labels(manifest, error);
}
