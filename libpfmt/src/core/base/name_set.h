/* A sorted set of names, such as those in a folder. */
#ifndef PFMT_CORE_BASE_NAME_SET_H
#define PFMT_CORE_BASE_NAME_SET_H

#include "core/base/bytes.h"
#include "core/base/error.h"

/* A zeroed one is empty. */
typedef struct {
    char **names;
    size_t count;
} pfmt_names;

PFMT_MUST_CHECK pfmt_status pfmt_names_read(pfmt_names *names, const char *folder,
                                            pfmt_error *error);

/* `others` gets those again that may be no regular files, which spares a look at the rest. */
PFMT_MUST_CHECK pfmt_status pfmt_names_read_apart(pfmt_names *names, pfmt_names *others,
                                                  const char *folder, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_names_add(pfmt_names *names, const char *name, pfmt_error *error);

/* Puts them into byte order, and drops repeats. Searching needs that, and reading does it. */
void pfmt_names_sort(pfmt_names *names);
bool pfmt_names_have(const pfmt_names *names, const char *name);
void pfmt_names_release(pfmt_names *names);

#endif
