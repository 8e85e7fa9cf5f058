#include "model/formats/base/companion_list.h"

#include "core/base/path.h"

pfmt_status pfmt_companion_list_add(pfmt_companion_list *list, const char *relative,
                                    pfmt_error *error)
{
    char resolved[PFMT_MAX_PATH_SIZE + 1];
    if (pfmt_path_resolve(resolved, list->name, relative,
                          list->outside.status ? NULL : &list->outside) != PFMT_OK ||
        pfmt_name_map_has(&list->seen, resolved) || strcmp(resolved, list->name) == 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&list->seen, resolved, error));
    return pfmt_name_set_add(list->names, resolved, error);
}
