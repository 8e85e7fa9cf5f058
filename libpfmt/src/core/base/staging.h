/* Output is written into a hidden folder, which is moved to its destination when complete. */
#ifndef PFMT_CORE_BASE_STAGING_H
#define PFMT_CORE_BASE_STAGING_H

#include "core/base/output.h"

/* A zeroed staging folder is closed. */
typedef struct {
    const char *destination;
    char *hidden;
    int lock;            /* on the hidden folder, to tell it from one that a killed run has left */
    bool merges;         /* the destination exists, so the entries move into it one by one */
    bool force;          /* files of the destination may be replaced */
    const char *renewed; /* the one file that may be replaced without `force`; or NULL */
    bool flushes_once;   /* the files are flushed to disk together, just before they move */
} pfmt_staging;

/* It also removes the hidden folders that killed runs have left in the same place. */
PFMT_MUST_CHECK pfmt_status pfmt_staging_open(pfmt_staging *staging, const char *destination,
                                              bool force, pfmt_error *error);

/*
 * Sets `*out` to the path of the file that the destination has at `path`, for the caller to free,
 * or to NULL if it has none. Fails if something else is in the way of such a file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_staging_find(char **out, const pfmt_staging *staging,
                                              const char *path, pfmt_error *error);

/* Tells how many files will be added. Many are cheaper to flush together than one by one. */
void pfmt_staging_expect(pfmt_staging *staging, size_t file_count);

/* These two take a path that pfmt_path_is_contained accepts, and create its parents. */
PFMT_MUST_CHECK pfmt_status pfmt_staging_add_folder(const pfmt_staging *staging, const char *path,
                                                    pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_staging_add_file(const pfmt_staging *staging, pfmt_output *output,
                                                  const char *path, mode_t mode, pfmt_error *error);

/* Takes the place of pfmt_output_finish for a file that was added. */
PFMT_MUST_CHECK pfmt_status pfmt_staging_finish_file(const pfmt_staging *staging,
                                                     pfmt_output *output, pfmt_status status,
                                                     pfmt_error *error);

/* Folders that exist are joined. If any entry cannot have its place, none is moved. */
PFMT_MUST_CHECK pfmt_status pfmt_staging_commit(const pfmt_staging *staging, pfmt_error *error);

/* If the error names a file in the hidden folder, replaces that path with the file's final path. */
void pfmt_staging_unhide_error(const pfmt_staging *staging, pfmt_error *error);

/* Removes whatever was not committed. */
void pfmt_staging_close(pfmt_staging *staging);

#endif
