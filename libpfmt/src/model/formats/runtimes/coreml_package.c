/*
 * The Manifest.json of an .mlpackage, which says where the package's model and weights lie.
 *
 * Where a file can name code, another file or a pickle, in MLModel (coremltools 9.0):
 * - each item's "path", which is joined to the folder Data: it must stay within the package;
 * - "rootModelIdentifier", whose item is loaded as the model: that file must exist, under a name
 *   for which the audit demands a model.
 */
#include "model/formats/base/name_pattern.h"
#include "model/formats/syntax/config.h"
#include "model/formats/table.h"

#define ITEMS "itemInfoEntries"
#define DATA_FOLDER "Data/"

static pfmt_status check_root(const pfmt_auditor *auditor, const char *path)
{
    pfmt_input model;
    const pfmt_status status = auditor->open_companion(&model, auditor, path);
    pfmt_input_close(&model);
    if (status != PFMT_OK || PFMT_NAME_IS(path, "*.mlmodel"))
        return status;
    return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                     "it names \"%.200s\" as its model, which is no .mlmodel", path);
}

static pfmt_status check_items(const pfmt_auditor *auditor, const json_t *manifest)
{
    const char *identifier;
    const char *root = json_string_value(json_object_get(manifest, "rootModelIdentifier"));
    json_t *item;
    json_object_foreach (json_object_get(manifest, ITEMS), identifier, item) {
        char path[PFMT_MAX_PATH_SIZE + 1];
        const char *relative = json_string_value(json_object_get(item, "path"));
        if (!relative)
            return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED, "an item has no path");
        PFMT_TRY(pfmt_path_resolve(path, DATA_FOLDER, relative, auditor->error));
        if (root && strcmp(identifier, root) == 0)
            PFMT_TRY(check_root(auditor, path));
    }
    return PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    json_t *manifest;
    PFMT_TRY(pfmt_config_parse(&manifest, auditor->input, auditor->error));
    const pfmt_status status = check_items(auditor, manifest);
    json_decref(manifest);
    return status;
}

/* The loader knows the file by its name, which web pages and others use too. */
static pfmt_status find(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    json_t *manifest = NULL;
    const pfmt_status status = PFMT_NAME_IS(input->path, "Manifest.json")
                                   ? pfmt_config_parse(&manifest, input, error)
                                   : PFMT_OK;
    const bool matches = status == PFMT_OK ? json_object_get(manifest, ITEMS) != NULL
                                           : strstr(input->path, ".mlpackage/") != NULL;
    *found = (pfmt_extent){0, matches ? input->size : 0};
    json_decref(manifest);
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

/* To every command but the audit, it is plain JSON. */
const pfmt_format pfmt_format_coreml_package = {
    .name = "coreml",
    .content = PFMT_HOLDS_TENSORS,
    .find = find,
    .audit = audit,
};
