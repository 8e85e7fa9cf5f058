/*
 * Collects the names of the companion files that one file needs. The file's format fills the list.
 */
#ifndef PFMT_MODEL_FORMATS_BASE_COMPANION_LIST_H
#define PFMT_MODEL_FORMATS_BASE_COMPANION_LIST_H

#include "core/base/name_map.h"
#include "core/base/name_set.h"

typedef struct {
    pfmt_name_set *names;
    const char *name; /* the file that needs the companions */
    pfmt_name_map seen;
    pfmt_error outside; /* the error for the first path that leads out of the folder */
} pfmt_companion_list;

/*
 * Adds a path as it is written in the file. A path that leads out of the folder is recorded in
 * `outside`, and does not make this call fail.
 */
PFMT_MUST_CHECK pfmt_status pfmt_companion_list_add(pfmt_companion_list *list, const char *relative,
                                                    pfmt_error *error);

#endif
