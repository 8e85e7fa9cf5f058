/* Opens what a path names: a .pdm, or the seal of a file or a folder. */
#ifndef PFMT_CORE_CONTAINER_DISK_SHELF_H
#define PFMT_CORE_CONTAINER_DISK_SHELF_H

#include "core/base/shelf.h"

/* Whether the path is a seal, or a file or a folder that has one. */
bool pfmt_path_is_sealed(const char *path);

/* The path of the seal that a file or a folder has or would get. NULL without memory. */
char *pfmt_seal_path_for(const char *path);

/* With `may_lack_seal`, a folder without one opens too, as an empty seal on its shelf. */
PFMT_MUST_CHECK pfmt_status pfmt_path_open(pfmt_input *input, const char *path, bool may_lack_seal,
                                           pfmt_error *error);

/* A shelf for listing `folder`, which it borrows. */
pfmt_shelf pfmt_disk_shelf(const char *folder);

#endif
