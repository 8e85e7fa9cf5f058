/* Output is written into a hidden folder, which is moved to its destination when complete. */
#ifndef PFMT_CORE_BASE_STAGING_H
#define PFMT_CORE_BASE_STAGING_H

#include "core/base/output.h"

/* A zeroed staging folder is closed. */
typedef struct {
    const char *destination;
    char *hidden;
    bool merges; /* the destination exists, so the entries move into it one by one */
} pfmt_staging;

PFMT_MUST_CHECK pfmt_status pfmt_staging_open(pfmt_staging *staging, const char *destination,
                                              pfmt_error *error);

/* Fails if the first component of `path` already exists in the destination. */
PFMT_MUST_CHECK pfmt_status pfmt_staging_check_free(const pfmt_staging *staging, const char *path,
                                                    pfmt_error *error);

/* These two take a path that pfmt_path_is_contained accepts, and create its parents. */
PFMT_MUST_CHECK pfmt_status pfmt_staging_add_folder(const pfmt_staging *staging, const char *path,
                                                    pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_staging_add_file(const pfmt_staging *staging, pfmt_output *output,
                                                  const char *path, mode_t mode, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_staging_commit(const pfmt_staging *staging, pfmt_error *error);

/* If the error names a file in the hidden folder, replaces that path with the file's final path. */
void pfmt_staging_unhide_error(const pfmt_staging *staging, pfmt_error *error);

/* Removes whatever was not committed. */
void pfmt_staging_close(pfmt_staging *staging);

#endif
