#include "model/source/config.h"

#include "core/base/path.h"
#include "core/base/placeholder.h"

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
