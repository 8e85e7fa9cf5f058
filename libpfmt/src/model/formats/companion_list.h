/* The list that a format fills with the names of the files that one of its files needs. */
#ifndef PFMT_MODEL_FORMATS_COMPANION_LIST_H
#define PFMT_MODEL_FORMATS_COMPANION_LIST_H

#include "core/base/name_map.h"
#include "core/base/name_set.h"

typedef struct {
    pfmt_name_set *names;
    const char *name; /* of the file that needs them */
    pfmt_name_map seen;
    pfmt_error outside; /* about the first path that leads out of the folder */
} pfmt_companion_list;

/* Adds a path as the file spells it. A path that leads outside is noted, and is no failure yet. */
PFMT_MUST_CHECK pfmt_status pfmt_companion_list_add(pfmt_companion_list *list, const char *relative,
                                                    pfmt_error *error);

#endif
