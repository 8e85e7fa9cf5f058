/* Entries that are not in the report yet, by path, in the order in which they came. */
#ifndef PFMT_GIT_ENTRY_SET_H
#define PFMT_GIT_ENTRY_SET_H

#include "core/base/name_map.h"
#include "review/report/report.h"

/* A zeroed set is empty. The report owns the entries. */
typedef struct {
    pfmt_entry **items;
    size_t count;
    pfmt_name_map indices;
} pfmt_entry_set;

/* Adds an entry, or puts it in the place of the one with the same path. */
PFMT_MUST_CHECK pfmt_status pfmt_entry_set_put(pfmt_entry_set *set, pfmt_entry *entry,
                                               pfmt_error *error);

/* NULL if there is none with this path. */
pfmt_entry *pfmt_entry_set_find(const pfmt_entry_set *set, const char *path);
void pfmt_entry_set_release(pfmt_entry_set *set);

#endif
