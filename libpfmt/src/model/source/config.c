#include "model/source/config.h"

#include "core/base/path.h"
#include "core/base/placeholder.h"

#include <fnmatch.h>

pfmt_status pfmt_config_read(json_t **out, const pfmt_tree *tree, const char *beside,
                             const char *name, pfmt_error *error)
{
    char path[PFMT_MAX_PATH_SIZE + 1];
    *out = NULL;
    PFMT_TRY(pfmt_path_resolve(path, beside, name, error));
    const pfmt_tree_entry *file = pfmt_tree_find(tree, path);
    if (!file)
        return PFMT_OK;
    pfmt_input input;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    pfmt_status status = pfmt_refuse_placeholder(&input, error);
    if (status == PFMT_OK)
        status = pfmt_config_parse(out, &input, error);
    pfmt_input_close(&input);
    return pfmt_error_locate(error, status, file->path);
}

static const char *first_difference(const json_t *config, const json_t *other)
{
    const char *key;
    json_t *value;
    json_object_foreach ((json_t *)config, key, value)
        if (strcmp(key, "configuration_files") != 0 && strcmp(key, "transformers_version") != 0 &&
            !json_equal(value, json_object_get(other, key)))
            return key;
    return NULL;
}

static pfmt_status compare_version(const json_t *config, const pfmt_tree *tree, const char *beside,
                                   const char *name, pfmt_error *error)
{
    json_t *other;
    if (!name || fnmatch("config.*.json", name, 0) != 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_config_read(&other, tree, beside, name, error));
    const char *key = other ? first_difference(config, other) : NULL;
    key = key ? key : first_difference(other, config);
    const pfmt_status status =
        !key ? PFMT_OK
             : pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "put the config that you mean into config.json, without "
                              "\"configuration_files\"; or pass --no-kcr",
                              "config.json: by \"configuration_files\", some versions of "
                              "transformers read %.200s instead, which differs in \"%.200s\"",
                              name, key);
    json_decref(other);
    return status;
}

pfmt_status pfmt_config_require_one_meaning(const json_t *config, const pfmt_tree *tree,
                                            const char *beside, pfmt_error *error)
{
    /* Python iterates over the keys of an object as over the items of a list. */
    json_t *listed = json_object_get(config, "configuration_files"), *value;
    const char *name;
    json_object_foreach (listed, name, value)
        PFMT_TRY(compare_version(config, tree, beside, name, error));
    for (size_t index = 0; index < json_array_size(listed); index++)
        PFMT_TRY(compare_version(config, tree, beside,
                                 json_string_value(json_array_get(listed, index)), error));
    return PFMT_OK;
}
