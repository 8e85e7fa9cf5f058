/* A sorted set of names, such as those in a folder. */
#ifndef PFMT_CORE_BASE_NAME_SET_H
#define PFMT_CORE_BASE_NAME_SET_H

#include "core/base/bytes.h"
#include "core/base/error.h"

/* A zeroed set is empty. */
typedef struct {
    char **names;
    size_t count;
} pfmt_name_set;

PFMT_MUST_CHECK pfmt_status pfmt_name_set_read(pfmt_name_set *names, const char *folder,
                                               pfmt_error *error);

/*
 * Like pfmt_name_set_read, but also lists in `others` the entries that might not be regular files.
 * The caller then knows the type of the remaining entries without calling stat.
 */
PFMT_MUST_CHECK pfmt_status pfmt_name_set_read_with_types(pfmt_name_set *names,
                                                          pfmt_name_set *others, const char *folder,
                                                          pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_name_set_add(pfmt_name_set *names, const char *name,
                                              pfmt_error *error);

/*
 * Sorts the names bytewise and drops duplicates. pfmt_name_set_has needs a sorted set. The two
 * functions that read a folder return sorted sets.
 */
void pfmt_name_set_sort(pfmt_name_set *names);
bool pfmt_name_set_has(const pfmt_name_set *names, const char *name);
void pfmt_name_set_release(pfmt_name_set *names);

#endif
